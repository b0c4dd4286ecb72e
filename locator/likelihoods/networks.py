"""The neural networks, for lines on which a series capacitor misleads the impedance."""

import numpy as np

from locator import priors
from locator.cells import Cells
from locator.disturbance import Disturbance
from locator.fronts.lags import SIGMAS
from locator.hypotheses import Causes, Likelihood, Parts
from locator.likelihoods import places
from locator.methods import NEURAL
from locator.placing import estimate_at
from locator.reasons import reason


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    """They answer only for phasors like those of the faults that they were trained on."""
    line, answer = disturbance.line, disturbance.network_answer
    if answer is None:
        return None
    if answer.distance_km is None or not answer.fault_type:
        return Likelihood(notes=[reason("untrained")])
    causes, position = Causes.of(line), line.graph().position(answer.distance_km)
    fits = places.about(position, answer.uncertainty_km / SIGMAS)
    own = np.where(causes.on_line & (causes.types == answer.fault_type), 1.0, priors.AT_TIMES)

    def odds(cells: Cells) -> Parts:
        return {None: own * places.odds_of(cells, fits)[None]}

    found = estimate_at(line, NEURAL, position, answer.uncertainty_km)
    return Likelihood(odds, [fits[0].peak], NEURAL, lambda _: [found])
