"""Which conductors a fault is on, from how they moved together.

Take Clarke's modes about phase k. A fault from k to earth leaves β still. One between the other two
phases leaves α and the earth mode still; with earth, it moves those two against each other. A
three-phase fault moves α and β alone. The same rules read the first waves and the wavelet's
coefficients, as a matrix of the mean products of the conductors' changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.measured.end import Floats

ALPHAS = np.array([np.roll([2, -1, -1], k) for k in range(3)]) / 6**0.5
BETAS = np.array([np.roll([0, 1, -1], k) for k in range(3)]) / 2**0.5
AERIAL = np.array([ALPHAS[0], BETAS[0]])
# By the phase that is left out.
PAIRS = ("BC", "CA", "AB")

# All sizes here are rms values, as shares of the aerial modes'.
MOST_NOISE, CLEAR_NOISE = 0.3, 0.06
NO_EARTH, EARTH, MUCH_EARTH = 0.04, 0.05, 0.2
# How much better the healthy phase must fit than the next.
LEAD = 0.1


@dataclass(frozen=True, slots=True)
class Limits:
    """A mode is still below the first of a pair, and moves above the second."""

    alpha: tuple[float, float]
    beta: tuple[float, float]


# Within 4 ms the lesser mode of a three-phase fault's currents may grow no further than this.
SMOOTH = Limits(alpha=(0.09, 0.11), beta=(0.13, 0.16))
# Voltages carry the waves, which an untransposed line passes from mode to mode.
WAVY = Limits(alpha=(0.12, 0.22), beta=(0.2, 0.3))
# A high-pass recorder holds little but the first instant and its own ringing. A fault that moves
# both modes cannot be told there.
RINGING = Limits(alpha=(0.15, 1.0), beta=(0.35, 1.0))


@dataclass(frozen=True, slots=True)
class Movement:
    """Mean products without their noise, scaled so that the aerial modes' energy is 1."""

    products: Floats
    noise: float

    @classmethod
    def of(cls, products: Floats, noise: Floats) -> "Movement | None":
        """Return the movement, or None if it is lost in the noise."""
        energy, floor = (np.trace(m) - m.sum() / len(m) for m in (products - noise, noise))
        if not energy * MOST_NOISE**2 > max(floor, 1e-9 * abs(np.trace(products))):
            return None
        return cls((products - noise) / energy, float(np.sqrt(max(floor, 0.0) / energy)))

    @classmethod
    def pooled(cls, movements: Sequence["Movement"]) -> "Movement":
        """Pool the movements, so that clear ones count alike and a noisy one counts less."""
        weights = [1 / (CLEAR_NOISE**2 + m.noise**2) for m in movements]
        products = np.average([m.products for m in movements], axis=0, weights=weights)
        return cls(products, min(m.noise for m in movements))

    def along(self, modes: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(((modes @ self.products) * modes).sum(axis=1), 0)))

    @property
    def earth(self) -> float:
        return float(np.sqrt(max(self.products.sum(), 0) / len(self.products)))


def phases(movement: Movement, earth: float, limits: Limits) -> str | None:
    """`earth` may come from another quantity, since an unearthed end has no such current."""
    alphas, betas = movement.along(ALPHAS), movement.along(BETAS)
    lesser = np.sqrt(max(np.linalg.eigvalsh(AERIAL @ movement.products @ AERIAL.T)[0], 0))
    if earth < max(NO_EARTH, 0.15 * lesser):
        if alphas.min() < limits.alpha[0]:
            return PAIRS[alphas.argmin()]
        return "ABC" if lesser > limits.alpha[1] and lesser > 0.5 * alphas.min() else None
    if earth < max(EARTH, 0.2 * lesser):
        return None
    if betas.min() < limits.beta[0]:
        return "ABC"[betas.argmin()] + "G" if earth > MUCH_EARTH else None
    if betas.min() < limits.beta[1]:
        return None
    with_earth = ALPHAS @ movement.products.sum(axis=1) / 3**0.5
    doubts = alphas + with_earth / np.maximum(alphas * movement.earth, 1e-3)
    # With little earth current the healthy phase's mode is nearly still, as it is with none.
    if earth < MUCH_EARTH and alphas[doubts.argmin()] > alphas.min() + 2 * MUCH_EARTH:
        return None
    best, second = np.sort(doubts)[:2]
    return PAIRS[doubts.argmin()] + "G" if best < min(second - LEAD, 0.5) else None


def poles(movement: Movement, earth: float, positive: int) -> str | None:
    """Name the faulted poles of a bipole whose conductor number `positive` is positive."""
    if earth < MUCH_EARTH:
        return "PN"
    energies = np.diag(movement.products)
    if earth < 2 * MUCH_EARTH or energies.max() < 1.5 * energies.min():
        return None
    return "PG" if energies.argmax() == positive else "NG"


def published_wavelet(movement: Movement) -> str:
    """From the details' energies alone: mode 0 says earth, and the two most alike are a pair.

    A faulted pair is larger than the third phase, and a healthy pair smaller. The study's own
    ratios hold at one angle, so these stand in for them.
    """
    energies = np.diag(movement.products)
    least, middle, most = np.sort(energies)
    if movement.earth < max(NO_EARTH, movement.noise):
        return PAIRS[energies.argmin()] if least < (0.01 + movement.noise**2) * most else "ABC"
    if middle - least < (0.05 + movement.noise) * middle:
        return "ABC"[energies.argmax()] + "G"
    return PAIRS[energies.argmin()] + "G"
