"""A sequence is all terminals' bursts of one fault or switching, with their clocks' offsets."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from locator.association.bursts import Burst
from locator.association.clocks import Link, has_failed, zone_offset_ns
from locator.association.onsets import Member, Onset, Track, with_clock_quality
from locator.event import Flag
from locator.fronts.lags import FAILED_QUALITY
from locator.fronts.pairing import Pair, pair_up
from locator.line import Line
from locator.reasons import Reason, reason


@dataclass(frozen=True, eq=False)
class Sequence:
    bursts: tuple[Burst, ...]
    """No two have a terminal in common."""
    ahead_ns: tuple[int, ...] = (0,)
    """How far each burst's clock is ahead of the events' time."""
    adrift: frozenset[str] = frozenset()
    """The terminals whose offset only puts the onsets together, and so times nothing."""
    notes: tuple[Reason, ...] = ()
    """What is amiss with the clocks."""

    @cached_property
    def onsets(self) -> list[Onset]:
        return [onset for burst in self.bursts for onset in burst.onsets]

    @cached_property
    def tracks(self) -> dict[Track, int]:
        """Each one's first time, on its own clock."""
        return {track: ns for burst in self.bursts for track, ns in burst.tracks.items()}

    @cached_property
    def time_ns(self) -> int:
        return min(b.first_ns - ns for b, ns in zip(self.bursts, self.ahead_ns, strict=True))

    @cached_property
    def heard_ns(self) -> int:
        return min(each.heard_ns for each in self.onsets)

    def clocks_ns(self, line: Line) -> list[int]:
        """How far each of the line's terminals is ahead of the events' time."""
        known = zip(self.bursts, self.ahead_ns, strict=True)
        ahead_ns = {name: ns for burst, ns in known for name in burst.terminals}
        return [ahead_ns.get(name, 0) for name in line.terminals]

    def members(self, line: Line) -> list[Member]:
        """Its flags and reports, by terminal and time. A clock that is adrift counts as failed."""
        return [
            with_clock_quality(member, FAILED_QUALITY) if name in self.adrift else member
            for name in line.terminals
            for onset in self.onsets
            if onset.terminal == name
            for member in onset.members
        ]

    def pairs(self, line: Line) -> list[Pair]:
        flags = [each for each in self.members(line) if isinstance(each, Flag)]
        return pair_up(line, flags, self.clocks_ns(line))

    def is_same(self, other: "Sequence") -> bool:
        return all(getattr(self, name) == getattr(other, name) for name in self.__match_args__)


@dataclass(slots=True, eq=False)
class _Group:
    ahead_ns: dict[Burst, int]
    adrift: frozenset[str] = frozenset()
    stranger: Reason | None = None

    @property
    def terminals(self) -> frozenset[str]:
        return frozenset().union(*(burst.terminals for burst in self.ahead_ns))


def linked(line: Line, links: Iterable[tuple[Burst, Burst, Link]]) -> list[Sequence]:
    """The sequences of the bursts that have a link. The likeliest links are taken first."""
    groups: dict[Burst, _Group] = {}
    for one, other, link in sorted(links, key=lambda each: each[2].rank):
        ours, theirs = (groups.setdefault(each, _Group({each: 0})) for each in (one, other))
        if ours.terminals & theirs.terminals:
            continue
        if link.ahead_ns is None:
            ours.stranger = ours.stranger or _unrelated(one, other)
            theirs.stranger = theirs.stranger or _unrelated(other, one)
            continue
        ours.adrift |= theirs.adrift
        if link.by_onsets:
            ours.adrift |= min(ours, theirs, key=lambda each: _trust(line, each)).terminals
        moved_ns = ours.ahead_ns[one] + link.ahead_ns - theirs.ahead_ns[other]
        ours.ahead_ns |= {burst: ns + moved_ns for burst, ns in theirs.ahead_ns.items()}
        groups |= dict.fromkeys(theirs.ahead_ns, ours)
    return [_sequence(line, group) for group in dict.fromkeys(groups.values())]


def _trust(line: Line, group: _Group) -> tuple[bool, int, int]:
    """A clock that has not failed is believed, then most terminals', and then the first one's."""
    ends = [line.terminals.index(name) for name in group.terminals]
    return not all(map(has_failed, group.ahead_ns)), len(ends), -min(ends)


def _sequence(line: Line, group: _Group) -> Sequence:
    """The events' time is that of most of the terminals, and in a tie that of the first."""
    bursts = {name: b for name in line.terminals for b in group.ahead_ns if name in b.terminals}
    timed = [name for name in bursts if name not in group.adrift] or list(bursts)
    usual_ns = statistics.mode(group.ahead_ns[bursts[name]] for name in timed)
    ahead_ns = {burst: group.ahead_ns[burst] - usual_ns for burst in bursts.values()}
    right = next(name for name in timed if not ahead_ns[bursts[name]])
    notes = [
        _offset_in_words(name, right, ahead_ns[burst], name in group.adrift)
        for name, burst in bursts.items()
        if ahead_ns[burst] and not has_failed(burst)
    ]
    notes += filter(None, [group.stranger])
    return Sequence(tuple(ahead_ns), tuple(ahead_ns.values()), group.adrift, tuple(notes))


def _offset_in_words(terminal: str, other: str, offset_ns: int, adrift: bool) -> Reason:
    return reason(
        "clocks_differ" if adrift else "clock_corrected",
        terminal=terminal,
        offset=" ".join(_parts_of(abs(offset_ns)))[1:],
        side="ahead of" if offset_ns > 0 else "behind",
        other=other,
    )


def _parts_of(offset_ns: int) -> Iterator[str]:
    zone_ns = zone_offset_ns(offset_ns)
    for value, unit in ((zone_ns / 3.6e12, "h"), ((offset_ns - zone_ns) / 1e9, "s")):
        if value:
            yield f"{value:+g} {unit}"


def _unrelated(own: Burst, other: Burst) -> Reason:
    apart_s = abs(other.first_ns - own.first_ns) / 1e9
    return reason("unrelated_wave", terminal=other.onsets[0].terminal, apart_s=apart_s)
