"""Location by echoes alone, from one end or from two that share no clock, and whether to trust it.

A line's neighbours send echoes too, and some pair of them fits some place. So a place must beat
its rivals, and its echoes must be of the sizes and signs that a fault would give.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from detectors import Arrival, Trace
from locator.echoes.lattice import Lattice, Place, Ranking, priors, stretches_of
from locator.echoes.reflections import Sighting, estimate, sight
from locator.echoes.views import CLEAR_RATIO, MATCHED, SEEN, SET, View
from locator.event import Candidate, Estimate
from locator.fronts.lags import LOWEST_RATE_HZ
from locator.line import Line

# The second-best place must score no more than this share of the best.
RIVAL = 0.7
# The echoes bear out a place that scores this share of their best.
SUPPORT = 0.4
# The most that the chance may be of some echo fitting by accident. It can be higher where a second
# end bears it out, or where no neighbouring line is there to mislead.
CHANCE, CHANCE_WHEN_BACKED = 0.08, 0.3
# An echo that is alone must stand this far above the noise, and above all that is unexplained.
LONE_RATIO, LONE_LEAD = 4.5, 1.3
# At a coarser scale than this, echoes run together.
LONE_SCALE_NS = 10_000.0
# After a round trip comes a wave of about t₄'s size squared, and one of t₃'s times t₄'s. Wear and
# unlike terminals make the first up to this many times larger.
ROUND_TRIP_EXCESS = 5.0


@dataclass(frozen=True, slots=True)
class Finding:
    ranking: Ranking
    candidates: tuple[Candidate, ...] = ()
    sightings: tuple[Sighting, ...] = ()
    """Of the best candidate."""
    estimate: Estimate | None = None
    doubt: str | None = None
    """Why the estimate is not to be relied on, if there is a reason."""
    rivals: tuple[Estimate, ...] = ()
    """The candidates that other evidence may choose among."""


class Finder:
    """Keeps the work on one end's echoes, which is needed again when the other end's come."""

    def __init__(self, line: Line) -> None:
        self._line, self._lattice = line, Lattice()
        self._views: dict[int, View] = {}
        self._singles: dict[int, tuple[View, Finding]] = {}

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
        """Of each terminal whose echoes can be used."""
        return [
            self.view(end, arrival)
            for end, arrival in enumerate(arrivals)
            if arrival and arrival.traces and arrival.rate_hz >= LOWEST_RATE_HZ
            # After a gap, what it took for the first front may itself be an echo.
            if arrival.since_gap_ns is None or arrival.since_gap_ns >= 2.1 * self._line.transit_ns()
        ]

    def find(self, views: Sequence[View]) -> tuple[list[Finding], Finding]:
        """By each end alone, and by all together."""
        for view in views:
            if view.end not in self._singles or self._singles[view.end][0] is not view:
                self._singles[view.end] = view, _find(self._line, [view], self._lattice)
        singles = [self._singles[view.end][1] for view in views]
        if len(views) == 1:
            return singles, singles[0]
        lattice, self._lattice = self._lattice, Lattice()  # its scores are megabytes
        return singles, _find(self._line, views, lattice)


def _find(line: Line, views: Sequence[View], lattice: Lattice) -> Finding:
    ranking = lattice.rank(line, views)
    seen = [(place, found) for place in ranking.places if (found := sight(views, place))]
    if not seen:
        return Finding(ranking, doubt="no echo of the wave was found")
    estimates = [estimate(line, found, place.distance_km) for place, found in seen]
    candidates = tuple(
        Candidate(found.distance_km, round(place.score / seen[0][0].score, 3))
        for (place, _), found in zip(seen, estimates, strict=True)
    )
    doubt = _doubt(line, views, *seen[0])
    if len(candidates) > 1 and candidates[1].score > RIVAL:
        doubt = "the echoes fit more than one place"
    rivals = tuple(
        found
        for found, candidate, (_, sightings) in zip(estimates, candidates, seen, strict=True)
        if candidate.score >= SUPPORT and any(s.clearest >= CLEAR_RATIO for s in sightings)
    )
    return Finding(ranking, candidates, seen[0][1], estimates[0], doubt, rivals)


def _doubt(
    line: Line, views: Sequence[View], place: Place, sightings: Sequence[Sighting]
) -> str | None:
    if all(view.arrival.traced_ns < 2 * line.transit_ns() for view in views):
        return "the samples end before a wave can cross the line and come back"
    if line.route.rings(line.velocity.km_per_s):
        return "a fault's echoes cannot be told from those of the cable joints"
    likely = priors(line, views)
    if any(weight == MATCHED for _, weight in likely):
        return "a terminal reflects too little for its echoes to be told apart"
    for s in sightings:
        sign, weight = likely[s.reflecting]
        if weight == SET and place.signs[s.reflecting] != sign:
            return f"the echoes contradict the termination of {line.terminals[s.reflecting]}"
    backed = len({s.view.end for s in sightings}) == 2 or all(sign > 0 for sign, _ in likely)
    stretches = stretches_of(line, views)
    window = stretches[-1] - stretches[0] + views[0].best.scale_ns / line.transit_ns()
    most_rivals = max(0, (CHANCE_WHEN_BACKED if backed else CHANCE) / window - 1)
    clear = [s for s in sightings if s.clearest >= CLEAR_RATIO and s.rivals <= most_rivals]
    # Every wave that crosses the line comes back after a round trip, wherever the fault is.
    telling = [s for s in clear if not _is_round_trip(s.view, s.trace, s.echo.delay_ns)]
    if len({s.view.end for s in telling}) == 1 and _crosses_freely(telling[0], sightings):
        return "the wave crosses the line as freely as it would from a fault outside it"
    if len(telling) > 1 or (len(clear) > 1 and any(map(_repeats, telling))):
        return None
    lone = telling[0] if telling else None
    if (
        lone is None
        or lone.clearest < LONE_RATIO
        or lone.trace.scale_ns > LONE_SCALE_NS
        or any(likely[end][1] > SEEN for end in (lone.view.end, lone.reflecting))
        or place.signs[lone.reflecting] != likely[lone.reflecting][0]
    ):
        return "only one echo fits, and it could be from the fault or from the far end"
    return None if _stands_alone(lone) else "only one echo fits, and it may be from another line"


def _is_round_trip(view: View, trace: Trace, delay_ns: float) -> bool:
    stretches = stretches_of(view.line, [view])
    due_ns, blur_ns = view.far_ns(0.0), 4 * trace.scale_ns
    return bool(due_ns * stretches[0] - blur_ns < delay_ns < due_ns * stretches[-1] + blur_ns)


def _crosses_freely(one: Sighting, sightings: Sequence[Sighting]) -> bool:
    view = one.view
    far = next((s for s in sightings if s.view is view and not s.near), None)
    trace = far.trace if far else one.trace
    there_and_back = [
        abs(echo.size)
        for echo in trace.echoes
        if abs(echo.size) >= LONE_RATIO * echo.noise
        and _is_round_trip(view, trace, echo.delay_ns)
        and not any(echo is s.echo for s in sightings)
        and not _is_repeat(one, echo.delay_ns)
    ]
    near = sum(abs(s.echo.size) for s in sightings if s.view is view and s.near)
    allowed = near / 10
    if far:
        size = abs(far.echo.size)
        allowed = size * min(1.1, ROUND_TRIP_EXCESS * size + 2 * near)
    return max(there_and_back, default=0.0) > allowed


def _repeats(sighting: Sighting) -> bool:
    again = sighting.view.match(2 * sighting.echo.delay_ns, 1 if sighting.near else -1)
    return again is not None and abs(again[1].size) >= 3 * again[1].noise


def _is_repeat(sighting: Sighting, delay_ns: float) -> bool:
    times = round(delay_ns / sighting.echo.delay_ns)
    slack_ns = 4 * sighting.trace.scale_ns + 0.005 * delay_ns
    return times <= 4 and abs(delay_ns - times * sighting.echo.delay_ns) < slack_ns


def _stands_alone(lone: Sighting) -> bool:
    """One echo is enough only if it and its repeats are about all there is."""
    size = abs(lone.echo.size)
    return lone.view.behind <= size / 4 and not any(
        abs(echo.size) * (LONE_LEAD if echo.delay_ns > lone.echo.delay_ns else 10) > size
        for echo in lone.trace.echoes
        if abs(echo.size) >= LONE_RATIO * echo.noise
        and not _is_repeat(lone, echo.delay_ns)
        and not _is_round_trip(lone.view, lone.trace, echo.delay_ns)
    )
