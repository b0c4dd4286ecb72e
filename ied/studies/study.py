"""`ied study`: runs a campaign, writes its CSV and plots, and prints its table."""

import logging
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
from tqdm import tqdm

from detectors.morphology import NoiseFilter
from ied.errors import InputError, writing
from ied.report import show, table
from ied.simulated import load_system
from ied.studies.campaign import Outcome, Trial, run_trials
from ied.studies.catalogue import DEFAULT, FILTER_LENGTHS, RECIPE, STUDIES, Study, own_study
from ied.studies.figures import Figure, covered
from ied.studies.plots import plot_errors, plot_filters
from ied.tables import write_table
from sim_sources.emt.system import BUILT_IN

log = logging.getLogger(__name__)

WHOLE = "the whole study"

_Groups = dict[tuple[str, str], list[Outcome]]


def run_study(
    name: str, folder: Path | None, seed: int, faults: int | None, jobs: int | None, as_json: bool
) -> None:
    make = {key.casefold(): make for key, make in STUDIES.items()}.get(name.casefold())
    if not make and name.upper() not in BUILT_IN and not Path(name).exists():
        raise InputError(f"{name}: is neither a system file nor a study ({' '.join(STUDIES)})")
    study = make(seed) if make else own_study(load_system(name), seed, faults)
    folder = folder or Path(f"study-{Path(name).stem}")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for note in study.notes:
        log.warning("%s", note)
    trials = [_thinned(trial, faults, seed) for trial in study.trials]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    total = sum(len(trial.faults) * trial.draws for trial in trials)
    quiet = not log.isEnabledFor(logging.INFO)
    with tqdm(total=total, unit="run", mininterval=1.0, disable=quiet) as bar:
        outcomes = run_trials(trials, seed, jobs or cores or 1, bar.update)
    groups: _Groups = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.trial, outcome.pipeline].append(outcome)
    with writing(folder):
        _report(study, groups, folder, as_json)
        _report_filters(study, groups, folder, as_json)
    log.info("the tables and plots are in %s", folder)


def _thinned(trial: Trial, count: int | None, seed: int) -> Trial:
    if count is None or count >= len(trial.faults):
        return trial
    chosen = np.random.default_rng(seed).choice(len(trial.faults), count, replace=False)
    return replace(trial, faults=[trial.faults[n] for n in sorted(chosen)])


def _report(study: Study, groups: _Groups, folder: Path, as_json: bool) -> None:
    main = [o for (_, name), group in groups.items() if name in (RECIPE, DEFAULT) for o in group]
    write_table(folder / "faults.csv", [_row(outcome) for outcome in main])
    plot_errors(folder / "errors.png", groups, (RECIPE, DEFAULT))
    rows, lines = [], [("", "published", RECIPE, DEFAULT)]
    figures = list(study.figures)
    if len(study.trials) > 1:
        figures.append(Figure(WHOLE, "within the stated uncertainty", "%", covered))
        groups = groups | {
            (WHOLE, n): [o for o in main if o.pipeline == n] for n in (RECIPE, DEFAULT)
        }
    for figure in figures:
        recipe, default = (figure.measure(groups[figure.trial, name]) for name in (RECIPE, DEFAULT))
        values = {"published": figure.published, "recipe": recipe, "default": default}
        values = {key: value and round(value, 2) for key, value in values.items()}
        runs = len(groups[figure.trial, DEFAULT])
        rows.append(
            {"trial": figure.trial, "runs": runs, "figure": figure.name, "unit": figure.unit}
            | values
        )
        if len(rows) == 1 or rows[-2]["trial"] != figure.trial:
            lines.append((f"{figure.trial}, {runs} runs", "", "", ""))
        published, *ours = (_worded(value, figure.unit) for value in values.values())
        lines.append((f"  {figure.name}", published, ours[0], ours[1]))
    write_table(folder / "summary.csv", rows)
    if not as_json:
        print(table(lines))
    for row in rows if as_json else ():
        show(row, "", as_json)


def _worded(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    if unit == "%":
        return f"{value:.2f} %"
    return f"{value / 1e3:.2f} km" if value >= 1e3 else f"{value:.1f} m"


def _row(outcome: Outcome) -> dict[str, object]:
    fault = outcome.fault
    return {
        "trial": outcome.trial,
        "pipeline": outcome.pipeline,
        "fault_type": fault.type,
        "true_distance_km": fault.distance_km,
        "fault_ohm": fault.ohm,
        "inception_deg": fault.angle_deg,
        "draw": outcome.draw,
        "status": outcome.status,
        "method": outcome.method,
        "distance_km": outcome.distance_km,
        "uncertainty_km": outcome.uncertainty_km,
        "error_km": outcome.error_km and round(outcome.error_km, 4),
    }


def _report_filters(study: Study, groups: _Groups, folder: Path, as_json: bool) -> None:
    trial = study.trials[0].name
    if (trial, "no filter") not in groups:
        return
    near, far = (figure.measure for figure in study.figures if figure.name.endswith("of the line"))
    rows = []
    shares: dict[str, dict[int, float]] = defaultdict(dict)
    for kind in ("no filter", *get_args(NoiseFilter)):
        for length in FILTER_LENGTHS:
            outcomes = groups[trial, kind if kind == "no filter" else f"{kind} {length}"]
            shares[kind][length] = round(near(outcomes) or 0, 2)
            beyond = round(100 - (far(outcomes) or 0), 2)
            rows.append(
                {
                    "filter": kind,
                    "length": length,
                    "within_0.5_percent": shares[kind][length],
                    "not_within_2_percent": beyond,
                }
            )
    write_table(folder / "filters.csv", rows)
    plot_filters(folder / "filters.png", shares)
    if not as_json:
        lines = [
            (kind, *(f"{v:.2f}" for v in by_length.values())) for kind, by_length in shares.items()
        ]
        print("\n" + table([("% within 0.5 %, by length", *FILTER_LENGTHS), *lines]))
    for row in rows if as_json else ():
        show(row, "", as_json)
