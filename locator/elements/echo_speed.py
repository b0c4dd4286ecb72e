"""Two-ended timing again, with the speed that the same fault's echoes give."""

import math
from collections.abc import Iterator
from dataclasses import replace

from locator import forks
from locator.disturbance import Disturbance
from locator.echoes import speed
from locator.echoes.finding import Finder
from locator.evidence import Evidence


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, crossing = disturbance.line, disturbance.crossing
    # The published formulas are run with the speed that the settings give.
    if not (crossing and disturbance.views and disturbance.settings.method == "auto"):
        return
    if disturbance.may_be_anothers:
        return
    timed = crossing.estimates[0]
    timed = replace(timed, uncertainty_km=math.hypot(timed.uncertainty_km, crossing.spread_km))
    if not (found := speed.estimate(line, disturbance.views, crossing.best, timed)):
        return
    estimate, apart_km = replace(found, method=timed.method), forks.apart_km(line, found, timed)
    joint = Finder.of(line).find(disturbance.views, disturbance.earthed)[1]
    if own := None if joint.doubt else joint.estimate:
        if forks.apart_km(line, own, found) > own.uncertainty_km + found.uncertainty_km:
            return
    elif apart_km > timed.uncertainty_km:
        return  # only echoes that place the fault by themselves may show so unlikely a speed
    if apart_km <= found.uncertainty_km:
        # The echoes bear the speed out, so the first fronts' sharper distance stands.
        estimate = replace(timed, uncertainty_km=round(found.uncertainty_km + apart_km, 4))
    yield Evidence(strength=crossing.strength, estimate=estimate, listed=(found,))
