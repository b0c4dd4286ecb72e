"""Holds every event of a scenario against what really happened."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ied.testbench.blind.scenario import Scenario
from ied.testbench.simulated import line_settings
from ied.wire.messages import EventMessage
from locator.graph import Graph
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.switching import TRIP_LAG_S

WRONG_BEYOND = 3.0
# An event is timed within this long of a fault's start. A breaker clears within the other time.
ONSET_S, CLEARING_S = 0.015, 0.03


@dataclass(frozen=True, slots=True)
class Burning:
    """A fault, and the time for which it drew current, in seconds from the happening."""

    fault: Fault
    leak_s: float
    start_s: float
    stop_s: float


@dataclass(frozen=True, slots=True)
class Score:
    decided: bool
    wrong: bool
    phantom: bool
    located: tuple[tuple[float, float], ...]
    """The error and the stated uncertainty of each event that was located on a faulted line."""


def score(scenario: Scenario, happened_ns: int, events: Sequence[EventMessage]) -> Score:
    """A fault is decided by a verdict on it. Anything else is, unless an event is left open."""
    burning = burning_in(scenario)
    events = [event for event in events if event.reasons != ("no_wave",) or event.flag_ids]
    graph = line_settings(scenario.system).line().graph()
    decided = not burning and all(event.status != "undetermined" for event in events)
    wrong, phantom, located = False, False, []
    for event in events:
        # It may carry the time of any terminal's clock.
        times_s = [
            (event.time_ns - happened_ns - terminal.clock_offset_ns) / 1e9
            for terminal in scenario.system.terminals
        ]
        during = [b for b in burning if any(b.leak_s - ONSET_S <= t <= b.stop_s for t in times_s)]
        if not during:
            phantom |= event.status == "located" or event.fault_type is not None
        elif event.status == "located":
            error_km = min(_error_km(graph, each.fault, event) for each in during)
            wrong |= error_km > WRONG_BEYOND * (event.uncertainty_km or 0.0)
            located += [(error_km, event.uncertainty_km or 0.0)] * (error_km < math.inf)
            decided = True
        elif event.status == "external":
            # Without a type, and after the fault's start, it is a breaker's opening.
            begun = [
                b
                for b in during
                if any(b.leak_s - ONSET_S <= t <= b.start_s + ONSET_S for t in times_s)
            ]
            meant = during if event.fault_type else begun
            wrong |= bool(meant) and all(each.fault.on_line for each in meant)
            decided |= bool(meant)
    return Score(decided, wrong, phantom, tuple(located))


def burning_in(scenario: Scenario) -> list[Burning]:
    first = scenario.happening
    if not isinstance(first, Fault):
        return []
    trip, leak_s = first.trip, first.leak.lasts_s if first.leak else 0.0
    lasts_s = math.inf
    if trip:
        lasts_s = trip.after_s + len(scenario.system.terminals) * TRIP_LAG_S + CLEARING_S
    faults = [(first, 0.0), *([(first.second, first.second_after_s)] if first.second else [])]
    found = [
        Burning(fault, at_s or -leak_s, at_s, faults[-1][1] + lasts_s) for fault, at_s in faults
    ]
    if trip and trip.dead_s and trip.permanent:
        for fault, _ in faults:
            closed_s = trip.after_s + trip.dead_s
            found.append(Burning(fault, closed_s, closed_s, closed_s + faults[-1][1] + lasts_s))
    return found


def _error_km(graph: Graph, fault: Fault, event: EventMessage) -> float:
    """The way along the true line, which a crew has to go."""
    assert event.distance_km is not None
    if not fault.on_line:
        return math.inf
    if fault.section is None or fault.section == event.section:
        return abs(event.distance_km - fault.distance_km)
    places = ((fault.section, fault.distance_km), (event.section, event.distance_km))
    return graph.apart_km(*(graph.place(*place) for place in places))
