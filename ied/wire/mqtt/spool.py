"""A copy on disk of the messages that a sender keeps, so that they outlive it.

The sender only changes a dictionary. A little later a thread makes the file match it.
"""

import contextlib
import hashlib
import itertools
import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

log = logging.getLogger(__name__)

VERSION = 1
# A fault's first answer is out by then, and its messages share one write.
GATHER_S = 0.05
RETRY_S = 1.0
# SQLite's own message may quote damaged text.
_TROUBLES = (sqlite3.Error, OSError, UnicodeDecodeError)
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS kept (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    sent_ns INTEGER NOT NULL,
    payload BLOB NOT NULL,
    PRIMARY KEY (kind, key)
);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Spooled(NamedTuple):
    sent_ns: int
    """This is on the wall clock, since no other outlives the machine's start."""
    payload: bytes


def spool_path(folder: Path, line: str, terminal: str | None) -> Path:
    """Name the spool of a terminal's detector, or with None that of the locator.

    Users' names never reach the file system.
    """
    digest = hashlib.sha256(ascii((line, terminal)).encode()).hexdigest()[:16]
    return folder / f"{'locator' if terminal is None else 'detector'}-{digest}.db"


class Spool:
    """A disk in trouble is an alarm, and the sender goes on from its memory.

    A damaged file is kept unchanged under another name, and is an alarm until someone removes it.

    `call_later` takes a delay and a function. With it the thread is not even woken while a fault's
    first answer is on its way.
    """

    def __init__(
        self, path: Path, call_later: Callable[[float, Callable[[], None]], object] | None = None
    ) -> None:
        self._path, self._call_later, self._waking = path, call_later, False
        self._database: sqlite3.Connection | None = None
        self._wanted: dict[tuple[str, str], Spooled] = {}
        self._due, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)
        self._unwritable: str | None = None
        try:
            self._read()
        except _TROUBLES as error:
            self._failed(error)
        self._written = set(self._wanted)
        self._damaged = self._set_aside()

    @property
    def alarm(self) -> str | None:
        if self._unwritable or not (damaged := self._damaged):
            return self._unwritable
        return f"a spool was damaged, and its messages may be lost; remove {damaged[0]} to end this"

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._due.set()
        self._thread.join()

    def held(self, kind: str) -> list[tuple[str, Spooled]]:
        """Return the messages of this kind with their keys, the oldest first."""
        return [(key, spooled) for (each, key), spooled in self._wanted.items() if each == kind]

    def put(self, kind: str, key: str, payload: bytes) -> None:
        self._wanted[kind, key] = Spooled(time.time_ns(), payload)
        self._wake()

    def remove(self, kind: str, key: str) -> None:
        self._wanted.pop((kind, key), None)
        self._wake()

    def _read(self) -> None:
        query = "SELECT kind, key, sent_ns, payload FROM kept ORDER BY sent_ns"
        for row in self._opened().execute(query).fetchall():
            if tuple(map(type, row)) != (str, str, int, bytes):
                raise sqlite3.DatabaseError("a row is malformed")
            self._wanted[row[:2]] = Spooled(*row[2:])

    def _set_aside(self) -> list[Path]:
        with contextlib.suppress(OSError):
            return sorted(self._path.parent.glob(f"{self._path.name}.damaged*"))
        return []

    def _wake(self) -> None:
        if not self._call_later:
            self._due.set()
        elif not self._waking:
            self._waking = True
            self._call_later(GATHER_S, self._wake_now)

    def _wake_now(self) -> None:
        self._waking = False
        self._due.set()

    def _keep_writing(self) -> None:
        last = False
        while not last:
            self._due.wait(RETRY_S if self.alarm else None)
            self._due.clear()
            last = self._closing
            try:
                self._write()
            except _TROUBLES as error:
                self._failed(error)
            if self.alarm:
                self._damaged = self._set_aside()
        self._close()

    def _write(self) -> None:
        if self._database and not self._path.exists():
            self._close()
        if not self._path.exists():
            self._written = set()
        wanted = self._wanted.copy()  # in one step, while the sender may be changing it
        with self._opened() as database:
            database.execute("BEGIN IMMEDIATE")
            gone, new = self._written - wanted.keys(), wanted.keys() - self._written
            database.executemany("DELETE FROM kept WHERE (kind, key) = (?, ?)", gone)
            rows = [(*name, *wanted[name]) for name in new]
            database.executemany("REPLACE INTO kept VALUES (?, ?, ?, ?)", rows)
        self._written = set(wanted)
        if self._unwritable:
            log.warning("%s: can be written again", self._path)
            self._unwritable = None

    def _opened(self) -> sqlite3.Connection:
        if self._database:
            return self._database
        self._path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(
            self._path, timeout=0, isolation_level=None, check_same_thread=False
        )
        self._database = database
        # A second sender of the same name must not resend, or delete, what this one keeps.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise OSError(f"this release reads a spool up to version {VERSION}; got {version}")
        database.execute("PRAGMA synchronous = FULL")
        database.executescript(_SCHEMA)
        return database

    def _close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _failed(self, error: Exception) -> None:
        self._close()
        cause = getattr(error, "strerror", None) or error
        if type(error) in (sqlite3.DatabaseError, UnicodeDecodeError):
            names = (Path(f"{self._path}.damaged{n or ''}") for n in itertools.count())
            with contextlib.suppress(OSError):
                aside = self._path.replace(next(name for name in names if not name.exists()))
                cause = f"{cause}; it is now {aside.name}"
        alarm = f"messages cannot be kept on disk, and would die with this process: {cause}"
        if alarm != self._unwritable:
            log.error("%s: %s", self._path, alarm)
        self._unwritable = alarm
