"""Plays cases over a lab's links in real time, as a test set does: run-up, fault and rest."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace

from detectors.protection.settings import ProtectionSettings
from ied.analysis import offline
from ied.common.errors import InputError
from ied.lab.injector import Injector
from ied.lab.relay import Relay
from ied.lab.stand_in import LATE_S, RESET_S
from ied.settings.lab import (
    CLOSE,
    DISTANCE,
    FAULT_TYPE,
    STATUS,
    point_of,
)
from ied.settings.line import LineSettings
from ied.testbench.plans.cases import OF_THE_LOCATOR, Case, Simulated
from ied.testbench.plans.links import OWN_RATE_HZ, misnamed, on_loopback, unfed, unheard
from ied.testbench.plans.offline import answer_of, located, main_event, shot_of
from ied.testbench.plans.plan import Plan
from ied.testbench.plans.played_records import fitted
from ied.testbench.plans.shots import HANDOVER_S, Shot, Solver
from ied.testbench.plans.trial import Observed, Trial

# A relay gets the sound line for this long before each fault.
BEFORE_MS = 500.0
# The silence after a case, which a relay must take for a pause and never for a step.
REST_S = 0.5
# A relay has written or published within this long, and a locator has answered within the second.
FIRST_ANSWER_S, LOCATING_S = 6.0, 3.0
# Once so many cases in a row have had no answer, the others fail unplayed while that lasts.
MOST_SILENT = 3
# The dead time of a relay whose settings we lack.
UNKNOWN_DEAD_S = 1.5
SILENT = "the relay never answered"

OnPlayed = Callable[[Case, Observed, Shot | None], None]


class Lab:
    """The links are those of `links`, or of the plan's settings. With none, the relay is ours."""

    def __init__(self, plan: Plan, links: LineSettings | None, interface: str | None) -> None:
        self._plan, self._interface = plan, interface or plan.relay.interface
        first = next(iter(plan)).settings
        self._line = links or (first if first.gtnet or first.sampled_values else None)
        if plan.subscriptions and not self._line:
            raise InputError(
                f"{plan.path}: relay: needs [[sampled_values]] or [[gtnet]] to feed it"
            )
        self._injector = self._line and Injector(self._line, self._interface, plan.subscriptions)
        self._levels: dict[str, float] = {}
        self._ready_s = 0.0
        if problems := dict.fromkeys(self._problems()):
            raise InputError("\n".join(problems))

    def _problems(self) -> Iterator[str]:
        plan, line, injector = self._plan, self._line, self._injector
        if line and injector:
            yield from (
                f"{plan.path}: relay.points.{each}" for each in misnamed(plan.relay.points, line)
            )
        for place, case in plan.with_places():
            if line and injector:
                causes = [
                    *unfed(case, line, injector.terminals),
                    *unheard(case, line, injector.signals),
                ]
            else:
                known, element = case.settings.elements(), case.expect.element
                words = f"expect.element: must be one of {', '.join(known)}; got {element!r:.60}"
                causes = [words] * (element not in (None, *known))
            yield from (f"{plan.path}: {place}: {cause}" for cause in causes)

    def _as_played(self, case: Case) -> Case:
        """A lab always has a relay, so a case that expects nothing is held to its trip too."""
        protection = (self._line or case.settings).protection or ProtectionSettings()
        settings = case.settings.model_copy(update={"protection": protection})
        if not isinstance(case.source, Simulated):
            return replace(case, settings=settings)
        own_hz = min(case.source.system.recorder.rate_hz, OWN_RATE_HZ)
        rate = {"rate_hz": self._injector.rate_hz if self._injector else own_hz}
        return replace(case, settings=settings, options=case.options | rate)

    async def run(self, on_played: OnPlayed) -> None:
        if not (self._line and self._injector):
            for case in map(self._as_played, self._plan):
                on_played(case, *await self._guarded(self._with_our_relay(case)))
            return
        line, injector, silent = self._line, self._injector, 0
        injector.on_heard = self._levels.update
        async with injector.opened():
            await injector.await_an_answer(FIRST_ANSWER_S)
            for case in map(self._as_played, self._plan):
                await asyncio.sleep(0)  # to hear whether a silent relay has come back
                began_s, observed, shot = time.perf_counter(), Observed(), None
                if is_played := silent < MOST_SILENT or injector.has_answered(began_s - REST_S):
                    observed, shot = await self._guarded(self._play(case, line, injector))
                if not is_played or (shot and not injector.has_answered(began_s)):
                    observed.trouble = ": ".join(filter(None, (SILENT, injector.complaint)))
                    silent += 1
                elif shot:
                    silent = 0
                on_played(case, observed, shot)

    async def _guarded(
        self, playing: Awaitable[tuple[Observed, Shot]]
    ) -> tuple[Observed, Shot | None]:
        try:
            return await playing
        except (ValueError, ArithmeticError) as error:
            return Observed(trouble=f"it could not be played: {error}"), None

    async def _with_our_relay(self, case: Case) -> tuple[Observed, Shot]:
        """A new one for each case, on loopback. It has no locator, so that runs on its samples."""
        line = on_loopback(case)
        injector, relay, self._levels = Injector(line, None), Relay(line), {}
        async with injector.opened(), relay.opened():
            observed, shot = await self._play(case, line, injector)
            observed.warnings = relay.lacks()
        self._ready_s = 0.0
        if case.locates:
            observed.answer = answer_of(located(shot, observed.watched_ms / 1e3))
        return observed, shot

    async def _play(
        self, case: Case, line: LineSettings, injector: Injector
    ) -> tuple[Observed, Shot]:
        solver, shot = await asyncio.to_thread(_prepared, case, line, injector.rate_hz)
        trial = Trial(case, shot, injector.signals, solver, self._dead_s(line))
        if (by_s := trial.unsolved_s()) < math.inf:
            shot.take_over(await asyncio.to_thread(trial.solving()), by_s, -math.inf)
        await asyncio.sleep(self._ready_s - time.perf_counter())
        start_s = max(shot.starts_s.values())
        injector.start(0.0)
        first = injector.size * math.ceil(injector.stream_s() * injector.rate_hz / injector.size)
        origin_s = first / injector.rate_hz - start_s

        def heard(levels: dict[str, float]) -> None:
            self._levels |= levels
            trial.hear(levels, injector.stream_s() - origin_s)

        trial.hear(self._levels, start_s)
        injector.on_heard = heard
        try:
            until_s = await _stream(trial, shot, injector, first)
            await asyncio.sleep(LATE_S)
            observed = trial.observed(until_s)
            self._ready_s = time.perf_counter() + self._rest_s(line, observed)
            if case.locates and injector.signals & {DISTANCE, FAULT_TYPE, STATUS}:
                await _await_the_answer(case, trial)
                observed.answer = trial.answer()
        finally:
            injector.on_heard = self._levels.update
        return observed, shot

    def _dead_s(self, line: LineSettings) -> float | None:
        if (ms := self._plan.relay.dead_ms) is not None:
            return ms / 1e3
        signals = self._injector.signals if self._injector else ()
        closes = any(point_of(terminal.name, CLOSE) in signals for terminal in line.terminals)
        ours = (line.goose and not self._plan.subscriptions) or (
            line.protection and line.protection.recloser
        )
        return UNKNOWN_DEAD_S if closes and not ours else None

    def _rest_s(self, line: LineSettings, observed: Observed) -> float:
        """Until the recloser is ready again, and what has latched has been reset."""
        if (ms := self._plan.relay.rest_ms) is not None:
            return max(REST_S, ms / 1e3)
        recloser = line.protection and line.protection.recloser
        reclaim_ms = recloser.reclaim_ms if recloser and observed.closed else 0.0
        return REST_S + max(reclaim_ms - BEFORE_MS, line.bridge.reset_after_ms or 0.0) / 1e3


def _prepared(case: Case, line: LineSettings, rate_hz: float) -> tuple[Solver | None, Shot]:
    if isinstance(source := case.source, Simulated):
        system = source.system.with_recorder(rate_hz=rate_hz, common_grid=True)
        before_s = max(BEFORE_MS, source.before_ms or 0.0) / 1e3
        solver = Solver(replace(source, system=system), line, before_s)
        return solver, solver.first()
    recordings = offline.read_recordings(case.settings, source)
    began_ns = case.truth.time_ns
    if began_ns is None:
        event = main_event(offline.locate(case.settings, recordings))
        began_ns = (
            min(r.stop_ns for r in recordings) if "no_wave" in event.reasons else event.time_ns
        )
    names = dict(zip((t.name for t in case.settings.terminals), line.terminals, strict=True))
    renamed = [replace(each, terminal=names[each.terminal.name]) for each in recordings]
    return None, fitted(shot_of(line, renamed, began_ns), rate_hz, BEFORE_MS / 1e3)


async def _stream(trial: Trial, shot: Shot, injector: Injector, first: int) -> float:
    """Send the samples, and return how far they went. It waits for the solver only if it must."""
    start_s, step_s = max(shot.starts_s.values()), injector.size / injector.rate_hz
    solving: tuple[float, asyncio.Task[Shot]] | None = None
    index, now_s = 0, start_s
    while True:
        if not solving and (by_s := trial.unsolved_s()) < math.inf:
            solving = by_s, asyncio.create_task(asyncio.to_thread(trial.solving()))
        if solving and (solving[1].done() or now_s + step_s + HANDOVER_S > solving[0]):
            shot.take_over(await solving[1], solving[0], now_s)
            solving = None
            continue
        values = {n: b.values()[:, index : index + injector.size] for n, b in shot.blocks.items()}
        if now_s >= trial.end_s() or any(v.shape[1] < injector.size for v in values.values()):
            return now_s
        injector.open_breakers = [name for name in values if trial.contact_is_open(name, now_s)]
        injector.resetting = now_s - start_s < RESET_S
        if now_s < shot.quiet_until_s <= start_s + (index + injector.size) / injector.rate_hz:
            trial.check_ready(injector.valid_signals())
        await injector.send(values, first + index)
        index += injector.size
        now_s = start_s + index / injector.rate_hz


async def _await_the_answer(case: Case, trial: Trial) -> None:
    """A locator's last revision follows the end of the samples."""
    await asyncio.sleep(REST_S)
    stop_s = time.perf_counter() + LOCATING_S * case.expect.has(*OF_THE_LOCATOR)
    while case.truth.on_line and not trial.has_located and time.perf_counter() < stop_s:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
