"""A burst is the onsets that follow each other closely, with every clock taken at its word.

Onsets at different terminals are one wave if they are as near as a wave's can be. A terminal's
waves are one burst for as long as a fault, its precursors and its clearing can take.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from locator.association.likeness import still_burns
from locator.association.onsets import Onset, Track
from locator.association.trips import AFTER_NS
from locator.fronts.pairing import same_onset_ns
from locator.line import Line
from locator.measured.end import fault_among

# A fault, its precursors and the opening of the breakers all fall within this time.
BURST_NS = 250_000_000
# It goes on for this long after a report that shows it going on, which spans the next such report.
CONTINUED_NS = 150_000_000
# Backup protection clears any fault within this time.
LONGEST_FAULT_NS = 1_000_000_000
# Far more than a hold-off lets through. It bounds the work of pairing.
MOST_ONSETS, MOST_TERMINALS = 96, 6
# A burst looks for its partners among this many to either side of it.
NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class Burst:
    """It has one stream of each of its terminals, and its onsets are in order of time."""

    onsets: tuple[Onset, ...]

    @cached_property
    def tracks(self) -> dict[Track, int]:
        """Each one's first time."""
        return {each.track: each.time_ns for each in reversed(self.onsets)}

    @cached_property
    def terminals(self) -> frozenset[str]:
        return frozenset(terminal for terminal, _ in self.tracks)

    @cached_property
    def seen(self) -> list[Onset]:
        """The onsets that a detector found, as against those of the protection's actions."""
        return [each for each in self.onsets if each.ids]

    @cached_property
    def main(self) -> Onset:
        """The onset of the largest change, or else of the strongest wave."""
        reported = [each.report.measurement for each in self.seen if each.report]
        if fault := fault_among(reported):
            return next(o for o in self.seen if o.report and o.report.measurement is fault)
        return max(self.seen or self.onsets, key=_strength_db)

    @cached_property
    def order(self) -> tuple[int, str, str]:
        """No two bursts have the same."""
        return _in_order(self.onsets[0])

    @property
    def first_ns(self) -> int:
        return self.onsets[0].time_ns

    @property
    def last_ns(self) -> int:
        return self.onsets[-1].time_ns

    @cached_property
    def end_ns(self) -> int:
        """Until then, a wave at one of its terminals belongs to it."""
        onsets = self.onsets
        later_ns = (o.time_ns for o in onsets if o.continues or self.still_burns_at(o))
        began_ns = max(self.main.time_ns, *self.tracks.values())
        return max([began_ns + BURST_NS, *(ns + CONTINUED_NS for ns in later_ns)])

    def still_burns_at(self, onset: Onset) -> bool:
        is_timely = 0 < onset.time_ns - self.first_ns <= LONGEST_FAULT_NS
        return is_timely and still_burns(self.seen, onset)

    @cached_property
    def lead_ns(self) -> int:
        """How far the sender's time is ahead of the samples'."""
        first = (self.seen or self.onsets)[0]
        return first.sent_ns - first.time_ns

    @property
    def sent_ns(self) -> int:
        return self.first_ns + self.lead_ns

    def plus(self, other: "Burst") -> "Burst":
        return Burst(tuple(sorted(self.onsets + other.onsets, key=_in_order)))

    def can_take(self, other: "Burst") -> bool:
        """A source that starts again has a new stream, so a record played twice is two bursts."""
        tracks, count = self.tracks.keys() | other.tracks, len(self.onsets) + len(other.onsets)
        return len(tracks) == len(self.terminals | other.terminals) and count <= MOST_ONSETS


def bursts_of(line: Line, onsets: Iterable[Onset]) -> list[Burst]:
    bursts: list[Burst] = []
    for wave in _waves(line, sorted(onsets, key=_in_order)):
        own = wave
        lasts = (next((b for b in reversed(bursts) if t in b.tracks), None) for t in wave.tracks)
        for last in dict.fromkeys(lasts):
            if last and _goes_on(last, wave) and last.can_take(own):
                bursts.remove(last)
                own = own.plus(last)
        bursts.append(own)
    return sorted(bursts, key=lambda each: each.order)


def _goes_on(burst: Burst, wave: Burst) -> bool:
    if wave.first_ns <= burst.first_ns + BURST_NS or wave.first_ns <= burst.end_ns:
        return True
    if not wave.seen:
        return any(wave.first_ns - each.time_ns <= AFTER_NS for each in burst.seen)
    return any(map(burst.still_burns_at, wave.seen))


def _waves(line: Line, onsets: list[Onset]) -> Iterator[Burst]:
    near_ns, start = same_onset_ns(line), 0
    for stop, (one, other) in enumerate(itertools.pairwise([*onsets, None]), 1):
        if not (one and other and other.time_ns - one.time_ns <= near_ns):
            yield from _by_stream(onsets[start:stop])
            start = stop


def _by_stream(onsets: list[Onset]) -> list[Burst]:
    """Where a terminal has several streams at one time, those go together that were sent so."""
    by_track: dict[Track, list[Onset]] = {}
    for each in onsets:
        by_track.setdefault(each.track, []).append(each)
    if len(by_track) == len({each.terminal for each in onsets}) and len(onsets) <= MOST_ONSETS:
        return [Burst(tuple(onsets))]
    most = MOST_ONSETS // MOST_TERMINALS
    parts = [
        Burst(tuple(own[n : n + most]))
        for own in by_track.values()
        for n in range(0, len(own), most)
    ]
    parts.sort(key=lambda each: (each.sent_ns, each.onsets[0].stream))
    wave_of = {part: part for part in parts}
    for one, other in sorted(_neighbours(parts), key=_unlikeliness):
        ours, theirs = wave_of[one], wave_of[other]
        if ours.terminals.isdisjoint(theirs.terminals):
            both = ours.plus(theirs)
            wave_of |= {part: both for part, own in wave_of.items() if own in (ours, theirs)}
    return sorted(set(wave_of.values()), key=lambda each: each.order)


def _neighbours(bursts: list[Burst]) -> Iterator[tuple[Burst, Burst]]:
    """Each two that are near in the list, and have no terminal in common."""
    for n, one in enumerate(bursts, 1):
        for other in bursts[n : n + NEIGHBOURS]:
            if one.terminals.isdisjoint(other.terminals):
                yield one, other


def _unlikeliness(two: tuple[Burst, Burst]) -> tuple[int, bool]:
    one, other = two
    return other.sent_ns - one.sent_ns, one.onsets[0].stream != other.onsets[0].stream


def _in_order(onset: Onset) -> tuple[int, str, str]:
    return onset.time_ns, onset.terminal, onset.stream


def _strength_db(onset: Onset) -> float:
    return onset.flag.arrival.over_threshold_db if onset.flag else 0.0
