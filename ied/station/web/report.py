"""`ied locate --report`: events from record files, with their waveforms, as one page."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ied.analysis.folders import SetOutcome
from ied.settings.toml_files import written_whole
from ied.station.store.event_report import EventReport
from ied.station.store.layout import Layout
from ied.station.web import single_file

# A browser is slow to open more. The first events come with their files to download, the next with
# their waveforms alone, and the rest with neither.
FILES_UP_TO_BYTES, WAVEFORMS_UP_TO_BYTES = 30e6, 200e6
_LEFT_OUT = "the report is full, so its waveforms are left out; locate its records by themselves"


@contextlib.contextmanager
def report_at(path: Path, layout: Layout) -> Iterator[Callable[[SetOutcome], None]]:
    """Each event is written as it comes, so months of them take no more memory than one."""
    numbers, size = itertools.count(1), 0

    def add(outcome: SetOutcome) -> None:
        nonlocal size
        for event, waveforms in zip(outcome.events, outcome.waveforms, strict=True):
            facts: dict[str, Any] = event.model_dump(mode="json") | {"number": next(numbers)}
            records = tuple(record for _, record in waveforms)
            if size > WAVEFORMS_UP_TO_BYTES:
                records, facts["warnings"] = (), [*event.warnings, _LEFT_OUT]
            text = single_file.event(EventReport(facts, layout, records), size < FILES_UP_TO_BYTES)
            size += len(text)
            write(text)

    with written_whole(path) as write:
        write(single_file.opening(layout.name))
        yield add
        write(single_file.closing())
