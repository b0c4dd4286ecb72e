"""`ied soak`: the whole service against random faults, noise and a drifting frequency."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Iterator
from typing import Any

import aiohttp
import numpy as np

from ied.common.errors import ServiceError
from ied.service.supervisor import Service
from ied.station.store.database import reading
from ied.testbench.simulated import line_settings
from ied.testbench.trials import insulator, verdict
from ied.testbench.trials.chaos import Chaos
from ied.testbench.trials.schedule import schedule
from ied.testbench.trials.source import Source, block_size
from ied.testbench.trials.tally import Tally
from ied.testbench.trials.watch import ServiceMonitor
from ied.wire.mqtt.address import Address
from ied.wire.mqtt.receipts import FIRST_RETRY_S
from sim_sources.emt.disturbances import Disturbance, Fault
from sim_sources.emt.drift import Drift
from sim_sources.emt.live import moved_behind, random_faults
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

EXTERNAL_SHARE = 0.2
# 0.2 Hz of 60 to either side, once a minute.
DRIFT = Drift(share=1 / 300, period_s=60.0)
# With the protection a fault burns this much longer, so that it can outlast a loss of samples.
# Zone 2 would trip an outside one that burnt much longer still.
LONGER_S = 0.18
PROGRESS_S, ALARMS_S = 60.0, 1.0
# For the last waveforms to be cut and stored. What chaos has lost waits for its retry as well.
SETTLE_S = 1.5


class Soak:
    def __init__(
        self,
        system: System,
        service: Service,
        seconds: float,
        every_s: float,
        seed: int,
        chaos: bool,
        discharge: bool = False,
    ) -> None:
        self._system, self._service, self._seconds = system, service, seconds
        self._every_s, self._seed, self._with_chaos = every_s, seed, chaos
        self._insulator_rng = np.random.default_rng([seed, 1])
        self._flashover = insulator.flashover_on(system, self._insulator_rng) if discharge else None
        self._alarms: list[insulator.Alarm] = []
        self._protected = bool(service.lines[0][1].protection)
        self._tally = Tally(line_settings(system), LONGER_S * self._protected)
        self._watch: ServiceMonitor | None = None
        self._chaos: Chaos | None = None
        self._troubles: list[str] = []
        self._ran_s, self._unsent, self._started_ns = 0.0, 0, 0

    def _faults(self, rng: np.random.Generator) -> Iterator[Fault]:
        names = [terminal.name for terminal in self._system.terminals]
        for fault in random_faults(self._system, rng, anywhere=True):
            outside = rng.random() < EXTERNAL_SHARE
            yield (
                moved_behind(self._system, fault, names[rng.integers(len(names))])
                if outside
                else fault
            )

    def _disturbances(self, rng: np.random.Generator) -> Iterator[Disturbance]:
        if not (flashover := self._flashover):
            return self._faults(rng)
        count = sum(1 for _ in schedule(itertools.repeat(flashover), self._every_s, self._seconds))
        faults = self._faults(rng)
        return insulator.with_sparks(self._system, flashover, faults, count, self._insulator_rng)

    async def run(self, address: Address) -> None:
        tally, service, seconds = self._tally, self._service, self._seconds
        fault_rng, noise_rng = np.random.default_rng(self._seed).spawn(2)
        faults = schedule(self._disturbances(fault_rng), self._every_s, seconds)
        source = Source(self._system, address, faults, noise_rng, DRIFT, tally.longer_s)
        feeder, source.line.on_applied = source.feeder, tally.applied
        feeder.on_event, feeder.on_sent = tally.heard, tally.sent
        watch = ServiceMonitor(feeder, service.children, block_size(self._system))
        async with feeder.listening():
            await feeder.await_service(tally.blocks)
            self._watch, self._started_ns = watch, time.time_ns()
            jobs = [watch.keep_watching(seconds), self._tell_progress(), self._read_alarms()]
            if self._with_chaos:
                self._chaos = Chaos(service.children, service.url, tally, watch, self._seed)
                feeder.tamper = self._chaos.tamper
                jobs.append(self._chaos.keep_striking(seconds, self._every_s))
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                await source.play(seconds)
                self._ran_s = time.monotonic() - watch.started_s
                tasks[0].cancel()
                await feeder.await_verdicts()
                await asyncio.sleep(SETTLE_S + FIRST_RETRY_S * self._with_chaos)
            except ServiceError as error:
                self._troubles.append(str(error))
            finally:
                self._ran_s = self._ran_s or time.monotonic() - watch.started_s
                self._unsent = feeder.link.unsent
                for task in tasks:
                    task.cancel()
                    with contextlib.suppress(asyncio.CancelledError):
                        await task

    async def _tell_progress(self) -> None:
        while True:
            await asyncio.sleep(PROGRESS_S)
            truths = self._tally.truths
            answered = sum(truth.latency_ms is not None for truth in truths)
            log.info("%d faults applied, %d answered", len(truths), answered)

    async def _read_alarms(self) -> None:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PROGRESS_S)) as session:
            while True:
                await asyncio.sleep(ALARMS_S)
                self._alarms += await insulator.alarms_at(session, self._service.url)

    def verdict(self) -> dict[str, Any]:
        """Judge the run. Call it once the service has stopped."""
        if not (self._watch and self._service.store):
            raise ServiceError("the soak was stopped before it began")
        with reading(self._service.store.path) as database:
            stored = verdict.stored_answers(database, self._system.name, self._started_ns)
        run = verdict.SoakRun(
            self._ran_s,
            self._tally,
            self._watch,
            self._chaos,
            self._unsent,
            self._protected,
            self._flashover,
            self._alarms,
        )
        return verdict.judge(run, stored, self._troubles)
