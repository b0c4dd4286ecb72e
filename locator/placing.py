"""Takes an event from the uniform line to the real one, and names its place there."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

from locator.event import Candidate, FaultEvent, Span
from locator.fronts.lags import SENSORS_NS
from locator.fronts.tree_fit import GUESSED, LENGTH_DOUBT
from locator.graph import Graph, Position
from locator.line import Line
from locator.methods import IMPEDANCE_TWO_ENDED, NEURAL, TAKAGI
from locator.reasons import reason, with_reasons
from locator.track import Track


def placed(line: Line, event: FaultEvent) -> FaultEvent:
    """`line` is the uniform one."""
    event = _with_unchecked_data(line, event)
    if line.route.sections and not line.teed:
        event = _in_section(line, _listed_on_the_ground(line, event))
    if event.distance_km is None or event.uncertainty_km is None:
        return event
    track = _track(line) if line.route.tower_points else None
    coordinates = track.at(event.section, event.distance_km) if track else None
    towers = line.route.towers
    if line.teed:
        graph = line.graph()
        position = graph.place(event.section, event.distance_km)
        event = _with_near_sections(graph, position, event, event.uncertainty_km)
        on_way = {b.name for b, km in zip(graph.branches, graph.to(position), strict=True) if km}
        listed = zip(towers, line.route.tower_sections, strict=True)
        towers = tuple(tower for tower, name in listed if name in on_way | {event.section})
    return _in_span(towers, replace(event, coordinates=coordinates)) if line.route.towers else event


def _track(line: Line) -> Track:
    if Track not in line.memo:
        line.memo[Track] = Track(line.route.tower_list(), line.graph() if line.teed else None)
    track: Track = line.memo[Track]
    return track


def _with_unchecked_data(line: Line, event: FaultEvent) -> FaultEvent:
    """What no wave of one fault can show, and only a calibration on known faults takes out."""
    by_waves = event.method not in (TAKAGI, IMPEDANCE_TWO_ENDED, NEURAL)
    if event.uncertainty_km is None or not by_waves or line.velocity.doubt() < GUESSED:
        return event
    length_km, sensors_km = LENGTH_DOUBT * line.length_km / 2, SENSORS_NS * line.km_per_ns()
    if line.teed and event.distance_km is not None:
        # The fit has allowed for all but the length of the way to the section's start.
        graph = line.graph()
        start_km, _ = graph.span_km(graph.place(event.section, event.distance_km).branch)
        length_km, sensors_km = LENGTH_DOUBT * start_km, 0.0
    unsure_km = math.hypot(event.uncertainty_km, length_km, sensors_km)
    return replace(event, uncertainty_km=round(unsure_km, 4))


def _in_span(towers: Sequence[tuple[float, str]], event: FaultEvent) -> FaultEvent:
    assert event.distance_km is not None
    at = bisect.bisect_right(towers, event.distance_km, key=lambda tower: tower[0])
    at -= bool(towers) and event.distance_km == towers[-1][0]
    if not 0 < at < len(towers):
        return with_reasons(event, [reason("beyond_towers")])
    (from_km, before), (_, after) = towers[at - 1 : at + 1]
    return replace(event, span=Span(before, after, round(event.distance_km - from_km, 4)))


def _on_the_ground(line: Line, uniform_km: float, uncertainty_km: float) -> tuple[float, float]:
    here, *edges = (
        line.route.real_km(uniform_km + n * uncertainty_km, line.velocity.km_per_s)
        for n in (0, -1, 1)
    )
    return round(here, 4), round(max(abs(edge - here) for edge in edges), 4)


def _listed_on_the_ground(line: Line, event: FaultEvent) -> FaultEvent:
    estimates = []
    for estimate in event.estimates:
        km, uncertainty_km = _on_the_ground(line, estimate.distance_km, estimate.uncertainty_km)
        estimates.append(replace(estimate, distance_km=km, uncertainty_km=uncertainty_km))
    candidates = (
        Candidate(_on_the_ground(line, c.distance_km, 0)[0], c.score) for c in event.candidates
    )
    return replace(event, estimates=tuple(estimates), candidates=tuple(candidates))


def _in_section(line: Line, event: FaultEvent) -> FaultEvent:
    if event.distance_km is None or event.uncertainty_km is None:
        return event
    route, km_per_s, graph = line.route, line.velocity.km_per_s, line.graph()
    # The sections' speeds err apart, so their errors do not cancel in the middle of the line.
    place_km, apart_km = route.real_km(event.distance_km, km_per_s), []
    for section, start_km in zip(route.sections, [0.0, *route.joints_km()], strict=True):
        before_km = min(max(place_km - start_km, 0.0), section.length_km)
        apart_km.append((section.length_km / 2 - before_km) * section.stretch(km_per_s))
    extra_km2 = max(0.0, sum(km**2 for km in apart_km) - sum(apart_km) ** 2)
    unsure_km = math.sqrt(event.uncertainty_km**2 + line.velocity.doubt() ** 2 * extra_km2)
    km, uncertainty_km = _on_the_ground(line, event.distance_km, unsure_km)
    position = graph.position(place_km)
    section_name = graph.branches[position.branch].name
    event = replace(event, distance_km=km, uncertainty_km=uncertainty_km, section=section_name)
    return _with_near_sections(graph, position, event, uncertainty_km)


def _with_near_sections(
    graph: Graph, position: Position, event: FaultEvent, reach_km: float
) -> FaultEvent:
    near = (graph.branches[n].name for n in graph.branches_within(position, reach_km))
    return with_reasons(event, [reason("near_section", section=name) for name in near])
