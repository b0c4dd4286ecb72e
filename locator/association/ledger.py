"""The events that have been published, and the ids and revisions that keep them up to date.

An event is named after one of its onsets, and keeps that id for as long as it holds that onset.
Its other onsets' names are its `replaces`. So whatever any run of the locator made of a part of its
messages is known to be outdated, with no look at the times.
"""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from locator.event import FaultEvent
from locator.reasons import reason, with_reasons

# A run may have published some revisions that it had no time to write down. The next skips these.
UNRECORDED = 100


class Named(NamedTuple):
    event: FaultEvent
    names: tuple[str, ...]
    """Those of its onsets, the best first. A fault that evolves may have none of its own."""


class Ledger:
    def __init__(self) -> None:
        self._published: dict[str, FaultEvent] = {}
        self._by_name: dict[str, dict[str, None]] = {}

    def note(self, event: FaultEvent) -> None:
        """It has been published already."""
        self._published[event.id] = event
        self._by_name.setdefault(event.id.partition(".")[0], {})[event.id] = None

    def recall(self, event: FaultEvent) -> None:
        """An earlier run published it."""
        self.note(replace(event, revision=event.revision + UNRECORDED))

    def ids_of(self, names: Collection[str]) -> list[str]:
        """The ids that stand, of the events that are named after these onsets."""
        return list(filter(self._stands, self._named_after(names)))

    def identified(self, events: Sequence[Named]) -> list[FaultEvent]:
        """Give ids to one sequence's events. One with no onset counts on from the one before."""
        ids: list[str] = []
        for _, names in events:
            choices = (*names, _next_id(ids)) if ids else names
            # An id that was withdrawn is taken up again, so that it leaves no empty event behind.
            ids.append(max(choices, key=lambda each: (self._stands(each), each in self._published)))
        found = []
        for (event, names), own in zip(events, ids, strict=True):
            others = dict.fromkeys([*names, *self._named_after(names)])
            found.append(replace(event, id=own, replaces=tuple(n for n in others if n not in ids)))
        return found

    def changed(self, events: Iterable[FaultEvent], gone: Iterable[str]) -> list[FaultEvent]:
        """Return the revisions to publish: of these events, and of the ids that have none now."""
        # What an event has lost must be told before the event that has taken it.
        revisions, events = [], sorted(events, key=lambda each: not self._stands(each.id))
        for event in (*events, *(_withdrawn(self._published[each]) for each in gone)):
            old = self._published.get(event.id)
            if old and replace(event, revision=old.revision) == old:
                continue
            revisions.append(replace(event, revision=old.revision + 1) if old else event)
            self.note(revisions[-1])
        return revisions

    def forget(self, names: Collection[str]) -> None:
        for name in names:
            for each in self._by_name.pop(name, ()):
                del self._published[each]

    def _named_after(self, names: Collection[str]) -> list[str]:
        return [each for name in names for each in self._by_name.get(name, ())]

    def _stands(self, event_id: str) -> bool:
        return event_id in self._published and not self._published[event_id].withdrawn


def _next_id(ids: Sequence[str]) -> str:
    name = ids[-1].partition(".")[0]
    return next(each for n in itertools.count(1) if (each := f"{name}.{n}") not in ids)


def _withdrawn(event: FaultEvent) -> FaultEvent:
    """A message cannot be taken back, so its last revision claims nothing."""
    bare = FaultEvent(
        line=event.line,
        time_ns=event.time_ns,
        status="undetermined",
        flag_ids=event.flag_ids,
        id=event.id,
    )
    return with_reasons(bare, [reason("withdrawn")])
