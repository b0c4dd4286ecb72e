"""Scores the arbiter and the inference side by side, on every shared set and on the blind study.

python -m tests.both_locators [--blind SCENARIOS] [--seed SEED] [--list] [PATTERN ...]

Each shared case is run from all its terminals, and from each alone. `--list` prints each case that
the inference gets wrong or leaves undetermined. Both locators get the same messages.
"""

import argparse
import contextlib
import csv
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from ied.analysis import offline
from ied.common.printing import table
from ied.common.workers import spread
from ied.settings.line import load_settings
from ied.testbench.blind import records
from ied.testbench.blind.scenario import draw
from ied.testbench.blind.scoring import COUNTS, score
from ied.testbench.verdicts import is_wrong
from locator import inference, verdict
from tests.support import SHARED

LOCATORS = {
    "arbiter": contextlib.nullcontext,
    "inference": lambda: mock.patch.object(verdict, "event_of", lambda d, _: inference.event_of(d)),
}
MARKS = ("decided", "wrong", "mistyped", "doubled", "located", "covered")
# An event is a row's if it is this near to the row's time, and a double if this near to its event.
SAME_S, CLEARED_S = 0.03, 0.15


class Case(NamedTuple):
    group: str
    settings: Path
    paths: list
    row: dict


def shared_cases():
    for folder, settings, names, row in (*_checked_rows(), *_mistakes()):
        group = "/".join(folder.relative_to(SHARED).parts[: 1 + ("grid" in folder.parts)])
        ends = [n for n, name in enumerate(names) if name]
        for kept in [ends] + [[n] for n in ends] * (len(ends) > 1 and "settings" not in row):
            paths = [folder / name if n in kept else None for n, name in enumerate(names)]
            words = f"{group}, {'one end' if len(kept) == 1 else 'all ends'}"
            yield Case(words, folder / settings, paths, row)


def _checked_rows():
    for path in sorted(SHARED.rglob("check.csv")):
        for row in csv.DictReader(path.read_text().splitlines()):
            if names := [row[key] for key in row if key.startswith("record_")]:
                yield path.parent, row.get("settings", "line.toml"), names, row


def _mistakes():
    for path in sorted(SHARED.glob("mistakes/*/expect.txt")):
        command = re.match(r"ied locate line.toml (\S+\.cfg) (\S+)", text := path.read_text())
        if command and (right := re.search(r"right: (\d+) km (\w+)", text)):
            row = {"distance_km": right[1], "fault_type": right[2], "settings": "line.toml"}
            yield path.parent, "line.toml", [command[1], command[2].strip("-")], row


def marks_of(row, events):
    """The row's event is the one at its time, or else the first that is placed or typed."""
    event = min(events, key=lambda e: (e.status != "located", not e.fault_type, e.time_ns))
    if stamp := row.get("minute_second"):
        due_s = 60 * int(stamp[:2]) + float(stamp[3:])
        event = min(events, key=lambda e: abs(e.time_ns / 1e9 % 3600 - due_s))
        if abs(event.time_ns / 1e9 % 3600 - due_s) > SAME_S:
            return Counter(), event
    place, true_type = row["distance_km"], row.get("fault_type") or None
    error_km = None
    if place not in ("", "external") and event.distance_km is not None:
        error_km = abs(event.distance_km - float(place))
    other_leg = event.section and row.get("section") not in (None, event.section)
    wrong = other_leg or is_wrong(place != "external", event.status, error_km, event.uncertainty_km)
    # Only the simulated grid's rows say that there was no fault by naming no type.
    has_type = true_type or "fault_ohm" in row
    others = (e for e in events if 0 < (e.time_ns - event.time_ns) / 1e9 < CLEARED_S)
    marks = {
        "decided": event.status != "undetermined",
        "wrong": place and wrong,
        "mistyped": has_type and event.fault_type not in (None, true_type),
        "doubled": any(others),
        "located": error_km is not None,
        "covered": error_km is not None and error_km <= event.uncertainty_km,
    }
    return Counter(key for key, value in marks.items() if value), event


def scored_case(case):
    settings = load_settings(case.settings)
    recordings, found = offline.read_recordings(settings, case.paths, True), {}
    for name, chosen in LOCATORS.items():
        with chosen():
            found[name], event = marks_of(case.row, offline.locate(settings, recordings))
    files = " ".join(str(path.relative_to(SHARED)) if path else "-" for path in case.paths)
    return [case.group], found, f"{files} {case.row['distance_km']}: {_in_words(event)}"


def scored_scenario(task):
    (settings, recordings, _), truth = records.given(scenario := draw(*task))
    found, events = {name: Counter() for name in LOCATORS}, []
    for name, chosen in LOCATORS.items() if settings else ():
        with chosen():
            events = (analysis := offline.analyse(settings, recordings)).events
        marks = score(scenario, truth.happened_ns, events, analysis.revisions)
        found[name].update(key for key in COUNTS if getattr(marks, key))
        found[name].update(located=len(marks.located))
        found[name].update(covered=sum(km <= stated for km, stated in marks.located))
    return [*truth.groups, "all"], found, f"scenario {task[1]}: {[*map(_in_words, events)]}"


def _in_words(event):
    return f"{event.status} {event.fault_type} {event.distance_km} ± {event.uncertainty_km}"


def report(results, keys):
    """A row for each group, and in each cell the arbiter's count and then the inference's."""
    totals, cases = defaultdict(lambda: defaultdict(Counter)), Counter()
    for groups, found, _ in results:
        cases.update(groups)
        for group in groups:
            for name, marks in found.items():
                totals[group][name] += marks
    rows = [
        (group, cases[group], *(" / ".join(str(own[n][key]) for n in LOCATORS) for key in keys))
        for group, own in sorted(totals.items())
    ]
    return table([(" / ".join(LOCATORS), "cases", *keys), *rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*")
    parser.add_argument("--blind", type=int, default=0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    if options.blind:
        tasks, keys = [(options.seed, n) for n in range(options.blind)], (*COUNTS, *MARKS[-2:])
        results = spread(scored_scenario, tasks, None, "locating")
    else:
        patterns, keys = options.patterns or [""], MARKS
        cases = [c for c in shared_cases() if any(each in c.group for each in patterns)]
        results = spread(scored_case, cases, None, "locating")
    for _, found, words in results if options.list else ():
        faults = [key for key in COUNTS[1:] if found["inference"][key]]
        if faults or not found["inference"]["decided"]:
            print(words, *(each.upper() for each in faults))
    print(report(results, keys))


if __name__ == "__main__":
    main()
