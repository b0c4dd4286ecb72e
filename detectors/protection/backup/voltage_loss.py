"""Loss of voltage (60), and currents that are wired wrongly, as a terminal's phasors show them.

Whatever takes a voltage away on the line also changes the currents. This needs no earlier steady
state.
"""

from detectors._kernel import lean_kernel
from detectors.protection.backup.measured import FLOWING, LIVE, is_unbalanced
from detectors.protection.state import Record, fields

# One lost voltage leaves a third in each of the other sequences.
UNBALANCED = 0.15

VOLTAGE_LOSS = fields("was_live unexplained lost was_balanced miswired")


@lean_kernel
def voltage_is_lost(s: Record, m: Record, fell_alone: bool, in_zone: bool) -> bool:
    """`fell_alone` says that a voltage has fallen with no change of the currents.

    So it seems in a stream that begins in a fault, which a zone then shows.
    """
    live = min(abs(m.v[0]), abs(m.v[1]), abs(m.v[2])) > LIVE and abs(m.v2) < UNBALANCED / 2
    balanced = abs(m.i1) > FLOWING and not (is_unbalanced(m, m.i2) or is_unbalanced(m, m.i0))
    unexplained = balanced and min(abs(m.v2), abs(m.v0)) > UNBALANCED
    unexplained |= fell_alone and not (in_zone or is_unbalanced(m, m.i0))
    s.unexplained = s.unexplained + 1 if unexplained else 0
    s.was_live = s.was_live or live
    s.lost = not live and (s.lost or s.unexplained > m.cycle / 2 or (fell_alone and s.was_live))
    return bool(s.lost)


@lean_kernel
def currents_are_miswired(s: Record, m: Record) -> bool:
    """Whether they have never been balanced, and one reversed or two exchanged would explain it."""
    sound = not (is_unbalanced(m, m.i2) or is_unbalanced(m, m.i0))
    s.was_balanced = s.was_balanced or (sound and abs(m.i1) > FLOWING)
    alike = m.smallest > 0.7 * m.largest and abs(m.i2) > abs(m.i1) + FLOWING / 2
    s.miswired = not s.was_balanced and (s.miswired or (alike and abs(m.v2) < UNBALANCED / 2))
    return bool(s.miswired)
