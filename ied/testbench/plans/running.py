"""Runs a plan. `ied test`, `ied.run_plan` and the protection study's SIR diagrams are this."""

import contextlib
import logging
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from ied.common.errors import InputError
from ied.common.printing import plain
from ied.common.workers import in_turn, progress
from ied.testbench.plans import offline
from ied.testbench.plans.cases import Case
from ied.testbench.plans.judging import result_of
from ied.testbench.plans.plan import SHIPPED, Plan, load_plan, read_links
from ied.testbench.plans.results import Result, Results
from ied.testbench.plans.shots import Shot
from ied.testbench.plans.trial import Observed
from ied.testbench.plans.waveform_svg import waveforms

log = logging.getLogger(__name__)

# A process takes as long to start as this many cases, and is given the second number at a time.
FEW_CASES, BATCH = 24, 32
MOST_WARNINGS = 20

_Path = str | os.PathLike[str]
_Take = Callable[[Result, str], None]


def run_plan(
    plan: _Path | Plan,
    output: _Path | None = None,
    *,
    lab: bool | _Path = False,
    interface: str | None = None,
    cases: Iterable[int] = (),
    compare: _Path | None = None,
    jobs: int | None = 1,
    on_case: Callable[[Result], None] | None = None,
) -> Results:
    """Run a plan's file, or a shipped plan by its name, with the options of `ied test`.

    It writes files only if it has an `output` folder. `jobs` processes share the cases, and None
    takes all cores. `InputError` names every mistake in the plan, before anything has run.
    """
    plan = plan if isinstance(plan, Plan) else load_plan(plan, offline=not lab)
    if chosen := frozenset(cases):
        plan.choose(chosen)
    if compare and not output:
        raise InputError("compare: needs an output folder, whose report then has the comparison")
    before = Results.read(Path(compare)) if compare else None
    play = _in_lab(plan, lab, interface) if lab else _offline(plan, interface, jobs)
    mode, folder = "in the lab" if lab else "offline", Path(output) if output else None
    results = Results(plan.name, len(plan), plan.plugins(), mode, bool(plan.subscriptions), folder)
    warned = set[str]()
    with contextlib.ExitStack() as stack:
        save = None
        if folder:
            from ied.testbench.plans.folder import saving

            save = stack.enter_context(saving(results, _command(plan, lab, interface), before))

        def take(result: Result, drawings: str) -> None:
            if save:
                save(result, drawings)
            results.note(result)
            for words in result["warnings"]:
                if words not in warned and len(warned) < MOST_WARNINGS:
                    warned.add(words)
                    log.warning("case %d: %s", result["case"], plain(words))
            if on_case:
                on_case(result)

        play(take)
    return results


def _offline(plan: Plan, interface: str | None, jobs: int | None) -> Callable[[_Take], None]:
    if interface:
        raise InputError("--interface: needs --lab")

    def play(take: _Take) -> None:
        processes = 1 if len(plan) <= FEW_CASES and not jobs else jobs
        with contextlib.closing(
            in_turn(_played, plan, processes, "testing", "case", BATCH)
        ) as each:
            for result, drawings in each:
                take(result, drawings)

    return play


def _played(case: Case) -> tuple[Result, str]:
    try:
        return _judged(case, *offline.play(case))
    except (ValueError, ArithmeticError) as error:
        return _judged(case, Observed(trouble=f"it could not be played: {error}"), None)


def _judged(case: Case, observed: Observed, shot: Shot | None) -> tuple[Result, str]:
    result = result_of(case, observed)
    return result, waveforms(shot, observed) if shot and not result["passed"] else ""


def _in_lab(plan: Plan, links: bool | _Path, interface: str | None) -> Callable[[_Take], None]:
    from ied.lab import event_loop
    from ied.testbench.plans.in_lab import Lab

    lab = Lab(plan, None if isinstance(links, bool) else read_links(Path(links), plan), interface)

    def play(take: _Take) -> None:
        with progress("testing", len(plan), "case") as bar:

            def on_played(case: Case, observed: Observed, shot: Shot | None) -> None:
                take(*_judged(case, observed, shot))
                bar.update()

            event_loop.run(lab.run(on_played))

    return play


def _command(plan: Plan, lab: bool | _Path, interface: str | None) -> str:
    """The command that runs this plan again, from the same working folder."""
    name = plan.path.stem if plan.path in SHIPPED.values() else str(plan.path)
    words = ["ied", "test", name, *(["--lab"] if lab else [])]
    words += [] if isinstance(lab, bool) else [os.fspath(lab)]
    words += ["--interface", interface] if interface else []
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
