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
    "event.js",
)


def single_file(reports: Sequence[EventReport]) -> str:
    views = [
        view_of(
            report,
            {
                name: f"data:application/octet-stream;base64,{base64.b64encode(body).decode()}"
                for name, body in exports.files(report).items()
            },
        )
        for report in reports
    ]
    data = json.dumps(views).replace("<", "\\u003c")  # no name can end the script
    styles, scripts = (
        "\n".join((STATIC / name).read_text(encoding="utf-8") for name in names)
        for names in (_STYLES, _SCRIPTS)
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(reports[0].layout.name)}: fault report</title>
<style>{styles}</style>
<main></main>
<script>{scripts}
for (const view of {data}) {{
  showEvent(document.querySelector("main").appendChild(el("section", {{ class: "card" }})), view);
}}
</script>
</html>
"""
