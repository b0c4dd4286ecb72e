"""The state of each ac pole: live, dead, or carrying current with its voltage lost."""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.frames import (
    CURRENTS_UNBALANCED,
    HEALTHY,
    MISFIT,
    NO_CURRENT,
    OPENED,
    VOLTAGE_LOST,
)
from detectors.protection.modal import in_phase
from detectors.protection.start import OVER_NOISE
from detectors.protection.state import Record, fields

# In per unit, the peaks of a live pole's voltage and of a current that flows.
LIVE, FLOWING = 0.7, 0.025
# A sine has a peak in every half cycle, so this share of a cycle without one is a real absence.
ABSENT = 0.75
# One reversed CT gives the load an earth mode with 0.8 of the aerial modes' square.
UNBALANCED = 0.15
# A pole has opened if, for this many frames, its current is under the first share of that of a
# cycle before, and its voltage has changed by less than the second, in per unit.
OPEN_FRAMES, LEFT, STAYED = 10, 0.15, 0.3
# No line runs above the first voltage, in per unit. From one cycle to the next it changes by the
# second share at 5 Hz off its frequency, and by all of itself if 50 and 60 Hz are confused.
HIGHEST, SLIPPING = 1.35, 0.5

POLES = fields(
    "cycle currents_alone lost explained earth aerial balanced unbalanced level misfit",
    without_voltage=(3,),
    without_current=(3,),
    smooth=(3,),
    gone=(3,),
    opened=(3,),
)


@lean_kernel
def watch_poles(s: Record, start: Record, now: F64) -> int:
    """`without_voltage` and `without_current` count the frames since each pole last had any."""
    live, word, absent = 0, 0, ABSENT * s.cycle
    # Whatever takes a phase's voltage away on the line also changes its current.
    s.explained = max(s.explained, start.by_current)
    for phase in range(3):
        s.smooth[phase] += (in_phase(phase, now[3], now[4], now[5]) - s.smooth[phase]) / 8
        has_voltage = s.currents_alone > 0 or abs(in_phase(phase, now[0], now[1], now[2])) > LIVE
        has_current = abs(s.smooth[phase]) > FLOWING
        s.without_voltage[phase] = 0 if has_voltage else s.without_voltage[phase] + 1
        s.without_current[phase] = 0 if has_current else s.without_current[phase] + 1
        live += s.without_voltage[phase] < absent
        word |= int(s.without_current[phase] > absent) << NO_CURRENT + phase
        if has_current and s.without_voltage[phase] > absent and not s.explained:
            s.lost = 1
    if live == 3 and not start.age:
        s.lost = s.explained = 0
        _weigh_currents(s, now)
        s.level += (now[0] ** 2 + now[1] ** 2 - s.level) / (s.cycle / 4)
        s.misfit = s.level > HIGHEST**2 or start.voltage_noise > SLIPPING**2 * s.level
    # A leak that grows into a fault also unbalances the load, but only after it was balanced.
    unbalanced = s.unbalanced > s.cycle / 4 and s.balanced < s.cycle
    word |= HEALTHY * (live == 3) | VOLTAGE_LOST * int(s.lost) | MISFIT * int(s.misfit)
    return word | CURRENTS_UNBALANCED * int(unbalanced)


@lean_kernel
def watch_opening(s: Record, start: Record, change: F64, before: F64) -> int:
    """Transformers on the bus show a live voltage after the pole has parted them from the line.

    `opened` counts the frames since. A fault that only cancels the load lets it flow again within a
    cycle, which a breaker does not.
    """
    word, least = 0, math.sqrt(FLOWING**2 + OVER_NOISE * start.current_noise)
    for phase in range(3):
        old = in_phase(phase, before[3], before[4], before[5])
        now = old + in_phase(phase, change[3], change[4], change[5])
        stayed = abs(in_phase(phase, change[0], change[1], change[2])) < STAYED
        gone = stayed and abs(old) > FLOWING and abs(now) < LEFT * abs(old)
        s.gone[phase] = s.gone[phase] + 1 if gone else 0
        back = not gone and abs(now) > least and s.opened[phase] < s.cycle
        is_open = s.gone[phase] >= OPEN_FRAMES or (s.opened[phase] and not back)
        s.opened[phase] = s.opened[phase] + 1 if is_open and start.age else 0
        word |= OPENED * (s.opened[phase] > 0)
    return word


@lean_kernel
def _weigh_currents(s: Record, now: F64) -> None:
    """`balanced` counts all frames that were, and `unbalanced` those in a row that were not."""
    s.earth += (((s.smooth[0] + s.smooth[1] + s.smooth[2]) / 3) ** 2 - s.earth) / s.cycle
    s.aerial += (now[3] ** 2 + now[4] ** 2 - s.aerial) / s.cycle
    if s.aerial > FLOWING**2:
        s.unbalanced = s.unbalanced + 1 if s.earth > UNBALANCED * s.aerial else 0
        s.balanced += not s.unbalanced


@lean_kernel
def is_dead(s: Record, phase: int, is_open: bool) -> bool:
    """A contact that shows the pole open stands in for the voltage, which may be the bus's."""
    absent = ABSENT * s.cycle
    no_voltage = is_open or s.without_voltage[phase] > absent
    return bool(no_voltage and s.without_current[phase] > absent)
