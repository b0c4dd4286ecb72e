"""Finds the partners of the bursts that lack a terminal.

Two bursts are partners if each is the other's likeliest. That choice reads only their neighbours,
so a message costs the same however many faults are remembered.
"""

import bisect
from collections.abc import Iterator

from locator.association.bursts import NEIGHBOURS, Burst
from locator.association.clocks import Link, link_of
from locator.line import Line


class Partners:
    def __init__(self, line: Line) -> None:
        self._line = line
        # Partners are neighbours by the samples' time or, where a clock is far out, the senders'.
        self._lists = [(list[Burst](), key) for key in (_by_samples, _by_senders)]
        self._links: dict[Burst, dict[Burst, Link | None]] = {}
        self._choices: dict[Burst, dict[Burst, Link]] = {}
        self._stale: dict[Burst, None] = {}
        """Those whose neighbours have changed."""

    def add(self, burst: Burst) -> None:
        if len(burst.terminals) < len(self._line.terminals):
            for bursts, key in self._lists:
                bisect.insort(bursts, burst, key=key)
            self._links[burst], self._choices[burst] = {}, {}
            self._stale |= dict.fromkeys([burst, *self._neighbours(burst)])

    def remove(self, burst: Burst) -> None:
        if burst in self._links:
            self._stale |= dict.fromkeys(self._neighbours(burst))
        self.forget(burst)

    def forget(self, burst: Burst) -> None:
        """Its neighbours keep to what they have chosen, since their events are long settled."""
        if burst in self._links:
            for bursts, key in self._lists:
                del bursts[bisect.bisect_left(bursts, key(burst), key=key)]
            del self._links[burst], self._choices[burst]

    def changed(self) -> list[Burst]:
        """The bursts that may have other partners than when this was last asked."""
        stale = (each for each in self._stale if each in self._links)
        choices = {burst: self._choose(burst) for burst in stale}
        moved = [each for each, own in choices.items() if own != self._choices[each]]
        found = [other for each in moved for other in (each, *self._choices[each], *choices[each])]
        self._choices |= choices
        self._stale.clear()
        return found

    def links_around(self, burst: Burst) -> list[tuple[Burst, Burst, Link]]:
        """The links to its partners, and to theirs."""
        reached, links = [burst], []
        for one in reached:
            for other, link in self._choices.get(one, {}).items():
                if one in self._choices.get(other, ()):
                    reached += [other] * (other not in reached)
                    links += [(one, other, link)] * (_by_samples(one) < _by_samples(other))
        return sorted(links, key=lambda each: (_by_samples(each[0]), _by_samples(each[1])))

    def _neighbours(self, burst: Burst) -> Iterator[Burst]:
        for bursts, key in self._lists:
            at = bisect.bisect_left(bursts, key(burst), key=key)
            yield from bursts[max(0, at - NEIGHBOURS) : at + NEIGHBOURS + 1]

    def _choose(self, burst: Burst) -> dict[Burst, Link]:
        """Its likeliest partner at each other terminal."""
        others = {each for each in self._neighbours(burst) if not each.terminals & burst.terminals}
        known = self._links[burst] = {o: k for o, k in self._links[burst].items() if o in others}
        for other in others - known.keys():
            if burst not in (theirs := self._links[other]):
                # If this raises, it must not do so for every later message too.
                theirs[burst] = None
                theirs[burst] = link_of(self._line, *sorted((burst, other), key=_by_samples))
            known[other] = theirs[burst]
        links = [(other, link) for other, link in known.items() if link]
        chosen: dict[Burst, Link] = {}
        for other, link in sorted(links, key=lambda each: (each[1].rank, _by_samples(each[0]))):
            if not any(other.terminals & each.terminals for each in chosen):
                chosen[other] = link
        return chosen


def _by_samples(burst: Burst) -> tuple[int, str, str]:
    return burst.order


def _by_senders(burst: Burst) -> tuple[int, tuple[int, str, str]]:
    return burst.sent_ns, burst.order
