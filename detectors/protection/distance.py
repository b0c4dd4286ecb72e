"""The incremental distance element, which underreaches and so needs no channel.

A fault at the reach or beyond can change the voltage there by no more than its peak before. So the
fault is nearer if the change that the line's replica gives at the reach, Δv − m·|Z1|·ΔiZ, is
larger. The voltage of the instant would be a lower threshold, but a fault's resistance turns the
change ahead of it, and the element would overreach after each zero.
"""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.modal import axis
from detectors.protection.state import Record, fields

# The change must hold for this many frames.
HOLDING = 4
# The voltage at the reach counts as no less than this, in per unit.
LEAST = 0.95

DISTANCE_STATE = fields("frames reach earth_reach margin capacitor", held=(6,), across=(6,))


@lean_kernel
def charge_capacitor(s: Record, change: F64, started: bool) -> None:
    """`across` is the change of the voltage across the series capacitors that a fault may feed."""
    for mode in range(3):
        s.across[mode] = started * (s.across[mode] + s.capacitor * change[3 + mode])


@lean_kernel
def within_reach(s: Record, change: F64, before: F64) -> bool:
    """Both are filtered, and have replica currents. The earth mode's is that of Z0/|Z1|."""
    found = False
    for loop in range(6):
        voltage, current = _loop(loop, change)
        reach = s.earth_reach if loop < 3 else s.reach
        stood = math.hypot(before[0] - reach * before[3], before[1] - reach * before[4])
        forward = voltage * current < 0
        # A breaker that opens changes the voltage too, but leaves no current.
        flows = (current + _loop(loop, before)[1]) * current > current**2 / 2
        # A series capacitor may or may not lie before the fault, and its varistor may conduct.
        moved, least = voltage - reach * current, (1 + s.margin) * max(stood, LEAST)
        past_capacitor = moved - _loop(loop, s.across)[0]
        beyond = min(moved, past_capacitor) > least or max(moved, past_capacitor) < -least
        s.held[loop] = s.held[loop] + 1 if forward and flows and beyond else 0
        found |= s.held[loop] >= HOLDING
    return found


@lean_kernel
def _loop(loop: int, x: F64) -> tuple[float, float]:
    """A phase to earth, or from 3 on the other two phases against each other, over √3."""
    along, across = axis(loop % 3)
    if loop < 3:
        return along * x[0] + across * x[1] + x[2], along * x[3] + across * x[4] + x[5]
    return along * x[1] - across * x[0], along * x[4] - across * x[3]
