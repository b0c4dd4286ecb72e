"""Events as people take them away: a table, a text report, and the files of one event."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from ied.common.event_rows import FILE_COLUMNS, FIRST_COLUMNS, cells_of
from ied.common.printing import (
    coordinates_in_words,
    found_in_words,
    plain,
    table,
    trips_in_words,
)
from ied.common.rounding import rounded, rounded_pair
from ied.common.times import iso_time
from ied.settings.tables import inert
from ied.station.store import maps
from ied.station.store.event_report import EventReport

# The column, and the option of `ied events`, for each field of a finding.
FINDING_NAMES = {
    "distance_km": "found_km",
    "section": "found_section",
    "tower": "found_tower",
    "external": "found_external",
    "cause": "cause",
    "note": "note",
}
COLUMNS = (*FIRST_COLUMNS, "latitude", "longitude", *FINDING_NAMES.values())
# The mark tells a spreadsheet that the names are UTF-8.
CSV_HEADER = "\ufeff" + ",".join(COLUMNS) + "\r\n"


def csv_rows(events: Iterable[dict[str, Any]], columns: Sequence[str] = COLUMNS) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    for event in events:
        cells = cells_of(event)
        if finding := event.get("finding"):
            cells |= {column: finding[key] for key, column in FINDING_NAMES.items()}
        writer.writerow(inert(cells.get(column)) for column in columns)
    return text.getvalue()


def csv_of_files(events: Iterable[dict[str, Any]]) -> str:
    """Write CSV with the further columns that events from record files have."""
    return f"\ufeff{','.join(FILE_COLUMNS)}\r\n{csv_rows(events, FILE_COLUMNS)}"


def text_report(event_report: EventReport) -> str:
    event, layout = event_report.event, event_report.layout
    facts = {
        "Line": f"{layout.name}, {layout.nominal_kv:g} kV {layout.kind}, {layout.length_km:g} km",
        "Time": event["time"],
        "Status": event["status"],
        "Fault type": event["fault_type"],
    }
    km, unsure_km = event["distance_km"], event["uncertainty_km"]
    if km is not None:
        ways = zip(layout.away_km(event["section"], km), layout.terminals, strict=False)
        facts["Distance"] = ", ".join(f"{rounded(way, unsure_km)} km from {at}" for way, at in ways)
        facts["Uncertainty"] = f"± {rounded_pair(km, unsure_km)[1]} km, 95 times in 100"
    facts |= {"Method": event["method"], "Section": event["section"]}
    if span := event["span"]:
        past = rounded(span["past_km"], unsure_km)
        facts["Span"] = f"{past} km from {span['from_tower']} to {span['to_tower']}"
    facts["Coordinates"] = coordinates_in_words(event)
    facts |= {"Evidence": event["evidence"], "Late": "yes" if event["late"] else None}
    facts["Protection"] = "\n".join(trips_in_words(event))
    lines = [f"Event {event['number']}, revision {event['revision']}", ""]
    lines += _labelled(facts)
    if finding := event.get("finding"):
        missed_km = event_report.missed_km()
        found = {
            "Found": found_in_words(finding, layout.terminals[0]),
            "Error": None if missed_km is None else f"{missed_km:.3f} km",
        }
        found |= {key.capitalize(): finding[key] for key in ("cause", "note", "recorded")}
        lines += ["", "The crew's finding", *_labelled(found)]
    named = event_report.named_records()
    about = ("quantity", "mode", "terminal", *["section"] * bool(layout.legs))
    parts: dict[str, list[tuple[object, ...]]] = {
        "Estimates": [("method", "km", "± km", *about)]
        + [
            (
                e["method"],
                *rounded_pair(e["distance_km"], e["uncertainty_km"]),
                *map(e.get, about),
            )
            for e in event["estimates"]
        ],
        "Candidates": [("km", "score"), *(tuple(c.values()) for c in event["candidates"])],
        "Protection": [("terminal", "time", "element", "operation")]
        + [
            (each["terminal"], iso_time(each["time_ns"]), each["element"], _operation(each))
            for each in sorted(
                [*event.get("pickups", ()), *event.get("trips", ())], key=itemgetter("time_ns")
            )
        ],
        "Fronts": [("terminal", "time", "quantity", "mode", "polarity")]
        + [
            (record.terminal, iso_time(mark.time_ns), mark.quantity, mark.mode, mark.polarity)
            for record in named.values()
            for mark in record.marks
        ],
        "Sources": [("terminal", "file", "the device's answer")]
        + [tuple(each.values()) for each in event.get("sources", ())],
        "Records": [("terminal", "file"), *((r.terminal, f"{n}.cfg") for n, r in named.items())],
    }
    for title, rows in parts.items():
        lines += ["", title, table(rows)] if len(rows) > 1 else []
    kept = {record.terminal for record in named.values()}
    notes = [
        *event["warnings"],
        *(f"no record of {t} is kept" for t in layout.terminals if t not in kept),
    ]
    lines += ["", "Warnings", *(f"- {plain(note)}" for note in notes)] if notes else []
    return "\n".join(lines) + "\n"


def _labelled(facts: dict[str, Any]) -> list[str]:
    return [
        f"{'' if n else name + ':':<13}{plain(line)}"
        for name, value in facts.items()
        for n, line in enumerate(value.split("\n") if value else ())
    ]


def _operation(told: dict[str, Any]) -> str:
    if "phases" not in told:
        return told["direction"] or "picked up"
    return f"trip {told['phases']}" + ", withheld" * bool(told.get("withheld"))


def files(event_report: EventReport) -> dict[str, bytes]:
    found = {
        f"{event_report.stem}.txt": text_report(event_report).encode(),
        f"{event_report.stem}.json": json.dumps(event_report.event).encode() + b"\n",
    }
    if features := maps.features_of(event_report):
        found[f"{event_report.stem}.geojson"] = maps.geojson(features)
        found[f"{event_report.stem}.kml"] = maps.kml(features)
    for name, record in event_report.named_records().items():
        found |= {f"{name}.cfg": record.cfg, f"{name}.dat": record.dat}
    return found
