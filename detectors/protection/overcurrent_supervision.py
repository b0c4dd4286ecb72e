"""Overcurrent supervision: a fault's current lasts, and lightning's and a breaker's do not."""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.frames import FRAME_MS
from detectors.protection.state import Record, fields

# Lightning that leaves no fault brings less than this charge, in ms of the base current. A lasting
# current brings more, within a memory of the next figure in ms.
LIGHTNING_MS, MEMORY_MS = 0.6, 4.0
# A line also gives up its own charge as its voltage falls, by up to this many times the change.
DISCHARGE = 1.5
# Closing onto a trapped charge, which can stand at 1.5 per unit, changes the voltage by 2.5. The
# line overshoots to twice that, of which DISCHARGE allows for 1.5.
RECHARGE = 2.5 * 2 / DISCHARGE
# For this many frames the current must keep the first share of the one that would hold that charge,
# and leave the whole current with the second share of its own size.
FLOWING_FRAMES, KEPT, LEFT = 8, 0.1, 0.2

LASTING = fields("needed capacitance voltage flowing", charge=(2,))


def charge_of(peak: float, cycle_frames: float) -> float:
    """The most that the memory holds of a sine current."""
    return peak * abs(MEMORY_MS / (1 + 2j * math.pi * MEMORY_MS / FRAME_MS / cycle_frames))


@lean_kernel
def current_lasts(s: Record, now: F64, change: F64, filtered: F64) -> bool:
    """`voltage` is the largest change of voltage in this disturbance."""
    for mode in range(2):
        s.charge[mode] += FRAME_MS * (change[3 + mode] - s.charge[mode] / MEMORY_MS)
    s.voltage = max(s.voltage, math.hypot(filtered[0], filtered[1]))
    charge = math.hypot(s.charge[0], s.charge[1])
    # One wild sample brings a charge too, but no current after it.
    flows = change[3] * s.charge[0] + change[4] * s.charge[1] > KEPT * charge**2 / MEMORY_MS
    # A breaker that opens changes the current too, but to nothing.
    left = now[3] * change[3] + now[4] * change[4]
    flows &= left > LEFT * (change[3] ** 2 + change[4] ** 2)
    s.flowing = s.flowing + 1 if flows else 0
    needed = s.needed + DISCHARGE * s.capacitance * s.voltage
    return bool(s.flowing >= FLOWING_FRAMES and charge > needed)
