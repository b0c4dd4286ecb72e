"""Two-ended timing again, with the speed that the same fault's echoes give."""

import math
from collections.abc import Iterator
from dataclasses import replace

from locator.disturbance import Disturbance
from locator.echoes import speed
from locator.evidence import Evidence


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, crossing = disturbance.line, disturbance.crossing
    # The published formulas are run with the speed that the settings give.
    if not (crossing and disturbance.views and disturbance.settings.method == "auto"):
        return
    timed = crossing.estimates[0]
    timed = replace(timed, uncertainty_km=math.hypot(timed.uncertainty_km, crossing.spread_km))
    if not (found := speed.estimate(line, disturbance.views, crossing.best, timed)):
        return
    estimate = replace(found, method=timed.method)
    if (apart_km := abs(found.distance_km - timed.distance_km)) <= found.uncertainty_km:
        # The echoes bear the speed out, so the first fronts' sharper distance stands.
        estimate = replace(timed, uncertainty_km=round(found.uncertainty_km + apart_km, 4))
    yield Evidence(strength=crossing.strength, estimate=estimate, listed=(found,))
