"""A live load for the benchmarks. It is simulated once and played in a loop, to cost little."""

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import tomlkit

from ied.service.supervisor import Job, Service, serve
from ied.settings.line import LineSettings
from ied.settings.store_limits import StoreLimits
from ied.testbench.simulated import load_system, settings_document
from ied.testbench.trials.source import BLOCK_S, block_size
from sim_sources.block import Block
from sim_sources.emt.live import Applied, LiveLine, random_faults
from sim_sources.emt.system import System

# Both are whole cycles of 60 Hz, so that the loop closes. Faults any nearer would be one sequence.
STEADY_S, FAULT_EVERY_S = 0.1, 0.3


def system_named(name: str, rate_hz: float = 1.2e6) -> System:
    return load_system("B").with_recorder(rate_hz=rate_hz).model_copy(update={"name": name})


class Loop:
    def __init__(
        self,
        system: System,
        faults: int = 0,
        block_s: float = BLOCK_S,
        every_s: float = FAULT_EVERY_S,
    ) -> None:
        self.seconds = faults * every_s or STEADY_S
        fault_rng, noise_rng = np.random.default_rng(0).spawn(2)
        times_s = (0.1 + every_s * n for n in range(faults))
        line = LiveLine(
            system, zip(times_s, random_faults(system, fault_rng), strict=False), noise_rng
        )
        self.applied: list[Applied] = []
        line.on_applied = self.applied.append
        self.blocks = list(line.blocks(0, block_size(system, block_s), self.seconds - block_s / 2))
        self.samples = self.blocks[-1][1].index + self.blocks[-1][1].samples.shape[1]

    def play(
        self, epoch_ns: int, turns: int, on_applied: Callable[[Applied], None] = lambda _: None
    ) -> Iterator[tuple[str, Block]]:
        for turn in range(turns):
            start_ns, first = epoch_ns + round(1e9 * turn * self.seconds), turn * self.samples
            for each in self.applied:
                on_applied(replace(each, time_ns=start_ns + each.time_ns))
            for name, block in self.blocks:
                last = block.last and turn == turns - 1
                time_ns, index = start_ns + block.time_ns, first + block.index
                yield name, replace(block, time_ns=time_ns, index=index, last=last)


@contextlib.contextmanager
def service_for(
    systems: Sequence[System], brokers: Sequence[str] = (), protection: bool = False
) -> Iterator[Service]:
    """The whole service for these lines, with its station."""
    with tempfile.TemporaryDirectory(prefix="ied-bench-") as folder:
        lines = []
        for n, system in enumerate(systems):
            document = settings_document(system)
            if protection:
                document["protection"] = {}
            (path := Path(folder, f"{n}.toml")).write_text(tomlkit.dumps(document), "utf-8")
            lines.append((path, LineSettings.model_validate(document)))
        service = Service(
            lines, ["--quiet"], silent=True, store=StoreLimits(Path(folder, "events.db"))
        )
        yield replace(service, brokers=brokers or service.brokers)


def measure(job: Job, service: Service) -> None:
    if not serve(job, None, service):
        raise KeyboardInterrupt


def cpu_s(pids: Sequence[int]) -> float:
    return sum(itertools.chain(*(psutil.Process(pid).cpu_times()[:2] for pid in pids)))
