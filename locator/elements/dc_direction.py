"""The direction on a dc line, from the mean changes of the first milliseconds, at any rate.

A fault on the line draws more current from every terminal, in the sense of its pole's voltage. A
fault behind a terminal draws the line's charge out through that terminal, while the others
go on feeding, so currents alone show it by their opposite signs.
"""

from collections.abc import Iterator

import numpy as np

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.measured import direct_current
from locator.measured.profile import is_rated
from locator.reasons import reason

# The faulted pole's mean change is at least this share of the largest change. A current that swings
# about its old level, as after a stroke, has no direction.
ONE_WAY = 0.3
# A current passes through if this share of the largest change has the other sign elsewhere.
PASSING = 0.1


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, places = disturbance.line, Hypotheses.of(disturbance.line)
    if not (line.dc and disturbance.comparable):
        return
    voltages = direct_current.swings(disturbance.measured, "voltage")
    if not voltages and _passes_through(disturbance):
        allows, because = places.off_line, reason("current_passes")
        yield Evidence(strength=Strength.FAIR, allows=allows, because=because)
    forward = {}
    for end, currents in direct_current.swings(disturbance.measured, "current").items():
        own = voltages.get(end)
        if not (own and is_rated(line, own) and len(own.mean) == len(currents.mean)):
            continue
        drawn_a = direct_current.mean_changes(currents) * np.sign(own.steady)
        # The sound pole of a bipole follows the faulted one, and so moves the other way.
        largest_a = drawn_a[np.abs(drawn_a).argmax()]
        if abs(largest_a) > ONE_WAY * currents.peak:
            forward[end] = bool(largest_a > 0)
    for end in (end for end, each in forward.items() if not each):
        because = reason("drawn_from_behind", terminal=line.terminals[end])
        yield Evidence(strength=Strength.FAIR, allows=places.through_bus[end], because=because)
    if sum(forward.values()) == len(line.terminals):
        allows, because = places.on_line | places.no_fault, reason("change_from_line")
        yield Evidence(strength=Strength.FAIR, allows=allows, because=because)


def _passes_through(disturbance: Disturbance) -> bool:
    """The load must have shown that the terminals' polarities can be compared."""
    line, measured = disturbance.line, disturbance.measured
    if line.graph().taps() or not direct_current.is_full_band(line, measured):
        return False
    swings = list(direct_current.swings(measured, "current").values())
    if len(swings) < len(line.terminals):
        return False
    means = np.array([direct_current.mean_changes(each) for each in swings])
    end, pole = np.unravel_index(np.abs(means).argmax(), means.shape)
    largest_a = means[end, pole]
    opposite = means[:, pole] * largest_a < -PASSING * largest_a**2
    return bool(abs(largest_a) > ONE_WAY * swings[end].peak and opposite.any())
