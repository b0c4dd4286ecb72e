"""Puts events and records into the store, each once, and keeps it within its bounds."""

import json
import secrets
import sqlite3
from collections.abc import Iterable, Sequence

from ied.settings.store_limits import StoreLimits
from ied.station.store.database import open_for_writing
from ied.station.store.layout import Layout
from ied.station.store.retention import FOUND, prune
from ied.wire.messages import RECORD_KEY, EventMessage
from ied.wire.waveforms import MARKS, StoredRecord, WaveformHeader

EventEntry = tuple[EventMessage, Layout]
RecordEntry = tuple[WaveformHeader, StoredRecord]
_DELETE = f"DELETE FROM events WHERE number = ? AND number NOT IN ({FOUND})"
_RECORDS_OF = (
    "SELECT record FROM event_flags JOIN record_flags USING (flag_id) "
    "JOIN records ON number = record WHERE event = ?1 "
    "AND line = (SELECT line FROM events WHERE number = ?1)"
)


class Writer:
    def __init__(self, place: StoreLimits) -> None:
        self._database, self._place = open_for_writing(place.path), place

    def close(self) -> None:
        self._database.close()

    def write(self, events: Iterable[EventEntry], records: Iterable[RecordEntry] = ()) -> None:
        """Write all of these events and records, or none."""
        with self._database as database:
            database.execute("BEGIN IMMEDIATE")
            for event, layout in events:
                _put_event(database, event, layout)
            for header, record in records:
                _put_record(database, header, record)
            prune(database, self._place)

    def write_from_files(
        self, keys: Sequence[str], events: Sequence[EventEntry], records: Iterable[RecordEntry]
    ) -> None:
        """The events of one set of record files take the place of any earlier ones of those files.

        `keys` name the files' contents. It declines if the earlier ones rest on those and more.
        """
        with self._database as database:
            database.execute("BEGIN IMMEDIATE")
            numbers, known = _from_files(database, events[0][0].line, keys)
            if known > set(keys):
                return
            found = _with_findings(database, numbers)
            taken = _numbers_taken(database, numbers, found, [event for event, _ in events])
            # One that has a finding and no successor stays as it is.
            for number in (each for each in numbers if each in taken or each not in found):
                database.execute(f"DELETE FROM records WHERE number IN ({_RECORDS_OF})", [number])
            database.executemany(_DELETE, [(each,) for each in numbers if each not in taken])
            for (event, layout), successor in zip(events, taken, strict=True):
                own = event.model_copy(update={"origin": f"files {secrets.token_hex(4)}"})
                _store(database, own, layout, successor, keys)
            for header, record in records:
                _put_record(database, header, record)
            prune(database, self._place)

    def has_files(self, line: str, keys: Sequence[str]) -> bool:
        """Whether stored events rest on all of these record files."""
        return _from_files(self._database, line, keys)[1] >= set(keys)

    def totals(self) -> tuple[int, int]:
        """The events, and the bytes of the records."""
        events, record_bytes = self._database.execute("SELECT * FROM totals").fetchone()
        return events, record_bytes


def _put_event(database: sqlite3.Connection, event: EventMessage, layout: Layout) -> None:
    """The locator's ids alone say which stored events are this one."""
    stored = _under_its_ids(database, event)
    outdone = [number for number, known in stored.items() if event.displaces(known)]
    if not all(map(event.is_news_after, stored.values())):
        # It has turned out to be part of another, and so have its earlier revisions.
        own = [number for number in outdone if stored[number].id == event.id]
        database.executemany(_DELETE, [(each,) for each in own])
        if not (found := _with_findings(database, own)):
            return
        outdone = found
    # It takes the place of all that it outdoes, and the first of their numbers.
    # A finding holds its event to its number. Of two with findings, both stay.
    number = next(iter(_with_findings(database, outdone)), min(outdone, default=None))
    database.executemany(_DELETE, [(each,) for each in outdone if each != number])
    _store(database, event, layout, number)


def _with_findings(database: sqlite3.Connection, numbers: Sequence[int]) -> list[int]:
    return [n for n in numbers if database.execute(f"{FOUND} WHERE event = ?", [n]).fetchone()]


def _numbers_taken(
    database: sqlite3.Connection, numbers: list[int], found: list[int], events: list[EventMessage]
) -> list[int | None]:
    """Which of these stored events each new one replaces, if any.

    Other settings can change every id. As many new events as old ones are then the same ones in
    turn, and otherwise only the numbers that have no finding are used again.
    """
    left, taken = list(numbers), list[int | None]()
    for event in events:
        own = [each for each in _under_its_ids(database, event) if each in left]
        taken.append(min(own, key=lambda each: (each not in found, each), default=None))
        left = [each for each in left if each != taken[-1]]
    spare = (each for each in left if len(left) == taken.count(None) or each not in found)
    return [next(spare, None) if each is None else each for each in taken]


def _store(
    database: sqlite3.Connection,
    event: EventMessage,
    layout: Layout,
    number: int | None,
    keys: Sequence[str] = (),
) -> None:
    """Store the event under this number, or else a new one.

    The ids that it replaces, and the keys of its record files, are filed as flags are.
    """
    body = layout.as_stored()
    database.execute("INSERT OR IGNORE INTO layouts (body) VALUES (?)", [body])
    facts = (event.line, event.id, event.origin, event.time_ns, event.status, event.fault_type)
    values = (*facts, event.distance_km, body, event.model_dump_json())
    columns = "line, id, origin, time_ns, status, fault_type, distance_km, layout, body"
    row = "?, ?, ?, ?, ?, ?, ?, (SELECT number FROM layouts WHERE body = ?), ?"
    if number is None:
        number = database.execute(
            f"INSERT INTO events ({columns}) VALUES ({row})", values
        ).lastrowid
    else:
        update = f"UPDATE events SET ({columns}) = ({row}) WHERE number = ?"
        database.execute(update, (*values, number))
        database.execute("DELETE FROM event_flags WHERE event = ?", [number])
    flags = [(number, flag_id) for flag_id in (*event.flag_ids, *event.replaces, *keys)]
    database.executemany("INSERT OR IGNORE INTO event_flags VALUES (?, ?)", flags)


def _from_files(
    database: sqlite3.Connection, line: str, keys: Sequence[str]
) -> tuple[list[int], set[str]]:
    """The stored events that rest on any of these record files, and all the files that they do."""
    rows = database.execute(
        "SELECT DISTINCT number, other.flag_id FROM json_each(?) "
        "CROSS JOIN event_flags AS own ON own.flag_id = value "
        "CROSS JOIN events ON number = own.event "
        "CROSS JOIN event_flags AS other ON other.event = number "
        "WHERE line = ? AND other.flag_id GLOB ?",
        (json.dumps(keys), line, f"{RECORD_KEY}*"),
    ).fetchall()
    return sorted({number for number, _ in rows}), {key for _, key in rows}


def _under_its_ids(database: sqlite3.Connection, event: EventMessage) -> dict[int, EventMessage]:
    """The stored events that it revises or replaces, and those that replace it, by number."""
    rows = database.execute(
        "SELECT number, body FROM json_each(?1) CROSS JOIN events ON events.id = value "
        "WHERE +line = ?3 UNION "
        "SELECT number, body FROM event_flags CROSS JOIN events ON number = event "
        "WHERE flag_id = ?2 AND +line = ?3",
        (json.dumps([event.id, *event.replaces]), event.id, event.line),
    )
    stored = {number: EventMessage.model_validate(json.loads(body)) for number, body in rows}
    return {number: known for number, known in stored.items() if known.is_same(event)}


def _put_record(database: sqlite3.Connection, header: WaveformHeader, record: StoredRecord) -> None:
    marks = MARKS.dump_json(record.marks).decode()
    added = database.execute(
        "INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?)",
        (header.id, header.line, record.terminal, marks, record.cfg, record.dat),
    )
    if added.rowcount:
        flags = [(added.lastrowid, flag_id) for flag_id in header.flag_ids]
        database.executemany("INSERT OR IGNORE INTO record_flags VALUES (?, ?)", flags)
