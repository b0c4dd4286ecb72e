"""A measurement that says where a fault on the line is, but not whether there is one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from locator import priors
from locator.cells import Cells, Peak
from locator.graph import Floats, Position
from locator.hypotheses import Causes, Parts, bell, step, summed
from locator.line import Line
from locator.reasons import Reason


class Fit(NamedTuple):
    peak: Peak
    chance: float = 1.0
    amiss: Reason | None = None
    only_its_section: bool = False
    """Each section has a fit of its own."""

    def on_the_line(self, line: Line) -> float:
        """Its chance, as far as it lies within its section."""
        beyond_km = abs(self.peak.along_km - self.peak.position(line).along_km)
        return self.chance * float(step(-beyond_km / self.peak.sigma_km) + 1e-12)


def about(position: Position, sigma_km: float, chance: float = 1.0) -> list[Fit]:
    """One place, which at times is only roughly known."""
    rough, factor = priors.ROUGH
    both = ((chance, sigma_km), (chance * rough / 2, sigma_km * factor))
    return [Fit(Peak(position.branch, position.along_km, km), own) for own, km in both]


def odds_of(cells: Cells, fits: Sequence[Fit]) -> Parts:
    """Their mean over the line is 1, as are the odds of every cause that draws no current there."""
    line, causes = cells.line, Causes.of(cells.line)
    # A fault on a tap's own leg shows at its junction.
    spanned = line.graph().spanned(range(len(line.terminals)))
    hidden = ~np.isin(cells.sections, spanned)

    def along(fit: Fit) -> Floats:
        position, (section, along_km, sigma_km) = fit.peak.position(line), fit.peak
        miss_km = cells.away_km(position, spanned) + abs(along_km - position.along_km)
        holds = (cells.sections == section) | hidden | (not fit.only_its_section)
        return np.asarray(fit.chance * bell(miss_km, sigma_km) * holds)

    found = summed((each.amiss, along(each)) for each in fits)
    mean = cells.mean(np.asarray(sum(found.values()))) + 1e-300
    draws = causes.draws | (causes.kinds == "stroke")
    parts = [(amiss, draws * own / mean) for amiss, own in found.items()]
    return summed([*parts, (None, np.full_like(parts[0][1], priors.SELDOM / 4) + ~draws)])
