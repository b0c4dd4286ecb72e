"""The voltage's memory, which gives a direction when a near fault has taken the voltage away."""

import cmath

from detectors._kernel import lean_kernel
from detectors.protection.backup.measured import LIVE, STRAY_VOLTAGE
from detectors.protection.state import Record, fields, phasor_fields

# It stands in for a low voltage for this many cycles, or for as long as there is next to none.
CYCLES, NEXT_TO_NONE = 6, 0.05
# The frequency is the mean of this many cycles. A turn of over the next figure in a cycle, in
# radians, beyond that frequency is a jump.
AVERAGED, JUMP = 8, 0.02

MEMORY = fields("nominal slip learnt surprises since low", **phasor_fields("voltage newer newest"))


@lean_kernel
def remember(s: Record, m: Record) -> None:
    """`voltage` is the positive sequence of two cycles ago or more, turned on to the present.

    `nominal` and `slip` add up to its turn in a pass.
    """
    turn = cmath.exp(1j * (s.nominal + s.slip))
    s.voltage, s.newer, s.newest = s.voltage * turn, s.newer * turn, s.newest * turn
    s.since, s.low = s.since + 1, s.low + 1 if abs(m.v1) < LIVE else 0
    if s.low or (s.voltage and s.since < m.cycle):
        return
    if not s.voltage:
        s.voltage = s.newer = m.v1
    elif abs(m.v2) < 2 * STRAY_VOLTAGE and s.since < 2 * m.cycle:
        surprise = cmath.phase(m.v1 * s.newest.conjugate())
        s.surprises = s.surprises + 1 if abs(surprise) > JUMP and s.learnt else 0
        # A jump shows in two or three cycles, and another frequency in all.
        if not 0 < s.surprises <= 3:
            s.learnt = min(s.learnt + 1, AVERAGED)
            s.slip += surprise / s.since / s.learnt
    s.voltage, s.newer, s.newest, s.since = s.newer, s.newest or m.v1, m.v1, 0


@lean_kernel
def polarising(s: Record, m: Record) -> complex:
    """It is 0 if a stream began with no voltage."""
    if s.low and s.voltage and s.low < CYCLES * m.cycle:
        return complex(s.voltage)
    return complex(m.v1 if abs(m.v1) > NEXT_TO_NONE else s.voltage)
