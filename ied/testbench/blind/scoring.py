"""Holds every event of a scenario against what really happened."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ied.testbench.blind.scenario import Scenario
from ied.testbench.verdicts import is_wrong
from ied.wire.messages import EventMessage
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.switching import TRIP_LAG_S, fails_to_clear, slowest_pole_s
from sim_sources.emt.system import System

# An event is timed within this long of a fault's start. A breaker clears within the other time.
ONSET_S, CLEARING_S = 0.015, 0.03
COUNTS = ("decided", "wrong", "phantom", "mistyped", "doubled", "first_wrong")


@dataclass(frozen=True, slots=True)
class Burning:
    """A fault, and the time for which it drew current, in seconds from the first fault's start."""

    fault: Fault
    leak_s: float
    start_s: float
    stop_s: float
    shot: int = 0
    """It is 1 after a reclose onto the fault."""

    def burns_at(self, after_s: float, early_s: float) -> bool:
        """What tells of it may be timed this much too early."""
        return self.leak_s - early_s <= after_s <= self.stop_s


@dataclass(slots=True)
class Score:
    decided: bool = False
    wrong: bool = False
    phantom: bool = False
    mistyped: bool = False
    doubled: bool = False
    first_wrong: bool = False
    located: list[tuple[float, float]] = field(default_factory=list)
    """The error and the stated uncertainty of each event that was located on a faulted line."""


def score(
    scenario: Scenario,
    happened_ns: int,
    events: Sequence[EventMessage],
    revisions: Sequence[EventMessage] = (),
) -> Score:
    """`events` are the final ones, and `revisions` all that a subscriber heard on the way."""
    found, _ = _marks(scenario, happened_ns, events)
    heard = {event.id: event for event in events}
    for event in sorted(revisions, key=lambda event: -event.revision):
        if event.status != "undetermined":
            heard[event.id] = event
    first, sent_a_crew = _marks(scenario, happened_ns, list(heard.values()))
    found.first_wrong = first.wrong or sent_a_crew
    return found


def _marks(
    scenario: Scenario, happened_ns: int, events: Sequence[EventMessage]
) -> tuple[Score, bool]:
    """The score, and whether an event was located where there was no fault."""
    system, burning = scenario.system, burning_in(scenario)
    events = [event for event in events if event.reasons != ("no_wave",) or event.flag_ids]
    found = Score(decided=not burning and all(e.status != "undetermined" for e in events))
    counts, placed_nothing = [0, 0], False
    for after_s, event in sorted(_timed(system, burning, happened_ns, events), key=lambda e: e[0]):
        if not (during := _during(burning, after_s)):
            placed_nothing |= event.status == "located"
            found.phantom |= event.status == "located" or event.fault_type is not None
            continue
        counts[shot := during[0].shot] += 1
        faults = [each.fault for each in burning if each.shot == shot]
        found.doubled |= counts[shot] > len(faults)
        found.mistyped |= event.fault_type not in {None, *_types(system, faults)}
        # A later event with no place and no type tells of a breaker, and is no verdict.
        if counts[shot] == 1 or event.status == "located" or event.fault_type:
            errors_km = [_error_km(system, each.fault, event) for each in during]
            found.decided |= event.status != "undetermined"
            found.wrong |= all(
                is_wrong(each.fault.on_line, event.status, error_km, event.uncertainty_km)
                for each, error_km in zip(during, errors_km, strict=True)
            )
            if (error_km := min(errors_km)) < math.inf:
                found.located.append((error_km, event.uncertainty_km or 0.0))
    return found, placed_nothing


def _timed(
    system: System, burning: Sequence[Burning], happened_ns: int, events: Sequence[EventMessage]
) -> Iterator[tuple[float, EventMessage]]:
    """An event may carry any terminal's time, so it gets the one that is nearest to a fault."""
    starts_s = [at_s for each in burning for at_s in (each.leak_s, each.start_s)] or [0.0]
    for event in events:
        times_s = [
            (event.time_ns - happened_ns - t.clock_offset_ns) / 1e9 for t in system.terminals
        ]
        times_s = [at_s for at_s in times_s if _during(burning, at_s)] or times_s
        yield min(times_s, key=lambda at_s: min(abs(at_s - s) for s in starts_s)), event


def _during(burning: Sequence[Burning], after_s: float) -> list[Burning]:
    return [each for each in burning if each.burns_at(after_s, ONSET_S)]


def burning_in(scenario: Scenario) -> list[Burning]:
    system, first = scenario.system, scenario.disturbance
    if not isinstance(first, Fault):
        return []
    faults = [(first, 0.0), *([(first.second, first.second_after_s)] if first.second else [])]
    trip, leak_s, lasts_s = first.trip, first.leak.lasts_s if first.leak else 0.0, math.inf
    if any(fault.on_line and fails_to_clear(system, fault.phases) for fault, _ in faults):
        trip = None
    if trip:
        lasts_s = trip.after_s + len(system.terminals) * TRIP_LAG_S + CLEARING_S
        lasts_s += slowest_pole_s(system) + faults[-1][1]
    found = [Burning(fault, at_s or -leak_s, at_s, lasts_s) for fault, at_s in faults]
    if trip and trip.dead_s and trip.permanent:
        closed_s = trip.after_s + trip.dead_s
        found += [Burning(f, closed_s, closed_s, closed_s + lasts_s, shot=1) for f, _ in faults]
    return found


def _types(system: System, faults: Sequence[Fault]) -> set[str]:
    """Each fault's and that of both together, by the true phases or by any terminal's labels."""
    kinds = [(set(fault.phases), fault.type.removeprefix(fault.phases)) for fault in faults]
    if len(faults) > 1 and not faults[0].breaks:
        kinds.append((kinds[0][0] | kinds[1][0], kinds[0][1] or kinds[1][1]))
    found = set()
    for order in {
        system.phases,
        *(t.sensors.phase_order or system.phases for t in system.terminals),
    }:
        for phases, ending in kinds:
            name = "".join(
                p for p, true in zip(system.phases, order, strict=True) if true in phases
            )
            found.add(name if name in ("ABC", "PN") else name.replace("AC", "CA") + ending)
    return found


def _error_km(system: System, fault: Fault, event: EventMessage) -> float:
    """The way along the true line, which a crew has to go."""
    if not fault.on_line or event.distance_km is None:
        return math.inf
    if fault.section in (None, event.section):
        return abs(event.distance_km - fault.distance_km)
    # The first leg ends at the one junction, from which the others go on.
    junction_km = system.sections[0].length_km
    return abs(event.distance_km - junction_km) + abs(fault.distance_km - junction_km)
