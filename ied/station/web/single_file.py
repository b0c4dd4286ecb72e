"""The page's view of some events, as one HTML file that needs no server."""

import base64
import html
import json
from collections.abc import Sequence
from pathlib import Path

from ied.station.store import exports
from ied.station.store.event_report import EventReport
from ied.station.web.view import view_of

STATIC = Path(__file__).with_name("static")
_STYLES = ("vendor/uPlot.min.css", "style.css")
_SCRIPTS = (
    "vendor/uPlot.iife.min.js",
    "dom.js",
    "line.js",
    "waveforms.js",
    "lattice.js",
    "impedance.js",
    "route.js",
    "event.js",
    "report.js",
)


def single_file(report: EventReport) -> str:
    return opening(report.layout.name) + event(report, with_files=True) + closing()


def opening(line: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(line)}: fault report</title>
<style>{_joined(_STYLES)}</style>
<main></main>
"""


def event(report: EventReport, with_files: bool) -> str:
    """Its summary stands apart, so that the table need not parse any waveform."""
    files = exports.files(report) if with_files else {}
    prefix = "data:application/octet-stream;base64,"
    links = {name: prefix + base64.b64encode(body).decode() for name, body in files.items()}
    return _data("event", report.event) + _data("view", view_of(report, links))


def closing() -> str:
    return f"<script>{_joined(_SCRIPTS)}</script>\n</html>\n"


def _data(kind: str, value: object) -> str:
    text = json.dumps(value).replace("<", "\\u003c")  # no name can end the script
    return f'<script type="application/json" data-kind="{kind}">{text}</script>\n'


def _joined(names: Sequence[str]) -> str:
    return "\n".join((STATIC / name).read_text(encoding="utf-8") for name in names)
