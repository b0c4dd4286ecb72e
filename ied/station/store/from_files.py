"""Stores what a set of record files came to."""

import contextlib
import sqlite3
from collections.abc import Iterator

from ied.analysis.folders import SetOutcome
from ied.common.errors import InputError
from ied.settings.store_limits import StoreLimits
from ied.station.store.layout import Layout
from ied.station.store.writer import Writer


@contextlib.contextmanager
def writer_of(store: StoreLimits) -> Iterator[Writer]:
    try:
        with contextlib.closing(Writer(store)) as writer:
            yield writer
    except sqlite3.Error as error:
        raise InputError(f"{store.path}: cannot be written: {error}") from error


def put_outcome(writer: Writer, layout: Layout, outcome: SetOutcome) -> None:
    if outcome.events:
        # Records are filed by flags, and two events can share a flag. So each has one of its own.
        events = [e.model_copy(update={"flag_ids": (*e.flag_ids, e.id)}) for e in outcome.events]
        records = (
            (header.model_copy(update={"flag_ids": (event.id,)}), record)
            for event, own in zip(events, outcome.waveforms, strict=True)
            for header, record in own
        )
        writer.write_from_files(outcome.keys, [(event, layout) for event in events], records)
