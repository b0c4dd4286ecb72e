"""Two-ended timing: the XOR clock's count, turned into a distance by the velocity function."""

import math
from collections.abc import Iterator
from dataclasses import replace

from locator.arbiter import MOST_UNCERTAIN
from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses
from locator.fronts.crossing import Crossing
from locator.fronts.lags import Lag
from locator.fronts.tree_fit import MOST_MISFIT
from locator.line import Line
from locator.methods import TWO_ENDED
from locator.reasons import reason
from locator.velocity import LIGHT_KM_PER_S

# Light is this much faster than the usual guess, so no wave crosses the line sooner by more.
VOLTAGE_ONLY_SLACK = 0.006


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    # Where three terminals' times fit no one place, a clock is out and any two may mislead.
    if not ((fit := disturbance.tree_fit) and fit.misfit > MOST_MISFIT):
        for crossing in disturbance.crossings:
            yield from _by_crossing(disturbance.line, crossing)


def _by_crossing(line: Line, crossing: Crossing) -> Iterator[Evidence]:
    best, places = crossing.best, Hypotheses.of(line)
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
    yield evidence
    if crossing.may_have_passed(line) and not any(
        lag.quantity == "current" for lag in crossing.lags
    ):
        yield _by_voltages_alone(line, crossing, best)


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


def _by_voltages_alone(line: Line, crossing: Crossing, lag: Lag) -> Evidence:
    """With no polarity to go by, the likelier reading of a lag of about one transit."""
    places, (share, slack) = Hypotheses.of(line), crossing.transits(line)
    way = line.way(*crossing.ends)
    doubt, transit_ns = line.velocity.doubt(lag.mode), way.transit_ns(lag.mode)
    soonest = max(1 - doubt, min(1.0, 1e9 * way.length_km / LIGHT_KM_PER_S / transit_ns))
    if share < soonest - slack:
        return Evidence(allows=places.anything - places.behind[crossing.near], method=TWO_ENDED)
    zone_km = (max(0.0, 1 - share) + doubt + slack) * way.length_km / 2
    return Evidence(
        allows=places.anything if share < 1 - VOLTAGE_ONLY_SLACK - slack else places.off_line,
        because=reason("end_zone", km=zone_km, terminal=line.terminals[crossing.near]),
        method=TWO_ENDED,
    )
