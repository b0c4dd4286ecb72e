"""What a detector reports."""

import math
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["voltage", "current"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Front:
    """The first wavefront in one aerial mode of one quantity."""

    time_ns: int
    """When it passed half of its height."""
    uncertainty_ns: float
    """One standard deviation of that time, from the noise and the sampling."""
    rise_ns: float
    quantity: Quantity
    mode: str
    polarity: Literal[-1, 1]
    size: float
    """Its height in the unit of the samples."""
    main_size: float
    """The signed height of the first strong swing, which a small first front can precede."""
    snr_db: float

    def sharpness_ns(self) -> float:
        """For ranking fronts: a slow one is harder to match with the other end's."""
        return math.hypot(self.uncertainty_ns, 0.1 * self.rise_ns)


@dataclass(frozen=True, slots=True)
class Echo:
    """A later wave. Its size and the noise about it are shares of the first front's height."""

    delay_ns: float
    size: float
    noise: float


@dataclass(frozen=True, slots=True)
class Trace:
    """The echoes in one mode of one quantity, seen at one scale."""

    quantity: Quantity
    mode: str
    scale_ns: float
    height: float
    """The mean height of the first wave over its first 25 µs, in the unit of the samples."""
    noise: float
    """What is usual between the echoes."""
    echoes: tuple[Echo, ...]


@dataclass(frozen=True, slots=True)
class EarthFront:
    """The earth mode's front, which only a fault that involves earth sends."""

    quantity: Quantity
    scale_ns: float
    """The smoothing through which it was seen."""
    delay_ns: float
    """How far its half height is behind the aerial front's."""
    rise_ns: float
    """Its rise time from 10 % to 90 %, without the aerial front's own rise."""
    size: float
    """Its height, as a share of the aerial front's."""
    noise: float
    """What the fitted front leaves unexplained, as the same share."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Arrival(Front):
    """A wave reached the terminal. The inherited fields are those of its clearest early front."""

    fired: tuple[str, ...]
    """Which of the methods crossed their thresholds."""
    over_threshold_db: float
    """How far the strongest energy went above its threshold."""
    fronts: tuple[Front, ...]
    """Every front that could be timed."""
    rate_hz: float
    clock_quality: int = 0
    """COMTRADE's code: 0 locked, 1 to 11 within 10^(code − 1) ns, 15 failed."""
    since_gap_ns: int | None = None
    """How long the detector had been watching again, if samples were ever lost before this."""
    traces: tuple[Trace, ...] | None = None
    """None in the first report of a wave. A second report, alike in all else, has its echoes."""
    traced_ns: float = 0.0
    """How far after the front the echoes were looked for."""
    earth: EarthFront | None = None
    """The second report has it, if the earth mode's front stood out."""
