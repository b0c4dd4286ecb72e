"""The locator of one line: sorts flags into episodes, and times out those that stay one-sided."""

import math
from collections import deque

from locator.episode import Episode
from locator.event import FaultEvent, Flag, Report
from locator.fronts.pairing import ZONE_NS
from locator.fronts.xor_clock import State, XorClock
from locator.line import Line
from locator.settings import LocatorSettings

# How far back a late or repeated flag is still recognised.
MOST_EPISODES = 256
# Episodes are filed by their time within a time zone. One never reaches beyond the next slot.
SLOT_NS = 2 * 10**9
SLOTS = ZONE_NS // SLOT_NS


class Locator:
    """`now_ns` is any steady clock of the caller's. It decides nothing but the time-outs."""

    def __init__(self, line: Line, settings: LocatorSettings | None = None) -> None:
        self._line = line.uniform()
        self._settings = settings or LocatorSettings()
        self._time_out_ns = round(self._settings.time_out_ms * 1e6)
        self._episodes: deque[tuple[int, Episode]] = deque()
        self._slots: dict[int, list[tuple[int, Episode]]] = {}
        self._open: list[Episode] = []
        self._opened = 0
        self._seen: set[tuple[str, str]] = set()
        self.repeats = 0

    def feed(self, flag: Flag | Report, now_ns: int = 0) -> list[FaultEvent]:
        """The events that are new or revised."""
        if flag.terminal not in self._line.terminals:
            raise ValueError(f"the terminals are {self._line.terminals}; got {flag.terminal!r}")
        if (flag.terminal, flag.id) in self._seen:
            self.repeats += 1
            return []
        self._seen.add((flag.terminal, flag.id))
        episode, claim = None, 0
        slot = flag.time_ns // SLOT_NS % SLOTS
        near = [each for n in (-1, 0, 1) for each in self._slots.get((slot + n) % SLOTS, ())]
        for _, known in sorted(near, reverse=True):
            if (strength := known.claim(flag, now_ns)) > claim:
                episode, claim = known, strength
                if claim == 2:
                    break
        if episode is None:
            clock = XorClock(now_ns + self._time_out_ns)
            episode = Episode(self._line, self._settings, now_ns, clock)
            self._opened += 1
            self._episodes.append((slot, episode))
            self._slots.setdefault(slot, []).append((self._opened, episode))
            self._open = [*self._counting(), episode]
        return episode.add(flag) + self._forget_oldest()

    def deadline_ns(self) -> int | None:
        """When `tick` next has something to do."""
        return min((episode.clock.deadline_ns for episode in self._counting()), default=None)

    def tick(self, now_ns: float) -> list[FaultEvent]:
        """The events of the episodes whose other end has stayed silent for too long."""
        events = []
        for episode in self._counting():
            if episode.clock.due(now_ns):
                # Ends whose clocks disagree flag together, but at times that do not match.
                others = (e for e in self._counting() if not e.terminals() & episode.terminals())
                events += episode.time_out(next(others, None))
        return events

    def finish(self) -> list[FaultEvent]:
        """No more flags will come."""
        return self.tick(math.inf)

    def _counting(self) -> list[Episode]:
        return [episode for episode in self._open if episode.clock.state is State.COUNTING]

    def _forget_oldest(self) -> list[FaultEvent]:
        if len(self._episodes) <= MOST_EPISODES:
            return []
        slot, oldest = self._episodes.popleft()
        del self._slots[slot][0]
        if not self._slots[slot]:
            del self._slots[slot]
        self._seen -= {(end, each) for (end, _), ids in oldest.ids.items() for each in ids}
        return oldest.time_out(None) if oldest.clock.state is State.COUNTING else []
