"""Two-ended timing: the XOR clock's count, turned into a distance by the velocity function."""

import math
from collections.abc import Iterator
from dataclasses import replace

from locator.arbiter import MOST_UNCERTAIN
from locator.disturbance import Disturbance
from locator.event import Estimate
from locator.evidence import Evidence, Hypotheses
from locator.fronts.crossing import Crossing
from locator.line import Line
from locator.methods import TWO_ENDED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, miswired = disturbance.line, disturbance.miswired
    # Then the currents say that it entered the line, and a slow wave would explain a long lag.
    doubted = miswired and miswired.code == "equal_currents"
    for crossing in disturbance.fitting_crossings:
        evidence = _by_crossing(line, crossing, bool(miswired))
        if doubted and evidence.allows and not evidence.allows & Hypotheses.of(line).on_line:
            continue
        yield replace(evidence, estimate=None) if disturbance.may_be_anothers else evidence


def _by_crossing(line: Line, crossing: Crossing, miswired: bool) -> Evidence:
    places = Hypotheses.of(line)
    share, slack = crossing.transits(line)
    aside = crossing.side_terminals(line) if line.teed else []
    allows = places.between.union(*(places.behind[end] for end in aside))
    because = None if aside else reason("times_inside")
    # A wave from behind takes just one transit, so a vague lag that is longer is merely out.
    if share > 1 + slack and not crossing.is_sharp(line):
        return Evidence()
    # A slow wave explains such a lag too, and only currents that are trusted would show that.
    if miswired or crossing.by_voltages:
        slack += line.velocity.doubt(crossing.best.mode)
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
    disagree = spread_km > estimates[0].uncertainty_km
    notes = (reason("modes_disagree", km=spread_km),) if disagree else ()
    if spread_km > MOST_UNCERTAIN * line.length_km:
        return Evidence(listed=estimates, notes=notes, method=TWO_ENDED)
    chosen, time_ns = widened(crossing), began_ns(line, crossing)
    return replace(evidence, estimate=chosen, began_ns=time_ns, listed=estimates, notes=notes)


def widened(crossing: Crossing) -> Estimate:
    """The best estimate, made less certain by the others' disagreement with it."""
    best = crossing.estimates[0]
    if not crossing.spread_km:
        return best
    uncertainty_km = round(math.hypot(best.uncertainty_km, crossing.spread_km), 4)
    return replace(best, uncertainty_km=uncertainty_km)


def began_ns(line: Line, crossing: Crossing) -> int:
    """When the wave left the fault."""
    best, distance_km = crossing.best, crossing.estimates[0].distance_km
    return best.first.time_ns - round(line.travel_ns(distance_km, best.mode) + line.delays_ns[0])
