"""SCADA follows the locator's ids, with a store or without one."""

import asyncio

import pytest

from ied.station.scada.last_fault import Change, LastFault
from tests.ied.station.store.test_store import half, whole, write


@pytest.mark.parametrize("store_fails", [False, True])
def test_an_event_that_replaces_the_last_fault_is_its_revision(tmp_path, store_fails):
    last, told = LastFault("test", path := tmp_path / "events.db"), []
    for entries in ([], [half("one")], [whole(), half("one", revision=1, reasons=("withdrawn",))]):
        write(path, [] if store_fails else entries)
        for event, _ in entries:
            last.heard(event)
        told += asyncio.run(last.changes(store_fails))
    assert [(fault.event.id, change) for fault, change in told] == [
        ("b1.0", Change.NEW),
        ("a1.0", Change.REVISED),
    ]
