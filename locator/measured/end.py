"""One terminal's measurement, as the methods at the power frequency need it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from detectors import Measurement
from detectors.arrival import Quantity

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Measured = Sequence[Measurement | None]

# A change in a phasor below this share of it may be the grid's own wandering.
WANDER = 0.002
# Of the disturbances in one stage, the first that is this share of the largest is the fault.
LARGE = 0.25
# A voltage's change, doubled at a bus, is within this many times its rms.
MOST_CHANGE = 4.0


def aerial(values: Complexes) -> Complexes:
    """The phases, along the last axis, without their zero sequence."""
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def alive(measurement: Measurement, quantity: Quantity) -> bool:
    """Whether it was at the power frequency before. A high-pass recorder's never is."""
    if not (first := measurement.swing(quantity)):
        return False
    least = first.peak / MOST_CHANGE if quantity == "voltage" else 0.0
    return min(first.steady) > max(least, 0.6 * max(first.steady))


def has_power_frequency(measurement: Measurement) -> bool:
    """Look for the power frequency before the onset, or after it on a line being energised."""
    if alive(measurement, "voltage") or alive(measurement, "current"):
        return True
    if not measurement.after:
        return False
    last = np.array([window.magnitudes for window in measurement.after]).max(axis=0)
    return any(
        last[measurement.rows(first.quantity)].max() ** 2 > 0.03 * np.trace(first.products)
        for first in measurement.swings
        if first.band == "waves"
    )


def fault_among(measurements: Sequence[Measurement]) -> Measurement | None:
    """One terminal's, of which the others are precursors or the opening of the breakers."""
    timed = sorted((m for m in measurements if not m.continues), key=lambda m: m.time_ns)
    sizes = [_size_of(m) for m in timed]
    return next((m for m, s in zip(timed, sizes, strict=True) if s >= LARGE * max(sizes)), None)


def _size_of(measurement: Measurement) -> float:
    quantity: Quantity = "current" if measurement.currents else "voltage"
    first = measurement.swing(quantity)
    energy = abs(np.trace(np.subtract(first.products, first.noise))) if first else 0.0
    if measurement.before:
        change = measurement.after[0].values() - measurement.before.values()
        energy = max(energy, float(np.linalg.norm(change[measurement.rows(quantity)]) ** 2))
    return math.sqrt(energy)
