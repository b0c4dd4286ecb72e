"""Times the way from the block with the later front to the event, beside bare relays.

The two take turns under the same streams, through the same broker, to the same receiver.
"""

import asyncio
import gc
import logging
import statistics
import time
from collections.abc import Iterator

import numpy as np

from ied.common.errors import ServiceError
from ied.service.feeder import Feeder
from ied.settings.line import LineSettings
from ied.testbench.bench.bare import bare_processes
from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.load import Loop, measure, service_for, system_named
from ied.testbench.simulated import line_settings
from ied.testbench.trials.tally import Tally
from ied.wire.mqtt.address import Address

log = logging.getLogger(__name__)

# 504 faults for each side, in five minutes.
FAULTS, TURNS, ROUNDS = 12, 6, 7
PATIENCE_S = 30.0


def figures(quick: bool) -> Iterator[Benchmark]:
    systems = [system_named("ours"), system_named("bare")]
    faults, turns, rounds = (2, 1, 1) if quick else (FAULTS, TURNS, ROUNDS)
    loop, lines = Loop(systems[0], faults), [line_settings(system) for system in systems]
    found_ms: list[list[list[float]]] = [[], []]

    async def job(address: Address) -> None:
        plans = [
            {"line": "bare", "terminal": name, "fronts": fronts, "loop": loop.samples}
            for name, fronts in (*_fronts(loop, lines[0]).items(), (None, []))
        ]
        feeders = [Feeder(settings, address) for settings in lines]
        with bare_processes(address, plans):
            async with feeders[0].listening(), feeders[1].listening():
                for feeder in feeders:
                    await feeder.await_service("AB")
                gc.freeze()
                for n in range(rounds):
                    log.info("latency: round %d of %d", n + 1, rounds)
                    for own, feeder, settings in zip(found_ms, feeders, lines, strict=True):
                        own.append(await latencies_ms(loop, turns, feeder, settings))

    with service_for(systems[:1]) as service:
        measure(job, service)
    ours_ms, bare_ms = (statistics.median(map(statistics.median, own)) for own in found_ms)
    yield Benchmark("latency_p50_vs_bare", ours_ms, bare_ms, "ms")
    ours_ms, bare_ms = (float(np.percentile(own, 99)) for own in found_ms)
    yield Benchmark("latency_p99_vs_bare", ours_ms, bare_ms, "ms")


async def latencies_ms(
    loop: Loop, turns: int, feeder: Feeder, settings: LineSettings
) -> list[float]:
    tally = Tally(settings)
    feeder.on_event, feeder.on_sent = tally.heard, tally.sent
    await feeder.play_in_order(loop.play(time.time_ns(), turns, tally.applied))
    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        await asyncio.sleep(0.3)
        found_ms = [truth.latency_ms for truth in tally.truths if truth.latency_ms is not None]
        if len(found_ms) == len(tally.truths):
            return found_ms
    raise ServiceError(f"{settings.name}: a fault of the benchmark got no event")


def _fronts(loop: Loop, settings: LineSettings) -> dict[str, list[int]]:
    """Return the index of each block that holds a first front, for each terminal."""
    tally = Tally(settings)
    for applied in loop.applied:
        tally.applied(applied)
    found: dict[str, list[int]] = {name: [] for name in tally.blocks}
    for truth in tally.truths:
        for name, front_ns in tally.fronts_ns(truth).items():
            found[name].append(
                max(b.index for n, b in loop.blocks if n == name and b.time_ns <= front_ns)
            )
    return found
