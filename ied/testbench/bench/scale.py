"""What a line costs among many, beside its cost alone."""

import statistics
from collections.abc import Iterator

from ied.common.errors import ServiceError
from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.load import Loop, measure, service_for, system_named
from ied.testbench.bench.many_lines import feed, feeders_of
from ied.wire.mqtt.address import Address

RATE_HZ, BLOCK_S = 120e3, 0.01
LINES, RUNS, RUN_S = (1, 5, 10, 20), 3, 5.0


def figures(quick: bool) -> Iterator[Benchmark]:
    counts, runs, seconds = ((1, 2), 1, 1.0) if quick else (LINES, RUNS, RUN_S)
    systems = [system_named(f"line{n}", RATE_HZ) for n in range(max(counts))]
    loop = Loop(systems[0], block_s=BLOCK_S)
    cores: dict[int, list[float]] = {count: [] for count in counts}

    async def job(address: Address) -> None:
        async with feeders_of(service, address) as feeders:
            for count in counts * runs:
                if (outcome := await feed(service, feeders[:count], loop, seconds)).held or quick:
                    cores[count].append(outcome.cores / count)

    with service_for(systems) as service:
        measure(job, service)
    for count in counts:
        if not cores[count]:
            raise ServiceError(f"this machine does not hold {count} lines at {RATE_HZ:g} Hz")
        if count > 1:
            among, alone = (statistics.median(cores[n]) for n in (count, 1))
            yield Benchmark(f"line_among_{count}_vs_alone", among, alone, "cores")
