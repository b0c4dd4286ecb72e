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
    terminals: tuple[str, ...] = ()
    """All the line's, in the order of the settings."""
    transit_s: float = 0.0
    """A wave's time to the furthest of them."""
    surge_ohm: float = 0.0
    """Of the section at this terminal."""
    z1_ohm: complex | None = None
    """To the nearest other terminal. It is None on a dc line, and without `[impedance]`."""
    z0_ohm: complex | None = None
