"""A small change that is the same in all three phases is a load that was switched.

It is for a change that only some terminals noticed, so that the differential cannot speak.
"""

from collections.abc import Iterator

import numpy as np

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.measured.end import End
from locator.measured.lookalikes import is_balanced
from locator.measured.profile import SURGE_OHM, nominal_v
from locator.reasons import reason

# A three-phase fault through a few hundred ohms draws the line's natural load. A terminal that
# feeds it less than the first share of that is so weak that its voltage falls by the second.
MOST_CURRENT, MOST_VOLTAGE = 0.25, 0.03


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, cycles = disturbance.line, disturbance.cycles
    # Only primary amperes can be held against the natural load.
    if not (cycles and cycles.ends and cycles.course.charging_a) or disturbance.operation:
        return
    if all(_saw_a_load(end, nominal_v(line)) for end in cycles.ends):
        allows, because = Hypotheses.of(line).off_line, reason("load_switched")
        yield Evidence(strength=Strength.WEAK, allows=allows, because=because)


def _saw_a_load(end: End, level_v: float) -> bool:
    if not end.amperes:
        return False
    if np.abs(end.amperes.change).mean() > MOST_CURRENT * level_v / SURGE_OHM:
        return False
    if end.volts and np.abs(end.volts.change).mean() > MOST_VOLTAGE * level_v:
        return False
    return is_balanced([end])
