"""Each terminal's direction, from the incremental quantities. It holds with a capacitor behind.

A change from the line's side meets the source behind: Δv = −(R·Δi + L·dΔi/dt + ∫Δi/C). A change
from the bus's side meets the line, and has the opposite sign. At the power frequency a capacitor
can outweigh the inductance and turn the sign, but the transient tells the two apart.
"""

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.balance import NOISE_RATIO
from locator.measured.cycles import Cycles
from locator.measured.end import WANDER
from locator.measured.signals import (
    AMPERES,
    SPREAD,
    STEP_RAD,
    VOLTS,
    slope,
    until_gap,
    without_earth,
)

# Varistors, saturation and a second fault all come later than this many samples.
LENGTH, LEAST_LENGTH = 3 * CYCLE // 4, CYCLE // 2
# The source's three terms must explain all but this share of the voltage's change.
MOST_MISFIT = 0.3


def sources_ohm(cycles: Cycles) -> dict[int, float]:
    """What each terminal's change met: positive for a change from the line, negative from behind.

    A terminal that cannot tell is left out.
    """
    if cycles.breaker is not None:
        return {}
    found = {
        end: _by_transient(cycles, end)
        for end in cycles.whole_ends
        if not cycles.was_open[end].any()
    }
    return {end: ohm for end, ohm in found.items() if ohm}


def _by_transient(cycles: Cycles, end: int) -> float | None:
    course = cycles.course
    first = max(0, cycles.start - SPREAD - 3)
    values = course.increments[end, :, first : min(cycles.start + LENGTH + SPREAD, cycles.stop)]
    values = until_gap(values)
    if values.shape[1] < LEAST_LENGTH + 2 * SPREAD + 3:
        return None
    volts, amperes = without_earth(values[VOLTS]), without_earth(values[AMPERES])
    for change, rows in ((volts, VOLTS), (amperes, AMPERES)):
        least = NOISE_RATIO * max(
            course.noise[end, rows].max(), WANDER * abs(course.steady[end, rows, 0]).max()
        )
        # An earlier disturbance must have died away, or its change would be taken for this one's.
        if not np.abs(change).max() > max(least, 10 * np.abs(change[:, 0]).max()):
            return None
    charge = STEP_RAD * (amperes.cumsum(axis=1) - amperes / 2)
    terms = np.array([each[:, 2:-2].ravel() for each in (slope(amperes), amperes, charge)]).T
    drop = -volts[:, 2:-2].ravel()
    (inductive, resistive, _), *_ = found = np.linalg.lstsq(terms, drop)
    if np.linalg.norm(drop - terms @ found[0]) > MOST_MISFIT * np.linalg.norm(drop):
        return None
    return float(inductive) if inductive * (inductive + resistive) > 0 else None
