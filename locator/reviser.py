"""Keeps the published events in step with the messages, by working out anew what has changed."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from locator.association.bursts import Burst
from locator.association.history import History
from locator.association.ledger import Ledger
from locator.association.memory import Memory
from locator.association.onsets import Message, Onset, Track, name_of
from locator.association.sequences import Sequence
from locator.association.timeline import Timeline
from locator.event import FaultEvent
from locator.fronts.xor_clock import ClockState, XorClock
from locator.line import Line
from locator.sequence import Outcome, outcome_of
from locator.settings import LocatorSettings

# How far back a late or repeated message is still recognised.
MOST_SEQUENCES = 256
_NO_HISTORY = History()


@dataclass(slots=True)
class _State:
    """What has been made of one sequence."""

    clock: XorClock
    names: list[str]
    ids: list[str]
    """Those of its events that have been published."""
    outcome: Outcome
    before: History | None = None
    """The history that its events rest on, once it has any."""


class Reviser:
    def __init__(self, line: Line, settings: LocatorSettings) -> None:
        self._line, self._settings = line, settings
        self.time_out_ns = round(settings.time_out_ms * 1e6)
        self.ledger, self._memory, self._timeline = Ledger(), Memory(line), Timeline()
        self._heard: set[tuple[str, str, int, str]] = set()
        self._states: dict[Sequence, _State] = {}
        """The one that changed last is at the end."""
        self._counting: dict[Sequence, XorClock] = {}
        self._stale: dict[Sequence, None] = {}
        """Those whose messages, clock or predecessor have changed."""
        self._unpublished: dict[Sequence, None] = {}
        self._orphans: set[str] = set()
        """The published ids whose sequence is gone, until an event claims them again."""

    def is_new(self, message: Message) -> bool:
        """It is new only once."""
        count = len(self._heard)
        self._heard.add(_key(message))
        return len(self._heard) > count

    def add(self, message: Message, now_ns: int) -> Burst | None:
        if not (burst := self._memory.add(message, now_ns)):
            self._heard.discard(_key(message))
        return burst

    def resume(
        self, messages: Iterable[Message], events: Iterable[FaultEvent], now_ns: int
    ) -> None:
        for event in events:
            self.ledger.recall(event)
        for message in messages:
            self._memory.add(message, now_ns)
        try:
            self._work_out(math.inf)
        finally:
            self._stale.clear()
            self._unpublished.clear()

    def is_clear_at(self, time_ns: int) -> bool:
        return self._memory.is_clear_at(time_ns)

    def awaits(self, terminal: str) -> bool:
        """Whether an XOR clock is running that this terminal's flag could stop."""
        return any(all(name != terminal for name, _ in each.tracks) for each in self._counting)

    def history_before(self, times_ns: dict[Track, int]) -> History:
        last = self._timeline.before(times_ns)
        return self._states[last].outcome.history if last else _NO_HISTORY

    def deadlines_ns(self) -> list[int]:
        return [clock.deadline_ns for clock in self._counting.values()]

    def revisions(self, now_ns: float) -> list[FaultEvent]:
        """The events that are new or changed, with all time-outs up to now."""
        self._work_out(now_ns)
        events: list[FaultEvent] = []
        for state in filter(None, map(self._states.get, self._unpublished)):
            self._orphans.update(state.ids)
            events += (own := self.ledger.identified(state.outcome.events))
            state.ids = [event.id for event in own]
        gone = sorted(self._orphans - {event.id for event in events})
        self._orphans, self._unpublished = set(), {}
        events = self.ledger.changed(events, gone)
        for sequence in self._surplus():
            self._forget(sequence)
        return events

    def _work_out(self, now_ns: float) -> None:
        gone, new = self._memory.changes()
        for sequence in gone:
            self._stale |= dict.fromkeys(self._timeline.after(sequence))
            self._orphans.update(self._remove(sequence).ids)
        for sequence in new:
            self._open(sequence)
        # One that is about to be forgotten cannot wait for its other end.
        surplus = self._surplus()
        for sequence, clock in list(self._counting.items()):
            if clock.due(now_ns) or sequence in surplus:
                self._counting.pop(sequence).time_out()
                self._stale[sequence] = None
        # Wrong clocks could put sequences in a ring, so the rounds are counted.
        for _ in range(4 * MOST_SEQUENCES):
            if not self._stale:
                break
            del self._stale[sequence := min(self._stale, key=lambda each: each.time_ns)]
            if sequence in self._states:
                self._update(sequence, self._states[sequence])

    def _open(self, sequence: Sequence) -> None:
        """The XOR clock runs from a sequence's first message until two ends have flagged a wave."""
        onsets, line = sequence.onsets, self._line
        # A trip by itself waits for longer, since its flags must have timed out first.
        time_outs = 1 if any(each.ids for each in onsets) else 2
        clock = XorClock(sequence.heard_ns + time_outs * self.time_out_ns)
        clock.flag(paired=False)
        ids = self.ledger.ids_of(names := [*map(name_of, onsets)])
        if sequence.pairs(line):
            clock.flag(paired=True)
        elif ids or {each.terminal for each in onsets if _has_phasors(each)} == {*line.terminals}:
            clock.time_out()
        else:
            self._counting[sequence] = clock
        self._orphans.difference_update(ids)
        self._states[sequence] = _State(clock, names, ids, Outcome([], _NO_HISTORY))
        self._timeline.add(sequence)
        self._stale |= dict.fromkeys([sequence, *self._timeline.after(sequence)])

    def _update(self, sequence: Sequence, state: _State) -> None:
        before, left = self.history_before(sequence.tracks), state.outcome.history
        if state.clock.state is ClockState.COUNTING:
            state.outcome = Outcome([], before)
        elif state.before != before:
            state.outcome = outcome_of(self._line, self._settings, sequence, before)
            state.before, self._unpublished[sequence] = before, None
        if state.outcome.history != left:
            self._stale |= dict.fromkeys(self._timeline.after(sequence))

    def _surplus(self) -> list[Sequence]:
        return list(itertools.islice(self._states, max(0, len(self._states) - MOST_SEQUENCES)))

    def _remove(self, sequence: Sequence) -> _State:
        self._timeline.remove(sequence)
        self._counting.pop(sequence, None)
        return self._states.pop(sequence)

    def _forget(self, sequence: Sequence) -> None:
        self._memory.forget(sequence)
        self.ledger.forget(self._remove(sequence).names)
        for onset in sequence.onsets:
            ids = (*onset.ids, *(action.id for action in onset.actions))
            self._heard -= {(*onset.track, onset.time_ns, each) for each in ids}


def _key(message: Message) -> tuple[str, str, int, str]:
    return message.terminal, message.stream, message.time_ns, message.id


def _has_phasors(onset: Onset) -> bool:
    """After its phasors, a terminal has no wave still to flag."""
    return bool(onset.report and onset.report.measurement.after)
