"""Which of a line's events is its last fault.

The store decides what is a revision or a repeat, and holds the events of record files too. So the
last fault is read from there, and is the same after a restart.
"""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from ied.common.errors import InputError
from ied.station.scada.stamps import is_credible
from ied.station.store import queries
from ied.station.store.database import reading
from ied.station.store.latest import is_fault
from ied.wire.messages import EventMessage

# The last fault is sought among this many of the last events to be stored, with each status.
MOST_EVENTS = 1000
_SOUGHT = (None, "located", "undetermined")
# An event is revised within seconds, in which no more than this many others follow it.
MOST_UNSETTLED = 16


class Change(Enum):
    NEW = auto()
    REVISED = auto()
    RECALLED = auto()
    """It is from before the station's start, or is back because a later one was no fault."""


@dataclass(frozen=True, slots=True)
class StoredFault:
    event: EventMessage
    number: int | None
    """None while the store cannot take it."""

    @property
    def key(self) -> tuple[str, str]:
        return self.event.origin, self.event.id


class LastFault:
    def __init__(self, line: str, store: Path) -> None:
        self._line, self._store = line, store
        self._stored: StoredFault | None = None
        self._shown: StoredFault | None = None
        self._highest: int | None = None
        self._starting = True
        self._told: deque[tuple[str, str]] = deque(maxlen=MOST_EVENTS)
        self._unstored: deque[StoredFault] = deque(maxlen=MOST_UNSETTLED)
        self.problem: str | None = None
        """Why the store cannot be read."""

    def heard(self, event: EventMessage) -> None:
        """It counts only while the store fails."""
        if all(event.is_news_after(f.event) for f in self._unstored if event.is_same(f.event)):
            self._drop_unstored(event.displaces)
            self._unstored.append(StoredFault(event, None))

    async def changes(self, store_fails: bool) -> list[tuple[StoredFault | None, Change]]:
        """Return what to show, in turn."""
        faults: list[StoredFault] = []
        try:
            faults, self.problem = await self._stored_since(), None
        except (InputError, OSError) as error:
            self.problem = str(error)
        last = self._stored
        if store_fails or self.problem:
            last = [last, *_in_turn(self._unstored, last)][-1]
        passed = [
            each for each in faults[:-1] if each.key not in self._told or self._is_shown(each)
        ]
        changes = []
        for fault in (*passed, last):
            if fault != self._shown:
                changes.append((fault, self._change_to(fault)))
                if fault and fault.key not in self._told:
                    self._told.append(fault.key)
                self._shown = fault
        self._starting = False
        return changes

    def _change_to(self, fault: StoredFault | None) -> Change:
        if not fault or self._starting:
            return Change.RECALLED
        if self._is_shown(fault):
            return Change.REVISED
        return Change.RECALLED if fault.key in self._told else Change.NEW

    def _is_shown(self, fault: StoredFault) -> bool:
        """A record file that is located with other settings keeps only its number."""
        if not (shown := self._shown):
            return False
        return fault.event.is_same(shown.event) or fault.number == (shown.number or 0)

    def _drop_unstored(self, is_outdated: Callable[[EventMessage], bool]) -> None:
        for each in [each for each in self._unstored if is_outdated(each.event)]:
            self._unstored.remove(each)

    async def _stored_since(self) -> list[StoredFault]:
        """The last fault as it now stands, and each that has been the last since."""
        events, follows_on = await asyncio.to_thread(self._read)
        self._drop_unstored(lambda heard: any(_holds(each.event, heard) for each in events))
        faults = list(_in_turn(events, None))
        self._stored = faults[-1] if faults else None
        self._highest = max((each.number or 0 for each in events), default=0)
        return faults if follows_on else faults[-1:]

    def _read(self) -> tuple[list[StoredFault], bool]:
        """The events that can matter, the oldest first, and whether they follow the last read."""
        with reading(self._store) as database:
            floor = (self._stored and self._stored.number) or 0
            own = [each for each in self._events(database, floor) if is_fault(dict(each.event))]
            if self._highest is None or (floor and not own):
                # Months of external events may have come since the last fault.
                kinds = (self._events(database, status=each) for each in _SOUGHT)
                found = {each.number or 0: each for kind in kinds for each in kind}
                return [found[number] for number in sorted(found)], False
            later: list[StoredFault] = []
            for each in self._events(database):
                settled = self._highest if len(later) >= MOST_UNSETTLED else 0
                if (each.number or 0) <= max(floor, settled):
                    break
                later.append(each)
            return own + later[::-1], True

    def _events(
        self, database: sqlite3.Connection, number: int | None = None, status: str | None = None
    ) -> Iterator[StoredFault]:
        wanted = queries.Filter(line=self._line, number=number, status=status)
        for row in queries.events(database, wanted, MOST_EVENTS):
            yield StoredFault(EventMessage.model_validate(row), row["number"])


def _holds(stored: EventMessage, heard: EventMessage) -> bool:
    return heard.is_same(stored) and not heard.is_news_after(stored)


def _in_turn(events: Iterable[StoredFault], last: StoredFault | None) -> Iterator[StoredFault]:
    for each in events:
        if is_fault(dict(each.event)) and (last is None or _displaces(each, last)):
            yield (last := each)


def _displaces(later: StoredFault, last: StoredFault) -> bool:
    """Whether an event that came later is the later fault too."""
    new, old = later.event, last.event
    if new.is_same(old):
        return new.is_news_after(old)
    if new.time_ns >= old.time_ns or not is_credible(old.time_ns):
        return True
    # Times compare only within a stream: a replay, or a clock that was set, starts another.
    ours, theirs = _streams(new), _streams(old)
    return bool(ours) and ours.isdisjoint(theirs) and not new.sources


def _streams(event: EventMessage) -> set[str]:
    """A flag's id begins with the name of its stream of samples."""
    return {flag_id.rpartition("-")[0] for flag_id in event.flag_ids} - {""}
