"""The one error of the lab's wire formats."""


class WireError(ValueError):
    """A packet, a frame or a capture cannot be used. The message names the cause."""
