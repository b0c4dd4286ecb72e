"""The users' own locating elements. Their estimates are listed, and lead if `method` says so."""

import math
from collections.abc import Iterator
from typing import Any

from locator.disturbance import Disturbance
from locator.event import Estimate
from locator.evidence import Evidence
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    for name, element in disturbance.line.plugins:
        try:
            found = element.locate(disturbance.arrivals, disturbance.measured)
            listed = () if found is None else (_checked(disturbance, name, found),)
        except Exception as error:
            yield Evidence(notes=(reason("plugin_failed", name=name, error=f"{error!r:.200}"),))
        else:
            yield Evidence(listed=listed)


def _checked(disturbance: Disturbance, name: str, found: Any) -> Estimate:
    """On the uniform line, as all estimates are until the event is placed."""
    line, km, doubt_km = disturbance.line, float(found.distance_km), float(found.uncertainty_km)
    graph = line.graph()
    first_km, last_km = 0.0, sum(branch.length_km for branch in graph.branches)
    if line.teed:
        first_km, last_km = graph.span_km(graph.place(found.section, km).branch)
    if not (first_km <= km <= last_km and 0 < doubt_km < math.inf):
        raise ValueError(f"{km:g} ± {doubt_km:g} km is no place on the line")
    return Estimate(
        method=name,
        distance_km=km if line.teed else line.uniform_km(km),
        uncertainty_km=doubt_km,
        quantity=str(found.quantity),
        mode=str(found.mode),
        section=found.section if line.teed else None,
    )
