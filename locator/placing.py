"""Names a place on the line: its distance along the ground, its section, span and coordinates."""

import bisect
from dataclasses import replace
from typing import NamedTuple

from locator.event import Coordinates, Estimate, Span
from locator.fronts.lags import GUESSED, LENGTH_DOUBT, SENSORS_NS
from locator.graph import Position
from locator.line import Line
from locator.methods import PHASORS
from locator.reasons import Reason, reason
from locator.track import Track


class Place(NamedTuple):
    """An event's fields of these names, and its warnings about the place."""

    distance_km: float | None = None
    uncertainty_km: float | None = None
    section: str | None = None
    span: Span | None = None
    coordinates: Coordinates | None = None
    notes: tuple[Reason, ...] = ()


def place_of(line: Line, position: Position, uncertainty_km: float) -> Place:
    graph, span, coordinates = line.graph(), None, None
    km, section = round(graph.distance_km(position), 4), graph.branches[position.branch].name
    near = graph.branches_within(position, uncertainty_km)
    notes = [reason("near_section", section=graph.branches[n].name) for n in near]
    if line.route.tower_points:
        tree = graph if line.teed else None
        coordinates = line.kept(Track, lambda: Track(line.route.tower_list(), tree)).at(section, km)
    if line.route.towers and not (span := _span(line, position, km)):
        notes.append(reason("beyond_towers"))
    return Place(km, round(uncertainty_km, 4), section, span, coordinates, tuple(notes))


def length_doubt(line: Line) -> float:
    """No measurement of one fault shows the length's error, and only a calibration takes it out."""
    return LENGTH_DOUBT * (line.velocity.doubt() >= GUESSED)


def sensors_km(line: Line) -> float:
    """What the sensors' delays add. Only a calibration on known faults takes them out."""
    return SENSORS_NS * line.km_per_ns() * (line.velocity.doubt() >= GUESSED)


def ground_km(line: Line, uniform_km: float) -> float:
    """A distance at the line's common speed, as it is along the ground."""
    return round(line.route.real_km(uniform_km, line.velocity.km_per_s), 4)


def on_the_ground(line: Line, estimate: Estimate) -> Estimate:
    """The same for an estimate by waves, on a line that is not teed."""
    if not line.route.sections:
        return estimate
    km, reach_km = estimate.distance_km, estimate.uncertainty_km
    here_km, *edges_km = (ground_km(line, km + n * reach_km) for n in (0, -1, 1))
    reach_km = round(max(abs(edge_km - here_km) for edge_km in edges_km), 4)
    return replace(estimate, distance_km=here_km, uncertainty_km=reach_km)


def position_of(line: Line, distance_km: float, section: str | None = None) -> Position:
    graph = line.graph()
    return graph.place(section, distance_km) if line.teed else graph.position(distance_km)


def estimate_at(
    line: Line, method: str, position: Position, uncertainty_km: float, end: int | None = None
) -> Estimate:
    """One by the phasors of this terminal, or of all."""
    graph = line.graph()
    return Estimate(
        method=method,
        distance_km=round(graph.distance_km(position), 4),
        uncertainty_km=round(float(uncertainty_km), 4),
        quantity="mixed",
        mode=PHASORS,
        terminal=None if end is None else line.terminals[end],
        section=graph.branches[position.branch].name if line.teed else None,
    )


def _span(line: Line, position: Position, distance_km: float) -> Span | None:
    towers, graph = line.route.towers, line.graph()
    if line.teed:
        passed = zip(graph.branches, graph.to(position), strict=True)
        names = {each.name for each, km in passed if km} | {graph.branches[position.branch].name}
        listed = zip(towers, line.route.tower_sections, strict=True)
        towers = tuple(tower for tower, name in listed if name in names)
    at = bisect.bisect_right(towers, distance_km, key=lambda tower: tower[0])
    at -= bool(towers) and distance_km == towers[-1][0]
    if not 0 < at < len(towers):
        return None
    (from_km, before), (_, after) = towers[at - 1 : at + 1]
    return Span(before, after, round(distance_km - from_km, 4))
