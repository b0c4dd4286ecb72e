"""Writes a run's files. Each result is saved as it comes, so a run that is cut short keeps them."""

import contextlib
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ied.common.errors import InputError, writing
from ied.testbench.plans import exports, report
from ied.testbench.plans.plots import CAPTIONS, write_plots
from ied.testbench.plans.results import FILE, Result, Results

CSV, JUNIT, REPORT = "cases.csv", "junit.xml", "report.html"
_FULL = "<p>The report is full, so these waveforms are left out. The command draws them.</p>"


@contextlib.contextmanager
def saving(
    results: Results, command: str, before: Results | None
) -> Iterator[Callable[[Result, str], None]]:
    """It takes each result, with the drawings of a failed one, and replaces an earlier run."""
    folder = results.folder
    assert folder
    own = [CSV, JUNIT, REPORT, *(f"{name}.{kind}" for name in CAPTIONS for kind in ("png", "pdf"))]
    if before and before.folder and folder.exists() and folder.samefile(before.folder):
        raise InputError(f"{folder}: holds the run to compare with; give another folder with -o")
    if not (folder / FILE).exists() and (taken := [n for n in own[:3] if (folder / n).exists()]):
        raise InputError(
            f"{folder / taken[0]}: exists, and is of no earlier run; give another folder"
        )
    with contextlib.ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            failures = stack.enter_context(
                tempfile.TemporaryFile("w+", encoding="utf-8", dir=folder)
            )

        def save(result: Result, drawings: str) -> None:
            with writing(folder):
                # The earlier run stays until this one has a result.
                if not results.count:
                    for name in own if (folder / FILE).exists() else ():
                        (folder / name).unlink(missing_ok=True)
                    (folder / FILE).write_text(json.dumps(results.head()) + "\n", encoding="utf-8")
                with (folder / FILE).open("a", encoding="utf-8") as file:
                    file.write(json.dumps(result) + "\n")
                if not result["passed"]:
                    fits = failures.tell() < report.WAVEFORMS_UP_TO_BYTES
                    failures.write(
                        report.failure_section(result, command, drawings if fits else _FULL)
                    )

        try:
            yield save
        finally:
            if results.count:
                failures.seek(0)
                _write_the_rest(folder, results, command, failures, before)


def _write_the_rest(
    folder: Path, results: Results, command: str, failures: Iterable[str], before: Results | None
) -> None:
    with writing(folder):
        exports.write_csv(folder / CSV, results)
        exports.write_junit(folder / JUNIT, results, command)
        plots = [folder / f"{name}.png" for name in write_plots(folder, results)]
        write_page(folder / REPORT, report.report(results, plots, failures, before))


def write_page(path: Path, pieces: Iterator[str]) -> None:
    with writing(path), path.open("w", encoding="utf-8") as file:
        file.writelines(pieces)
