"""What the protection tells the rest: trips, pick-ups, and the edges of its status signals."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Trip:
    terminal: str
    element: str
    time_ns: int
    """When the last sample that it needed was taken, plus the channel's delay if remote."""
    phases: str
    """All that the element has named so far, as in "A", "BC" or "PN"."""
    withheld: bool = False
    """The lab's bridge was disarmed, so it went to no breaker."""
    delay_ns: int = 0
    """How long a delayed element had been picked up. The trip belongs to the event of that time."""


@dataclass(frozen=True, slots=True)
class Pickup:
    terminal: str
    element: str
    time_ns: int
    direction: Literal["forward", "reverse"] | None = None
    delay_ns: int = 0
    """How long before it the trip or the break was, on which it has waited."""


@dataclass(frozen=True, slots=True)
class BreakerState:
    """What a terminal's currents say of its breaker."""

    tripping: bool = False
    """The current has not gone since the last trip."""
    failed: bool = False
    broken_conductor: bool = False


@dataclass(frozen=True, slots=True)
class Edge:
    """A status signal rises or falls."""

    signal: str
    time_ns: int
    on: bool
