"""Holds the protection's trips in a blind scenario against what really happened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from detectors.protection.elements import DELAYED
from detectors.protection.operations import Trip
from ied.analysis import offline
from ied.testbench.blind import records
from ied.testbench.blind.scenario import Scenario, draw
from ied.testbench.blind.scoring import Burning, burning_in
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.simulated import protection_table
from sim_sources.emt.disturbances import Fault

# A fault up to this resistance can be tripped at a terminal that records currents, with its own
# voltages or with every other terminal's currents. It is due to trip at all terminals if each
# records currents, and its scenario is in none of these groups.
MOST_OHM = 100.0
RULED_OUT = {"an end missing", "miswired", "short pre-trigger", "late record", "lost samples"}
RULED_OUT |= {"clock failed", "clock silently wrong"}
# A locked clock's error, and the solver's step.
EARLY_S = 20e-6


class TripResult(NamedTuple):
    seed: int
    scenario: int
    faulted: bool
    """There is a short circuit on the line."""
    able: bool
    """It is of up to 100 Ω, and some terminal records the channels to trip it by."""
    able_tripped: bool
    """It tripped at every such terminal."""
    due: bool
    """Every terminal has whole records of its currents, a good clock and correct wiring."""
    tripped: bool
    """It tripped at every terminal that has a record."""
    false_trip: bool
    false_elements: tuple[str, ...]
    backed_up: bool
    """A delayed element tripped for an outside fault that nothing had cleared."""
    trip_ms: float | None
    """The time from the fault's start until the last terminal tripped."""
    element: str | None
    right_poles: bool | None
    """Whether all the trips together name just the faulted phases, if there is no reclose."""
    groups: tuple[str, ...]
    elements_ms: tuple[tuple[str, float], ...]
    """Each element's first trip at each terminal, from the fault's start."""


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
    shorts = [each for each in burning_in(scenario) if not each.fault.breaks]
    burning = [each for each in shorts if each.fault.on_line]
    clocks_ns = {t.name: happened_ns + t.clock_offset_ns for t in scenario.system.terminals}

    def during(faults: Sequence[Burning], trip: Trip) -> bool:
        after_s = (trip.time_ns - clocks_ns[trip.terminal]) / 1e9
        return any(each.burns_at(after_s, EARLY_S) for each in faults)

    true = {name: [trip for trip in own if during(burning, trip)] for name, own in trips.items()}
    others = [trip for trip in every if trip not in true[trip.terminal]]
    backups = [trip for trip in others if trip.element in DELAYED and during(shorts, trip)]
    false = sorted({trip.element for trip in others if trip not in backups})
    # A record may end before a leak flashes over, or before a second fault begins.
    lead_s = scenario.disturbance.lead_s if isinstance(scenario.disturbance, Fault) else 0.0
    first = next((each for each in burning if lead_s + each.start_s < scenario.stop_s), None)
    able = _able_terminals(scenario) if first and first.fault.ohm <= MOST_OHM else []
    firsts_ms = {
        (name, trip.element): round((trip.time_ns - clocks_ns[name]) / 1e6 - 1e3 * first.start_s, 3)
        for name, own in true.items()
        for trip in reversed(own)
        if first
    }
    tripped = bool(first and true) and all(true.values())
    trip_ms = element = right_poles = None
    if tripped:
        trip_ms, element = max((firsts_ms[n, t[0].element], t[0].element) for n, t in true.items())
        if "reclose" not in groups:
            faulted = {phase for each in burning for phase in each.fault.phases}
            right_poles = faulted == {phase for trip in every for phase in trip.phases}
    return TripResult(
        scenario.seed,
        scenario.number,
        faulted=bool(first),
        able=bool(able),
        able_tripped=bool(able) and all(true.get(name) for name in able),
        due=len(able) == len(scenario.ends) and not groups & RULED_OUT,
        tripped=tripped,
        false_trip=bool(false),
        false_elements=tuple(false),
        backed_up=bool(backups),
        trip_ms=trip_ms,
        element=element,
        right_poles=right_poles,
        groups=scenario.groups,
        elements_ms=tuple((name, ms) for (_, name), ms in firsts_ms.items()),
    )


def _able_terminals(scenario: Scenario) -> list[str]:
    named = zip(scenario.system.terminals, scenario.ends, strict=True)
    ends = {t.name: end for t, end in named if not end.missing and end.channels != "voltages"}
    return [
        n for n, end in ends.items() if end.channels == "both" or len(ends) == len(scenario.ends)
    ]
