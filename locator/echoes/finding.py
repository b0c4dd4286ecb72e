"""Location by echoes alone, from one end or from two that share no clock, and whether to trust it.

A line's neighbours send echoes too, and some pair of them fits some place. So a place must beat
its rivals, and its echoes must be of the sizes and signs that a fault would give.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace

from detectors import Arrival, Echo
from locator.echoes.doubts import doubt_about
from locator.echoes.lattice import Lattice, Ranking
from locator.echoes.reflections import Sighting, estimate, sight
from locator.echoes.screening import OBJECTED, Seen, objections
from locator.echoes.views import CLEAR_RATIO, View, has_echoes
from locator.event import Candidate, Estimate
from locator.line import Line
from locator.reasons import Reason, reason

# No more places than this are offered as candidates.
MOST_CANDIDATES = 5
# The second-best place must score no more than this share of the best. Two ac buses send twice
# as many echoes from other lines, and two of those that fit by chance seem to bear each other out.
RIVAL, RIVAL_OF_TWO_BUSES = 0.7, 0.45
# The echoes bear out a place that scores this share of their best.
SUPPORT = 0.4


@dataclass(frozen=True, slots=True)
class EchoResult:
    ranking: Ranking
    candidates: tuple[Candidate, ...] = ()
    sightings: tuple[Sighting, ...] = ()
    """The echoes of the best candidate."""
    estimate: Estimate | None = None
    doubt: Reason | None = None
    """Why the estimate is not to be relied on, if there is a reason."""
    rivals: tuple[Estimate, ...] = ()
    """The candidates that other evidence may choose among."""


class Finder:
    """Keeps the work on one end's echoes, which is needed again when the other end's come."""

    def __init__(self, line: Line) -> None:
        self._line, self._lattice = line, Lattice()
        self._views: dict[int, View] = {}
        self._singles: dict[int, tuple[View, bool, EchoResult]] = {}
        self._joint: tuple[list[EchoResult], EchoResult] | None = None

    @classmethod
    def of(cls, line: Line) -> "Finder":
        """One for the line, so that what is kept does not grow with the events."""
        finder: Finder = line.memo.get(cls) or line.memo.setdefault(cls, cls(line))
        return finder

    def view(self, end: int, arrival: Arrival) -> View:
        if end not in self._views or self._views[end].arrival is not arrival:
            self._views[end] = View.of(self._line, end, arrival)
        return self._views[end]

    def views(self, arrivals: Sequence[Arrival | None]) -> list[View]:
        """Return a view from each terminal whose echoes can be used.

        The lattice knows no junction's echoes.
        """
        if self._line.teed:
            return []
        return [
            self.view(end, arrival)
            for end, arrival in enumerate(arrivals)
            if arrival and has_echoes(self._line, arrival)
        ]

    def find(
        self, views: Sequence[View], earthed: bool = True
    ) -> tuple[list[EchoResult], EchoResult]:
        """Find the place by each end alone, and by all together.

        Only an `earthed` fault has an earth mode.
        """
        for view in views:
            kept = self._singles.get(view.end)
            if not (kept and kept[0] is view and kept[1] == earthed):
                found = _find(self._line, [view], self._lattice, earthed)
                self._singles[view.end] = view, earthed, found
        singles = [self._singles[view.end][2] for view in views]
        if len(views) == 1:
            return singles, singles[0]
        if not (self._joint and all(map(operator.is_, self._joint[0], singles))):
            lattice, self._lattice = self._lattice, Lattice()  # its scores are megabytes
            self._joint = singles, _find(self._line, views, lattice, earthed)
        return self._joint


def _find(line: Line, views: Sequence[View], lattice: Lattice, earthed: bool) -> EchoResult:
    ranking = lattice.rank(line, views)
    seen: list[Seen] = []
    for place in ranking.places:
        found = sight(views, place)
        # One echo fits a stretch of places, each at its own speed, and they are no rivals.
        if found and not any(_taken(found) <= _taken(better) for _, better in seen):
            seen.append((place, found))
    if not seen:
        return EchoResult(ranking, doubt=reason("no_echo"))
    weighed = [
        (replace(place, score=place.score * (OBJECTED if objection else 1)), found, objection)
        for (place, found), objection in zip(seen, objections(views, seen, earthed), strict=True)
    ]
    weighed.sort(key=lambda each: -each[0].score)
    seen = [(place, found) for place, found, _ in weighed[:MOST_CANDIDATES]]
    estimates = [estimate(line, found, place.distance_km) for place, found in seen]
    candidates = tuple(
        Candidate(found.distance_km, round(place.score / seen[0][0].score, 3))
        for (place, _), found in zip(seen, estimates, strict=True)
    )
    doubt = doubt_about(line, views, *seen[0], earthed) or weighed[0][2]
    most = RIVAL_OF_TWO_BUSES if len(views) == 2 and not line.dc else RIVAL
    if len(candidates) > 1 and candidates[1].score > most:
        doubt = reason("echoes_ambiguous")
    rivals = tuple(
        found
        for found, candidate, (_, sightings) in zip(estimates, candidates, seen, strict=True)
        if candidate.score >= SUPPORT and any(s.clearest >= CLEAR_RATIO for s in sightings)
    )
    return EchoResult(ranking, candidates, seen[0][1], estimates[0], doubt, rivals)


def _taken(sightings: Sequence[Sighting]) -> set[tuple[int, bool, Echo]]:
    return {(s.view.end, s.near, echo) for s in sightings for _, echo in s.twins}
