"""The locator's journal opens in later releases, and stays within its bound."""

import gzip
from pathlib import Path

from ied.service import journal
from ied.service.journal import Journal
from ied.wire.mqtt.spool import Spool
from locator.association.onsets import name_of
from tests.locator.flags import flag


def test_a_saved_journal_opens_whole_and_its_onsets_keep_their_names(tmp_path):
    saved = Path(__file__).with_name("journal-v1.db.gz")
    (path := tmp_path / "it.db").write_bytes(gzip.decompress(saved.read_bytes()))
    with Spool(path) as spool:
        own = Journal("B", spool)
        messages, (event,) = list(own.messages()), own.events()
    assert {type(each).__name__ for each in messages} == {"Flag", "Report", "Action"}
    assert sorted(each.id for each in messages) == sorted(event.flag_ids)
    assert set(map(name_of, messages)) == {event.id, *event.replaces}


def test_it_keeps_the_latest_messages_once_across_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_MESSAGES", 3)
    flags = [flag("A", n * 1e6) for n in range(5)]
    for run in (flags[:3], flags[1:]):
        with Spool(tmp_path / "it.db") as spool:
            own = Journal("test", spool)
            for each in run:
                own.heard(each)
    with Spool(tmp_path / "it.db") as spool:
        assert list(Journal("test", spool).messages()) == flags[2:]
