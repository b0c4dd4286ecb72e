"""Levenberg-Marquardt for a network with one hidden layer of tanh, with early stopping.

Each step solves (JᵀJ + (λ + μ)·I)·δ = −(Jᵀe + λ·w), where λ is the weight decay. μ falls after a
step that lowers the training cost, and rises until one does.
"""

from dataclasses import dataclass

import numpy as np

from locator.measured.end import Floats

FIRST_DAMPING, MOST_DAMPING = 0.1, 1e6
MOST_STEPS = 300
# Training stops when this many steps have not lowered the validation error.
PATIENCE = 25


@dataclass(frozen=True, slots=True)
class Shape:
    inputs: int
    hidden: int
    outputs: int
    squashed: bool
    """Whether the outputs go through tanh too."""

    def layers(self, weights: Floats) -> tuple[Floats, Floats]:
        """A row for each neuron: its weights, then its bias."""
        first, second = np.split(weights, [self.hidden * (self.inputs + 1)])
        return first.reshape(self.hidden, -1), second.reshape(self.outputs, -1)

    def random(self, rng: np.random.Generator) -> Floats:
        size = self.hidden * (self.inputs + 1) + self.outputs * (self.hidden + 1)
        return np.asarray(rng.normal(0, 0.3, size))

    def run(self, weights: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The hidden and the output values, a row for each case."""
        first, second = self.layers(weights)
        hidden = np.tanh(inputs @ first[:, :-1].T + first[:, -1])
        sums = hidden @ second[:, :-1].T + second[:, -1]
        return hidden, np.tanh(sums) if self.squashed else sums

    def jacobian(self, weights: Floats, inputs: Floats) -> Floats:
        """A row for each output of each case."""
        hidden, outputs = self.run(weights, inputs)
        ones = np.ones((len(inputs), 1))
        slopes = (1 - hidden**2)[:, None] * self.layers(weights)[1][:, :-1]
        first = slopes[..., None] * np.hstack([inputs, ones])[:, None, None]
        second = np.eye(self.outputs)[..., None] * np.hstack([hidden, ones])[:, None, None]
        rows = np.hstack([part.reshape(outputs.size, -1) for part in (first, second)])
        return rows * (1 - outputs**2).reshape(-1, 1) if self.squashed else rows


Cases = tuple[Floats, Floats]


def fit(
    shape: Shape, training: Cases, validation: Cases, decay: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The weights at which the validation cases' rms error was least, and that error."""

    def errors(weights: Floats, cases: Cases) -> Floats:
        return np.ravel(shape.run(weights, cases[0])[1] - cases[1])

    def cost(weights: Floats) -> float:
        return float(np.square(errors(weights, training)).sum() + decay * weights @ weights)

    weights = best = shape.random(rng)
    damping, least, waited = FIRST_DAMPING, np.inf, 0
    for _ in range(MOST_STEPS):
        rows, before = shape.jacobian(weights, training[0]), cost(weights)
        slope = rows.T @ errors(weights, training) + decay * weights
        # With fewer cases than weights, Woodbury's identity gives the step from a smaller system.
        few = len(rows) < weights.size
        square = rows @ rows.T if few else rows.T @ rows
        while True:
            damped = square + (decay + damping) * np.eye(len(square))
            step = np.linalg.solve(damped, rows @ slope if few else slope)
            if few:
                step = (slope - rows.T @ step) / (decay + damping)
            if cost(weights - step) < before:
                break
            if (damping := damping * 4) > MOST_DAMPING:
                return best, least
        weights, damping = weights - step, max(damping / 3, 1e-10)
        error = float(np.sqrt(np.square(errors(weights, validation)).mean()))
        waited = 0 if error < 0.99 * least else waited + 1
        if error < least:
            best, least = weights, error
        if waited == PATIENCE or least < 1e-4:
            break
    return best, least
