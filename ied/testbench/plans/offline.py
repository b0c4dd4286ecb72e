"""Plays a case to our own relay with no sockets, in the time of its samples."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from detectors.protection.operations import Trip
from ied.analysis import offline
from ied.analysis.recordings import Recording
from ied.analysis.time_bases import shifts_ns
from ied.lab.recloser import CHECK_S
from ied.lab.trip import TripLogic
from ied.settings.lab import BridgeSettings
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from ied.testbench.plans.cases import Case, Simulated
from ied.testbench.plans.shots import HANDOVER_S, Shot, Solver
from ied.testbench.plans.trial import Answer, Observed, Trial
from ied.wire.messages import EventMessage

# Enough for every element to arm, and for the phasors before the fault.
BEFORE_MS = 100.0


def play(case: Case) -> tuple[Observed, Shot]:
    line = case.settings.model_copy(update={"bridge": BridgeSettings()})
    if not isinstance(source := case.source, Simulated):
        return _recorded(case, line, offline.read_recordings(line, source, every_stretch=True))
    before_ms = BEFORE_MS if source.before_ms is None else source.before_ms
    solver = Solver(source, line, before_ms / 1e3)
    shot = solver.first()
    observed = _in_the_loop(case, solver, shot) if line.protection else Observed()
    if case.locates:
        observed.answer = answer_of(located(shot, observed.watched_ms / 1e3 or shot.end_s))
    return observed, shot


def located(shot: Shot, until_s: float) -> list[EventMessage]:
    return offline.locate(shot.line, shot.recordings(until_s))


def main_event(events: Sequence[EventMessage]) -> EventMessage:
    """A crew would drive to the first distance."""
    return next((event for event in events if event.status == "located"), events[0])


def answer_of(events: Sequence[EventMessage]) -> Answer:
    event = main_event(events)
    return Answer(
        event.status, event.fault_type, event.distance_km, event.section, event.uncertainty_km
    )


def _in_the_loop(case: Case, solver: Solver, shot: Shot) -> Observed:
    protection, logic = LineProtection(shot.line), TripLogic(shot.line)
    trial, names = Trial(case, shot, logic.points(), solver), list(shot.blocks)
    now_s, has_place = min(shot.starts_s.values()), False
    while now_s < trial.end_s():
        start_s, now_s = now_s, min(now_s + CHECK_S, trial.end_s())
        if (by_s := trial.unsolved_s()) < now_s + HANDOVER_S:
            shot.take_over(trial.solving()(), by_s, start_s)
        for name in names:
            is_open = trial.contact_is_open(name, start_s)
            block = shot.between(name, start_s, now_s)
            if block.samples.size:
                protection.feed(
                    name, replace(block, open_poles=None if is_open is None else 0b111 * is_open)
                )
        _pass_on(
            [told for _, told in protection.decide() if isinstance(told, Trip)], logic, trial, shot
        )
        protection.ordered([orders.poles for orders in logic.signals.orders])
        logic.follow({name: protection.breaker(name) for name in names}, now_s)
        if logic.due_s <= now_s:
            for event in located(shot, now_s) if logic.needs_a_place and not has_place else ():
                logic.heard(event)
            has_place = True
            logic.tick(now_s, protection.may_close)
        trial.hear(logic.points(), now_s)
    observed = trial.observed(now_s)
    observed.warnings = [words for name in names for words in protection.lacks(name)]
    return observed


def _pass_on(trips: Sequence[Trip], logic: TripLogic, trial: Trial, shot: Shot) -> None:
    timed = [(shot.time_s(trip.terminal, trip.time_ns), trip) for trip in trips]
    for at_s, trip in sorted(timed, key=lambda each: each[0]):
        logic.tripped([trip], at_s)
        trial.hear(logic.points(), at_s)


def shot_of(line: LineSettings, recordings: Sequence[Recording], began_ns: int) -> Shot:
    """Of each terminal's first recording. A relay may trip a little before `began_ns`."""
    by_name = {each.terminal.name: each for each in reversed(recordings)}
    firsts = [by_name[t.name] for t in line.terminals if t.name in by_name]
    shot = Shot(line.with_terminals(each.terminal for each in firsts), {}, {})
    for each, shift_ns in zip(firsts, shifts_ns([[f] for f in firsts], began_ns), strict=True):
        shot.blocks[each.terminal.name] = replace(each.block, samples=each.block.values())
        shot.starts_s[each.terminal.name] = (each.block.time_ns + shift_ns - began_ns) / 1e9
    shot.quiet_until_s = min(shot.starts_s.values())
    return shot


def _recorded(
    case: Case, line: LineSettings, recordings: Sequence[Recording]
) -> tuple[Observed, Shot]:
    analysis = offline.analyse(line, recordings)
    began_ns = case.truth.time_ns or main_event(analysis.events).time_ns
    played = [analysis.heard[n].recording for n in analysis.played]
    shot, observed = shot_of(line, [*played, *recordings], began_ns), Observed()
    if line.protection:
        logic = TripLogic(line)
        trial, each = Trial(case, shot, logic.points()), analysis.played.values()
        _pass_on([*itertools.chain(*(own.trips() for own in each))], logic, trial, shot)
        observed = trial.observed(shot.end_s)
        observed.warnings = [words for own in each for words in own.warnings]
    observed.answer = answer_of(analysis.events) if case.locates else None
    return observed, shot
