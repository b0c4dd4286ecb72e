"""Ranks the places on the line by how well each one's Bewley lattice explains the echoes.

A fault at d sends an echo after 2d/v and the far end one after 2(L−d)/v. The fault inverts a wave,
so the first has the opposite sign to the terminal's own reflection, and the second has the sign of
the far end's. Whatever the terminals, the first comes again upright at twice its delay, and the
second inverted. Nothing from the line comes before the earlier of the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from detectors import Trace
from locator.echoes.views import GUESSED, View, stated
from locator.fronts.lags import THREE_SIGMAS
from locator.line import Line
from locator.measured.end import Floats
from locator.velocity import LIGHT_KM_PER_S

SIGNS = ((1, 1), (1, -1), (-1, 1), (-1, -1))
# The ranking keeps this many of the best places.
MOST_PLACES = 8
# A line may really be only this share of its stated length.
SHORTEST_LENGTH = 0.998
# Bound the grid of places and speeds, whatever the line and the rate.
MOST_STEPS, MOST_SPEEDS = 6_000, 41
# The grid is scored this many points at a time, which keeps the work in the cache.
PIECE = 4_096


@dataclass(frozen=True, slots=True)
class Place:
    distance_km: float
    score: float
    stretch: float
    """The factor on all delays that fits best."""
    signs: tuple[int, int]
    """The sign of each terminal's reflection."""


def echo_doubt(line: Line) -> float:
    echo = line.velocity.echo
    return line.velocity.doubt() if echo is None else echo.uncertainty_percent / 100


def priors(line: Line, views: Sequence[View]) -> list[tuple[int, float]]:
    """Return the expected sign of each terminal's reflection, with its weight.

    One that sent nothing is taken to be like the other.
    """
    seen = {view.end: view.termination() for view in views}
    sign, weight = next(iter(seen.values()))
    return [seen.get(end) or stated(line, end) or (sign, max(weight, GUESSED)) for end in (0, 1)]


def stretches_of(line: Line, views: Sequence[View]) -> Floats:
    """The factors on all delays that the doubt about the speed allows."""
    return np.linspace(*stretch_range(line, views))


def stretch_range(line: Line, views: Sequence[View]) -> tuple[float, float, int]:
    """The least and the most, and how many to try."""
    round_trip_ns, scale_ns = 2 * line.transit_ns(), _scale_ns(views)
    # Uncalibrated echoes also run late, by their wear and at the terminals.
    slack_ns = 2 * scale_ns + 0.002 * round_trip_ns
    if line.velocity.echo:
        slack_ns = 2 * line.velocity.echo.scatter_ns
    spread = min(THREE_SIGMAS * echo_doubt(line) + slack_ns / round_trip_ns, 0.25)
    count = min(2 * math.ceil(spread * round_trip_ns / scale_ns) + 1, MOST_SPEEDS)
    # No echo comes sooner than light, but for a line whose stated length is a little over.
    soonest = SHORTEST_LENGTH * min(1.0, line.velocity.km_per_s / LIGHT_KM_PER_S)
    return max(1 - spread, soonest), 1 + spread, max(count, 3)


def is_round_trip(view: View, trace: Trace, delay_ns: float) -> bool:
    """Whether a wave could have crossed the line and come back in this time."""
    least, most, _ = stretch_range(view.line, [view])
    due_ns, blur_ns = view.far_ns(0.0), 4 * trace.scale_ns
    return bool(due_ns * least - blur_ns < delay_ns < due_ns * most + blur_ns)


def scores_at(line: Line, views: Sequence[View], distances_km: Floats) -> Floats:
    """Score the echoes for each of SIGNS, each stretch and each distance."""
    stretches, step_ns = stretches_of(line, views), _step_ns(line, views)
    first, *others = (_scores(view, step_ns, distances_km, stretches) for view in views)
    return sum(others, first)


class Lattice:
    """Ranks the places. It keeps each end's last scores, since both ends' are their sum."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[View, float, Floats]] = {}

    def rank(self, line: Line, views: Sequence[View]) -> list[Place]:
        step_ns, stretches = _step_ns(line, views), stretches_of(line, views)
        distances = np.linspace(0, line.length_km, math.ceil(2 * line.transit_ns() / step_ns) + 1)
        scale_ns = _scale_ns(views)
        for view in views:
            kept = self._kept.get(view.end)
            if not (kept and kept[0] is view and kept[1] == scale_ns):
                self._kept[view.end] = view, scale_ns, _scores(view, step_ns, distances, stretches)
        parts = [self._kept[view.end][2] for view in views]
        signed = np.array([reduce(np.add, each).max(axis=0) for each in zip(*parts, strict=True)])
        weights = np.ones((len(SIGNS), 1))
        for end, (likely, weight) in enumerate(priors(line, views)):
            weights[[pair[end] != likely for pair in SIGNS]] *= weight
        best = (signed * weights).max(axis=0)
        apart_km = max((stretches[-1] - 1) * line.length_km, 20 * scale_ns * line.km_per_ns())
        places: list[Place] = []
        while len(places) < MOST_PLACES and best.max() > 1e-3:
            n = int(best.argmax())
            there = weights * reduce(np.add, (part[:, :, n] for part in parts))
            pair, k = divmod(int(there.argmax()), stretches.size)
            place = Place(float(distances[n]), float(best[n]), float(stretches[k]), SIGNS[pair])
            places.append(place)
            best[np.abs(distances - distances[n]) <= apart_km] = 0
        return places


def _scale_ns(views: Sequence[View]) -> float:
    return min(view.best.scale_ns for view in views)


def _step_ns(line: Line, views: Sequence[View]) -> float:
    round_trip_ns = 2 * line.transit_ns()
    return min(max(_scale_ns(views) / 2, round_trip_ns / MOST_STEPS), round_trip_ns / 8)


def _scores(view: View, step_ns: float, distances_km: Floats, stretches: Floats) -> Floats:
    evidence = view.evidence(np.arange(0, 2.2 * 2 * view.line.transit_ns(), step_ns))
    # Roots, since an echo from far away is small and counts no less.
    roots = np.sign(evidence) * np.sqrt(np.abs(evidence))
    # Delays are in steps from here on.
    lead = 4 * max(trace.scale_ns for trace in view.traces) / step_ns
    own_km = view.along(distances_km)
    near_due, far_due = view.near_ns(own_km) / step_ns, view.far_ns(own_km) / step_ns
    earlier = _largest_between(
        np.abs(evidence),
        view.wake_ns(own_km) / step_ns,
        np.minimum(near_due, far_due) * stretches[0] - lead,
    )
    round_trip = view.far_ns(0.0) / step_ns * stretches[0] - lead / 2
    likelihood = 1 - 0.15 * ((stretches - 1) / (stretches[-1] - 1 + 1e-12)) ** 2

    def at(values: Floats, delays: Floats) -> Floats:
        return values.take(np.rint(delays).astype(np.intp), mode="clip")

    # The first two axes are the signs of the first terminal's reflection and the second's.
    signs = np.array([1.0, -1.0]).reshape(2, 1, 1, 1), np.array([1.0, -1.0]).reshape(1, 2, 1, 1)
    scores, width = np.empty((2, 2, stretches.size, own_km.size)), PIECE // stretches.size
    for start in range(0, own_km.size, width):
        piece = slice(start, start + width)
        near, far = near_due[piece] * stretches[:, None], far_due[piece] * stretches[:, None]
        a = np.maximum(-signs[view.end] * at(roots, near), 0)
        b = np.maximum(signs[1 - view.end] * at(roots, far), 0)
        # The round trip gives an echo wherever the fault is, so near it one needs its mate.
        if max(near[-1].max(), far[-1].max()) > round_trip:
            both = np.minimum(a, b)
            a, b = np.where(near > round_trip, both, a), np.where(far > round_trip, both, b)
        score = np.sqrt(4 * a) * np.sqrt(b)
        score += a + np.minimum(np.maximum(at(roots, 2 * near), -0.5 * a), a)
        score += b - np.maximum(np.minimum(at(roots, 2 * far), 0.5 * b), -b)
        size = np.maximum(a * a + 1e-6, b * b + 1e-6)
        score *= size
        size += earlier[piece]
        score /= size
        np.multiply(score, likelihood[:, None], out=scores[..., piece])
    return scores.reshape(len(SIGNS), stretches.size, -1)


def _largest_between(sizes: Floats, starts: Floats, stops: Floats) -> Floats:
    """The highest peak from each start to its stop, or 0 where there is none."""
    inner = sizes[1:-1]
    peaks = 1 + np.flatnonzero((sizes[:-2] < inner) & (inner >= sizes[2:]) & (inner > 1e-9))
    inside = (starts <= peaks[:, None]) & (peaks[:, None] <= stops)
    return np.asarray((inside * sizes[peaks, None]).max(axis=0, initial=0.0))
