"""`ied locate`: from records, or folders of them, to a table, a report and the store."""

import contextlib
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ied
from ied.analysis.folders import SetOutcome
from ied.cli.files import paths_of
from ied.common.errors import InputError, writing
from ied.common.printing import show_event
from ied.settings.line import LineSettings
from ied.settings.store_limits import StoreLimits, store_path
from ied.settings.toml_files import write_whole


def locate(options: Namespace) -> None:
    _check_outputs(options)
    settings = ied.load_settings(options.line)
    with contextlib.ExitStack() as stack:
        events = ied.locate(
            settings,
            *paths_of(options),
            protection=bool(settings.protection),
            jobs=options.jobs,
            block_ms=options.block_ms,
            outputs=_outputs(stack, settings, options),
        )
    if options.csv:
        _write_csv(options.csv, [event.model_dump() for event in events])
    if str(options.csv) == "-":
        return
    if events.record_sets > 1 and not options.json:
        print(events, flush=True)
        return
    for event in events:
        show_event(event.model_dump(), settings.terminals[0].name, options.json)


def _check_outputs(options: Namespace) -> None:
    """Make sure that a slip cannot write over a record or a settings file."""
    if options.report and options.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{options.report}: give a name that ends in .html")
    if str(options.csv) == "-" and options.json:
        raise InputError("give --csv or --json, not both")
    if not (path := options.csv) or str(path) == "-":
        return
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: give a name that ends in .csv")
    if path.is_file():
        with path.open("rb") as file:
            if not file.read(100).removeprefix(b"\xef\xbb\xbf").startswith(b"number,time,line,"):
                raise InputError(f"{path}: exists, and is no table of events; give another name")


def _outputs(
    stack: contextlib.ExitStack, settings: LineSettings, options: Namespace
) -> list[Callable[[SetOutcome], None]]:
    """They are opened first, so that a bad place is refused before the work is done."""
    if not (options.report or options.store):
        return []
    from ied.station.store.from_files import put_outcome, writer_of
    from ied.station.store.layout import Layout
    from ied.station.web.report import report_at

    layout, outputs = Layout.of(settings), list[Callable[[SetOutcome], None]]()
    if options.report:
        outputs.append(stack.enter_context(report_at(options.report, layout)))
    if options.store:
        # Only the station knows how much its store may hold, so nothing is pruned here.
        path = store_path(None if options.store is True else options.store)
        store = StoreLimits(path, sys.maxsize, math.inf)
        with writing(store.path):
            writer = stack.enter_context(writer_of(store))
        outputs.append(lambda outcome: put_outcome(writer, layout, outcome))
    return outputs


def _write_csv(path: Path, events: Sequence[dict[str, Any]]) -> None:
    from ied.station.store import exports

    text = exports.csv_of_files([{"number": n} | event for n, event in enumerate(events, 1)])
    if str(path) == "-":
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        write_whole(path, text)
