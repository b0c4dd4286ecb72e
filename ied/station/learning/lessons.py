"""The stored events whose waves began at a known place."""

import itertools
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ied.analysis.fitting import RecordedCase
from ied.settings.line import LineSettings
from ied.station.store import queries
from ied.station.store.event_report import EventReport
from locator import Flag, Report
from locator.reasons import NO_FAULT_WAVE

# Waves that passed through are sought among this many of the last external events.
MOST_SEARCHED = 1000
# The reasons of an external event whose wave may have begun between the terminals, or has no front.
# Those of the last line are in events that earlier releases stored.
NOT_THROUGH = {
    *("was_parallel", "was_stroke", "was_nothing", "times_inside", NO_FAULT_WAVE),
    *("in_dead_time", "opened", "withdrawn", "no_step"),
    *("waves_crossed", "waves_from_buses", "clearing"),
}
ENERGISED = {"closed_sound", "closed_unknown"}

FlagsOf = Callable[[EventReport, LineSettings], Sequence[Flag | Report]]


def lessons(database: sqlite3.Connection, line: str, most: int) -> list[dict[str, Any]]:
    """The last `most` that a crew has placed, and the last `most` that passed through the line."""
    found = (e for e in queries.events_with_findings(database, line) if _is_placed(e))
    wanted = queries.Filter(line=line, status="external")
    passed = (e for e in queries.events(database, wanted, MOST_SEARCHED) if _passed_through(e))
    events = (*itertools.islice(found, most), *itertools.islice(passed, most))
    return sorted(events, key=lambda event: event["number"])


def _is_placed(event: dict[str, Any]) -> bool:
    finding = event["finding"]
    return bool(finding and (finding["external"] or finding["distance_km"] is not None))


def _passed_through(event: dict[str, Any]) -> bool:
    reasons = set(event.get("reasons", ()))
    if reasons & ENERGISED:
        reasons.discard("times_inside")  # as a wrong speed makes them seem
    return not _is_placed(event) and not reasons & NOT_THROUGH


def cases_of(
    database: sqlite3.Connection,
    settings: LineSettings,
    events: Sequence[dict[str, Any]],
    flags_of: FlagsOf,
) -> Iterator[RecordedCase]:
    line = settings.line()
    sections = [section.name for section in line.route.sections]
    for event in events:
        report, finding = queries.event_report(database, event["number"]), event["finding"] or {}
        distance_km, position = finding.get("distance_km"), None
        if not report or (line.teed and distance_km and finding["section"] not in sections):
            continue
        if line.teed and distance_km is not None:
            position = line.graph().place(finding["section"], distance_km)
        yield RecordedCase(
            name=(name := f"event {event['number']}"),
            record=name,
            flags=partial(flags_of, report),
            distance_km=distance_km and min(distance_km, line.length_km),
            position=position,
            energised=distance_km is None and not ENERGISED.isdisjoint(event.get("reasons", ())),
            optional=True,
        )
