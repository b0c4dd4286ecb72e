"""Where on a teed line the first waves began: the x at which tₖ = t₀ + travel(x, k) fits best.

Each section is tried in turn, by least squares that allow for a wrong speed and wrong lengths. So
the lag between two terminals beyond the junction, which no place changes, measures the speed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.fronts.crossing import Crossing
from locator.fronts.lags import SENSORS_NS, SIGMAS, Lag
from locator.graph import Floats, Position
from locator.line import Line

# A section's stated length is within this share of its conductor's, 95 times in 100.
LENGTH_DOUBT = 0.005
# A speed that is no surer than this share is a guess, on a line that has had no calibration.
GUESSED = 0.01
# Times that miss the best place by this many standard deviations are not those of one wave.
MOST_MISFIT = 4.0


@dataclass(frozen=True, slots=True)
class TreeFit:
    position: Position
    uncertainty_km: float
    misfit: float
    """It counts in standard deviations."""
    lag: Lag
    """One of those that it rests on."""


def tree_fit(line: Line, crossings: Sequence[Crossing]) -> TreeFit:
    """No two of the crossings join the same terminals, and all have one terminal in common."""
    graph, lags = line.graph(), _alike(crossings)
    km_per_ns = np.array([line.velocity.at(1.0, lag.mode) / 1e9 for lag in lags])
    measured_km = km_per_ns * [lag.lag_ns for lag in lags]
    noise_km = np.hypot(
        km_per_ns
        * [each.deviation_ns(line, lag) for each, lag in zip(crossings, lags, strict=True)],
        [each.spread_km for each in crossings],
    )
    if line.velocity.doubt() >= GUESSED:
        noise_km = np.hypot(noise_km, km_per_ns * SENSORS_NS / SIGMAS)
    # The common terminal's error is in every lag, with the sign of its place in the pair.
    (hub, *_) = set.intersection(*(set(each.ends) for each in crossings))
    signs = np.array([1 if each.ends[0] == hub else -1 for each in crossings])
    shared_km2 = noise_km.min() ** 2 / 2
    noise = np.diag(noise_km**2 - shared_km2) + shared_km2 * np.outer(signs, signs)
    # Each mode and quantity has a speed of its own.
    kinds = [(lag.quantity, lag.mode) for lag in lags]
    speed = np.array([[one == other for other in kinds] for one in kinds])
    speed = speed * max(line.velocity.doubt(lag.mode) / SIGMAS for lag in lags) ** 2
    doubt = line.velocity.doubt()
    lengths = np.array(
        [doubt if s.km_per_s else min(doubt, LENGTH_DOUBT) for s in line.route.sections]
    )

    def fitted(branch: int) -> TreeFit:
        length_km = along_km = graph.branches[branch].length_km
        start, end = (lags_km(line, crossings, Position(branch, km)) for km in (0.0, length_km))
        slopes, along_km = (end - start).sum(axis=1) / length_km, length_km / 2
        for _ in range(3):
            parts_km = start + (end - start) * along_km / length_km
            due_km, stretched_km = parts_km.sum(axis=1), parts_km * lengths / SIGMAS
            weights = np.linalg.inv(
                noise + speed * np.outer(due_km, due_km) + stretched_km @ stretched_km.T
            )
            sharpness = float(slopes @ weights @ slopes)
            along_km += float(slopes @ weights @ (measured_km - due_km)) / sharpness
            along_km = min(max(along_km, 0.0), length_km)
        left_km = measured_km - start.sum(axis=1) - slopes * along_km
        misfit = math.sqrt(max(0.0, left_km @ weights @ left_km))
        return TreeFit(Position(branch, along_km), SIGMAS / math.sqrt(sharpness), misfit, lags[0])

    heard = {end for each in crossings for end in each.ends}
    best, *others = sorted(map(fitted, graph.spanned(heard)), key=lambda fit: fit.misfit)
    rivals = [fit for fit in others if fit.misfit**2 < best.misfit**2 + SIGMAS**2]
    reach_km = [graph.apart_km(best.position, fit.position) for fit in rivals]
    unsure_km = max([best.uncertainty_km * max(1.0, best.misfit), *reach_km])
    return TreeFit(
        best.position, math.hypot(unsure_km, line.velocity.scatter_km), best.misfit, lags[0]
    )


def lags_km(line: Line, crossings: Sequence[Crossing], position: Position) -> Floats:
    """What each section adds to each crossing's lag, in km at the common speed."""
    ways_km = line.graph().to_terminals(position)
    lags = [ways_km[each.ends[1]] - ways_km[each.ends[0]] for each in crossings]
    return np.asarray(np.array(lags) * line.stretches())


def _alike(crossings: Sequence[Crossing]) -> list[Lag]:
    """Each crossing's lag, all of one mode and quantity if they have one in common."""
    by_kind = [{(lag.quantity, lag.mode): lag for lag in each.lags} for each in crossings]
    common = [kind for kind in by_kind[0] if all(kind in own for own in by_kind)]
    if not common:
        return [each.best for each in crossings]
    kind = min(common, key=lambda kind: sum([*own].index(kind) for own in by_kind))
    return [own[kind] for own in by_kind]
