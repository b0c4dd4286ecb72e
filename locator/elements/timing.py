"""Two-ended timing: the XOR clock's count, turned into a distance by the velocity function."""

import math
from collections.abc import Iterator
from dataclasses import replace

from locator.arbiter import MOST_UNCERTAIN
from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses
from locator.fronts.crossing import Crossing
from locator.line import Line
from locator.methods import TWO_ENDED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line = disturbance.line
    for crossing in disturbance.fitting_crossings:
        evidence = _by_crossing(line, crossing)
        # A wave that passed through is another fault's, or else an echo was taken for the front.
        vague = crossing.may_have_passed(line) or not crossing.is_sharp(line)
        if vague and crossing.passes_through and not disturbance.miswired:
            evidence = replace(evidence, estimate=None)
        yield evidence


def _by_crossing(line: Line, crossing: Crossing) -> Evidence:
    places = Hypotheses.of(line)
    share, slack = crossing.transits(line)
    aside = crossing.side_terminals(line) if line.teed else []
    allows = places.between.union(*(places.behind[end] for end in aside))
    because = None if aside else reason("times_inside")
    if share > 1 + slack:
        allows = places.behind[crossing.near]
        because = reason("times_behind", terminal=line.terminals[crossing.near])
    evidence = Evidence(
        strength=crossing.strength, allows=allows, because=because, method=TWO_ENDED
    )
    if share <= 1 + slack:
        if crossing.may_have_passed(line):
            evidence = replace(evidence, allows=allows | places.behind[crossing.near], because=None)
        evidence = evidence if line.teed else _with_distance(evidence, line, crossing)
    return evidence


def _with_distance(evidence: Evidence, line: Line, crossing: Crossing) -> Evidence:
    estimates, spread_km = crossing.estimates, crossing.spread_km
    chosen, best = estimates[0], crossing.best
    notes = (reason("modes_disagree", km=spread_km),) if spread_km > chosen.uncertainty_km else ()
    if spread_km > MOST_UNCERTAIN * line.length_km:
        return Evidence(listed=estimates, notes=notes, method=TWO_ENDED)
    if spread_km:
        uncertainty_km = round(math.hypot(chosen.uncertainty_km, spread_km), 4)
        chosen = replace(chosen, uncertainty_km=uncertainty_km)
    travel_ns = line.travel_ns(chosen.distance_km, best.mode) + line.delays_ns[0]
    began_ns = best.first.time_ns - round(travel_ns)
    return replace(evidence, estimate=chosen, began_ns=began_ns, listed=estimates, notes=notes)
