"""`ied study blind`: runs the scenarios, and prints a row for each group."""

import logging
import statistics
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from ied.analysis import offline
from ied.analysis.known_faults import RECORDS
from ied.common.errors import InputError, writing
from ied.common.printing import show, table
from ied.common.workers import spread
from ied.settings.tables import write_table
from ied.testbench.blind import records
from ied.testbench.blind.scenario import Scenario, draw
from ied.testbench.blind.scoring import COUNTS, Score, score
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.record_sets import prepare, truth_of
from ied.wire.messages import EventMessage
from sim_sources.emt.live import Applied

log = logging.getLogger(__name__)

SCENARIOS = 2_000
HEADLINE = "fault on the line"


class Result(NamedTuple):
    seed: int
    number: int
    groups: tuple[str, ...]
    score: Score
    refusal: str
    """Why the product would not take the settings or a record. The scenario is then undecided."""


def run_blind(options: Namespace, extra: ExtraSettings) -> None:
    folder = options.output or Path("study-blind")
    if options.write is not None:
        _write(draw(options.seed, options.write), folder, options.force)
        return
    if options.faults and options.scenarios:
        raise InputError("--faults and --scenarios say the same here; give one of them")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    seeds = range(options.seed, options.seed + options.seeds)
    count = options.scenarios or options.faults or SCENARIOS
    tasks = [(seed, number) for seed in seeds for number in range(count)]
    results = spread(partial(result_of, extra=extra), tasks, options.jobs, "locating", "scenario")
    rows = summary(results)
    with writing(folder):
        write_table(folder / "scenarios.csv", [_row(result) for result in results])
        write_table(folder / "summary.csv", rows)
    for row in rows if options.json else ():
        show(row, "", True)
    if not options.json:
        print(_in_words(rows))
    if refused := sum(bool(result.refusal) for result in results):
        log.warning("%d scenarios were refused, and are undecided; scenarios.csv says why", refused)
    log.info("the tables are in %s", folder)


def result_of(task: tuple[int, int], extra: ExtraSettings | None = None) -> Result:
    return played(draw(*task), extra)[0]


def played(
    scenario: Scenario, extra: ExtraSettings | None = None
) -> tuple[Result, list[EventMessage]]:
    """The result, and the events as `ied locate` gives them."""
    (settings, recordings, refusal), truth = records.given(scenario, extra)
    found, events = Score(), []
    if settings:
        analysis = offline.analyse(settings, recordings)
        events = analysis.events
        found = score(scenario, truth.happened_ns, events, analysis.revisions)
    return Result(scenario.seed, scenario.number, truth.groups, found, refusal), events


def summary(results: Sequence[Result]) -> list[dict[str, Any]]:
    rows = []
    for group in (*sorted({name for result in results for name in result.groups}), "all"):
        scores = [result.score for result in results if group in (*result.groups, "all")]
        located = [each for one in scores for each in one.located]
        counts = {key: sum(getattr(each, key) for each in scores) for key in COUNTS}
        row = {"group": group, "scenarios": len(scores), **counts, "located": len(located)}
        row |= {"covered": None, "median_error_km": None}
        if located:
            row["covered"] = round(statistics.fmean(km <= stated for km, stated in located), 4)
            row["median_error_km"] = round(statistics.median(km for km, _ in located), 4)
        rows.append(row)
    return rows


def _in_words(rows: Sequence[dict[str, Any]]) -> str:
    head = ("group", "scenarios", *COUNTS, "covered", "median error")
    lines: list[Sequence[object]] = [[each.replace("_", " ") for each in head]]
    headline = ""
    for row in rows:
        decided = f"{100 * row['decided'] / row['scenarios']:.1f} %"
        line = [row["group"], row["scenarios"], decided, *map(row.get, COUNTS[1:]), None, None]
        if row["located"]:
            line[-2:] = f"{100 * row['covered']:.1f} %", f"{row['median_error_km']:.2f} km"
        lines.append(line)
        if row["group"] == HEADLINE:
            headline = f"\n\nOf {row['scenarios']} faults on the line, {decided} were decided."
    return table(lines) + headline


def _row(result: Result) -> dict[str, Any]:
    error_km, uncertainty_km = next(iter(result.score.located), (None, None))
    return {
        "seed": result.seed,
        "scenario": result.number,
        **{key: int(getattr(result.score, key)) for key in COUNTS},
        "error_km": error_km and round(error_km, 4),
        "uncertainty_km": uncertainty_km,
        "groups": "; ".join(result.groups),
        "refusal": result.refusal,
    }


def _write(scenario: Scenario, folder: Path, force: bool) -> None:
    names = records.names_of(scenario)
    prepare(folder, tomlkit.dumps(scenario.settings), list(filter(None, names)), force)
    happened_ns, groups = records.write(scenario, folder)
    truth: dict[str, Any] = {"distance_km": "none"}
    if scenario.disturbance:
        truth = truth_of(scenario.system, Applied(scenario.disturbance, happened_ns))
    truth |= {"happening": repr(scenario.disturbance), "groups": "; ".join(groups)}
    with writing(folder):
        write_table(folder / "check.csv", [dict(zip(RECORDS, names, strict=False)) | truth])
    print("ied locate", folder / "line.toml", *(folder / name if name else "-" for name in names))
