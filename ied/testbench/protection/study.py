"""`ied study protection`: runs the scenarios and the SIR faults, and prints a table for each."""

import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ied.common.errors import InputError, writing
from ied.common.printing import show, table
from ied.common.workers import spread
from ied.settings.tables import write_table
from ied.testbench.blind.study import SCENARIOS
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.protection import sir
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
    seeds = range(options.seed, options.seed + options.seeds)
    tasks = [(seed, n, extra) for seed in seeds for n in range(options.scenarios or SCENARIOS)]
    results = spread(result_of, tasks, options.jobs, "protecting", "scenario")
    cases = sir.cases()
    chosen = np.random.default_rng(options.seed).permutation(len(cases))[: options.faults]
    trials = [(cases[n], options.seed, extra) for n in sorted(chosen)]
    faults = spread(sir.row_of, trials, options.jobs, "SIR diagrams")
    tables = {"summary": summary(results), "sir-summary": sir.summary(faults)}
    with writing(folder):
        write_table(folder / "scenarios.csv", [_row(result) for result in results])
        write_table(folder / "sir.csv", faults)
        sir.plot(folder / "sir.png", faults)
        for name, rows in tables.items():
            write_table(folder / f"{name}.csv", rows)
    for rows in tables.values():
        for row in rows if options.json else ():
            show(row, "", True)
        if not options.json:
            head = [key.replace("_", " ") for key in rows[0]]
            print(table([head, *(row.values() for row in rows)]), end="\n\n")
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
        row |= {"due": len(due), "due_tripped": len(times_ms)}
        row["wrong_poles"] = sum(result.right_poles is False for result in due)
        for key, share in (("median_ms", 50), ("p99_ms", 99)):
            row[key] = round(float(np.percentile(times_ms, share)), 2) if times_ms else None
        elements = Counter(name for result in own for name in result.false_elements)
        row["false_by"] = "; ".join(f"{name} {n}" for name, n in elements.most_common()) or None
        rows.append(row)
    return rows


def _row(result: TripResult) -> dict[str, Any]:
    cells = {k: int(v) if isinstance(v, bool) else v for k, v in result._asdict().items()}
    return cells | {key: "; ".join(getattr(result, key)) for key in ("false_elements", "groups")}
