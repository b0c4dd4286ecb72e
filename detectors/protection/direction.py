"""The two directional elements. Each holds its decision until the disturbance is over.

A fault is the only source of the incremental quantities, so their energy flows away from it:
−∫Δv·Δi dt is positive for a forward fault, whatever lies behind the terminal. The wave element
takes that over the first frames. The incremental element takes the current through a replica of
the line's angle, so that an inductive source gives a steady sign for a whole cycle.
"""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.frames import FORWARD, REVERSE, WAVE_FORWARD, WAVE_REVERSE
from detectors.protection.state import Record, fields

# The least correlation of voltage and current that gives a direction.
CORRELATION = 0.3
# Both must have a mean square of this many times their noise's, and of this size in per unit.
OVER_NOISE, LEAST = 4.0, 0.003
# The incremental element first lets its filter respond, for this many frames.
SETTLING = 6

DIRECTION = fields("frames forward_above reverse_below energy voltage current word")


@lean_kernel
def wave_direction(s: Record, start: Record, change: F64) -> int:
    sense = _sense(s, start, change)
    if sense and not s.word:
        s.word = WAVE_FORWARD if sense > 0 else WAVE_REVERSE
    return int(s.word)


@lean_kernel
def incremental_direction(s: Record, start: Record, filtered: F64) -> int:
    """Reverse overrules forward, since a parallel circuit's first waves come along the line."""
    sense = _sense(s, start, filtered)
    if sense and start.age >= SETTLING and s.word != REVERSE:
        s.word = FORWARD if sense > 0 else REVERSE
    return int(s.word)


@lean_kernel
def _sense(s: Record, start: Record, x: F64) -> int:
    """1 for forward, −1 for reverse, and 0 if it cannot say."""
    if not start.age:
        s.energy = s.voltage = s.current = s.word = 0.0
    if not 0 < start.age <= s.frames:
        return 0
    s.energy -= x[0] * x[3] + x[1] * x[4]
    s.voltage += x[0] ** 2 + x[1] ** 2
    s.current += x[3] ** 2 + x[4] ** 2
    if (
        s.voltage < start.age * (LEAST**2 + OVER_NOISE * start.voltage_noise)
        or s.current < start.age * (LEAST**2 + OVER_NOISE * start.current_noise)
        or abs(s.energy) < CORRELATION * math.sqrt(s.voltage * s.current)
    ):
        return 0
    return int(s.energy > s.forward_above * s.current) - int(s.energy < s.reverse_below * s.current)
