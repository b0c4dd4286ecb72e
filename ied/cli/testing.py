"""`ied test`: runs a plan, or sets two runs side by side."""

import contextlib
import logging
import sys
from argparse import Namespace
from pathlib import Path

from tqdm import tqdm

import ied
from ied.cli.main import FAILED
from ied.common.errors import InputError, writing
from ied.common.printing import headed, plain, show, table
from ied.testbench.plans import comparing
from ied.testbench.plans.results import Result, Results, in_words

log = logging.getLogger(__name__)


def test(options: Namespace) -> int:
    if len(options.compare) > 1 + (not options.plan) or not (options.plan or options.compare[1:]):
        raise InputError("give a plan with at most one run to compare, or --compare BEFORE AFTER")
    if not options.plan:
        return _compare_alone(options)
    # The repeat of a case must not replace the run that it came from.
    usual = f"results-{Path(options.plan).stem}{'-repeated' * bool(options.case)}"
    folder = options.output or Path(usual)

    def on_case(result: Result) -> None:
        with tqdm.external_write_mode() if sys.stdout.isatty() else contextlib.nullcontext():
            show(result, in_words(result), options.json)

    results = ied.run_plan(
        options.plan,
        folder,
        lab=options.lab,
        interface=options.interface,
        cases=options.case,
        compare=next(iter(options.compare), None),
        jobs=options.jobs,
        on_case=on_case,
    )
    if not options.json:
        print(f"\n{results}", flush=True)
        if options.compare:
            print(f"\n{_side_by_side(Results.read(options.compare[0]), results)}")
    log.info("the report is %s", folder / "report.html")
    return 0 if results.passed else FAILED


def _compare_alone(options: Namespace) -> int:
    if options.lab or options.interface or options.case:
        raise InputError("--lab, --interface and --case need a plan")
    before, after = map(Results.read, options.compare)
    if options.output:
        from ied.testbench.plans.folder import write_page
        from ied.testbench.plans.report import comparison_page

        with writing(options.output):
            options.output.mkdir(parents=True, exist_ok=True)
        write_page(options.output / "comparison.html", comparison_page(before, after))
    for row in comparing.cases(before, after) if options.json else ():
        show(row, "", True)
    if not options.json:
        print(_side_by_side(before, after))
    return 0


def _side_by_side(before: Results, after: Results) -> str:
    changed = comparing.changed(before, after)
    tables = [table(headed(rows)) for rows in (comparing.elements(before, after), changed) if rows]
    sentences = comparing.sentences(before, after, len(changed))
    return "\n\n".join([*tables, "\n".join(map(plain, sentences))])
