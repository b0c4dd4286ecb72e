"""The SQLite file and its schema. See docs/operations.md."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from ied.common.errors import InputError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"TWIE")
BUSY_S = 10.0
CELLS_PER_KM = 10

# The counts are kept by triggers, so that no page has to walk the events.
_COUNT = """
    INSERT INTO counts VALUES (
        {row}.line, {row}.status, coalesce(CAST({row}.distance_km * {cells} AS INTEGER), -1), {step}
    ) ON CONFLICT DO UPDATE SET events = events + {step};
    UPDATE totals SET events = events + {step};
"""
_IN = _COUNT.format(row="new", cells=CELLS_PER_KM, step=1)
_OUT = _COUNT.format(row="old", cells=CELLS_PER_KM, step=-1)
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS layouts (number INTEGER PRIMARY KEY, body TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS events (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    line TEXT NOT NULL,
    id TEXT NOT NULL,
    origin TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    status TEXT NOT NULL,
    fault_type TEXT,
    distance_km REAL,
    layout INTEGER NOT NULL REFERENCES layouts,
    body TEXT NOT NULL
);
CREATE UNIQUE INDEX IF NOT EXISTS events_by_id ON events (id, origin, line);
CREATE INDEX IF NOT EXISTS events_by_line ON events (line);
CREATE INDEX IF NOT EXISTS events_by_status ON events (line, status);
CREATE INDEX IF NOT EXISTS events_by_type ON events (line, fault_type);
CREATE INDEX IF NOT EXISTS events_by_place ON events (line, distance_km);
CREATE TABLE IF NOT EXISTS event_flags (
    event INTEGER NOT NULL REFERENCES events ON DELETE CASCADE,
    flag_id TEXT NOT NULL,
    PRIMARY KEY (event, flag_id)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS event_flags_by_id ON event_flags (flag_id);
CREATE TABLE IF NOT EXISTS records (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    line TEXT NOT NULL,
    terminal TEXT NOT NULL,
    marks TEXT NOT NULL,
    cfg BLOB NOT NULL,
    dat BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS record_flags (
    record INTEGER NOT NULL REFERENCES records ON DELETE CASCADE,
    flag_id TEXT NOT NULL,
    PRIMARY KEY (record, flag_id)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS record_flags_by_id ON record_flags (flag_id);
CREATE TABLE IF NOT EXISTS counts (
    line TEXT, status TEXT, cell INTEGER, events INTEGER NOT NULL, PRIMARY KEY (line, status, cell)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS totals (events INTEGER NOT NULL, record_bytes INTEGER NOT NULL);
INSERT INTO totals SELECT 0, 0 WHERE NOT EXISTS (SELECT * FROM totals);
CREATE TRIGGER IF NOT EXISTS event_added AFTER INSERT ON events BEGIN {_IN} END;
CREATE TRIGGER IF NOT EXISTS event_revised AFTER UPDATE ON events BEGIN {_OUT} {_IN} END;
CREATE TRIGGER IF NOT EXISTS event_removed AFTER DELETE ON events BEGIN {_OUT} END;
CREATE TRIGGER IF NOT EXISTS record_added AFTER INSERT ON records BEGIN
    UPDATE totals SET record_bytes = record_bytes + length(new.dat);
END;
CREATE TRIGGER IF NOT EXISTS record_removed AFTER DELETE ON records BEGIN
    UPDATE totals SET record_bytes = record_bytes - length(old.dat);
END;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


def open_for_writing(path: Path) -> sqlite3.Connection:
    """A file that is not ours is an InputError, and is left as it is."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _check_is_file(path)
    database = sqlite3.connect(path, BUSY_S, isolation_level=None, check_same_thread=False)
    try:
        empty = _is_empty(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")  # a receipt promises that it is on the disk
        database.execute("PRAGMA foreign_keys = ON")
        if empty:
            database.executescript(_SCHEMA)
    except BaseException:
        database.close()
        raise
    return database


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view. A store that has not been written yet reads as an empty one."""
    _check_is_file(path)
    # In a read-only folder, SQLite cannot make the index of a log that is not there.
    still = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = f"{path.absolute().as_uri()}?mode=ro" + "&immutable=1" * still
    with contextlib.ExitStack() as stack:

        def connect(name: str) -> sqlite3.Connection:
            database = sqlite3.connect(name, BUSY_S, isolation_level=None, uri=True)
            return stack.enter_context(contextlib.closing(database))

        try:
            if not path.exists() or _is_empty(database := connect(uri), path):
                (database := connect(":memory:")).executescript(_SCHEMA)
            database.execute("BEGIN")
            yield database
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be read: {error}") from error


def _check_is_file(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file; the store is one file, such as events.db")


def _is_empty(database: sqlite3.Connection, path: Path) -> bool:
    try:
        owner, version, tables = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
            raise
        owner, version, tables = 0, 0, 1
    if tables and owner != APPLICATION_ID:
        raise InputError(f"{path}: is not an event store")
    if tables and version != VERSION:
        raise InputError(f"{path}: this release reads a store of version {VERSION}; got {version}")
    return not tables
