"""The median latency of an event through the bundled broker, beside that through Mosquitto."""

import shutil
import statistics
from collections.abc import Iterator

from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.latency import FAULTS, latencies_ms
from ied.testbench.bench.load import Loop, measure, service_for, system_named
from ied.testbench.bench.many_lines import feeders_of
from ied.wire.mqtt.address import Address
from sim_sources.emt.system import System

NAME = "bundled_broker_vs_mosquitto"
# 108 faults for each broker. They take turns, so that a busy spell slows both alike.
TURNS, ROUNDS = 3, 3


def figures(quick: bool) -> Iterator[Benchmark]:
    faults, turns, rounds = (2, 1, 1) if quick else (FAULTS, TURNS, ROUNDS)
    system = system_named("ours")
    loop, found_ms = Loop(system, faults), {"nats-server": list[float]()}
    if shutil.which("mosquitto"):
        found_ms["mosquitto"] = []
    for _ in range(rounds):
        for broker, own in found_ms.items():
            own += _through(broker, system, loop, turns)
    bundled_ms, *others_ms = map(statistics.median, found_ms.values())
    if others_ms:
        yield Benchmark(NAME, bundled_ms, others_ms[0], "ms")
    else:
        yield Benchmark(NAME, bundled_ms, None, "ms", "mosquitto is not on the PATH")


def _through(broker: str, system: System, loop: Loop, turns: int) -> list[float]:
    found_ms: list[float] = []

    async def job(address: Address) -> None:
        async with feeders_of(service, address) as (feeder,):
            found_ms.extend(await latencies_ms(loop, turns, feeder, service.lines[0][1]))

    with service_for([system], [broker]) as service:
        measure(job, service)
    return found_ms
