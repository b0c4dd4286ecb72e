"""Multiplies the priors and the likelihoods, for every wiring, every cause and every place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.cells import Cells
from locator.graph import Floats
from locator.hypotheses import Causes, Likelihood
from locator.line import Line
from locator.priors import prior_of
from locator.reasons import Reason, reason


@dataclass(frozen=True, slots=True)
class Posterior:
    causes: Causes
    cells: Cells
    chances: Floats
    """By cause and cell. They add up to 1."""
    odds: list[Floats]
    """Each likelihood's."""
    amiss: dict[Reason, float]
    """The chance of each thing that may be amiss."""

    def chance(self, meant: np.ndarray) -> float:
        """That of the causes which this column marks."""
        return float(self.chances[meant[:, 0]].sum())


def posterior_of(line: Line, likelihoods: Sequence[Likelihood]) -> Posterior:
    causes = Causes.of(line)
    cells = Cells.of(line, [peak for each in likelihoods for peak in each.peaks])
    parts = [each.parts(cells) for each in likelihoods]
    odds = [np.atleast_2d(sum(own.values(), 1e-300)) for own in parts]
    # No likelihood goes by both the wiring and the place, so the two are multiplied apart.
    by_wiring, by_place = prior_of(line), cells.widths_km[None]
    for own in odds:
        if own.shape[-1] > 1:
            by_place = by_place * (own / own.max())
        else:
            by_wiring = by_wiring * (own / own.max())
    wirings = by_wiring * by_place.sum(axis=1, keepdims=True)
    chances = by_wiring.sum(axis=0) * by_place / wirings.sum()
    wirings = wirings / wirings.sum()
    reversed_at = (reason("source_behind", terminal=name) for name in line.terminals)
    amiss = dict(
        zip(reversed_at, ((causes.signs < 0).T @ wirings.sum(axis=(1, 2))).tolist(), strict=True)
    )
    for named, total in zip(parts, odds, strict=True):
        for each in filter(None, named):
            chance = np.sum((chances if total.shape[-1] > 1 else wirings) * named[each] / total)
            amiss[each] = max(float(chance), amiss.get(each, 0.0))
    return Posterior(causes, cells, chances, odds, amiss)
