"""Holds the latest messages, and keeps their bursts and sequences up to date.

A message can move only the bursts around it, so only those are made anew. All that has not changed
stays the same object, and its events still stand.
"""

import bisect
from collections.abc import Iterable
from operator import attrgetter

from locator.association.bursts import BURST_NS, LONGEST_FAULT_NS, Burst, bursts_of
from locator.association.onsets import Message, Onset, Track
from locator.association.partners import Partners
from locator.association.sequences import Sequence, linked
from locator.line import Line

_first_ns = attrgetter("first_ns")


class Memory:
    def __init__(self, line: Line) -> None:
        self._line, self._partners = line, Partners(line)
        self._onsets: dict[tuple[Track, int], Onset] = {}
        self._bursts: list[Burst] = []
        """In order of time."""
        self._latest_ns, self._longest_ns = -(2**63), 0
        """No burst goes on beyond the first, or for longer than the second."""
        self._sequences: dict[Burst, Sequence | None] = {}
        self._new: list[Burst] = []
        self._outdated: list[Sequence] = []

    def add(self, message: Message, now_ns: int) -> Burst | None:
        """Return the message's burst, or None if its onset has too many messages already."""
        known = self._onsets.get(key := ((message.terminal, message.stream), message.time_ns))
        if known and known.is_full:
            return None
        onset = known.plus(message) if known else Onset.of(message, now_ns)
        around = self._around(onset.time_ns)
        earlier = {burst.onsets: burst for burst in self._bursts[around]}
        onsets = [onset, *(each for own in earlier for each in own if each is not known)]
        bursts = [earlier.pop(each.onsets, each) for each in bursts_of(self._line, onsets)]
        self._latest_ns = max(self._latest_ns, *(each.end_ns for each in bursts))
        self._longest_ns = max(self._longest_ns, *(b.end_ns - b.first_ns for b in bursts))
        self._onsets[key], self._bursts[around] = onset, bursts
        for burst in earlier.values():
            self._partners.remove(burst)
            self._outdated += filter(None, [self._sequences.pop(burst)])
        for burst in (each for each in bursts if each not in self._sequences):
            self._partners.add(burst)
            self._sequences[burst] = None
            self._new.append(burst)
        return next(each for each in bursts if onset in each.onsets)

    def is_clear_at(self, time_ns: int) -> bool:
        """Whether a wave at this time is too far from every burst to join it."""
        return time_ns > self._latest_ns or not any(
            each.first_ns - BURST_NS <= time_ns <= each.end_ns
            for each in self._bursts[self._around(time_ns)]
        )

    def changes(self) -> tuple[list[Sequence], list[Sequence]]:
        """The sequences that are gone since this was last asked, and those that are new."""
        moved = [*self._partners.changed(), *self._new]
        moved += (burst for each in self._outdated for burst in each.bursts)
        gone, new, done = dict.fromkeys(self._outdated), [], set[Burst]()
        self._new, self._outdated = [], []
        for burst in moved:
            if burst in done or burst not in self._sequences:
                continue
            for sequence in linked(self._line, self._partners.links_around(burst)) or [
                Sequence((burst,))
            ]:
                done.update(sequence.bursts)
                olds = [old for each in sequence.bursts if (old := self._sequences[each])]
                if not (olds and olds[0].is_same(sequence)):
                    gone |= dict.fromkeys(olds)
                    moved += (each for old in olds for each in old.bursts)
                    self._sequences |= dict.fromkeys(sequence.bursts, sequence)
                    new.append(sequence)
        return list(gone), new

    def forget(self, sequence: Sequence) -> None:
        """Call it only while there are no changes to be told."""
        for burst in sequence.bursts:
            self._bursts.remove(burst)
            self._partners.forget(burst)
            del self._sequences[burst]
        for onset in sequence.onsets:
            del self._onsets[onset.track, onset.time_ns]

    def _around(self, time_ns: int) -> slice:
        """The bursts that an onset at this time can join, and all that follow on from them."""
        bursts = self._bursts
        start = bisect.bisect(bursts, time_ns - self._longest_ns - LONGEST_FAULT_NS, key=_first_ns)
        stop = bisect.bisect(bursts, time_ns, key=_first_ns)
        while start < stop and bursts[start].last_ns < time_ns - LONGEST_FAULT_NS:
            start += 1
        reach_ns = max([time_ns, *(each.last_ns for each in bursts[start:stop])])
        while stop < len(bursts) and bursts[stop].first_ns <= reach_ns + LONGEST_FAULT_NS:
            reach_ns, stop = max(reach_ns, bursts[stop].last_ns), stop + 1
        return slice(start, stop)


def sequences_of(line: Line, messages: Iterable[Message]) -> list[Sequence]:
    """The sequences of messages that are all at hand."""
    memory = Memory(line)
    for message in messages:
        memory.add(message, 0)
    return memory.changes()[1]
