"""The users' own locating elements. Their estimates are listed, and lead if `method` says so."""

import math
from typing import Any

from locator.disturbance import Disturbance
from locator.event import Estimate
from locator.hypotheses import Likelihood
from locator.line import Line
from locator.reasons import reason


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    """Nothing is known of their errors, so they move no odds."""
    line, listed, notes = disturbance.line, [], []
    for name, element in line.plugins:
        try:
            found = element.locate(disturbance.arrivals, disturbance.measured)
            listed += [] if found is None else [_checked(line, name, found)]
        except Exception as error:
            notes.append(reason("plugin_failed", name=name, error=f"{error!r:.200}"))
    return Likelihood(estimates=lambda _: listed, notes=notes) if line.plugins else None


def _checked(line: Line, name: str, found: Any) -> Estimate:
    graph, km, uncertainty_km = line.graph(), float(found.distance_km), float(found.uncertainty_km)
    first_km, last_km = 0.0, sum(branch.length_km for branch in graph.branches)
    if line.teed:
        first_km, last_km = graph.span_km(graph.place(found.section, km).branch)
    if not (first_km <= km <= last_km and 0 < uncertainty_km < math.inf):
        raise ValueError(f"{km:g} ± {uncertainty_km:g} km is no place on the line")
    return Estimate(
        method=name,
        distance_km=km,
        uncertainty_km=uncertainty_km,
        quantity=str(found.quantity),
        mode=str(found.mode),
        section=found.section if line.teed else None,
    )
