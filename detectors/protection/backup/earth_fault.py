"""Directional earth fault (67N and 67Q), for resistances that the zones cannot see."""

from detectors._kernel import lean_kernel
from detectors.protection.backup.measured import BALANCED, LIVE, SKEW, faulted_phases
from detectors.protection.backup.timer import TIMER, timed
from detectors.protection.state import Record, fields

# The least of three times the zero or the negative sequence, in per unit.
PICKUP = 0.1
DROPS_OUT = 0.9
# If the unbalance falls to this share, a breaker has cleared a fault elsewhere. What is left may be
# of its open pole, whose dead time is waited out, in passes.
CLEARED, DEAD_TIME = 0.5, 1200

EARTH_FAULT = fields("pickup chosen chosen_for peak waits", timer=TIMER)


@lean_kernel
def earth_fault(s: Record, m: Record, blocked: bool, swinging: bool) -> int:
    """The phases that it trips. The negative sequence serves for a fault between phases."""
    size = max(abs(m.i0), abs(m.i2))
    least = max(s.pickup / 3, (BALANCED if swinging else SKEW) * abs(m.i1))
    flows = size > (DROPS_OUT if s.timer.count else 1.0) * least
    picked_up = flows and m.sense > 0 and abs(m.v1) > LIVE / 3 and not blocked
    chosen = faulted_phases(m) if picked_up else 0
    s.chosen, s.chosen_for = chosen, s.chosen_for + 1 if chosen == s.chosen else 0
    s.peak = max(size, s.peak) if picked_up or s.timer.count else 0.0
    if s.timer.count and size < CLEARED * s.peak and s.timer.count < s.timer.delay:
        s.waits, s.peak = DEAD_TIME, size
    s.waits = max(s.waits - 1, 0)
    return timed(s.timer, picked_up, chosen * (s.chosen_for > m.cycle and not s.waits), m.cycle)
