"""Location by echoes alone, from one end or from two that share no clock.

The odds say how likely each place is. The lattice offers the places that fit best, and their own
echoes give each a sharp distance.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors import Arrival, Echo
from locator.echoes.lattice import Lattice
from locator.echoes.odds import Odds, odds_of
from locator.echoes.reflections import Sighting, estimate, sight
from locator.echoes.views import Floats, View, has_echoes
from locator.event import Estimate
from locator.line import Line

# No more places than this are offered.
MOST_CANDIDATES = 5
# The lattice also knows the echoes' sizes, and that none comes before the first. So the odds are
# weighed by its score to this power, where a place that it does not offer has this score.
SCORE_POWER, LEAST_SCORE = 3.0, 0.3
# The echoes name a place if it has this share of the odds. They are sure of it if it has the second
# share, and the odds against chance are as high as the last.
NAMED, SURE, SURE_ODDS = 0.5, 0.9, 10.0


@dataclass(frozen=True, slots=True)
class Offer:
    estimate: Estimate
    sightings: tuple[Sighting, ...]
    share: float
    """That of the odds which lie about it."""


@dataclass(frozen=True, slots=True)
class Finding:
    odds: Odds
    offers: tuple[Offer, ...]
    """The likeliest is first."""
    rest: Floats
    """The share of the odds at each of their distances, but for the offers'."""

    @property
    def named(self) -> Offer | None:
        return next((each for each in self.offers if each.share > NAMED), None)

    @property
    def is_sure(self) -> bool:
        return self.odds.mean > SURE_ODDS and any(each.share > SURE for each in self.offers)


class Finder:
    """Keeps the work on the latest echoes, which holds while the measurements come in."""

    def __init__(self, line: Line) -> None:
        self._line, self._lattice = line, Lattice()
        self._views: dict[int, View] = {}
        self._found: dict[tuple[int, ...], tuple[Sequence[View], bool, Finding]] = {}

    @classmethod
    def of(cls, line: Line) -> "Finder":
        """One for the line, so that what is kept does not grow with the events."""
        return line.kept(cls, lambda: cls(line))

    def views(self, arrivals: Sequence[Arrival | None]) -> list[View]:
        """A view from each terminal whose echoes can be used. The lattice knows no junction."""
        line, found = self._line, []
        for end, arrival in enumerate(() if line.teed else arrivals):
            if arrival and has_echoes(line, arrival):
                if end not in self._views or self._views[end].arrival is not arrival:
                    self._views[end] = View.of(line, end, arrival)
                found.append(self._views[end])
        return found

    def find(self, views: Sequence[View], earthed: bool) -> Finding:
        """Only an `earthed` fault has an earth mode."""
        kept = self._found.get(ends := tuple(view.end for view in views))
        if not (kept and all(map(operator.is_, kept[0], views)) and kept[1] == earthed):
            self._found[ends] = kept = views, earthed, _find(views, self._lattice, earthed)
        return kept[2]


def _find(views: Sequence[View], lattice: Lattice, earthed: bool) -> Finding:
    line, odds = views[0].line, odds_of(views, earthed)
    seen: list[tuple[Estimate, tuple[Sighting, ...]]] = []
    scores, places = np.full(odds.shares.size, LEAST_SCORE), lattice.rank(line, views)
    for place in places:
        found = sight(views, place)
        # One echo fits a stretch of places, each at its own speed, and they are no rivals.
        if found and not any(_taken(found) <= _taken(better) for _, better in seen):
            seen.append((own := estimate(line, found, place.distance_km), found))
            near = np.abs(odds.distances_km - own.distance_km) <= 2 * odds.blur_km
            scores[near] = np.maximum(scores[near], place.score / places[0].score)
    rest = odds.shares * scores**SCORE_POWER
    rest, offers = rest / rest.sum(), []
    for own, found in seen[:MOST_CANDIDATES]:
        near = np.abs(odds.distances_km - own.distance_km) <= odds.blur_km + own.uncertainty_km
        offers.append(Offer(own, found, float(rest[near].sum())))
        rest = np.where(near, 0.0, rest)
    return Finding(odds, tuple(sorted(offers, key=lambda each: -each.share)), rest)


def _taken(sightings: Sequence[Sighting]) -> set[tuple[int, bool, Echo]]:
    return {(s.view.end, s.near, echo) for s in sightings for _, echo in s.twins}
