"""Timing on a teed line: the one place from which a wave reaches every terminal when it did."""

from collections.abc import Iterator
from dataclasses import replace

from locator import forks
from locator.disturbance import Disturbance
from locator.event import Candidate
from locator.evidence import Evidence, Strength
from locator.fronts.tree_fit import MOST_MISFIT
from locator.methods import TWO_ENDED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, crossings = disturbance.line, disturbance.crossings
    if not (fit := disturbance.tree_fit):
        return
    if fit.misfit > MOST_MISFIT:
        yield Evidence(notes=(reason("times_misfit"),))
        return
    graph, first = line.graph(), crossings[0]
    timed = replace(
        first.estimates[0],
        uncertainty_km=round(fit.uncertainty_km, 4),
        quantity=fit.lag.quantity,
        mode=fit.lag.mode,
    )
    timed = forks.at(line, fit.position, timed)
    estimate, notes = forks.with_hidden_legs(line, timed, {n for c in crossings for n in c.ends})
    way_km = graph.to_terminals(fit.position)[first.ends[0]] @ line.stretches()
    travel_ns = line.travel_ns(float(way_km), fit.lag.mode) + line.delays_ns[first.ends[0]]
    yield Evidence(
        # A whole leg is no place, so it must not outrank an estimate on that leg.
        strength=Strength.WEAK if notes else min(each.strength for each in crossings),
        method=TWO_ENDED,
        estimate=None if disturbance.may_be_anothers else estimate,
        began_ns=fit.lag.first.time_ns - first.ahead_ns - round(travel_ns),
        listed=(estimate,),
        candidates=(Candidate(timed.distance_km, 1.0),) if notes else (),
        notes=notes,
    )
