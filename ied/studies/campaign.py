"""Runs faults through pipelines: the very detector and locator that the service uses."""

import functools
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ied.live.children import die_with_parent
from ied.offline import Recording, detect, last_revisions
from ied.settings import LineSettings
from locator import Flag, Line, Locator
from locator.tuning import known_fault, tune
from locator.views import Floats
from sim_sources.block import Block
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System

# Beyond the echo window: the first wave's own way, and the filters' reach.
AFTER_S, AFTER_SAMPLES = 0.5e-3, 20


@dataclass(frozen=True)
class Pipeline:
    name: str
    settings: LineSettings
    line: Line
    ends: int = 2

    def flags(self, system: System, blocks: Sequence[Block]) -> list[Flag]:
        flags = []
        for terminal, block in list(zip(self.settings.terminals, blocks, strict=True))[: self.ends]:
            rows = [system.channels.index(name) for name in terminal.channels]
            chosen = replace(block, samples=block.samples[rows], steps=block.steps[rows])
            flags += detect(self.settings, Recording(terminal, chosen), block_ms=1e3)
        return flags


@dataclass(frozen=True)
class Trial:
    name: str
    system: System
    faults: Sequence[Fault]
    pipelines: Sequence[Pipeline]
    before_s: float
    draws: int = 1
    """Of the noise and the sample grid, for each fault."""


@dataclass(frozen=True, slots=True)
class Outcome:
    trial: str
    pipeline: str
    fault: Fault
    draw: int
    status: str
    method: str | None = None
    distance_km: float | None = None
    uncertainty_km: float | None = None

    @property
    def error_km(self) -> float | None:
        return None if self.distance_km is None else self.distance_km - self.fault.distance_km


def calibrated(
    pipeline: Pipeline,
    system: System,
    known: Sequence[Fault],
    before_s: float,
    seed: int,
    speeds: tuple[Floats, Floats] | None = None,
) -> Pipeline:
    """Tuned as `ied calibrate` would, on the ends that the pipeline has."""
    rng, faults = np.random.default_rng([seed, 1]), []
    for n, fault in enumerate(known, 1):
        (blocks,) = _records(system, pipeline.settings, fault, before_s, 1, rng)
        flags = pipeline.flags(system, blocks)
        faults.append(known_fault(pipeline.line, f"known fault {n}", fault.distance_km, flags))
    return replace(
        pipeline, line=tune(pipeline.line, pipeline.settings.locator, faults, speeds).line
    )


def run_trials(
    trials: Sequence[Trial], seed: int, jobs: int, done: Callable[[int], object]
) -> list[Outcome]:
    """`done` hears of each fault's draws. The outcomes do not depend on the number of jobs."""
    tasks = [
        (replace(trial, faults=[fault]), [seed, 0, t, f])
        for t, trial in enumerate(trials)
        for f, fault in enumerate(trial.faults)
    ]
    outcomes: list[Outcome] = []
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), context, _start_worker, (os.getpid(),))
    try:
        for (trial, _), found in zip(tasks, pool.map(_run, tasks), strict=True):
            outcomes += found
            done(trial.draws)
    finally:
        pool.shutdown(cancel_futures=True)
    return outcomes


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops the pool
    if arrange := die_with_parent(parent):
        arrange()


@functools.lru_cache(maxsize=4)
def _simulator(system_json: str) -> Simulator:
    return Simulator(System.model_validate_json(system_json))


def _records(
    system: System,
    settings: LineSettings,
    fault: Fault,
    before_s: float,
    draws: int,
    rng: np.random.Generator,
) -> Iterator[list[Block]]:
    after_s = 1.5 * settings.echo_window_s() + AFTER_S + AFTER_SAMPLES / system.recorder.rate_hz
    waves = _simulator(system.model_dump_json()).run(fault, after_s)
    return (record(system, waves, before_s, rng) for _ in range(draws))


def _run(task: tuple[Trial, list[int]]) -> list[Outcome]:
    trial, seed = task
    (fault,), rng, outcomes = trial.faults, np.random.default_rng(seed), []
    settings = trial.pipelines[0].settings
    for draw, blocks in enumerate(
        _records(trial.system, settings, fault, trial.before_s, trial.draws, rng)
    ):
        for pipeline in trial.pipelines:
            locator = Locator(pipeline.line, pipeline.settings.locator)
            flags = pipeline.flags(trial.system, blocks)
            # With the echoes first, each wave is judged once and not at every revision.
            flags.sort(key=lambda flag: flag.arrival.traces is None)
            events = [event for flag in flags for event in locator.feed(flag)] + locator.finish()
            outcome = Outcome(trial.name, pipeline.name, fault, draw, "missed")
            if events:
                event = last_revisions(events)[0]
                outcome = replace(
                    outcome,
                    status=event.status,
                    method=event.method,
                    distance_km=event.distance_km,
                    uncertainty_km=event.uncertainty_km,
                )
            outcomes.append(outcome)
    return outcomes
