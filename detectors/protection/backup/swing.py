"""Power-swing blocking (68).

In a swing the phases stay balanced and the impedance moves on for cycle after cycle, where a fault
moves it once. Only the loop of three phases is blocked, so an unbalanced fault comes through.
An open pole is an unbalance but no fault, so the loop of the other two is blocked as well.
"""

from detectors._kernel import lean_kernel
from detectors.protection.backup.measured import FLOWING
from detectors.protection.state import Record, fields, phasor_fields

# It moves if it changes in a cycle as this much voltage would make it, in per unit.
MOVES = 0.015
# A step passes through the phasors and out of the comparison within this many half cycles.
STEP = 7
# A swing that stands still for this many passes is over. It stands for less as it turns back.
OVER = 1000
# Under this voltage at the swing's centre, in per unit, no stable swing stands still.
CENTRE = 0.35
# A drop along the line of this, in per unit, turns its far end's voltage by 35°.
WIDE = 0.6

SWING = fields(
    "since moving still swinging was_outside wide entered", **phasor_fields("", earlier=(2, 2))
)


@lean_kernel
def watch_swing(s: Record, m: Record, in_zone: bool) -> bool:
    """Whether the loop of three phases is blocked.

    A stream may begin in a swing, so it is until the impedance has stood outside the zones.
    """
    s.since, s.swinging = s.since + 1, max(s.swinging - 1, 0)
    if s.since >= m.cycle / 2:
        voltage, current = s.earlier[1, 0], s.earlier[1, 1]
        moved = abs(m.v1 * current - voltage * m.i1) > MOVES * max(abs(m.i1), 1.0)
        moves = moved or not (voltage or current)
        s.earlier[1, 0], s.earlier[1, 1] = s.earlier[0, 0], s.earlier[0, 1]
        s.earlier[0, 0], s.earlier[0, 1], s.since = m.v1, m.i1, 0
        s.moving = s.moving + 1 if moves and (m.balanced or m.smallest < FLOWING) else 0
        s.still = not moves
        s.was_outside = s.was_outside or (s.still and not in_zone)
        if s.moving > STEP or (s.swinging and moves):
            s.swinging = OVER
    if s.was_outside and not s.swinging:
        return False
    # The voltage at the centre is the part of V that lies across the line's drop.
    centre = (m.v1 * (m.z1 * m.i1).conjugate()).imag
    return not (s.still and abs(centre) < CENTRE * abs(m.z1 * m.i1))


@lean_kernel
def holds_back(s: Record, m: Record, blocks: bool, in_zone: bool) -> tuple[bool, bool]:
    """Whether all zones are held, and whether zone 1 is. `blocks` is what `watch_swing` says.

    In a wide swing the voltages may name the wrong two phases, and once it has entered the zones
    any wrong loop. That sound loop may lie in zone 1.
    """
    if m.balanced or not blocks:
        s.wide = s.wide + 1 if blocks and (in_zone or abs(m.z1 * m.i1) > WIDE) else 0
        s.entered = in_zone
    held = blocks and (m.balanced > 0 or (s.swinging > 0 and m.smallest < FLOWING))
    of_two_phases = int(m.chosen) & int(m.chosen) - 1 > 0
    return held, s.wide > m.cycle / 2 and (s.entered > 0 or of_two_phases)
