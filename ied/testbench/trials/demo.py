"""`ied demo`: a simulated line feeds the service, and each event is held against the truth."""

import asyncio
import logging
import math
import statistics

import numpy as np

from ied.common.printing import show_event
from ied.service.feeder import Feeder
from ied.testbench.simulated import line_settings
from ied.testbench.trials.schedule import schedule
from ied.testbench.trials.source import Source, block_size
from ied.testbench.trials.tally import Tally, Truth
from ied.wire.messages import EventMessage
from ied.wire.mqtt.address import Address
from sim_sources.emt.live import random_faults
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

FAULT_EVERY_S = 2.0
# An event is printed when it has had this long to be revised.
SETTLE_S = 0.4
# Bounds the memory of a demo that is left running.
REMEMBERED_FAULTS = 10_000


class Demo:
    def __init__(
        self, system: System, seconds: float | None, seed: int | None, as_json: bool
    ) -> None:
        self._system, self._seconds, self._as_json = system, seconds or math.inf, as_json
        self._rng = np.random.default_rng(seed)
        self._tally = Tally(line_settings(system))
        self._unprinted: dict[str, tuple[EventMessage, Truth | None]] = {}
        self._answers: dict[int, tuple[str, float | None]] = {}
        """Each fault's time gives its event's id, and the error in m."""
        self._false_events = 0
        self.passed = True

    async def run(self, address: Address) -> None:
        system, tally = self._system, self._tally
        fault_rng, noise_rng = self._rng.spawn(2)
        faults = schedule(random_faults(system, fault_rng), FAULT_EVERY_S, self._seconds)
        source = Source(system, address, faults, noise_rng)
        feeder, source.line.on_applied = source.feeder, tally.applied
        feeder.on_event, feeder.on_sent = self._heard, tally.sent
        async with feeder.listening():
            await feeder.await_service(tally.blocks)
            log.info(
                "%g kV, %g km, %d terminals at %g MHz, a fault every %g s",
                system.nominal_kv,
                system.length_km,
                len(system.terminals),
                system.recorder.rate_hz / 1e6,
                FAULT_EVERY_S,
            )
            finished = False
            try:
                await source.play(self._seconds)
                await feeder.await_verdicts()
                finished = True
            finally:
                for event_id in list(self._unprinted):
                    self._print(event_id)
                self._sum_up(feeder, finished)

    def _heard(self, event: EventMessage) -> None:
        if len(self._tally.truths) > REMEMBERED_FAULTS:
            self._answers.pop(self._tally.truths.pop(0).time_ns, None)
        truth = self._tally.heard(event)
        if truth and self._answers.get(truth.time_ns, [event.id])[0] != event.id:
            truth = None
        if truth:
            km = event.distance_km
            error_m = (
                None if km is None else 1e3 * self._tally.error_km(truth.fault, event.section, km)
            )
            self._answers[truth.time_ns] = (event.id, error_m)
        if event.revision == 0:
            self._false_events += truth is None
            asyncio.get_running_loop().call_later(SETTLE_S, self._print, event.id)
        if event.revision == 0 or event.id in self._unprinted:
            self._unprinted[event.id] = (event, truth)

    def _print(self, event_id: str) -> None:
        if event_id in self._unprinted:
            event, truth = self._unprinted.pop(event_id)
            known = {
                "true_distance_km": truth and truth.fault.distance_km,
                "true_section": truth and truth.fault.section,
                "true_fault_type": truth and truth.fault.type,
                "latency_ms": truth and truth.latency_ms,
            }
            show_event(event.model_dump() | known, self._system.terminals[0].name, self._as_json)

    def _sum_up(self, feeder: Feeder, finished: bool) -> None:
        truths, blocks = self._tally.truths, self._tally.blocks
        if not finished and truths and truths[-1].time_ns not in self._answers:
            truths.pop()  # it was still on its way
        errors_m = [error_m for _, error_m in self._answers.values() if error_m is not None]
        counts = [feeder.statuses[name].counts for name in blocks]
        lost = sum(c.get("lost_samples", 0) for c in counts) / block_size(self._system)
        false_flags = max(
            0, sum(c.get("flags", 0) for c in counts) - len(blocks) * len(self._answers)
        )
        report = (
            f"{len(errors_m)} of {len(truths)} faults located, {self._false_events} false "
            f"events, {false_flags} false flags; {sum(blocks.values())} blocks sent, "
            f"{lost:.0f} lost, the last {1e3 * feeder.behind_s:.1f} ms behind real time"
        )
        log.info("%s", report)
        if errors_m:
            latencies = [t.latency_ms for t in truths if t.latency_ms is not None]
            log.info("error: mean %.0f m, worst %.0f m", statistics.mean(errors_m), max(errors_m))
            log.info(
                "latency, from the block with the later front to the event: "
                "median %.2f ms, worst %.2f ms",
                statistics.median(latencies),
                max(latencies),
            )
        self.passed = len(errors_m) == len(truths) and not self._false_events
