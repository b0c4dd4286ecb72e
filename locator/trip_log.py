"""Puts the protection's pick-ups and trips into the events that they belong to."""

import itertools
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from detectors.protection.operations import Pickup
from locator.event import Action, FaultEvent, Flag, Report
from locator.reasons import reason
from locator.verdict import with_reasons

# These bound the log's memory: its events, its flags, and the actions of one event.
MOST_EVENTS, MOST_FLAGS, MOST_ACTIONS = 256, 4096, 48
# An action looks for its event among this many of the latest.
LATEST = 8
# It follows its event by at most the first. It can come the second before it, since an event's time
# is rough at a slow rate, and with no such event by the first again, as when a leak trips.
AFTER_NS, BEFORE_NS = 150_000_000, 3_000_000
# An event is timed by a terminal's own clock if a flag of that terminal lies this near to it.
SAME_CLOCK_NS = 50_000_000


@dataclass(slots=True)
class _Entry:
    event: FaultEvent
    told: FaultEvent | None = None
    actions: list[Action] = field(default_factory=list)


class TripLog:
    """An action with no event waits for `patience_ns`. If it holds a trip, it then makes one."""

    def __init__(self, line: str, patience_ns: int) -> None:
        self._line, self._patience_ns = line, patience_ns
        self._entries: OrderedDict[str, _Entry] = OrderedDict()
        self._flags: OrderedDict[str, tuple[str, str, int]] = OrderedDict()
        self._waiting: dict[Action, int] = {}
        self._seen: OrderedDict[tuple[str, str], None] = OrderedDict()
        self._in_use = False

    def note(self, flag: Flag | Report) -> None:
        self._flags[flag.id] = (flag.terminal, flag.stream, flag.time_ns)
        if len(self._flags) > MOST_FLAGS:
            self._flags.popitem(last=False)

    def add(self, action: Action, now_ns: int) -> list[FaultEvent]:
        self._in_use = True
        if (key := (action.terminal, action.id)) in self._seen or len(self._waiting) >= MOST_FLAGS:
            return []
        self._seen[key] = None
        if len(self._seen) > MOST_FLAGS:
            self._seen.popitem(last=False)
        self._waiting[action] = now_ns + self._patience_ns
        return self._sorted_out([], now_ns)

    def joined(self, events: list[FaultEvent], now_ns: float) -> list[FaultEvent]:
        """These events with their actions, and any others whose actions have changed by them."""
        entries = [self._enter(event) for event in events]
        if self._in_use:
            return self._sorted_out(entries, now_ns) if entries else []
        for entry in entries:
            entry.told = entry.event
        return events

    def deadlines_ns(self) -> Iterable[int]:
        return self._waiting.values()

    def tick(self, now_ns: float) -> list[FaultEvent]:
        events = []
        due = [action for action, at_ns in self._waiting.items() if at_ns <= now_ns]
        for action in sorted(due, key=lambda each: each.time_ns):
            if action.trips and action in self._waiting:
                bare = FaultEvent(
                    line=self._line, time_ns=action.time_ns, status="undetermined", id=action.id
                )
                events += self.joined([with_reasons(bare, [reason("trip_alone")])], now_ns)
        for action in due:
            self._waiting.pop(action, None)
        return events

    def _enter(self, event: FaultEvent) -> _Entry:
        entry = self._entries.setdefault(event.id, _Entry(event))
        entry.event = event
        # A terminal's backlog revises old events, and its actions then look for those.
        self._entries.move_to_end(event.id)
        if len(self._entries) > MOST_EVENTS:
            self._entries.popitem(last=False)
        return entry

    def _latest(self) -> list[_Entry]:
        return list(itertools.islice(reversed(self._entries.values()), LATEST))

    def _sorted_out(self, changed: list[_Entry], now_ns: float) -> list[FaultEvent]:
        latest = self._latest()
        standing = [entry for entry in latest if "withdrawn" not in entry.event.reasons]
        times_ns = [entry.event.time_ns for entry in changed]
        near = (
            e for e in latest if any(abs(e.event.time_ns - ns) <= 2 * AFTER_NS for ns in times_ns)
        )
        held = [(action, entry) for entry in near for action in entry.actions]
        for action, holder in [*held, *((action, None) for action in self._waiting)]:
            owner = self._owner(action, standing)
            if owner is holder or (owner and len(owner.actions) >= MOST_ACTIONS):
                continue
            if holder:
                holder.actions.remove(action)
            if owner:
                owner.actions.append(action)
                self._waiting.pop(action, None)
            else:
                self._waiting[action] = int(min(now_ns, 2**62)) + self._patience_ns
            changed += filter(None, (holder, owner))
        once = {entry.event.id: entry for entry in changed}
        return [event for entry in once.values() if (event := _revised(entry))]

    def _owner(self, action: Action, entries: list[_Entry]) -> _Entry | None:
        """The last event that began before it, or else the first after it that is not external."""
        timed = [(self._after_ns(action, entry.event), entry) for entry in entries]
        near = [
            (ns, entry)
            for ns, entry in timed
            if ns is not None
            and (-BEFORE_NS if entry.event.status == "external" else -AFTER_NS) <= ns <= AFTER_NS
        ]
        return min(near, key=lambda each: (each[0] < -BEFORE_NS, abs(each[0])), default=(0, None))[
            1
        ]

    def _after_ns(self, action: Action, event: FaultEvent) -> int | None:
        """Return how long after the event the action came, or None if their streams differ."""
        flags = filter(None, map(self._flags.get, event.flag_ids))
        own = [(stream, time_ns) for name, stream, time_ns in flags if name == action.terminal]
        if any(stream != action.stream for stream, _ in own):
            return None
        ahead_ns = min((time_ns - event.time_ns for _, time_ns in own), key=abs, default=0)
        return action.time_ns - event.time_ns - (ahead_ns if abs(ahead_ns) > SAME_CLOCK_NS else 0)


def _revised(entry: _Entry) -> FaultEvent | None:
    """Return the event with its trips, or None if it is as it was last published."""
    event, told = entry.event, entry.told
    trips = sorted((t for action in entry.actions for t in action.trips), key=lambda t: t.time_ns)
    firsts: dict[object, Pickup] = {}
    for each in sorted((p for a in entry.actions for p in a.pickups), key=lambda p: p.time_ns):
        firsts.setdefault((each.terminal, each.element, each.direction), each)
    event = replace(
        event,
        trips=tuple(trips),
        pickups=tuple(firsts.values()),
        flag_ids=(*event.flag_ids, *sorted(action.id for action in entry.actions)),
        revision=told.revision if told else 0,
    )
    if event == told:
        return None
    entry.told = replace(event, revision=told.revision + 1) if told else event
    return entry.told
