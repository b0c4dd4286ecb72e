"""The locator of one line: sorts flags into sequences, and times out those that stay one-sided.

The first flag of a new wave is held back unsorted. If the next flag is its clear partner, the first
answer goes out at once, and both are sorted into their sequence only when the next message comes.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from locator.event import Action, FaultEvent, Flag, Report
from locator.first_answer import can_answer_first, first_answer
from locator.fronts.pairing import ZONE_NS, Pair
from locator.fronts.xor_clock import ClockState, XorClock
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
# A postponed revision waits this long for the other terminals to send the same kind of message.
GATHER_NS = 15_000_000


@dataclass(slots=True)
class _Held:
    flag: Flag
    at_ns: int
    before: History
    partner: Flag | None = None
    answer: FaultEvent | None = None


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
        self._answers_first = can_answer_first(self._line, self._settings)
        self._held: _Held | None = None
        self._latest: Sequence | None = None
        """The sequence of the last flag. No other can have a revision that is postponed."""
        self._postponed_ns = 0
        self._claimed: dict[str, tuple[str, int]] = {}
        """Each terminal's stream, and the time up to which the sequences claim its flags."""
        self.repeats = 0

    def feed(
        self, flag: Flag | Report | Action, now_ns: int = 0, *, postpone: bool = False
    ) -> list[FaultEvent]:
        """The events that are new or revised.

        With `postpone`, echoes and measurements may wait for the next `tick` to revise their event,
        so that all which come together cost one revision.
        """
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
        self._trips.note(flag)
        if isinstance(flag, Flag) and (answer := self._answer_first(flag, now_ns)):
            return self._trips.joined([answer], now_ns)
        events = self._catch_up()
        if isinstance(flag, Flag) and self._is_new_wave(flag, now_ns):
            events += self._revise()
            self._held = _Held(flag, now_ns, self._history(flag))
        else:
            postpone &= isinstance(flag, Report) or flag.arrival.traces is not None
            events += self._sort_in(flag, now_ns, self._claimant(flag, now_ns), postpone)
        return self._trips.joined(events, now_ns)

    def deadline_ns(self) -> int | None:
        """When `tick` next has something to do."""
        deadlines_ns = [sequence.clock.deadline_ns for sequence in self._counting()]
        if self._held and not self._held.answer:
            deadlines_ns.append(self._held.at_ns + self._time_out_ns)
        if self._latest and self._latest.postponed:
            deadlines_ns.append(self._postponed_ns + (0 if self._latest.is_level() else GATHER_NS))
        return min([*deadlines_ns, *self._trips.deadlines_ns()], default=None)

    def tick(self, now_ns: float) -> list[FaultEvent]:
        """Postponed revisions, and the events whose other end has stayed silent for too long."""
        events = self._catch_up() + self._revise()
        for sequence in self._counting():
            if sequence.clock.due(now_ns):
                # Ends whose clocks disagree flag together, but at times that do not match.
                others = (s for s in self._counting() if not s.terminals & sequence.terminals)
                events += sequence.time_out(list(itertools.islice(others, LATEST)))
        return self._trips.joined(events, now_ns) + self._trips.tick(now_ns)

    def finish(self) -> list[FaultEvent]:
        """No more flags will come."""
        return self.tick(math.inf)

    def _is_new_wave(self, flag: Flag, now_ns: int) -> bool:
        """Whether it is a wave's first flag, and surely belongs to no sequence that there is."""
        if not self._answers_first or flag.arrival.traces is not None:
            return False
        for terminal, (stream, until_ns) in self._claimed.items():
            restarted = terminal == flag.terminal and stream != flag.stream
            if flag.time_ns <= until_ns and not restarted:
                return False
        return not any(each.claim(flag, now_ns) for each in self._lacking(flag.terminal))

    def _answer_first(self, flag: Flag, now_ns: int) -> FaultEvent | None:
        held = self._held
        if not held or held.answer or held.flag.terminal == flag.terminal:
            return None
        if self._is_new_wave(flag, now_ns):
            is_first = flag.terminal == self._line.terminals[0]
            pair = Pair(flag, held.flag, 0) if is_first else Pair(held.flag, flag, 0)
            held.answer = first_answer(self._line, self._settings, pair, held.before)
            held.partner = flag if held.answer else None
        return held.answer

    def _catch_up(self) -> list[FaultEvent]:
        """Sort in the flags that were held back. The arbiter may then revise their first answer."""
        held, self._held = self._held, None
        if not held:
            return []
        events = self._sort_in(held.flag, held.at_ns, None)
        if held.partner and held.answer:
            self._sequences[-1].revisions.told(held.answer)
            events += self._sort_in(held.partner, held.at_ns, self._sequences[-1])
        return events

    def _revise(self) -> list[FaultEvent]:
        """Make the revision that was postponed, if there is one."""
        latest = self._latest
        return latest.events(latest.postponed) if latest and latest.postponed else []

    def _sort_in(
        self, flag: Flag | Report, now_ns: int, sequence: Sequence | None, postpone: bool = False
    ) -> list[FaultEvent]:
        """Add the flag to this sequence, or else to a new one."""
        events = [] if postpone and sequence is self._latest else self._revise()
        if not sequence:
            clock = XorClock(now_ns + self._time_out_ns)
            sequence = Sequence(self._line, self._settings, now_ns, clock, self._history(flag))
            self._sequences.append(sequence)
            self._open = [*self._counting(), sequence]
        if sequence not in (filed := self._slots.setdefault(_slot(flag.time_ns), [])):
            filed.append(sequence)
        self._latest = sequence
        if not sequence.postponed:
            self._postponed_ns = now_ns
        events += sequence.add(flag, now_ns, postpone)
        until_ns = max(flag.time_ns, sequence.last_claim_ns(flag.terminal))
        stream, earlier_ns = self._claimed.get(flag.terminal, (None, 0))
        if stream != flag.stream or until_ns > earlier_ns:
            self._claimed[flag.terminal] = (flag.stream, until_ns)
        return events + self._forget_oldest()

    def _lacking(self, terminal: str) -> Iterator[Sequence]:
        latest = itertools.islice(reversed(self._sequences), LATEST)
        return (each for each in latest if terminal not in each.terminals)

    def _claimant(self, flag: Flag | Report, now_ns: int) -> Sequence | None:
        """The sequence with the best claim to the flag, and of equals the latest."""
        slot = _slot(flag.time_ns)
        near = [each for n in (-1, 0, 1) for each in self._slots.get((slot + n) % SLOTS, ())]
        near.sort(key=lambda each: each.opened_ns)
        best, claim = None, 0
        for known in itertools.chain(reversed(near), self._lacking(flag.terminal)):
            if (strength := known.claim(flag, now_ns)) > claim:
                best, claim = known, strength
                if claim == 3:
                    break
        return best

    def _history(self, flag: Flag | Report) -> History:
        """Return the history of the terminal's last sequence before this flag in its stream."""
        latest = itertools.islice(reversed(self._sequences), LATEST)
        return next((each.history for each in latest if each.precedes(flag)), None) or History()

    def _counting(self) -> list[Sequence]:
        return [sequence for sequence in self._open if sequence.clock.state is ClockState.COUNTING]

    def _forget_oldest(self) -> list[FaultEvent]:
        if len(self._sequences) <= MOST_SEQUENCES:
            return []
        oldest = self._sequences.popleft()
        for slot in {_slot(time_ns) for _, time_ns in oldest.ids}:
            self._slots[slot].remove(oldest)
            if not self._slots[slot]:
                del self._slots[slot]
        self._seen -= {(end, each) for (end, _), ids in oldest.ids.items() for each in ids}
        return oldest.time_out([]) if oldest.clock.state is ClockState.COUNTING else []


def _slot(time_ns: int) -> int:
    return time_ns // SLOT_NS % SLOTS


def on_a_locked_clock(flag: Flag | Report) -> Flag | Report:
    if isinstance(flag, Flag):
        return replace(flag, arrival=replace(flag.arrival, clock_quality=0))
    return replace(flag, measurement=replace(flag.measurement, clock_quality=0))
