"""The studies that need no sharp wave: fault types, impedance and the neural networks."""

import itertools
from dataclasses import replace

import numpy as np

from ied.testbench.simulated import load_system, load_systems, phasor_record_s
from ied.testbench.studies import figures
from ied.testbench.studies.campaign import DEFAULT, RECIPE, TAKAGI, Pipeline, Trial, pipeline
from ied.testbench.studies.figures import Figure
from ied.testbench.studies.plan import Run, Study
from ied.testbench.training.cases import grid_faults, scattered_faults, simulated_cases
from ied.testbench.training.train import trained
from locator.fitting.training import split
from locator.neural import GROUPS
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES

# Mean errors in % of the section, by fault group.
PUBLISHED_E = {
    "E1": (0.43, 0.69, 0.73, 1.12),
    "E2": (0.88, 1.78, 1.17, 2.01),
    "E3": (0.51, 0.72, 0.69, 1.14),
}
OFF_GRID_FAULTS = 300
TEST_SPLIT, OFF_GRID = "test split", "off the grid"


def _trial(name: str, system: System, faults: list[Fault], pipelines: list[Pipeline]) -> Trial:
    before_s, after_s = phasor_record_s(system)
    return Trial(name, system, faults, pipelines, before_s, after_s=after_s, oversampling=3)


def _faults(
    system: System,
    percents: tuple[int, ...] | range,
    ohms: tuple[float, ...],
    angles_deg: tuple[int, ...] | range,
    angle_of: str | None = None,
) -> list[Fault]:
    places_km = [round(system.length_km * percent / 100, 3) for percent in percents]
    return [
        Fault(type=kind, distance_km=km, ohm=ohm, angle_deg=angle, angle_of=angle_of)
        for kind, km, ohm, angle in itertools.product(
            FAULT_TYPES["ac"], places_km, ohms, angles_deg
        )
    ]


def _takagi(system: System) -> Pipeline:
    return pipeline(TAKAGI, system, ends=1, locator={"method": "takagi"})


def study_b_zero(run: Run) -> Study:
    """System B at a voltage zero and 40 dB, with only the four series values of its impedance."""
    trials, measures = [], []
    for name, rate_hz in (("1.2 MHz", 1.2e6), ("20 kHz", 2e4)):
        system = load_system("B").with_recorder(rate_hz=rate_hz, snr_db=40.0)
        series = {"b1_us_per_km": None, "b0_us_per_km": None}
        waves = pipeline("waves alone", system)
        pipelines = [
            replace(waves, line=replace(waves.line, impedance=None)),
            pipeline(DEFAULT, system, impedance=series),
        ]
        faults = _faults(system, range(10, 91, 5), (0.01, 5, 10, 50, 100), (0,))
        trials.append(_trial(name, system, faults, pipelines))
        near = Figure(name, "within 2 % of the line", "%", figures.within(20 * system.length_km))
        right = Figure(name, "right type", "%", figures.right_type)
        measures += figures.usual(name, None, None, near, right)
    return Study(trials, measures, columns={"waves": "waves alone", "default": DEFAULT})


def study_d(run: Run) -> Study:
    system, names = load_system("D"), ("the published faults", "any angle", "location")
    typing = [
        pipeline(
            name,
            system,
            1,
            "voltages",
            detector={"method": "wavelet"},
            locator={"classifier": kind},
        )
        for name, kind in ((RECIPE, "wavelet_published"), (DEFAULT, "wavelet"))
    ]
    published = _faults(system, (25, 50, 75), (0,), (90,), "A")
    swept = _faults(system, (25, 50, 75), (0, 10, 20, 30, 40, 50), range(0, 166, 15), "A")
    scattered = scattered_faults(system, OFF_GRID_FAULTS, np.random.default_rng([run.seed, 3]), 50)
    trials = [
        _trial(names[0], system, published, typing),
        _trial(names[1], system, swept, typing),
        _trial(names[2], system, scattered, [pipeline(DEFAULT, system), _takagi(system)]),
    ]
    measures = [
        Figure(names[0], "right type", "%", figures.right_type, 100.0),
        Figure(names[1], "right type", "%", figures.right_type),
        Figure(names[1], "wrong type", "%", figures.wrong_type),
        *figures.correlations(names[1], "a missed type", figures.missed_type),
        *figures.usual(names[2]),
        *figures.correlations(names[2], "the error", figures.error_size),
    ]
    return Study(trials, measures, columns=Study.COLUMNS | {"takagi": TAKAGI}, typed=names[:2])


def study_e(run: Run) -> Study:
    pools: dict[str, list[str]] = {TEST_SPLIT: [], OFF_GRID: []}
    trials, measures = [], []
    for number, system in enumerate(load_systems("E")):
        rng, faults = np.random.default_rng([run.seed, 4, number]), grid_faults(system)
        if run.faults and run.faults < len(faults):
            chosen = rng.choice(len(faults), min(len(faults), max(run.faults, 100)), replace=False)
            faults = [faults[n] for n in sorted(chosen)]
        *learning, test = (
            [faults[n] for n in part] for part in split([f.type for f in faults], rng)
        )
        training, validation = (
            simulated_cases(system, part, [run.seed, 5, number, n], run.jobs, one_load_flow=True)
            for n, part in enumerate(learning)
        )
        pipelines = []
        for name, choice in ((RECIPE, "neural"), (DEFAULT, "auto")):
            model = trained(
                system.name, training, validation, system.length_km, name == RECIPE, rng
            )
            own = pipeline(
                name, system, locator={"method": choice, "classifier": choice, "model": name}
            )
            pipelines.append(replace(own, line=replace(own.line, model=model)))
        for pool, own_faults in (
            (TEST_SPLIT, test),
            (OFF_GRID, scattered_faults(system, OFF_GRID_FAULTS, rng)),
        ):
            name = f"{system.name}, {pool}"
            pools[pool].append(name)
            trials.append(_trial(name, system, own_faults, [*pipelines, _takagi(system)]))
            for group, mean in zip(GROUPS, PUBLISHED_E[system.name], strict=True):
                measure = figures.mean_of_groups(system.length_km, [group])
                words = f"mean error, {group.replace('_', ' ')}"
                measures.append(
                    Figure(name, words, "%", measure, mean if pool == TEST_SPLIT else None)
                )
    for pool in pools:
        mean, right = (float(np.mean(list(PUBLISHED_E.values()))), 100.0)
        known = pool == TEST_SPLIT
        average = figures.mean_of_groups(system.length_km, list(GROUPS))
        measures += figures.usual(
            pool,
            None,
            None,
            Figure(pool, "right type", "%", figures.right_type, right if known else None),
            Figure(pool, "average of the twelve means", "%", average, mean if known else None),
        )
        measures += figures.correlations(pool, "the error", figures.error_size)
    columns = Study.COLUMNS | {"takagi": TAKAGI}
    return Study(trials, measures, columns=columns, pools=pools, typed=tuple(pools))
