"""What a user's trigger or protection element is told of the samples that it will get."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class StreamInfo:
    terminal: str
    rate_hz: float
    voltages: int
    """The count of the first rows, which are in V."""
    currents: int
    """The count of the rows after them, which are in A and positive into the line."""
    nominal_kv: float
    frequency_hz: float | None
    """None on a dc line."""
    length_km: float
