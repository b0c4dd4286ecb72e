"""Ranks the places on the line by how well each one's Bewley lattice explains the echoes.

A fault at d sends an echo after 2d/v and the far end one after 2(L−d)/v. The fault inverts a wave,
so the first has the opposite sign to the terminal's own reflection, and the second has the sign of
the far end's. Whatever the terminals, the first comes again upright at twice its delay, and the
second inverted. Nothing from the line comes before the earlier of the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.line import Line
from locator.velocity import LIGHT_KM_PER_S
from locator.views import GUESSED, Floats, View, stated

SIGNS = ((1, 1), (1, -1), (-1, 1), (-1, -1))
MOST_PLACES = 5
# Bound the grid of places and speeds, whatever the line and the rate.
MOST_STEPS, MOST_SPEEDS = 6_000, 41


@dataclass(frozen=True, slots=True)
class Place:
    distance_km: float
    score: float
    stretch: float
    """The factor on all delays that fits best."""
    signs: tuple[int, int]
    """Of each terminal's reflection."""


@dataclass(frozen=True, slots=True)
class Ranking:
    places: list[Place]
    distances_km: Floats
    scores: Floats
    """At each of the distances, whatever the terminals' signs."""


def echo_doubt(line: Line) -> float:
    echo = line.velocity.echo
    return line.velocity.doubt() if echo is None else echo.uncertainty_percent / 100


def priors(line: Line, views: Sequence[View]) -> list[tuple[int, float]]:
    """For each terminal. One that sent nothing is taken to be like the other."""
    seen = {view.end: view.termination() for view in views}
    sign, weight = next(iter(seen.values()))
    return [seen.get(end) or stated(line, end) or (sign, max(weight, GUESSED)) for end in (0, 1)]


def stretches_of(line: Line, views: Sequence[View]) -> Floats:
    """The factors on all delays that the doubt about the speed allows."""
    round_trip_ns, scale_ns = 2 * line.transit_ns(), _scale_ns(views)
    # Uncalibrated echoes also run late, by their wear and at the terminals.
    slack_ns = 2 * scale_ns + 0.002 * round_trip_ns
    if line.velocity.echo:
        slack_ns = 2 * line.velocity.echo.scatter_ns
    spread = min(echo_doubt(line) + slack_ns / round_trip_ns, 0.25)
    count = min(2 * math.ceil(spread * round_trip_ns / scale_ns) + 1, MOST_SPEEDS)
    # No echo comes sooner than light, but for a line whose stated length is a little over.
    soonest = 0.998 * min(1.0, line.velocity.km_per_s / LIGHT_KM_PER_S)
    return np.linspace(max(1 - spread, soonest), 1 + spread, max(count, 3))


def scores_at(line: Line, views: Sequence[View], distances_km: Floats) -> Floats:
    """For each of SIGNS, each stretch and each distance."""
    stretches = stretches_of(line, views)[:, None]
    times = np.arange(0, 2.2 * 2 * line.transit_ns(), _step_ns(line, views))
    scores = np.sum([_scores(v, times, v.along(distances_km), stretches) for v in views], axis=0)
    return np.asarray(scores * (1 - 0.15 * ((stretches - 1) / (stretches[-1] - 1 + 1e-12)) ** 2))


def rank(line: Line, views: Sequence[View]) -> Ranking:
    steps = math.ceil(2 * line.transit_ns() / _step_ns(line, views))
    distances, stretches = np.linspace(0, line.length_km, steps + 1), stretches_of(line, views)
    scores = scores_at(line, views, distances)
    unsigned = scores.max(axis=(0, 1))
    for end, (likely, weight) in enumerate(priors(line, views)):
        scores[[pair[end] != likely for pair in SIGNS]] *= weight
    best = scores.max(axis=(0, 1))
    apart_km = max((stretches[-1] - 1) * line.length_km, 20 * _scale_ns(views) * line.km_per_ns())
    places: list[Place] = []
    while len(places) < MOST_PLACES and best.max() > 1e-3:
        n = int(best.argmax())
        pair, k = np.unravel_index(scores[:, :, n].argmax(), scores.shape[:2])
        places.append(Place(float(distances[n]), float(best[n]), float(stretches[k]), SIGNS[pair]))
        best[np.abs(distances - distances[n]) <= apart_km] = 0
    return Ranking(places, distances, unsigned)


def _scale_ns(views: Sequence[View]) -> float:
    return min(view.best.scale_ns for view in views)


def _step_ns(line: Line, views: Sequence[View]) -> float:
    round_trip_ns = 2 * line.transit_ns()
    return min(max(_scale_ns(views) / 2, round_trip_ns / MOST_STEPS), round_trip_ns / 8)


def _scores(view: View, times: Floats, own_km: Floats, stretches: Floats) -> Floats:
    evidence = view.evidence(times)
    # Roots, since an echo from far away is small and counts no less.
    roots = np.sign(evidence) * np.sqrt(np.abs(evidence))
    near_ns, far_ns = view.near_ns(own_km) * stretches, view.far_ns(own_km) * stretches

    def at(values: Floats, delays_ns: Floats) -> Floats:
        return np.asarray(
            values[np.clip(np.rint(delays_ns / times[1]).astype(int), 0, times.size - 1)]
        )

    near, far = at(roots, near_ns), at(roots, far_ns)
    near_again, far_again = at(roots, 2 * near_ns), -at(roots, 2 * far_ns)
    lead_ns = 4 * max(trace.scale_ns for trace in view.traces)
    earlier = at(np.maximum.accumulate(np.abs(evidence)), np.minimum(near_ns, far_ns) - lead_ns)
    # The round trip gives an echo wherever the fault is, so near it one counts only with its mate.
    round_trip_ns = view.far_ns(0.0) * stretches[0] - lead_ns / 2
    scores = []
    for pair in SIGNS:
        a = np.maximum(-pair[view.end] * near, 0)
        b = np.maximum(pair[1 - view.end] * far, 0)
        a, b = (
            np.where(near_ns > round_trip_ns, np.minimum(a, b), a),
            np.where(far_ns > round_trip_ns, np.minimum(a, b), b),
        )
        score = a + b + 2 * np.sqrt(a * b)
        score += np.clip(near_again, -a / 2, a) + np.clip(far_again, -b / 2, b)
        scores.append(score / (1 + earlier / (np.maximum(a, b) ** 2 + 1e-6)))
    return np.array(scores)
