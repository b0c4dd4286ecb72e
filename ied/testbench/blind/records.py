"""Simulates a scenario, and hands its records over as files, as a user has them."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detectors.counts import MISSING
from ied.analysis import offline
from ied.analysis.recordings import Recording
from ied.common.errors import InputError, writing
from ied.settings.line import LineSettings
from ied.testbench.blind.recording import End
from ied.testbench.blind.scenario import Scenario
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.record_sets import FIRST_RECORD_NS, record_names, write_record
from sim_sources.block import Block
from sim_sources.emt.recorder import recorders
from sim_sources.emt.simulator import Simulator, Waves

# The solver takes at least this many steps in a sample.
OVERSAMPLING = 3
# A CT has saturated if its core took this share of the largest change in its terminal's currents.
SATURATED = 0.1


class Truth(NamedTuple):
    happened_ns: int
    """When the fault itself began, after any leak or swing."""
    groups: tuple[str, ...]
    """The scenario's, and what only its simulation shows."""


class Given(NamedTuple):
    """What the product has after reading the files. Nothing is left if it has refused one."""

    settings: LineSettings | None
    recordings: list[Recording]
    refusal: str = ""


def names_of(scenario: Scenario) -> list[str]:
    """Each terminal's file, or an empty name where it has none."""
    names = record_names(scenario.system, scenario.number)
    return ["" if end.missing else name for name, end in zip(names, scenario.ends, strict=True)]


def write(scenario: Scenario, folder: Path) -> Truth:
    system, simulator = scenario.system, Simulator(scenario.system)
    if scenario.disturbance:
        waves = simulator.run(scenario.disturbance, scenario.stop_s, oversampling=OVERSAMPLING)
    else:
        rows = len(system.channels) * len(system.terminals)
        waves = Waves(simulator.steady(), 0.0, scenario.stop_s, np.zeros((rows, 2), np.float32))
    happened_ns = FIRST_RECORD_NS + round(waves.fault_s * 1e9)
    for n, name in enumerate(names_of(scenario)):
        if name:
            told = scenario.settings["terminals"][n]
            channels = [*told.get("voltages", ()), *told.get("currents", ())]
            block = _block(scenario, n, waves)
            write_record(folder / name, system, n, block, happened_ns, channels)
    saturated = waves.saturation > SATURATED
    return Truth(happened_ns, (*scenario.groups, *["CT saturation"] * saturated))


def given(scenario: Scenario, extra: ExtraSettings | None = None) -> tuple[Given, Truth]:
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        truth = write(scenario, Path(folder))
        paths = [Path(folder, name) if name else None for name in names_of(scenario)]
        try:
            # Without the tables of `--with`, since a mistake in those must stop the study.
            ExtraSettings(Path("line.toml")).over(scenario.settings)
        except InputError as error:
            return Given(None, [], str(error)), truth
        settings = (extra or ExtraSettings()).over(scenario.settings)
        try:
            return Given(settings, offline.read_recordings(settings, paths, True)), truth
        except InputError as error:
            return Given(None, [], str(error).replace(folder, "")), truth


def _block(scenario: Scenario, terminal: int, waves: Waves) -> Block:
    end = scenario.ends[terminal]
    system = scenario.system.with_recorder(rate_hz=end.rate_hz)
    rng = np.random.default_rng([scenario.seed, scenario.number, 1])
    recorder = recorders(system, waves.steady, waves.start_s + end.first_s, rng)[terminal]
    return _with_gaps(recorder.whole(waves, FIRST_RECORD_NS), end)


def _with_gaps(block: Block, end: End) -> Block:
    samples = block.samples.copy() if end.gaps_s else block.samples
    for times_s in end.gaps_s:
        first, stop = (math.ceil((at_s - end.first_s) * end.rate_hz) for at_s in times_s)
        samples[:, first:stop] = MISSING
    return replace(block, samples=samples)
