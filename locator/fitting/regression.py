"""Least squares with priors, so that a few faults move only what they can measure."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from locator.measured.end import Floats

Model = Callable[[Floats], Floats]
# With fewer observations to spare than this, the residuals say nothing of the scatter.
LEAST_FREEDOM = 1.5


@dataclass(frozen=True, slots=True)
class Solution:
    values: Floats
    covariance: Floats
    priors: Floats
    excess: float
    """The factor on `shapes` that explains what the noise does not."""
    residuals: Floats

    def deviations(self, model: Model) -> Floats:
        """Return the standard deviations of what this model gives for the fitted values."""
        slopes = _slopes(model, self.values, self.priors)
        return np.asarray(np.sqrt(np.einsum("ip,ij,jp->p", slopes, self.covariance, slopes)))


def solve(
    model: Model, observed: Floats, noises: Floats, shapes: Floats, priors: Floats, excess: float
) -> Solution:
    """Each observation's variance is noise² + (excess·shape)². The priors are about zero.

    `excess` is a first guess, which stands when there are too few observations to better it.
    """
    plain = _solve(model, observed, noises, shapes, priors, 0.0, False)
    freedom = observed.size - float(np.trace(np.eye(priors.size) - plain.covariance))
    squares = float(((plain.residuals / noises) ** 2).sum())
    # Residuals that the noise alone would give, 19 times in 20, show no excess.
    if freedom >= LEAST_FREEDOM and squares <= freedom + 2 * math.sqrt(2 * freedom):
        return plain
    return _solve(model, observed, noises, shapes, priors, excess, True)


def _solve(
    model: Model,
    observed: Floats,
    noises: Floats,
    shapes: Floats,
    priors: Floats,
    excess: float,
    learning: bool,
) -> Solution:
    """The unknowns count in units of their priors."""
    from scipy.optimize import least_squares  # slow to load, and needed by no live process

    def misses(trial: Floats, sigmas: Floats) -> Floats:
        return np.concatenate([(observed - model(trial * priors)) / sigmas, trial])

    scaled, unit = np.zeros(priors.size), np.eye(priors.size)
    for _ in range(12 if learning else 1):
        weights = 1 / (noises**2 + (excess * shapes) ** 2)
        scaled = least_squares(misses, scaled, args=(weights**-0.5,), xtol=1e-5, ftol=1e-6).x
        slopes = _slopes(model, scaled * priors, priors)
        covariance = np.linalg.inv(slopes * weights @ slopes.T + unit)
        residuals = observed - model(scaled * priors)
        freedom = observed.size - float(np.trace(unit - covariance))
        if learning and freedom >= LEAST_FREEDOM:
            unexplained = weights @ (residuals**2 * observed.size / freedom - noises**2)
            # As Student's t does, it widens a scatter that is known from few values.
            excess = math.sqrt(max(0.0, float(unexplained / (weights @ shapes**2)))) * (
                1 + 1.5 / freedom
            )
    return Solution(scaled * priors, covariance.astype(float), priors, excess, residuals)


def _slopes(model: Model, values: Floats, priors: Floats) -> Floats:
    """A row for each unknown, in units of its prior."""
    here = model(values)
    return np.array([(model(values + 1e-4 * step) - here) / 1e-4 for step in np.diag(priors)])
