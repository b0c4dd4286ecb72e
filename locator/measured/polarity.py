"""Whether a fault throws doubt on the currents' polarity, where the load has not shown it.

A terminal whose currents are reversed makes a fault on the line look like one that passes through,
and the other way round. A load that is no larger than the line's charging current hides that.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from detectors.excerpt import CYCLE
from locator.fronts.crossing import Crossing
from locator.line import Line
from locator.measured.alignment import LOAD_ANGLE_RAD
from locator.measured.course import Course
from locator.measured.cycles import Cycles
from locator.measured.endings import Ending
from locator.measured.profile import OVERSHOOT
from locator.measured.signals import AMPERES, VOLTS, known, without_earth
from locator.measured.wiring import POWER_SLACK

# A current that passes through leaves within this factor of its size, for all the line's ringing.
ALIKE = 1.6


def doubt_about(
    line: Line,
    cycles: Cycles,
    crossings: Sequence[Crossing],
    sources_ohm: Mapping[int, float],
    ending: Ending | None,
) -> str | None:
    """The reason's code, if evidence that needs no polarity contradicts what the polarity says."""
    if cycles.course.miswired or is_shown(cycles.course):
        return None
    behind = min(sources_ohm.values(), default=0.0) < 0
    unfit = any(each.passes_through and not each.may_have_passed(line) for each in crossings)
    if ending == "cleared_elsewhere":
        return "polarity_doubted" if cycles.inside else None
    if cycles.inside:
        # On a teed line a fault's current can leave at one terminal and come round to another.
        if unfit or (behind and not line.teed):
            return "polarity_doubted"
    elif ending == "tripped":
        return "polarity_doubted" if behind or cycles.balance else None
    elif unfit:
        return "through_polarity"
    passed = [each for each in crossings if each.may_have_passed(line)]
    entered = cycles.inside or any(each.passes_through is False for each in passed)
    if passed and entered and not ending and _change_alike(cycles, passed[0].near):
        return "equal_currents"
    return None


def is_shown(course: Course) -> bool:
    """Whether the load would have been a mismatch, had any one terminal been reversed."""
    volts, amperes = course.steady[:, VOLTS, 0], course.steady[:, AMPERES, 0]
    if np.isnan(amperes).any():
        return False
    loads_a = np.median(np.abs(amperes), axis=1)
    if not np.isnan(volts).any():
        real_a = np.median(np.abs((amperes * np.exp(-1j * np.angle(volts))).real), axis=1)
        if real_a.min() > POWER_SLACK * max(course.charging_a, loads_a.max()):
            return True
    return bool(loads_a.min() > OVERSHOOT * course.charging_a and course.doubt_rad < LOAD_ANGLE_RAD)


def _change_alike(cycles: Cycles, near: int) -> bool:
    """Whether as much changed at this terminal as at all the others, whatever the signs.

    A fault at the line's very end is mostly fed far more from its own bus than from the others.
    """
    if len(cycles.course.has(AMPERES)) < len(cycles.course.samples):
        return False
    changes = known(cycles.course.increments[:, AMPERES, cycles.span])[..., : 2 * CYCLE]
    sizes = np.linalg.norm(without_earth(changes), axis=(1, 2))
    others = sizes.sum() - sizes[near]
    return bool(others / ALIKE < sizes[near] < others * ALIKE)
