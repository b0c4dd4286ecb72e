"""What the page draws of one event. Times are in µs from the event, which a browser can hold."""

import base64
from typing import Any

import numpy as np

from detectors.protection.frames import FRAME_NS
from ied.station.store import maps
from ied.station.store.event_report import EventReport
from ied.station.store.layout import Layout
from ied.wire.waveforms import StoredRecord
from locator.methods import UNSYNCHRONISED
from sim_sources.records.comtrade_cfg import parse_cfg
from sim_sources.records.comtrade_dat import parse_dat

# The lattice runs for this many transits, and follows a wave through this many reflections.
TRANSITS, MOST_TURNS = 3.1, 6
# A record further from its event than this was stamped by another clock.
SAME_CLOCK_NS = 300_000_000


def view_of(event_report: EventReport, links: dict[str, str]) -> dict[str, Any]:
    """`links` gives the URL of each file."""
    layout, km = event_report.layout, event_report.event["distance_km"]
    section = event_report.event["section"]
    return {
        "event": event_report.event,
        "layout": layout.model_dump(),
        "records": _records(event_report),
        "lattice": {
            "end_us": TRANSITS * layout.way[-1][1] / 1e3,
            "rays": [] if km is None else rays(layout, km, section),
        },
        "away_km": [] if km is None else layout.away_km(section, km),
        "map": [
            {"kind": each.kind, "name": each.name, "point": each.point, "paths": each.paths}
            for each in maps.features_of(event_report)
        ],
        "missed_km": event_report.missed_km(),
        "links": links,
    }


def _records(event_report: EventReport) -> list[dict[str, Any]]:
    shown, shifts_ns = [], dict[str, int]()
    for record in event_report.named_records().values():
        shown.append(_record(event_report, record, shifts_ns))
    return shown


def _record(
    event_report: EventReport, record: StoredRecord, shifts_ns: dict[str, int]
) -> dict[str, Any]:
    """The protection's record has no front to go by, so it takes its terminal's last shift."""
    event, layout = event_report.event, event_report.layout
    parsed = parse_dat(record.dat, "record", parse_cfg(record.cfg, "record"))
    end = layout.terminals.index(record.terminal)
    zero_ns, shift_ns = event["time_ns"] + round(layout.delays_ns[end]), 0
    first_ns = record.marks[0].time_ns if record.marks else parsed.start_ns
    unsynchronised = event["method"] == UNSYNCHRONISED and record.marks
    if unsynchronised or abs(first_ns - zero_ns) > SAME_CLOCK_NS:
        due_ns = 0.0
        if (km := event["distance_km"]) is not None:
            due_ns = layout.path(event["section"], km, end)[-1][1]
        shift_ns = first_ns - zero_ns - round(due_ns)
    slow = bool(parsed.statuses) and not record.marks and parsed.rate_hz == 1e9 / FRAME_NS
    shift_ns = shifts_ns[record.terminal] = shifts_ns.get(record.terminal, 0) if slow else shift_ns
    zero_ns += shift_ns
    return {
        "end": end,
        "slow": slow,
        "signals": [
            {"name": s.name, "edges": np.flatnonzero(np.diff(s.values, prepend=False)).tolist()}
            for s in parsed.statuses
            if s.values.any()
        ],
        "trips": [
            trip | {"at_us": (trip["time_ns"] - zero_ns) / 1e3}
            for trip in event.get("trips", ())
            if trip["terminal"] == record.terminal
        ],
        "rate_hz": parsed.rate_hz,
        "start_us": (parsed.start_ns - zero_ns) / 1e3,
        "shift_us": shift_ns / 1e3,
        "channels": [
            {
                "name": channel.name,
                "unit": channel.unit,
                "float32": base64.b64encode(channel.values.astype("<f4").tobytes()).decode(),
            }
            for channel in parsed.channels
        ],
        "marks": [
            {
                "at_us": (mark.time_ns - zero_ns) / 1e3,
                "quantity": mark.quantity,
                "mode": mark.mode,
                "echoes_us": [(mark.time_ns - zero_ns + ns) / 1e3 for ns in mark.echoes_ns],
            }
            for mark in record.marks
        ],
    }


def rays(layout: Layout, fault_km: float, section: str | None = None) -> list[dict[str, Any]]:
    """Bewley's lattice: each wave's `points` as (km, µs), and the `turns` that it has made.

    A terminal reflects a wave. The fault both reflects it and lets it through. What a junction
    reflects is not drawn.
    """
    end_ns, found = TRANSITS * layout.way[-1][1], []
    ends = range(len(layout.terminals))
    paths = [tuple(zip(*layout.path(section, fault_km, end), strict=True)) for end in ends]
    launches = {0.0: 0}
    while launches:
        turns = launches.pop(start_ns := min(launches))
        for places, out in paths:
            back = tuple(2 * out[-1] - ns for ns in out)
            for more, times in enumerate((out, back)):
                points = [(km, (start_ns + ns) / 1e3) for km, ns in zip(places, times, strict=True)]
                found.append({"points": points, "turns": turns + more})
            again_ns = round(start_ns + back[0])
            if start_ns < again_ns < end_ns and turns + 2 <= MOST_TURNS:
                launches.setdefault(again_ns, turns + 2)
    return found
