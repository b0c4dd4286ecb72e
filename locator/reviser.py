"""Keeps the published events in step with the messages, by working out anew what has changed."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from locator.association.bursts import Burst
from locator.association.history import History
from locator.association.ledger import Ledger
from locator.association.memory import Memory
from locator.association.onsets import Message, Onset, Track, name_of
from locator.association.sequences import Sequence
from locator.event import FaultEvent, Flag
from locator.fronts.xor_clock import ClockState, XorClock
from locator.line import Line
from locator.sequence import Outcome, WaveEvidence, outcome_of
from locator.settings import LocatorSettings

# How far back a late or repeated message is still recognised.
MOST_SEQUENCES = 256
_NO_HISTORY = History()


@dataclass(slots=True)
class _State:
    """What has been made of one sequence."""

    clock: XorClock
    names: frozenset[str]
    outcome: Outcome
    before: History | None = None
    """The history that the outcome rests on."""
    ids: list[str] = field(default_factory=list)
    """Those of its events that have been published."""
    is_due: bool = False
    """Its outcome has yet to be published."""


class Reviser:
    def __init__(self, line: Line, settings: LocatorSettings) -> None:
        self._line, self._settings = line, settings
        self.time_out_ns = round(settings.time_out_ms * 1e6)
        self.ledger = Ledger()
        self._memory = Memory(line)
        self._heard: set[tuple[str, str, int, str]] = set()
        self._states: dict[Sequence, _State] = {}
        """In order of time."""
        self._counting: list[XorClock] = []
        self._orphans: dict[str, None] = {}
        """The published ids whose sequence has changed, until an event claims them again."""

    def is_new(self, message: Message) -> bool:
        """It is new only once."""
        count = len(self._heard)
        self._heard.add((message.terminal, message.stream, message.time_ns, message.id))
        return len(self._heard) > count

    def add(self, message: Message, now_ns: int) -> Burst | None:
        if not (burst := self._memory.add(message, now_ns)):
            self._heard.discard((message.terminal, message.stream, message.time_ns, message.id))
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
            for state in self._states.values():
                state.is_due = False

    def is_clear_at(self, time_ns: int) -> bool:
        return self._memory.is_clear_at(time_ns)

    def history_before(self, flags: Iterable[Flag]) -> History:
        """What the last sequence before these flags left."""
        times_ns = {(flag.terminal, flag.stream): flag.time_ns for flag in flags}
        for sequence, state in reversed(self._states.items()):
            if any(ns < times_ns.get(track, ns) for track, ns in sequence.tracks.items()):
                return state.outcome.history
        return _NO_HISTORY

    def deadlines_ns(self) -> list[int]:
        return [clock.deadline_ns for clock in self._counting]

    def revisions(self, now_ns: float) -> list[FaultEvent]:
        """The events that are new or changed, with all time-outs up to now."""
        self._work_out(now_ns)
        events: list[FaultEvent] = []
        for state in (each for each in self._states.values() if each.is_due):
            self._orphans |= dict.fromkeys(state.ids)
            events += (own := self.ledger.identified(state.outcome.events))
            state.ids, state.is_due = [event.id for event in own], False
        kept = (
            {each for state in self._states.values() for each in state.ids} if self._orphans else ()
        )
        gone, self._orphans = [each for each in self._orphans if each not in kept], {}
        events = self.ledger.changed(events, gone)
        for sequence in self._surplus():
            self._forget(sequence)
        return events

    def _work_out(self, now_ns: float) -> None:
        earlier = self._states
        self._states = {s: earlier.get(s) or self._opened(s) for s in self._memory.sequences()}
        waves: WaveEvidence = {}
        for state in (state for each, state in earlier.items() if each not in self._states):
            self._orphans |= dict.fromkeys(state.ids)
            waves |= state.outcome.waves
        # One that is about to be forgotten cannot wait for its other end.
        surplus = [self._states[each].clock for each in self._surplus()]
        clocks = (state.clock for state in self._states.values())
        counting = [clock for clock in clocks if clock.state is ClockState.COUNTING]
        for clock in counting:
            if clock.due(now_ns) or any(clock is each for each in surplus):
                clock.time_out()
        self._counting = [clock for clock in counting if clock.state is ClockState.COUNTING]
        previous = _previous(self._states)
        for sequence in _in_turn(previous):
            state, last = self._states[sequence], previous[sequence]
            before = self._states[last].outcome.history if last else _NO_HISTORY
            if state.clock.state is ClockState.COUNTING:
                state.outcome = Outcome([], before, {})
            elif state.before is not before and state.before != before:
                # If this raises, it must not do so for every later message too.
                state.before, known = before, {**waves, **state.outcome.waves}
                state.outcome = outcome_of(self._line, self._settings, sequence, before, known)
                state.is_due = True

    def _opened(self, sequence: Sequence) -> _State:
        """The XOR clock runs from a sequence's first message until two ends have flagged a wave."""
        onsets, line = sequence.onsets, self._line
        # A trip by itself waits for longer, since its flags must have timed out first.
        time_outs = 1 if any(each.ids for each in onsets) else 2
        clock = XorClock(sequence.heard_ns + time_outs * self.time_out_ns)
        clock.flag(paired=False)
        names = frozenset(map(name_of, onsets))
        ids = self.ledger.ids_of(names)
        if sequence.pairs(line):
            clock.flag(paired=True)
        elif ids or {each.terminal for each in onsets if _has_phasors(each)} == {*line.terminals}:
            clock.time_out()
        return _State(clock, names, Outcome([], _NO_HISTORY, {}), ids=ids)

    def _surplus(self) -> list[Sequence]:
        """The sequences that were heard first, beyond as many as are kept."""
        if (count := len(self._states) - MOST_SEQUENCES) <= 0:
            return []
        return sorted(self._states, key=lambda each: each.heard_ns)[:count]

    def _forget(self, sequence: Sequence) -> None:
        self._memory.forget(sequence)
        self.ledger.forget(self._states.pop(sequence).names)
        for onset in sequence.onsets:
            ids = (*onset.ids, *(action.id for action in onset.actions))
            self._heard -= {(*onset.track, onset.time_ns, each) for each in ids}


def _has_phasors(onset: Onset) -> bool:
    """After its phasors, a terminal has no wave still to flag."""
    return bool(onset.report and onset.report.measurement.after)


def _previous(sequences: Iterable[Sequence]) -> dict[Sequence, Sequence | None]:
    """For each, the last one before it at any of its terminals, by that terminal's own clock."""
    previous: dict[Sequence, Sequence | None] = dict.fromkeys(sequences)
    by_track: dict[Track, list[Sequence]] = {}
    for sequence in previous:
        for track in sequence.tracks:
            by_track.setdefault(track, []).append(sequence)
    gaps_ns: dict[Sequence, int] = {}
    for track, own in sorted(by_track.items()):
        own.sort(key=lambda each: each.tracks[track])
        for last, sequence in itertools.pairwise(own):
            gap_ns = sequence.tracks[track] - last.tracks[track]
            if gap_ns < gaps_ns.get(sequence, math.inf):
                previous[sequence], gaps_ns[sequence] = last, gap_ns
    return previous


def _in_turn(previous: Mapping[Sequence, Sequence | None]) -> Iterable[Sequence]:
    """Each comes after the one before it."""
    done: dict[Sequence, None] = {}
    for sequence in previous:
        chain: dict[Sequence, None] = {}
        each: Sequence | None = sequence
        while each and each not in done and each not in chain:
            chain[each], each = None, previous[each]
        done |= dict.fromkeys(reversed(chain))
    return done
