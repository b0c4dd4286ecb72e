"""What the commands print on standard output."""

import json
import math
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from ied.common.rounding import rounded_pair, with_uncertainty
from ied.common.times import iso_time
from sim_sources import Record

# Hardly any one span is longer, so the line may bend between two towers that are further apart.
LONGEST_SPAN_KM = 2.0


def show(item: dict[str, Any], text: str, as_json: bool) -> None:
    print(json.dumps(item, allow_nan=False) if as_json else text, flush=True)


def show_event(event: dict[str, Any], first_terminal: str, as_json: bool) -> None:
    show(event, event_in_words(event, first_terminal), as_json)


def event_in_words(event: dict[str, Any], first_terminal: str) -> str:
    text = f"{event['time']}  {event['line']}  {event['status']}"
    if "number" in event:
        text = f"{event['number']:>6}  {text}"
    if event["distance_km"] is not None:
        text += f"  {with_uncertainty(event['distance_km'], event['uncertainty_km'])}"
        text += f" from {first_terminal}"
        text += f" ({event['method']})"
    if event["section"]:
        text += f"  section {event['section']}"
    if span := event["span"]:
        text += f"  span {span['from_tower']} to {span['to_tower']}"
    if event["fault_type"]:
        text += f"  {event['fault_type']}"
    if event["late"]:
        text += "  late"
    if (true_km := event.get("true_distance_km")) is not None:
        text += f"  (true {true_km:.3f} km"
        text += f" in {event['true_section']}" if event.get("true_section") else ""
        if event["distance_km"] is not None:
            text += f", error {1e3 * (event['distance_km'] - true_km):+z.0f} m"
        text += f", latency {event['latency_ms']:.2f} ms)"
    if event["status"] == "undetermined" and event["candidates"]:
        places = (f"{c['distance_km']:.1f} km ({c['score']:.2f})" for c in event["candidates"])
        text += f"\n  candidates: {', '.join(places)}"
    if place := coordinates_in_words(event):
        text += f"\n  coordinates: {place}"
    if finding := event.get("finding"):
        said = (found_in_words(finding, first_terminal), finding["cause"], finding["note"])
        text += f"\n  finding: {'; '.join(' '.join(each.split()) for each in said if each)}"
    text += "".join(f"\n  {words}" for words in trips_in_words(event))
    text += "".join(f"\n  {words}" for words in devices_in_words(event))
    text += "".join(f"\n  warning: {warning}" for warning in event["warnings"])
    return "\n".join(map(plain, text.split("\n")))


def events_in_cells(events: Sequence[dict[str, Any]], first_terminal: str) -> list[list[object]]:
    """A row for each, for more events than could be read with their warnings."""
    teed = ["section"] * any(event["section"] for event in events)
    head = ["time", "status", f"km from {first_terminal}", "± km", *teed, "type", "method"]
    mapped = ["latitude", "longitude"] * any(event.get("coordinates") for event in events)
    rows: list[list[object]] = [[*head, "follows", "records", "warnings", *mapped]]
    for event in events:
        km, point = event["distance_km"], event.get("coordinates")
        rows.append(
            [
                f"{event['time'][:23]}Z",
                event["status"],
                *((None, None) if km is None else rounded_pair(km, event["uncertainty_km"])),
                *(event[key] for key in (*teed, "fault_type", "method", "follows")),
                " ".join(each["terminal"] for each in event["sources"]),
                len(event["warnings"]),
                *(point and f"{point[key]:.6f}" for key in mapped),
            ]
        )
    return rows


def coordinates_in_words(event: dict[str, Any]) -> str:
    """Write the coordinates in the form that a map's search box takes."""
    if not (place := event.get("coordinates")):
        return ""
    words = f"{place['latitude']:.6f}, {place['longitude']:.6f}"
    if place["between_km"] > LONGEST_SPAN_KM:
        words += f" (if the line is straight between towers {place['between_km']:.1f} km apart)"
    return words


def found_in_words(finding: dict[str, Any], first_terminal: str) -> str:
    if finding["distance_km"] is None:
        return "behind a terminal" * bool(finding["external"])
    words = f"{finding['distance_km']:.3f} km from {first_terminal}"
    words += f" in section {finding['section']}" if finding["section"] else ""
    return words + (f", at tower {finding['tower']}" if finding["tower"] else "")


def trips_in_words(event: dict[str, Any]) -> list[str]:
    """All the phases that tripped at each terminal, and when each of the later ones joined."""
    groups: dict[str, list[dict[str, Any]]] = {}
    for trip in event.get("trips", ()):
        head = f"trip at {trip['terminal']}:"
        if trip.get("withheld"):
            head = f"no {head} the bridge was disarmed, and withheld"
        groups.setdefault(head, []).append(trip)
    return [f"{head} {_steps(own, event['time_ns'])}" for head, own in groups.items()]


def _steps(trips: list[dict[str, Any]], began_ns: int) -> str:
    named, steps = set[str](), list[tuple[str, str]]()
    for trip in sorted(trips, key=itemgetter("time_ns")):
        added = "".join(phase for phase in trip["phases"] if phase not in named)
        if added or not steps:
            named.update(added)
            steps.append((added, f"by {trip['element']}, at {after_ms(trip, began_ns):+.2f} ms"))
    (first, cause), *later = steps
    words = f"{''.join(phase for phase in 'ABCPN' if phase in named)} {cause}"
    return words + f" ({first} first, then {'; '.join(map(' '.join, later))})" * bool(later)


def after_ms(trip: dict[str, Any], began_ns: int) -> float:
    """The event's time has been corrected for a clock that is out by whole seconds."""
    delay_ms: float = trip.get("delay_ns", 0) / 1e6
    return math.remainder((trip["time_ns"] - began_ns) / 1e6 - delay_ms, 1000) + delay_ms


def devices_in_words(event: dict[str, Any]) -> list[str]:
    """What the installed relays and recorders said, each once."""
    said = (each for each in event.get("sources", ()) if each["device_answer"])
    return [
        *dict.fromkeys(f"the device at {s['terminal']} gave {s['device_answer']}" for s in said)
    ]


def headed(rows: Sequence[dict[str, Any]]) -> list[list[object]]:
    """The rows' values under their keys, or nothing if there is no row."""
    heads: list[list[object]] = [[key.replace("_", " ") for key in row] for row in rows[:1]]
    return heads + [[*row.values()] for row in rows]


def table(rows: Iterable[Iterable[object]]) -> str:
    """Columns padded to one width, the first to the left and the others to the right."""
    cells = [["-" if cell is None else plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def plain(cell: object) -> str:
    """A name from a file must not steer the terminal."""
    text = f"{cell:.6g}" if isinstance(cell, float) else str(cell)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def show_record(record: Record, as_json: bool) -> None:
    channels = []
    for channel in record.channels:
        values = channel.values[np.isfinite(channel.values)]
        channels.append(
            {
                "name": channel.name,
                "unit": channel.unit,
                "min": float(values.min()) if values.size else None,
                "max": float(values.max()) if values.size else None,
                "missing": channel.values.size - values.size,
            }
        )
    facts = {
        "station": record.station,
        "start": iso_time(record.start_ns),
        "clock_quality": record.clock_quality,
        "rate_hz": record.rate_hz,
        "samples": record.times_s.size,
        "duration_s": float(record.times_s[-1]),
    }
    shown = facts | {"rate_hz": f"{record.rate_hz:.10g}" if record.rate_hz else "uneven"}
    lines = [f"{key}: {plain(value)}" for key, value in shown.items()]
    lines.append(table([("channel", "unit", "min", "max", "missing"), *map(dict.values, channels)]))
    statuses = [
        {"name": s.name, "first": int(s.values[0]), "changes": int(np.diff(s.values).sum())}
        for s in record.statuses
    ]
    if statuses:
        lines.append(table([("status", "first", "changes"), *map(dict.values, statuses)]))
    warnings = [*record.warnings, *(channel.flaw for channel in record.channels if channel.flaw)]
    lines += [f"warning: {plain(warning)}" for warning in warnings]
    parts = {"channels": channels, "statuses": statuses, "warnings": warnings}
    show(facts | parts, "\n".join(lines), as_json)


def show_calibration(report: dict[str, Any], as_json: bool) -> None:
    velocity = report["velocity"]
    lines = [
        f"{report['line']}: {velocity['km_per_s']:.0f} km/s "
        f"± {velocity['uncertainty_percent']:.3g} %, "
        f"dispersion {velocity['dispersion']:.3g}, delay {report['delay_ns']:.0f} ns"
    ]
    lines += [
        f"delay at {plain(name)}: {ns:.0f} ns" for name, ns in [*report["delays_ns"].items()][2:]
    ]
    lines += [
        f"{mode} mode about phase {report['centre_phase']}: {velocity[mode]['km_per_s']:.0f} km/s"
        for mode in ("alpha", "beta")
        if "km_per_s" in velocity[mode]
    ]
    lines += [
        f"section {section['name']}: {section['km_per_s']:.0f} km/s"
        for section in report["sections"]
        if section["km_per_s"]
    ]
    if echo := velocity.get("echo"):
        lines.append(f"echoes: {echo['km_per_s']:.0f} km/s, scatter {echo['scatter_ns']:.0f} ns")
    rows: list[tuple[object, ...]] = [
        ("record", "known km", "before m", "after m", "left out m", "echoes m")
    ]
    for fault in report["faults"]:
        errors = (
            fault[key] for key in ("before_km", "residual_km", "left_out_km", "echo_residual_km")
        )
        known = "external" if fault["distance_km"] is None else fault["distance_km"]
        rows.append((fault["record"], known, *(e if e is None else round(1e3 * e) for e in errors)))
    lines += [table(rows), *(f"not used: {plain(cause)}" for cause in report["set_aside"])]
    if gain := report["gain"]:
        before_m, left_out_m = (round(1e3 * gain[key]) for key in ("before_km", "left_out_km"))
        lines.append(f"median error: {before_m} m before, and {left_out_m} m with each left out")
    show(report, "\n".join(lines), as_json)
