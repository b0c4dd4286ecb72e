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
from ied.testbench.blind.scenario import Scenario, draw, recordings_of
from ied.testbench.blind.scoring import Score, score
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.record_sets import prepare, record_names, truth_of, write_records
from ied.wire.messages import EventMessage
from sim_sources.block import Block
from sim_sources.emt.live import Applied

log = logging.getLogger(__name__)

SCENARIOS = 2_000


class Result(NamedTuple):
    seed: int
    number: int
    groups: tuple[str, ...]
    score: Score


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
    log.info("the tables are in %s", folder)


def events_of(
    scenario: Scenario, blocks: Sequence[Block], extra: ExtraSettings | None = None
) -> list[EventMessage]:
    """Return the events as `ied locate` gives them."""
    settings = (extra or ExtraSettings()).over(scenario.settings)
    return offline.locate(settings, recordings_of(scenario, settings, blocks))


def result_of(task: tuple[int, int], extra: ExtraSettings | None = None) -> Result:
    scenario = draw(*task)
    blocks, happened_ns = scenario.records()
    events = events_of(scenario, blocks, extra)
    return Result(*task, scenario.groups, score(scenario, happened_ns, events))


def summary(results: Sequence[Result]) -> list[dict[str, Any]]:
    rows = []
    for group in (*sorted({name for result in results for name in result.groups}), "all"):
        scores = [result.score for result in results if group in (*result.groups, "all")]
        located = [each for one in scores for each in one.located]
        counts = {
            key: sum(getattr(s, key) for s in scores) for key in ("decided", "wrong", "phantom")
        }
        row = {"group": group, "scenarios": len(scores), **counts, "located": len(located)}
        row |= {"covered": None, "median_error_km": None}
        if located:
            row["covered"] = round(statistics.fmean(km <= stated for km, stated in located), 4)
            row["median_error_km"] = round(statistics.median(km for km, _ in located), 4)
        rows.append(row)
    return rows


def _in_words(rows: Sequence[dict[str, Any]]) -> str:
    lines: list[Sequence[object]] = [
        ("group", "scenarios", "decided", "wrong", "phantom", "covered", "median error")
    ]
    for row in rows:
        decided = f"{100 * row['decided'] / row['scenarios']:.1f} %"
        line = [row["group"], row["scenarios"], decided, row["wrong"], row["phantom"], None, None]
        if row["located"]:
            line[-2:] = f"{100 * row['covered']:.1f} %", f"{row['median_error_km']:.2f} km"
        lines.append(line)
    return table(lines)


def _row(result: Result) -> dict[str, Any]:
    error_km, uncertainty_km = next(iter(result.score.located), (None, None))
    return {
        "seed": result.seed,
        "scenario": result.number,
        **{key: int(getattr(result.score, key)) for key in ("decided", "wrong", "phantom")},
        "error_km": error_km and round(error_km, 4),
        "uncertainty_km": uncertainty_km,
        "groups": "; ".join(result.groups),
    }


def _write(scenario: Scenario, folder: Path, force: bool) -> None:
    system = scenario.system
    own = zip(record_names(system, scenario.number), system.terminals, strict=True)
    names = ["" if terminal.name == scenario.missing else name for name, terminal in own]
    prepare(folder, tomlkit.dumps(scenario.settings), list(filter(None, names)), force)
    blocks, happened_ns = scenario.records()
    write_records(folder, system, names, blocks, happened_ns)
    truth: dict[str, Any] = {"distance_km": "none"}
    if scenario.happening:
        truth = truth_of(system, Applied(scenario.happening, happened_ns))
    truth |= {"happening": repr(scenario.happening), "groups": "; ".join(scenario.groups)}
    with writing(folder):
        write_table(folder / "check.csv", [dict(zip(RECORDS, names, strict=False)) | truth])
    print("ied locate", folder / "line.toml", *(folder / name if name else "-" for name in names))
