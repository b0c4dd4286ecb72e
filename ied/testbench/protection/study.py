"""`ied study protection`: runs the scenarios and the plan `sir`, and prints a table for each."""

import logging
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ied.common.errors import InputError, writing
from ied.common.printing import headed, show, table
from ied.common.workers import spread
from ied.settings.tables import write_table
from ied.testbench.blind.study import SCENARIOS
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.plans.plan import SHIPPED, load_plan
from ied.testbench.plans.results import Results
from ied.testbench.plans.running import run_plan
from ied.testbench.protection.scenarios import TripResult, result_of

log = logging.getLogger(__name__)


def run_protection(options: Namespace, extra: ExtraSettings) -> None:
    if options.write is not None:
        raise InputError(
            "--write: the scenarios are the blind study's, and `ied study blind` writes one"
        )
    folder = options.output or Path("study-protection")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    plan = load_plan(SHIPPED["sir"], extra.tables)
    seeds = range(options.seed, options.seed + options.seeds)
    tasks = [(seed, n, extra) for seed in seeds for n in range(options.scenarios or SCENARIOS)]
    results = spread(result_of, tasks, options.jobs, "protecting", "scenario")
    if options.faults:
        chosen = np.random.default_rng(options.seed).permutation(plan.total)[: options.faults]
        plan.choose(frozenset((1 + chosen).tolist()))
    faults = run_plan(plan, folder, jobs=options.jobs)
    tables = {"summary": summary(results), "elements": by_element(results)}
    tables = {k: rows for k, rows in (tables | {"sir-summary": by_sir(faults)}).items() if rows}
    with writing(folder):
        write_table(folder / "scenarios.csv", [_row(result) for result in results])
        for name, rows in tables.items():
            write_table(folder / f"{name}.csv", rows)
    for rows in tables.values():
        for row in rows if options.json else ():
            show(row, "", True)
        if not options.json:
            print(table(headed(rows)), end="\n\n")
    if (whole := tables["summary"][-1])["faults"] and not options.json:
        share = 100 * whole["tripped"] / whole["faults"]
        print(f"Of {whole['faults']} faults on the line, {share:.1f} % tripped.")
    log.info("the tables and the diagrams are in %s", folder)


def summary(results: Sequence[TripResult]) -> list[dict[str, Any]]:
    """The times and the poles are those of the faults that were due, and tripped."""
    rows = []
    for group in (*sorted({name for result in results for name in result.groups}), "all"):
        own = [result for result in results if group in (*result.groups, "all")]
        due = [result for result in own if result.due]
        times_ms = [result.trip_ms for result in due if result.trip_ms is not None]
        row: dict[str, Any] = {"group": group, "scenarios": len(own)}
        row["false_trips"] = sum(result.false_trip for result in own)
        row |= {"faults": sum(r.faulted for r in own), "tripped": sum(r.tripped for r in own)}
        row |= {"able": sum(r.able for r in own), "able_tripped": sum(r.able_tripped for r in own)}
        row |= {"due": len(due), "due_tripped": len(times_ms)}
        row["wrong_poles"] = sum(result.right_poles is False for result in due)
        row |= _percentiles(times_ms) | {"backed_up": sum(result.backed_up for result in own)}
        elements = Counter(name for result in own for name in result.false_elements)
        row["false_by"] = "; ".join(f"{name} {n}" for name, n in elements.most_common()) or None
        rows.append(row)
    return rows


def by_element(results: Sequence[TripResult]) -> list[dict[str, Any]]:
    """Each element's first trip at each terminal, for the faults of up to 100 Ω."""
    times_ms = defaultdict(list)
    for element, ms in (each for result in results if result.able for each in result.elements_ms):
        times_ms[element].append(ms)
    return [
        {"element": e, "trips": len(ms)} | _percentiles(ms) for e, ms in sorted(times_ms.items())
    ]


def by_sir(results: Results) -> list[dict[str, Any]]:
    """A row for each line and ratio, with and without a CVT together."""
    groups = defaultdict(list)
    for result in results:
        groups[result["options"]["length_km"], result["options"]["sir"]].append(result)
    rows = []
    for (km, sir), own in groups.items():
        times_ms = [result["trip_ms"] for result in own if result["tripped"]]
        rows.append(
            {"length_km": km, "sir": sir, "faults": len(own), "tripped": len(times_ms)}
            | {"median_ms": _percentiles(times_ms)["median_ms"]}
            | {"longest_ms": max(times_ms, default=None)}
            | {"by_distance": sum("distance" in result["elements_ms"] for result in own)}
            | {"failed": sum(not result["passed"] for result in own)}
        )
    return rows


def _percentiles(times_ms: Sequence[float]) -> dict[str, Any]:
    shares = {"median_ms": 50, "p99_ms": 99}
    return {
        k: round(float(np.percentile(times_ms, n)), 2) if times_ms else None
        for k, n in shares.items()
    }


def _row(result: TripResult) -> dict[str, Any]:
    cells = {k: int(v) if isinstance(v, bool) else v for k, v in result._asdict().items()}
    del cells["elements_ms"]
    return cells | {key: "; ".join(getattr(result, key)) for key in ("false_elements", "groups")}
