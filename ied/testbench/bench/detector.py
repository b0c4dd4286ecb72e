"""A whole detector process beside a bare subscriber, on live streams."""

import asyncio
import statistics
import time
from collections.abc import Iterator

from ied.service.feeder import Feeder
from ied.testbench.bench.bare import bare_processes
from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.load import Loop, cpu_s, measure, service_for, system_named
from ied.testbench.simulated import line_settings
from ied.wire.mqtt.address import Address

RUNS, RUN_S = 5, 4.0


def figures(quick: bool) -> Iterator[Benchmark]:
    yield Benchmark("detector_cpu_vs_bare", *_cores(quick, protection=False), "cores")
    yield Benchmark("protected_detector_cpu_vs_bare", *_cores(quick, protection=True), "cores")


def _cores(quick: bool, protection: bool) -> tuple[float, float]:
    """Measure terminal A's detector, and a bare subscriber that is fed at the same time."""
    ours, bare = system_named("ours"), system_named("bare")
    loop = Loop(ours)
    cores: list[list[float]] = []
    turns = round((0.5 if quick else RUN_S) / loop.seconds)

    async def play(feeder: Feeder, names: str) -> None:
        await feeder.play_in_order(b for b in loop.play(time.time_ns(), turns) if b[0] in names)

    async def job(address: Address) -> None:
        feeders = [Feeder(line_settings(system), address) for system in (ours, bare)]
        # The protection compares the two ends, so it needs the other one's stream too.
        names = ["AB" if protection else "A", "A"]
        plans = [{"line": "bare", "terminal": name} for name in ("A", None)]
        with bare_processes(address, plans) as idle:
            pids = [service.children["ours detector A"].process.pid, idle[0].process.pid]
            async with feeders[0].listening(), feeders[1].listening():
                await feeders[0].await_service("AB")
                await feeders[1].await_service("A")
                for _ in range(1 if quick else RUNS):
                    before_s = [cpu_s([pid]) for pid in pids]
                    await asyncio.gather(*map(play, feeders, names))
                    await feeders[0].await_verdicts()
                    spent_s = [cpu_s([pid]) - s for pid, s in zip(pids, before_s, strict=True)]
                    cores.append([each / (turns * loop.seconds) for each in spent_s])

    with service_for([ours], protection=protection) as service:
        measure(job, service)
    our_cores, bare_cores = map(statistics.median, zip(*cores, strict=True))
    return our_cores, bare_cores
