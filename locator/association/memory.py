"""Holds the latest messages, and keeps their bursts and sequences up to date.

A message can move only the bursts around it, so only those are made anew. All that has not changed
stays the same object, which tells the locator that its events still stand.
"""

import bisect
from collections.abc import Iterable
from operator import attrgetter

from locator.association.bursts import BURST_NS, LONGEST_FAULT_NS, Burst, bursts_of, neighbours
from locator.association.clocks import Link, link_of
from locator.association.onsets import Message, Onset, Track
from locator.association.sequences import Sequence, linked
from locator.line import Line

_first_ns = attrgetter("first_ns")


class Memory:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._onsets: dict[tuple[Track, int], Onset] = {}
        self._bursts: list[Burst] = []
        """In order of time."""
        self._latest_ns = -(2**63)
        """No burst goes on beyond this."""
        self._links: dict[tuple[Burst, Burst], Link | None] = {}
        self._sequences: dict[Burst, Sequence] = {}

    def add(self, message: Message, now_ns: int) -> Burst | None:
        """Return the message's burst, or None if its onset has too many messages already."""
        known = self._onsets.get(key := ((message.terminal, message.stream), message.time_ns))
        if known and known.is_full:
            return None
        onset = known.plus(message) if known else Onset.of(message, now_ns)
        around = self._around(onset.time_ns)
        earlier = {burst.onsets: burst for burst in self._bursts[around]}
        onsets = [onset, *(each for own in earlier for each in own if each is not known)]
        bursts = [earlier.get(each.onsets, each) for each in bursts_of(self._line, onsets)]
        self._latest_ns = max(self._latest_ns, *(each.end_ns for each in bursts))
        self._onsets[key], self._bursts[around] = onset, bursts
        return next(each for each in bursts if onset in each.onsets)

    def is_clear_at(self, time_ns: int) -> bool:
        """Whether a wave at this time is too far from every burst to join it."""
        return time_ns > self._latest_ns or not any(
            each.first_ns - BURST_NS <= time_ns <= each.end_ns for each in self._bursts
        )

    def sequences(self) -> list[Sequence]:
        """In order of the events' time."""
        found: dict[Burst, Sequence] = {}
        for new in linked(self._line, self._linked_bursts()):
            old = self._sequences.get(new.bursts[0])
            found |= dict.fromkeys(new.bursts, old if old and old.is_same(new) else new)
        for burst in self._bursts:
            if burst not in found:
                old = self._sequences.get(burst)
                alone = old and len(old.bursts) == 1 and not old.notes
                found[burst] = old if old and alone else Sequence((burst,))
        self._sequences = found
        return sorted(dict.fromkeys(found.values()), key=attrgetter("time_ns"))

    def forget(self, sequence: Sequence) -> None:
        for burst in sequence.bursts:
            self._bursts.remove(burst)
        for onset in sequence.onsets:
            del self._onsets[onset.track, onset.time_ns]

    def _around(self, time_ns: int) -> slice:
        """The bursts that an onset at this time can join, and all that follow on from them."""
        bursts = self._bursts
        start = stop = bisect.bisect(bursts, time_ns, key=_first_ns)
        for n in range(start - 1, -1, -1):
            if bursts[n].last_ns >= time_ns - LONGEST_FAULT_NS:
                start = n
        reach_ns = max([time_ns, *(each.last_ns for each in bursts[start:stop])])
        while stop < len(bursts) and bursts[stop].first_ns <= reach_ns + LONGEST_FAULT_NS:
            reach_ns, stop = max(reach_ns, bursts[stop].last_ns), stop + 1
        return slice(start, stop)

    def _linked_bursts(self) -> Iterable[tuple[Burst, Burst, Link]]:
        count = len(self._line.terminals)
        lacking = [each for each in self._bursts if len(each.terminals) < count]
        by_senders = sorted(lacking, key=attrgetter("sent_ns"))
        twos = dict.fromkeys([*neighbours(lacking), *neighbours(by_senders)])
        self._links = {two: link for two, link in self._links.items() if two in twos}
        for two in twos:
            if two not in self._links:
                # If this raises, it must not do so for every later message too.
                self._links[two] = None
                self._links[two] = link_of(self._line, *two)
        return [(*two, link) for two in twos if (link := self._links[two])]


def sequences_of(line: Line, messages: Iterable[Message]) -> list[Sequence]:
    """The sequences of messages that are all at hand."""
    memory = Memory(line)
    for message in messages:
        memory.add(message, 0)
    return memory.sequences()
