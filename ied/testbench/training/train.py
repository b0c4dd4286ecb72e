"""Trains a model for each line, scores it on the cases that were held back, and writes the file."""

import logging
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ied.common.errors import InputError
from ied.common.printing import show, table
from ied.common.workers import progress
from ied.settings.line import load_settings
from ied.settings.model_file import write_models
from ied.testbench.simulated import load_system, load_systems
from ied.testbench.training.cases import (
    grid_faults,
    recorded_cases,
    scattered_faults,
    simulated_cases,
)
from locator.fitting.training import LEAST_CASES, SEARCHES, Case, TrainingError, split, train
from locator.neural import GROUP_OF, GROUPS, Model

log = logging.getLogger(__name__)

HEADER = ("line", "faults", "hidden", "test cases", "right type", "located", "mean km", "± km")


def run(options: Namespace) -> None:
    _check_output(options.output, options.force)
    rng, models = np.random.default_rng(options.seed), {}
    rows: list[dict[str, Any]] = []
    for name, length_km, cases in _lines(options, rng):
        parts = split([case.fault_type for case in cases], rng)
        training, validation, test = ([cases[n] for n in part] for part in parts)
        models[name] = trained(name, training, validation, length_km, options.published, rng)
        rows += _scores(name, models[name], test)
    write_models(options.output, models)
    if not options.json:
        print(table([HEADER, *map(dict.values, rows)]))
    for row in rows if options.json else ():
        show(row, "", as_json=True)
    log.info("name it in the line's settings: [locator] model = %r", str(options.output))


def trained(
    name: str,
    training: Sequence[Case],
    validation: Sequence[Case],
    length_km: float,
    published: bool,
    rng: np.random.Generator,
) -> Model:
    try:
        with progress(f"training {name}", SEARCHES, "network") as bar:
            model = train(training, validation, length_km, published, rng, bar.update)
    except TrainingError as error:
        raise InputError(f"{name}: {error}") from error
    for group in GROUPS:
        if group not in model.locators:
            log.warning("%s: has under %d faults of the kind %s", name, LEAST_CASES, group)
    return model


def _check_output(path: Path, force: bool) -> None:
    """Refuse a bad output file now, and not after minutes of work."""
    if path.exists() and not (force and path.is_file()):
        raise InputError(f"{path}: exists; give another file, or --force")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: cannot be written: its folder is missing or read-only")


def _lines(options: Namespace, rng: np.random.Generator) -> Iterator[tuple[str, float, list[Case]]]:
    if options.known:
        if options.line or options.faults:
            raise InputError("--line and --faults are for a system, and not for records")
        settings = load_settings(Path(options.source), with_model=False)
        if settings.line().teed:
            raise InputError(f"{options.source}: sections: a teed line has no neural networks")
        if any(len(terminal.channels) < 6 for terminal in settings.terminals):
            raise InputError(f"{options.source}: terminals: each needs three voltages and currents")
        yield settings.name, settings.length_km, recorded_cases(settings, options.known)
        return
    named = options.line and [load_system(options.source, options.line)]
    for number, system in enumerate(named or load_systems(options.source)):
        if system.kind == "dc":
            raise InputError(f"{options.source}: kind: the networks need an ac line's phasors")
        if system.teed:
            raise InputError(f"{options.source}: sections: a teed line has no neural networks")
        faults = grid_faults(system, options.ohm)
        if options.faults:
            faults = scattered_faults(system, options.faults, rng, options.ohm)
        cases = simulated_cases(
            system, faults, [options.seed, number], options.jobs, options.published
        )
        yield system.name, system.length_km, cases


def _scores(name: str, model: Model, test: Sequence[Case]) -> Iterator[dict[str, Any]]:
    for group, locator in model.locators.items():
        cases = [case for case in test if GROUP_OF[case.fault_type] == group]
        answers = [(case, model.answer(case.inputs)) for case in cases]
        errors = [abs(km - c.distance_km) for c, a in answers if (km := a.distance_km) is not None]
        yield {
            "line": name,
            "group": group,
            "hidden": len(locator.network.hidden),
            "test_cases": len(cases),
            "right_type": sum(model.classify(case.inputs) == case.fault_type for case in cases),
            "located": len(errors),
            "mean_error_km": round(float(np.mean(errors)), 3) if errors else None,
            "uncertainty_km": round(locator.uncertainty_km, 3),
        }
