"""The locator of one line: sorts flags into sequences, and times out those that stay one-sided."""

import itertools
import math
from collections import deque
from dataclasses import replace

from locator.event import Action, FaultEvent, Flag, Report
from locator.fronts.pairing import ZONE_NS
from locator.fronts.xor_clock import State, XorClock
from locator.history import History
from locator.line import Line
from locator.sequence import Sequence
from locator.settings import LocatorSettings
from locator.trip_log import TripLog

# How far back a late or repeated flag is still recognised.
MOST_SEQUENCES = 256
# Sequences are filed by their flags' times within a time zone. None reaches beyond the next slot.
SLOT_NS = 2 * 10**9
SLOTS = ZONE_NS // SLOT_NS
# A flag whose clock is out by whole seconds finds its partner among this many of the latest.
LATEST = 16


class Locator:
    """`now_ns` is any steady clock of the caller's.

    It decides the time-outs, and whether flags that are whole seconds apart came together.
    """

    def __init__(self, line: Line, settings: LocatorSettings | None = None) -> None:
        self._line = line.uniform()
        self._settings = settings or LocatorSettings()
        self._time_out_ns = round(self._settings.time_out_ms * 1e6)
        self._sequences: deque[Sequence] = deque()
        self._slots: dict[int, list[Sequence]] = {}
        self._open: list[Sequence] = []
        self._seen: set[tuple[str, str]] = set()
        # A lone flag must have timed out before a trip is taken to have no event.
        self._trips = TripLog(line.name, 2 * self._time_out_ns)
        self.repeats = 0

    def feed(self, flag: Flag | Report | Action, now_ns: int = 0) -> list[FaultEvent]:
        """The events that are new or revised."""
        if flag.terminal not in self._line.terminals:
            raise ValueError(f"the terminals are {self._line.terminals}; got {flag.terminal!r}")
        if isinstance(flag, Action):
            return self._trips.add(flag, now_ns)
        if (flag.terminal, flag.id) in self._seen:
            self.repeats += 1
            return []
        self._seen.add((flag.terminal, flag.id))
        if self._settings.shared_clock:
            flag = on_a_locked_clock(flag)
        slot = _slot(flag.time_ns)
        if not (sequence := self._claimant(flag, slot, now_ns)):
            clock = XorClock(now_ns + self._time_out_ns)
            sequence = Sequence(self._line, self._settings, now_ns, clock, self._history(flag))
            self._sequences.append(sequence)
            self._open = [*self._counting(), sequence]
        if sequence not in (filed := self._slots.setdefault(slot, [])):
            filed.append(sequence)
        self._trips.note(flag)
        return self._trips.joined(sequence.add(flag, now_ns) + self._forget_oldest(), now_ns)

    def deadline_ns(self) -> int | None:
        """When `tick` next has something to do."""
        deadlines_ns = [sequence.clock.deadline_ns for sequence in self._counting()]
        return min([*deadlines_ns, *self._trips.deadlines_ns()], default=None)

    def tick(self, now_ns: float) -> list[FaultEvent]:
        """The events of the sequences whose other end has stayed silent for too long."""
        events = []
        for sequence in self._counting():
            if sequence.clock.due(now_ns):
                # Ends whose clocks disagree flag together, but at times that do not match.
                others = (s for s in self._counting() if not s.terminals() & sequence.terminals())
                events += sequence.time_out(list(itertools.islice(others, LATEST)))
        return self._trips.joined(events, now_ns) + self._trips.tick(now_ns)

    def finish(self) -> list[FaultEvent]:
        """No more flags will come."""
        return self.tick(math.inf)

    def _claimant(self, flag: Flag | Report, slot: int, now_ns: int) -> Sequence | None:
        """The sequence with the best claim to the flag, and of equals the latest."""
        near = [each for n in (-1, 0, 1) for each in self._slots.get((slot + n) % SLOTS, ())]
        near.sort(key=lambda each: each.opened_ns)
        lacking = (
            each
            for each in itertools.islice(reversed(self._sequences), LATEST)
            if flag.terminal not in each.terminals()
        )
        best, claim = None, 0
        for known in itertools.chain(reversed(near), lacking):
            if (strength := known.claim(flag, now_ns)) > claim:
                best, claim = known, strength
                if claim == 3:
                    break
        return best

    def _history(self, flag: Flag | Report) -> History:
        """That of the terminal's last sequence before this flag, in the same stream."""
        latest = itertools.islice(reversed(self._sequences), LATEST)
        return next((each.history for each in latest if each.precedes(flag)), None) or History()

    def _counting(self) -> list[Sequence]:
        return [sequence for sequence in self._open if sequence.clock.state is State.COUNTING]

    def _forget_oldest(self) -> list[FaultEvent]:
        if len(self._sequences) <= MOST_SEQUENCES:
            return []
        oldest = self._sequences.popleft()
        for slot in {_slot(time_ns) for _, time_ns in oldest.ids}:
            self._slots[slot].remove(oldest)
            if not self._slots[slot]:
                del self._slots[slot]
        self._seen -= {(end, each) for (end, _), ids in oldest.ids.items() for each in ids}
        return oldest.time_out([]) if oldest.clock.state is State.COUNTING else []


def _slot(time_ns: int) -> int:
    return time_ns // SLOT_NS % SLOTS


def on_a_locked_clock(flag: Flag | Report) -> Flag | Report:
    if isinstance(flag, Flag):
        return replace(flag, arrival=replace(flag.arrival, clock_quality=0))
    return replace(flag, measurement=replace(flag.measurement, clock_quality=0))
