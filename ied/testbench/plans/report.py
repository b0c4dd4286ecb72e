"""A run as one HTML file, which needs no script and no server."""

import base64
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from ied.common.printing import headed
from ied.common.web_text import escaped, html_row, html_table
from ied.testbench.plans import comparing
from ied.testbench.plans.plots import CAPTIONS
from ied.testbench.plans.results import Result, Results

# A browser is slow to open more.
MOST_ROWS, WAVEFORMS_UP_TO_BYTES = 5000, 50e6
COLUMNS = {
    "trip_ms": "trip ms",
    "element": "first element",
    "status": "status",
    "located_type": "type",
    "located_km": "located km",
    "error_km": "error km",
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 66em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .15em .7em; border-bottom: 1px solid #ddd; text-align: left }
.passed { color: #00694b } .failed { color: #b3261e }
img { max-width: 100% } figure { margin: 1.5em 0 } figcaption { color: #555 }
code { background: #f2f2f2; padding: .15em .4em; user-select: all; overflow-wrap: anywhere }
section { content-visibility: auto; contain-intrinsic-size: auto 22em }
svg { font-size: 11px; margin-right: .6em } svg rect { fill: none; stroke: #bbb }
svg path { fill: none; vector-effect: non-scaling-stroke }
svg .trip { stroke: #000; stroke-dasharray: 4 3 }
"""


def failure_section(result: Result, command: str, drawings: str) -> str:
    number = result["case"]
    missed = "".join(f'<li class="failed">{escaped(words)}</li>' for words in result["failures"])
    missed += "".join(f"<li>{escaped(words)}</li>" for words in result["warnings"])
    repeat = f"<p>Repeat it with <code>{escaped(command)} --case {number}</code></p>"
    title = f"<h3>Case {number}: {escaped(result['name'])}</h3>"
    return f'<section id="case-{number}">{title}\n<ul>{missed}</ul>{repeat}{drawings}</section>\n'


def report(
    results: Results, plots: Iterable[Path], failures: Iterable[str], before: Results | None
) -> Iterator[str]:
    """The page in pieces, so that a long run takes no more memory than a short one."""
    yield _opening(results.name)
    kind = "passed" if results.passed else "failed"
    yield f'<p class="{kind}"><strong>{escaped(results.verdict())}</strong></p>\n'
    if before:
        yield from comparison(before, results)
    if elements := headed(results.elements()):
        yield f"<h2>Elements</h2>\n{html_table(elements)}"
        yield "<p>Each time is that of the earliest terminal, from the fault's start.</p>\n"
    for path in plots:
        image = f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
        caption = f"{CAPTIONS[path.stem]} For print, take {path.stem}.pdf beside this file."
        yield f'<figure><img alt="{path.stem}" src="{image}">'
        yield f"<figcaption>{caption}</figcaption></figure>\n"
    if results.failed:
        yield "<h2>Failed cases</h2>\n"
        yield from failures
    yield "<h2>Cases</h2>\n<table>\n"
    yield html_row(["case", "verdict", "name", *COLUMNS.values()], "th")
    for result in itertools.islice(results, MOST_ROWS):
        verdict = f'<a class="failed" href="#case-{result["case"]}">failed</a>'
        head = f"<tr><td>{result['case']}</td><td>{'passed' if result['passed'] else verdict}</td>"
        yield head + html_row(result[key] for key in ("name", *COLUMNS)).removeprefix("<tr>")
    yield "</table>\n" + "<p>The rest are in cases.csv.</p>\n" * (results.count > MOST_ROWS)


def comparison_page(before: Results, after: Results) -> Iterator[str]:
    yield _opening(after.name)
    yield from comparison(before, after)


def comparison(before: Results, after: Results) -> Iterator[str]:
    changed = comparing.changed(before, after)
    yield "<h2>Beside the earlier run</h2>\n"
    yield from (f"<p>{escaped(s)}</p>\n" for s in comparing.sentences(before, after, len(changed)))
    tables = map(headed, (comparing.elements(before, after), changed[:MOST_ROWS]))
    yield from (html_table(cells) for cells in tables if cells)


def _opening(name: str) -> str:
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escaped(name)}: test report</title>\n<style>{_STYLE}</style>\n"
        f"<h1>{escaped(name)}</h1>\n"
    )
