"""How many lines at 1.2 MHz this machine holds, with their source and broker on it too."""

import logging
import shutil
from collections.abc import Iterator

from ied.service.broker import BROKERS
from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.load import Loop, measure, service_for, system_named
from ied.testbench.bench.many_lines import feed, feeders_of
from ied.wire.mqtt.address import Address

log = logging.getLogger(__name__)

BLOCKS_MS = (0.25, 1.0, 4.0)
LINES = (1, 2, 3, 4, 6, 8, 12)
RUN_S = 5.0
# The count that held is then tried for this long, with a fault on every line at this interval.
FAULTED_S, FAULT_EVERY_S = 60.0, 2.0


def figures(quick: bool) -> Iterator[Benchmark]:
    for broker in BROKERS:
        if broker == "mosquitto" and not shutil.which(broker):
            log.warning("mosquitto is not on the PATH, and is skipped")
        else:
            yield from _through(broker, quick)


def _through(broker: str, quick: bool) -> list[Benchmark]:
    counts, sizes_ms, seconds = (LINES[:1], [4.0], 0.3) if quick else (LINES, BLOCKS_MS, RUN_S)
    systems = [system_named(f"line{n}") for n in range(max(counts))]
    found: list[Benchmark] = []

    async def job(address: Address) -> None:
        async with feeders_of(service, address) as feeders:
            held = dict.fromkeys(sizes_ms, 0)
            for block_ms in sizes_ms:
                loop = Loop(systems[0], block_s=block_ms / 1e3)
                for count in counts:
                    if not (await feed(service, feeders[:count], loop, seconds)).held:
                        break
                    held[block_ms] = count
                name = f"lines_held_{broker}_{block_ms:g}ms"
                found.append(Benchmark(name, held[block_ms], None, "lines"))
            block_ms = sizes_ms[len(sizes_ms) // 2]
            loop = Loop(systems[0], 1, block_ms / 1e3, seconds if quick else FAULT_EVERY_S)
            count, lasts_s = held[block_ms], seconds if quick else FAULTED_S
            while count and not (await feed(service, feeders[:count], loop, lasts_s)).held:
                count -= 1
            name = f"lines_held_{broker}_{block_ms:g}ms_faulted"
            found.append(Benchmark(name, count, None, "lines"))

    with service_for(systems, [broker]) as service:
        measure(job, service)
    return found
