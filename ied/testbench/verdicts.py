"""What "wrong" means, in every study, soak and table of the project."""

# A stated uncertainty holds 95 times in 100, so one error in twenty may pass it, but not twice.
WRONG_BEYOND = 2.0


def is_wrong(
    on_line: bool, status: str, error_km: float | None, uncertainty_km: float | None
) -> bool:
    """Inside and outside are confused, or the error is over twice the stated uncertainty."""
    if status == "located":
        return not on_line or (error_km or 0.0) > WRONG_BEYOND * (uncertainty_km or 0.0)
    return status == "external" and on_line
