"""Runs faults through pipelines: the very detector and locator that the service uses."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ied.analysis.offline import last_revisions
from ied.analysis.recordings import Recording, detect
from ied.common.workers import spread
from ied.settings.line import LineSettings
from ied.testbench.simulated import line_settings
from ied.testbench.simulators import simulator_of
from locator import Flag, Line, Locator, Report
from locator.fitting.tuning import known_fault, tune
from locator.measured.end import Floats
from sim_sources.block import Block
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import OVERSAMPLING
from sim_sources.emt.system import System

RECIPE, DEFAULT, TAKAGI = "published recipe", "our default", "Takagi"
# Beyond the echo window: the first wave's own way, and the filters' reach.
AFTER_S, AFTER_SAMPLES = 0.5e-3, 20


@dataclass(frozen=True)
class Pipeline:
    name: str
    settings: LineSettings
    line: Line
    ends: int | None = None
    """How many of the terminals it has, if not all."""

    def flags(self, system: System, blocks: Sequence[Block]) -> list[Flag | Report]:
        flags = []
        for terminal, block in list(zip(self.settings.terminals, blocks, strict=True))[: self.ends]:
            rows = [system.channels.index(name) for name in terminal.channels]
            chosen = replace(block, samples=block.samples[rows], steps=block.steps[rows])
            flags += detect(self.settings, Recording(terminal, chosen), block_ms=1e3)
        return flags


def pipeline(
    name: str, system: System, ends: int | None = None, only: str = "", **tables: Any
) -> Pipeline:
    """`tables` are laid over the system's own settings. The simulated clocks are exact."""
    document = line_settings(system).model_dump()
    for table, keys in tables.items():
        document[table] = document[table] | keys
    document["locator"]["clock_uncertainty_ns"] = 0.0
    for terminal, quantity in itertools.product(document["terminals"], ("voltages", "currents")):
        terminal[quantity] = terminal[quantity] if only in ("", quantity) else []
    settings = LineSettings.model_validate(document)
    return Pipeline(name, settings, settings.line(), ends)


@dataclass(frozen=True)
class Trial:
    name: str
    system: System
    faults: Sequence[Fault]
    pipelines: Sequence[Pipeline]
    before_s: float
    draws: int = 1
    """How often the noise and the sample grid are drawn for each fault."""
    after_s: float = 0.0
    """It is set if the records must go on beyond the echoes."""
    oversampling: int = OVERSAMPLING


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
    fault_type: str | None = None
    seed: int = 0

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
        (blocks,) = _records(Trial("", system, known, [pipeline], before_s), fault, rng)
        flags = pipeline.flags(system, blocks)
        faults.append(known_fault(pipeline.line, f"known fault {n}", fault.distance_km, flags))
    return replace(
        pipeline, line=tune(pipeline.line, pipeline.settings.locator, faults, speeds).line
    )


def run_trials(trials: Sequence[Trial], seed: int, jobs: int | None) -> list[Outcome]:
    """The outcomes do not depend on the number of jobs."""
    tasks = [
        (replace(trial, faults=[fault]), [seed, 0, t, f])
        for t, trial in enumerate(trials)
        for f, fault in enumerate(trial.faults)
    ]
    return [outcome for found in spread(_run, tasks, jobs, "locating") for outcome in found]


def _records(trial: Trial, fault: Fault, rng: np.random.Generator) -> Iterator[list[Block]]:
    system, echoes_s = trial.system, 1.5 * trial.pipelines[0].settings.echo_window_s()
    after_s = max(trial.after_s, echoes_s + AFTER_S + AFTER_SAMPLES / system.recorder.rate_hz)
    waves = simulator_of(system).run(fault, after_s, oversampling=trial.oversampling)
    return (record(system, waves, trial.before_s, rng) for _ in range(trial.draws))


def _run(task: tuple[Trial, list[int]]) -> list[Outcome]:
    trial, seed = task
    (fault,), rng, outcomes = trial.faults, np.random.default_rng(seed), []
    for draw, blocks in enumerate(_records(trial, fault, rng)):
        for pipeline in trial.pipelines:
            locator = Locator(pipeline.line, pipeline.settings.locator)
            flags = pipeline.flags(trial.system, blocks)
            # With the fullest reports first, each wave is judged less often.
            flags.sort(key=lambda f: 0 if isinstance(f, Report) else 1 + (f.arrival.traces is None))
            events = [event for flag in flags for event in locator.feed(flag)] + locator.finish()
            outcome = Outcome(trial.name, pipeline.name, fault, draw, "missed", seed=seed[0])
            if events:
                event = last_revisions(events)[0]
                outcome = replace(
                    outcome,
                    status=event.status,
                    method=event.method,
                    distance_km=event.distance_km,
                    uncertainty_km=event.uncertainty_km,
                    fault_type=event.fault_type,
                )
            outcomes.append(outcome)
    return outcomes
