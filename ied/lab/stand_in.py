"""`ied simulate --lab`: plays the simulator's side of a line's links, and times the trips."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ied.common.errors import InputError
from ied.lab.breakers import Breakers
from ied.lab.injector import Injector
from ied.settings.lab import DISTANCE, FAULT_TYPE, TRIP, TRIP_POLES
from ied.settings.line import LineSettings
from ied.settings.recorders import TerminalSettings
from ied.wire.scl.devices import TYPES
from sim_sources.emt.disturbances import Disturbance
from sim_sources.emt.live import Applied, LiveLine
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

# A fault is reported this long after it began: if it has tripped and has its type, if it has only
# tripped, and if it has not tripped.
REPORT_S, UNTYPED_S, PATIENCE_S = 0.25, 0.6, 1.5
# On a busy machine the relay's answers can be this late. A fault then waits for its trip, and its
# report waits for the answer to its last samples.
LATE_S = 0.12
# The reset point is raised for this long after that.
RESET_S = 0.02
# The bridge has written its GTNET points within this time, once it has connected.
FIRST_WRITE_S = 0.5
# With breakers to obey, the solver must redo a whole dead time before their contacts move.
LOOP_OVERSAMPLING, LOOP_STEP_US = 2, 25.0
# The first sample is due within this long, and no sooner than a second before that.
START_S = 1.3


def check_fit(system: System, line: LineSettings) -> None:
    """The system's terminals stand for those of the settings, in their order."""
    sizes = {len(each) for t in line.terminals for each in (t.voltages, t.currents)}
    if sizes - {0, len(system.phases)}:
        raise InputError(f"{line.name}: terminals: the system has {len(system.phases)} conductors")
    if len(system.terminals) != len(line.terminals):
        raise InputError(f"{line.name}: terminals: the system has {len(system.terminals)}")


def rows_of(terminal: TerminalSettings, phases: int) -> list[int]:
    """Where a terminal's channels are among the simulator's voltages and currents."""
    return [*range(len(terminal.voltages)), *range(phases, phases + len(terminal.currents))]


@dataclass(slots=True)
class _Open:
    applied: Applied
    breakers: Breakers
    behind_a_latch: bool
    """An earlier trip has stood since before it, so the bridge shows that fault's answer."""
    trip_ms: float | None = None
    located_km: float | None = None
    located_type: str | None = None


class StandIn:
    """`report` hears of each disturbance, with what came back."""

    def __init__(
        self,
        system: System,
        line: LineSettings,
        interface: str | None,
        report: Callable[[Applied, dict[str, Any]], None],
    ) -> None:
        self._injector = Injector(line, interface)
        self._injector.on_heard = self._heard
        check_fit(system, line)
        system = system.with_recorder(rate_hz=self._injector.rate_hz, common_grid=True)
        self._system = system.model_copy(update={"longest_step_us": LOOP_STEP_US})
        self._line, self._report = line, report
        self._signals: dict[str, float] = {}
        self._open: _Open | None = None
        self._live: LiveLine | None = None
        self._resetting_ns, self._busy_s, self._reported = 0, 0.0, 0

    async def run(
        self,
        schedule: Iterable[tuple[float, Disturbance]],
        rng: np.random.Generator,
        seconds: float,
        count: int | None = None,
    ) -> None:
        """It streams for these seconds, or until it has reported this count of faults."""
        awaits_s = LATE_S if self._line.frequency_hz else 0.0
        live = LiveLine(
            self._system, schedule, rng, oversampling=LOOP_OVERSAMPLING, awaits_s=awaits_s
        )
        live.on_applied, self._live, injector = self._applied, live, self._injector
        rows = {t.name: rows_of(t, len(self._system.phases)) for t in self._line.terminals}
        async with injector.opened():
            await self._hear_what_is_latched()
            epoch_ns = injector.start(START_S)
            self._resetting_ns = epoch_ns + round(RESET_S * 1e9)
            blocks = live.blocks(epoch_ns, injector.size, seconds)
            for named in zip(*[blocks] * len(rows), strict=True):
                index, ends = named[0][1].index, zip(rows.items(), named, strict=True)
                time_ns = epoch_ns + round(index * 1e9 / injector.rate_hz)
                injector.open_breakers = [name for name in rows if self._is_open(name, time_ns)]
                injector.resetting = self._injector.now_ns() < self._resetting_ns
                await injector.send(
                    {n: block.values()[own] for (n, own), (_, block) in ends}, index
                )
                if self._settled():
                    self._close()
                # The last fault's reset goes out first.
                if self._reported == count and self._injector.now_ns() > self._resetting_ns:
                    break
            self._live = None
            while self._open:
                await asyncio.sleep(RESET_S)
                if self._settled():
                    self._close()
        if injector.signals and not self._signals:
            log.warning("no relay has answered. %s", injector.complaint or "Is it running?")

    async def _hear_what_is_latched(self) -> None:
        """Or the first repeat of an earlier run's answer would pass for news."""
        goose = self._line.goose
        longest_s = max(FIRST_WRITE_S, 1.2e-3 * goose.heartbeat_ms if goose else 0.0)
        await self._injector.await_an_answer(longest_s)

    def _is_open(self, name: str, time_ns: int) -> bool:
        if not ((fault := self._open) and self._live and self._live.busy):
            return False
        return fault.breakers.shows_open(name, (time_ns - fault.applied.time_ns) / 1e9)

    def _heard(self, heard: dict[str, float]) -> None:
        risen = {name for name, value in heard.items() if value and not self._signals.get(name)}
        answer = self._answer()
        self._signals |= heard
        if not (fault := self._open):
            return
        after_s = (self._injector.now_ns() - fault.applied.time_ns) / 1e9
        if fault.trip_ms is None and any(
            n.rpartition(".")[2] in (TRIP, *TRIP_POLES) for n in risen
        ):
            fault.trip_ms = round(1e3 * after_s, 2)
        # A dc line's current has no zero at which a breaker could open.
        if self._live and self._line.frequency_hz and fault.breakers.obey(risen, after_s):
            self._live.obey(fault.breakers.orders, fault.breakers.lasts_s())
        fault.behind_a_latch &= bool(self._signals.get(TRIP))
        # Points that are still latched from an earlier fault say nothing of this one.
        if self._answer() != answer and not fault.behind_a_latch:
            km, code = self._answer()
            fault.located_km = round(km, 3) if km >= 0 else fault.located_km
            fault.located_type = TYPES[int(code)] if 1 <= code < len(TYPES) else fault.located_type

    def _answer(self) -> tuple[float, float]:
        return self._signals.get(DISTANCE, -1), self._signals.get(FAULT_TYPE, 0)

    def _applied(self, applied: Applied) -> None:
        self._close()
        self._resetting_ns = 0  # too late: it would clear this fault's points
        own = [terminal.breaker for terminal in self._system.terminals]
        breakers = Breakers(self._line, own, self._injector.signals)
        self._open = _Open(applied, breakers, bool(self._signals.get(TRIP)))

    def _settled(self) -> bool:
        if self._live and self._live.busy:
            self._busy_s = time.monotonic()
        if not self._open or time.monotonic() < self._busy_s + LATE_S:
            return False
        wait_s = REPORT_S if self._open.located_type else UNTYPED_S
        wait_s = PATIENCE_S if self._open.trip_ms is None else wait_s
        return self._injector.now_ns() > self._open.applied.time_ns + wait_s * 1e9

    def _close(self) -> None:
        if fault := self._open:
            self._open, self._resetting_ns = None, self._injector.now_ns() + round(RESET_S * 1e9)
            names = ("trip_ms", "located_km", "located_type")
            came_back = {name: getattr(fault, name) for name in names}
            self._report(fault.applied, came_back | fault.breakers.report())
            self._reported += 1
