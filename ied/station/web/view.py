"""What the page draws of one event. Times are in µs from the event, which a browser can hold."""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np

from detectors.protection.elements import ANSI_NUMBERS
from ied.station.store import maps
from ied.station.store.event_report import EventReport
from ied.station.store.layout import Layout
from ied.station.web.clocks import Cutting, clocks_ahead_ns
from ied.station.web.impedance_plane import plane_of

# The lattice runs for this many transits, and follows a wave through this many reflections.
TRANSITS, MOST_TURNS = 3.1, 6

# A record, and how far its clock and the protection's are ahead of the event's, in ns.
_Shifted = tuple[Cutting, int, int]


def view_of(event_report: EventReport, links: dict[str, str]) -> dict[str, Any]:
    """`links` gives the URL of each file."""
    layout, km = event_report.layout, event_report.event["distance_km"]
    section, cuttings = event_report.event["section"], list(_cuttings(event_report))
    return {
        "event": event_report.event,
        "layout": layout.model_dump(),
        "records": [_record(event_report, *each) for each in cuttings],
        "planes": _planes(event_report, cuttings),
        "ansi": ANSI_NUMBERS,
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


def _cuttings(event_report: EventReport) -> Iterator[_Shifted]:
    for terminal in event_report.layout.terminals:
        if own := [Cutting.of(each) for each in event_report.records if each.terminal == terminal]:
            protection_ns, shifts_ns = clocks_ahead_ns(event_report, own)
            for cutting, shift_ns in zip(own, shifts_ns, strict=True):
                yield cutting, shift_ns, protection_ns


def _planes(event_report: EventReport, cuttings: list[_Shifted]) -> list[dict[str, Any]]:
    """One for each terminal with zones, from the protection's record of the fault's beginning."""
    event, planes = event_report.event, []
    named = event["fault_type"] or "".join(trip["phases"] for trip in event.get("trips", ()))
    phases = "".join(dict.fromkeys(each for each in named if each in "ABC"))
    for zones in event_report.layout.zones if phases else ():
        own = [
            (cutting, event["time_ns"] + shift_ns)
            for cutting, shift_ns, _ in cuttings
            if cutting.is_protections and cutting.terminal == zones.terminal
        ]
        if own:
            cutting, zero_ns = min(own, key=lambda each: abs(each[0].record.start_ns - each[1]))
            planes.append(plane_of(zones, cutting, phases, zero_ns))
    return planes


def _record(
    event_report: EventReport, cutting: Cutting, shift_ns: int, protection_shift_ns: int
) -> dict[str, Any]:
    event, layout, parsed = event_report.event, event_report.layout, cutting.record
    end = layout.terminals.index(cutting.terminal)
    began_ns = event["time_ns"] + round(layout.delays_ns[end])
    zero_ns = began_ns + shift_ns
    return {
        "end": end,
        "slow": cutting.is_protections,
        "signals": [
            {"name": s.name, "edges": np.flatnonzero(np.diff(s.values, prepend=False)).tolist()}
            for s in parsed.statuses
            if s.values.any()
        ],
        "trips": [
            trip | {"at_us": (trip["time_ns"] - began_ns - protection_shift_ns) / 1e3}
            for trip in event.get("trips", ())
            if trip["terminal"] == cutting.terminal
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
            for mark in cutting.marks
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
