"""Estimates on a teed line, where a distance needs its section and a fork can hide a fault."""

import math
from collections.abc import Collection
from dataclasses import replace

from locator.event import Estimate
from locator.fronts.lags import SENSORS_NS
from locator.graph import Position
from locator.line import Line
from locator.reasons import Reason, reason

# All the faults of a hidden leg show at its junction. So an estimate within this many of its
# uncertainties is more often one of those with a poor time than a fault where it seems to be.
TOUCHES = 3.0


def at(line: Line, position: Position, estimate: Estimate) -> Estimate:
    """The estimate, moved to this position."""
    graph = line.graph()
    section = graph.branches[position.branch].name
    return replace(estimate, distance_km=round(graph.distance_km(position), 4), section=section)


def apart_km(line: Line, one: Estimate, other: Estimate) -> float:
    if one.section == other.section:
        return abs(one.distance_km - other.distance_km)
    graph = line.graph()
    return graph.apart_km(*(graph.place(each.section, each.distance_km) for each in (one, other)))


def with_hidden_legs(
    line: Line, estimate: Estimate, heard: Collection[int]
) -> tuple[Estimate, tuple[Reason, ...]]:
    """A fault on a leg that lies between no two of the terminals heard shows at its junction.

    So an estimate that touches such a junction is widened to the far end of all that hangs on it.
    """
    graph, notes, reach_km = line.graph(), [], estimate.uncertainty_km
    position, spanned = graph.place(estimate.section, estimate.distance_km), graph.spanned(heard)
    seen = {node for n in spanned for node in (graph.branches[n].start, graph.branches[n].end)}
    touches_km = TOUCHES * math.hypot(estimate.uncertainty_km, SENSORS_NS * line.km_per_ns())
    for number, branch in enumerate(graph.branches):
        junction = min(seen, key=lambda node: graph.between(node, branch.end).sum())
        if number in spanned or graph.away_km(position, junction) > touches_km:
            continue
        reach_km = max(reach_km, *(graph.away_km(position, n) for n in (branch.start, branch.end)))
        facts = {"junction": graph.nodes[junction], "km": graph.to_node(junction).sum()}
        notes.append(reason("hidden_leg", section=branch.name, first=line.terminals[0], **facts))
    return replace(estimate, uncertainty_km=round(reach_km, 4)), tuple(notes)


def short_of_the_buses(line: Line, estimate: Estimate) -> Estimate:
    """Cut the estimate of a fault on the line to the part that lies on the line."""
    km, doubt_km = estimate.distance_km, estimate.uncertainty_km
    low_km, high_km = max(0.0, km - doubt_km), min(line.length_km, km + doubt_km)
    if line.teed:
        graph = line.graph()
        number = graph.place(estimate.section, km).branch
        start_km, end_km = graph.span_km(number)
        at_bus = graph.branches[number].end < len(graph.terminals)
        high_km = min(km + doubt_km, end_km if at_bus else math.inf)
        if low_km < start_km or high_km > end_km:
            return estimate  # it reaches past a junction, where a middle names no place
    middle_km, half_km = round((low_km + high_km) / 2, 4), round((high_km - low_km) / 2, 4)
    return replace(estimate, distance_km=middle_km, uncertainty_km=half_km)
