"""Broken conductor (46BC).

The phase's current falls to the charging current of the piece up to the break, which leads its
voltage by 90° and whose size gives the place. The other two phases go on carrying their load.
"""

from detectors._kernel import lean_kernel
from detectors.protection.backup.measured import (
    BALANCED,
    FLOWING,
    LIVE,
    STRAY_CURRENT,
    is_unbalanced,
)
from detectors.protection.backup.timer import TIMER, timed
from detectors.protection.state import Record, fields

# The other phases induce this share of their current, and the line's charging may be this far out.
INDUCED, CHARGING_ERROR = 0.05, 0.25
# Reactors inside the CTs can cancel this share of the whole line's charging at one terminal.
REACTORS = 0.5
# The other two phases then carry no more than this many times what they did.
RISE = 2.0

BROKEN_CONDUCTOR = fields("susceptance load newer_load since balanced share", timer=TIMER)


@lean_kernel
def open_phase(s: Record, m: Record) -> int:
    """The bit of a phase that is open: at a break, or at a breaker's pole."""
    _follow_load(s, m)
    for phase in range(3):
        one, other = (phase + 1) % 3, (phase + 2) % 3
        least, most = min(abs(m.i[one]), abs(m.i[other])), max(abs(m.i[one]), abs(m.i[other]))
        loaded = least > FLOWING and most < min(2 * least, RISE * s.load + FLOWING)
        if loaded and min(abs(m.v[one]), abs(m.v[other])) > LIVE:
            voltage, slack = m.v[phase], STRAY_CURRENT / 2 + INDUCED * most
            turned = m.i[phase] * voltage.conjugate() / max(abs(voltage), 1e-6)
            whole = s.susceptance * abs(voltage)
            charges = -REACTORS * whole - slack < turned.imag < (1 + CHARGING_ERROR) * whole + slack
            unlike = max(abs(m.i2), abs(m.i0)) > STRAY_CURRENT + BALANCED * abs(m.i1)
            if unlike and charges and abs(turned.real) < slack + 0.1 * whole:
                return 1 << phase
    return 0


@lean_kernel
def broken_conductor(s: Record, m: Record, opened: int) -> int:
    """The bit of the broken phase. `share` is then how much of the line's charging is left."""
    for phase in range(3):
        if opened >> phase & 1 and abs(m.v[phase]) < LIVE:
            opened = 0  # no source holds it up, so the breakers are open
        if opened >> phase & 1 and not s.timer.phases:
            share = (m.i[phase] / m.v[phase]).imag / s.susceptance
            s.share += (share - s.share) / min(s.timer.count + 1, m.cycle)
    return timed(s.timer, opened > 0, opened, m.cycle)


@lean_kernel
def _follow_load(s: Record, m: Record) -> None:
    """`load` is the current of a cycle or two before the phases were last balanced."""
    s.since += 1
    if s.since >= m.cycle and not (is_unbalanced(m, m.i2) or is_unbalanced(m, m.i0)):
        s.load, s.newer_load, s.since = s.newer_load if s.balanced else abs(m.i1), abs(m.i1), 0
        s.balanced = 1
    if not s.balanced:
        s.load = m.load
