"""Fits the published velocity function, v = c₁·(α/Δt)^c₂ + c₃ with Δt = t₃ − t₁."""

import numpy as np
from numpy.typing import ArrayLike

from locator.velocity import PublishedVelocity

__all__ = ["PublishedVelocity", "from_faults", "from_line"]

# The study leaves out nearer faults, whose speed one sample's error would swamp.
NEAREST_KM = 50.0
_EXPONENTS = np.concatenate([-np.geomspace(1.5, 0.01, 300), np.geomspace(0.01, 1.5, 300)])


def from_line(
    frequencies_hz: ArrayLike, km_per_s: ArrayLike, distances_km: ArrayLike, delays_s: ArrayLike
) -> PublishedVelocity:
    """c₁, c₂, c₃ from the line's v(f), and α = mean of Δt·((2d/Δt − c₃)/c₁)^(1/c₂) over faults."""
    hertz, speeds = np.asarray(frequencies_hz, float), np.asarray(km_per_s, float)
    if np.ptp(speeds) < 1e-6 * speeds.max():
        raise ValueError("the line's speed does not change with frequency")
    c1, c2, c3 = _power_law(hertz, speeds, np.ones(hertz.size))
    distances, delays = np.asarray(distances_km, float), np.asarray(delays_s, float)
    bases = (2 * distances / delays - c3) / c1
    usable = (distances > NEAREST_KM) & (bases > 0)
    if not usable.any():
        raise ValueError(f"α needs a fault beyond {NEAREST_KM:g} km, at a speed that the line has")
    alpha = float(np.mean(delays[usable] * bases[usable] ** (1 / c2)))
    return PublishedVelocity(c1=c1, c2=c2, c3=c3, alpha=alpha)


def from_faults(distances_km: ArrayLike, delays_s: ArrayLike) -> PublishedVelocity:
    """The curve that gives these distances best. α is then 1, since c₁ takes it in."""
    distances, delays = np.asarray(distances_km, float), np.asarray(delays_s, float)
    if np.unique(distances).size < 3 or not (delays > 0).all():
        raise ValueError("the curve needs faults at three places, each with a positive delay")
    c1, c2, c3 = _power_law(1 / delays, 2 * distances / delays, delays)
    return PublishedVelocity(c1=c1, c2=c2, c3=c3, alpha=1.0)


def _power_law(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """y = c₁·x^c₂ + c₃. For each c₂ the other two are a straight line."""
    middle, fits = np.exp(np.log(x).mean()), []
    for c2 in _EXPONENTS:
        design = np.column_stack([(x / middle) ** c2, np.ones(x.size)])
        c1, c3 = terms = np.linalg.lstsq(design * weights[:, None], y * weights)[0]
        misfit = np.linalg.norm((design @ terms - y) * weights)
        fits.append((misfit, float(c1 / middle**c2), float(c2), float(c3)))
    return min(fits)[1:]
