"""Multiplies the priors and the likelihoods, for every cause and every place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from locator.graph import Floats
from locator.hypotheses import Cause, Likelihood, causes_on, log_sum
from locator.line import Line
from locator.priors import log_prior

# Each section has this many even cells, and these edges about each peak, in its σ.
CELLS = 100
_ABOUT_A_PEAK = np.sinh(np.linspace(-4, 4, 61))


@dataclass(frozen=True, slots=True)
class Posterior:
    edges_km: list[Floats]
    """Those of each section's cells."""
    chances: dict[Cause, Floats]
    """For each cell of a cause that has a place, or else one. All of them add up to 1."""

    def chance(self, is_meant: Callable[[Cause], bool]) -> float:
        return float(sum(own.sum() for cause, own in self.chances.items() if is_meant(cause)))

    def likeliest(self, is_meant: Callable[[Cause], bool]) -> Cause:
        return max(filter(is_meant, self.chances), key=lambda cause: self.chances[cause].sum())

    def along(self, section: int) -> Floats:
        """The chance of a fault or a break in each of a section's cells."""
        own = [c for cause, c in self.chances.items() if cause[:2] == ("line", section)]
        return np.asarray(np.sum(own, axis=0))


def posterior_of(line: Line, likelihoods: Sequence[Likelihood]) -> Posterior:
    edges_km = [
        _edges_km(n, branch.length_km, likelihoods)
        for n, branch in enumerate(line.graph().branches)
    ]
    logs = {}
    for cause in causes_on(line):
        edges = edges_km[cause.number] if cause.has_place else np.array([0.0, 1.0])
        middles_km, own = (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges))
        logs[cause] = log_prior(line, cause) + sum(
            (k.log(cause, middles_km) for k in likelihoods), own
        )
    total = log_sum(np.concatenate([*logs.values()]))
    return Posterior(edges_km, {cause: np.exp(own - total) for cause, own in logs.items()})


def _edges_km(section: int, length_km: float, likelihoods: Sequence[Likelihood]) -> Floats:
    peaks = [peak for each in likelihoods for peak in each.peaks if peak.section == section]
    fine = [peak.along_km + peak.sigma_km * _ABOUT_A_PEAK for peak in peaks]
    edges_km = np.concatenate([np.linspace(0, length_km, CELLS + 1), *fine])
    return np.asarray(np.unique(edges_km.clip(0, length_km)))
