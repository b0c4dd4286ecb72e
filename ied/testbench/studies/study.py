"""`ied study`: runs a campaign, writes its CSV and plots, and prints its table."""

import functools
import itertools
import logging
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from detectors.recipe import NoiseFilter
from ied.common.errors import InputError, writing
from ied.common.printing import show, table
from ied.settings.tables import write_table
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.simulated import load_system
from ied.testbench.studies.campaign import DEFAULT, Outcome, Trial, run_trials
from ied.testbench.studies.catalogue import FILTER_LENGTHS, STUDIES, own_study
from ied.testbench.studies.confusion import report_confusions
from ied.testbench.studies.figures import Figure, covered
from ied.testbench.studies.plan import Run, Study
from ied.testbench.studies.plots import plot_errors, plot_filters

log = logging.getLogger(__name__)

WHOLE = "the whole study"

_Groups = dict[tuple[str, str], list[Outcome]]


def run_study(
    name: str, folder: Path | None, run: Run, as_json: bool, extra: ExtraSettings | None = None
) -> None:
    make = {key.casefold(): make for key, make in STUDIES.items()}.get(name.casefold())
    if not make and not Path(name).exists():
        raise InputError(f"{name}: is neither a system file nor a study ({' '.join(STUDIES)})")
    make = make or functools.partial(own_study, load_system(name))
    folder = folder or Path(f"study-{Path(name).stem}")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    groups: _Groups = {}
    for seed in range(run.seed, run.seed + run.seeds):
        study = make(replace(run, seed=seed))
        trials = [_thinned(trial, run.faults, seed) for trial in study.trials]
        trials = [_with(extra, trial) for trial in trials] if extra and extra.tables else trials
        for outcome in run_trials(trials, seed, run.jobs):
            groups.setdefault((outcome.trial, outcome.pipeline), []).append(outcome)
    names = list(study.columns.values())
    with writing(folder):
        main = [o for (_, name), group in groups.items() if name in names for o in group]
        write_table(folder / "faults.csv", [_row(outcome) for outcome in main])
        plot_errors(folder / "errors.png", groups, names)
        pools = {WHOLE: [trial.name for trial in trials], **study.pools}
        for (pool, own), each in itertools.product(pools.items(), names):
            groups[pool, each] = [o for o in main if o.trial in own and o.pipeline == each]
        _report(study, groups, folder, as_json)
        _report_filters(study, groups, folder, as_json)
        report_confusions(study, groups, folder, as_json)
    log.info("the tables and plots are in %s", folder)


def _thinned(trial: Trial, count: int | None, seed: int) -> Trial:
    if count is None or count >= len(trial.faults):
        return trial
    chosen = np.random.default_rng(seed).choice(len(trial.faults), count, replace=False)
    return replace(trial, faults=[trial.faults[n] for n in sorted(chosen)])


def _with(extra: ExtraSettings, trial: Trial) -> Trial:
    """Our default takes the extra settings, and keeps what the study calibrated."""
    pipelines = []
    for each in trial.pipelines:
        if each.name == DEFAULT:
            settings = extra.over(each.settings.model_dump())
            line = replace(each.line, plugins=settings.line().plugins)
            each = replace(each, settings=settings, line=line)
        pipelines.append(each)
    return replace(trial, pipelines=pipelines)


def _report(study: Study, groups: _Groups, folder: Path, as_json: bool) -> None:
    rows, lines = [], [("", "published", *study.columns.values())]
    figures = list(study.figures)
    if len(study.trials) > 1 and not study.typed:
        figures.append(Figure(WHOLE, "within the stated uncertainty", "%", covered))
    for figure in figures:
        values = {"published": figure.published}
        for key, name in study.columns.items():
            outcomes = groups.get((figure.trial, name))
            values[key] = figure.measure(outcomes) if outcomes else None
        values = {key: value and round(value, 2) for key, value in values.items()}
        runs = len(groups[figure.trial, DEFAULT])
        rows.append(
            {"trial": figure.trial, "runs": runs, "figure": figure.name, "unit": figure.unit}
            | values
        )
        if len(rows) == 1 or rows[-2]["trial"] != figure.trial:
            lines.append((f"{figure.trial}, {runs} runs", *[""] * len(values)))
        lines.append((f"  {figure.name}", *(_worded(v, figure.unit) for v in values.values())))
    write_table(folder / "summary.csv", rows)
    if not as_json:
        print(table(lines))
    for row in rows if as_json else ():
        show(row, "", as_json)


def _worded(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    if unit != "m":
        return f"{value:.2f} {unit}".rstrip()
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
        "found_type": outcome.fault_type,
        "method": outcome.method,
        "distance_km": outcome.distance_km,
        "uncertainty_km": outcome.uncertainty_km,
        "error_km": outcome.error_km and round(outcome.error_km, 4),
        "seed": outcome.seed,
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
