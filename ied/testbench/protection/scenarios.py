"""Holds the protection's trips in a blind scenario against what really happened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from detectors.protection.operations import Trip
from ied.analysis import offline
from ied.testbench.blind import records
from ied.testbench.blind.scenario import Scenario, draw
from ied.testbench.blind.scoring import Burning, burning_in
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.simulated import protection_table
from sim_sources.emt.disturbances import Fault

# A fault up to this resistance is due to trip, if every recorder has this rate and its scenario is
# in the first groups and not in the second.
MOST_OHM, LEAST_HZ = 100.0, 4000.0
NEEDED = {"voltages and currents", "clock good"}
RULED_OUT = {"an end missing", "miswired", "short pre-trigger", "late record", "lost samples"}
# A locked clock's error, and the solver's step.
EARLY_S = 20e-6


class TripResult(NamedTuple):
    seed: int
    scenario: int
    faulted: bool
    """There is a short circuit on the line."""
    due: bool
    """It is of up to 100 Ω, and the protection has all its inputs."""
    tripped: bool
    """It tripped at every terminal that has a record."""
    false_trip: bool
    false_elements: tuple[str, ...]
    trip_ms: float | None
    """The time from the fault's start until the last terminal tripped."""
    element: str | None
    right_poles: bool | None
    """Whether all the trips together name just the faulted phases, if there is no reclose."""
    groups: tuple[str, ...]


def result_of(task: tuple[int, int, ExtraSettings]) -> TripResult:
    seed, number, extra = task
    return played(draw(seed, number), extra)


def played(scenario: Scenario, extra: ExtraSettings | None = None) -> TripResult:
    protected = scenario.settings | {"protection": protection_table(scenario.system)}
    (settings, recordings, _), truth = records.given(replace(scenario, settings=protected), extra)
    ends = offline.protect(settings, recordings) if settings else []
    trips = {each.terminal: each.trips() for each in ends}
    return judged(replace(scenario, groups=truth.groups), truth.happened_ns, trips)


def judged(scenario: Scenario, happened_ns: int, trips: Mapping[str, Sequence[Trip]]) -> TripResult:
    groups, every = {*scenario.groups}, [trip for own in trips.values() for trip in own]
    # A conductor that has broken and touches nothing is no reason to trip.
    burning = [b for b in burning_in(scenario) if b.fault.on_line and not b.fault.breaks]
    clocks_ns = {t.name: happened_ns + t.clock_offset_ns for t in scenario.system.terminals}
    true = {
        name: [trip for trip in own if _during(burning, trip.time_ns - clocks_ns[name])]
        for name, own in trips.items()
    }
    false = sorted({trip.element for trip in every if trip not in true[trip.terminal]})
    # A record may end before a leak flashes over, or before a second fault begins.
    lead_s = scenario.disturbance.lead_s if isinstance(scenario.disturbance, Fault) else 0.0
    first = next((each for each in burning if lead_s + each.start_s < scenario.stop_s), None)
    inputs = min(end.rate_hz for end in scenario.ends) >= LEAST_HZ and groups >= NEEDED
    tripped = bool(first and true) and all(true.values())
    trip_ms = element = right_poles = None
    if first and tripped:
        after_ns, element = max(
            (t[0].time_ns - clocks_ns[n], t[0].element) for n, t in true.items()
        )
        trip_ms = round(after_ns / 1e6 - 1e3 * first.start_s, 3)
        if "reclose" not in groups:
            faulted = {phase for each in burning for phase in each.fault.phases}
            right_poles = faulted == {phase for trip in every for phase in trip.phases}
    return TripResult(
        scenario.seed,
        scenario.number,
        faulted=bool(first),
        due=bool(first and first.fault.ohm <= MOST_OHM and inputs and not groups & RULED_OUT),
        tripped=tripped,
        false_trip=bool(false),
        false_elements=tuple(false),
        trip_ms=trip_ms,
        element=element,
        right_poles=right_poles,
        groups=scenario.groups,
    )


def _during(burning: Sequence[Burning], after_ns: float) -> bool:
    return any(each.burns_at(after_ns / 1e9, EARLY_S) for each in burning)
