"""Whether a breaker may reclose (25): onto a dead line, or onto a live one that is in step.

A terminal has one set of voltages. On the bus, they are held against the other terminals'. On the
line they show the far source, which is held against what this terminal had before its trip.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from detectors.protection.backup.measured import LIVE
from detectors.protection.frames import SECOND

# In per unit, a voltage over this is no source's.
HIGHEST = 1.25
# The voltage from before the trip is trusted for this many frames.
REMEMBERED = 2 * SECOND


class Voltage(NamedTuple):
    """A positive sequence in per unit, at a frame."""

    frame: int
    phasor: complex
    turn: float
    """In radians a frame."""
    phases: tuple[float, ...] = ()
    """The size of each phase's voltage."""

    def angle_to(self, other: "Voltage") -> float:
        own = self.phasor * cmath.exp(1j * self.turn * (other.frame - self.frame))
        return abs(math.degrees(cmath.phase(other.phasor * own.conjugate())))

    def live_poles(self) -> int:
        return sum(1 << n for n, size in enumerate(self.phases) if LIVE < size < HIGHEST)


def may_close(
    own: Voltage,
    before: Voltage | None,
    others: Sequence[Voltage],
    open_poles: int,
    leads: bool,
    most_deg: float,
) -> bool:
    """The terminal that `leads` is the one that closes onto a dead line."""
    if not open_poles & (open_poles - 1):
        return own.live_poles() | open_poles == 0b111  # the other two have held it in step
    if max(own.phases) < LIVE:
        return leads
    references = [each for each in others if each.live_poles() == 0b111]
    if before and own.frame - before.frame < REMEMBERED:
        references.append(before)
    return own.live_poles() == 0b111 and all(each.angle_to(own) <= most_deg for each in references)
