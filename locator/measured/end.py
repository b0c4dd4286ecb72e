"""One terminal's measurement, as the methods at the power frequency need it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from detectors import Measurement
from detectors.arrival import Quantity

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# A window counts while the change is this share of its largest, and so before a breaker opens.
LASTING = 0.7
# A change in a phasor below this share of it may be the grid's own wandering.
WANDER = 0.002
# Of the disturbances in one episode, the first that is this share of the largest is the fault.
LARGE = 0.25
# A voltage's change, doubled at a bus, is within this many times its rms.
MOST_SWING = 4.0


def aerial(values: Complexes) -> Complexes:
    """The phases, along the last axis, without their zero sequence."""
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def size(values: Complexes) -> Floats:
    return np.asarray(np.linalg.norm(aerial(values), axis=-1))


def alive(measurement: Measurement, quantity: Quantity) -> bool:
    """Whether it was at the power frequency before. A high-pass recorder's never is."""
    if not (swing := measurement.swing(quantity)):
        return False
    least = swing.peak / MOST_SWING if quantity == "voltage" else 0.0
    return min(swing.steady) > max(least, 0.6 * max(swing.steady))


def fault_among(measurements: Sequence[Measurement]) -> Measurement | None:
    """One terminal's, of which the others are precursors or the opening of the breakers."""
    timed = sorted(measurements, key=lambda m: m.time_ns)
    sizes = [_size_of(m) for m in timed]
    return next((m for m, s in zip(timed, sizes, strict=True) if s >= LARGE * max(sizes)), None)


def _size_of(measurement: Measurement) -> float:
    quantity: Quantity = "current" if measurement.currents else "voltage"
    swing = measurement.swing(quantity)
    energy = abs(np.trace(np.subtract(swing.products, swing.noise))) if swing else 0.0
    if measurement.before:
        change = measurement.after[0].values() - measurement.before.values()
        energy = max(energy, float(np.linalg.norm(change[measurement.rows(quantity)]) ** 2))
    return math.sqrt(energy)


@dataclass(frozen=True, slots=True)
class Course:
    """One quantity's three phasors, a row for each window."""

    before: Complexes
    """As they would have gone on."""
    after: Complexes

    @property
    def change(self) -> Complexes:
        return self.after - self.before

    @property
    def moved(self) -> bool:
        return bool(size(self.change).mean() > 3 * WANDER * size(self.before).mean())


@dataclass(frozen=True, slots=True)
class End:
    number: int
    measurement: Measurement
    volts: Course | None
    amperes: Course | None

    def course(self, quantity: Quantity) -> Course | None:
        return self.volts if quantity == "voltage" else self.amperes

    @property
    def forward(self) -> bool | None:
        """Whether the change came from the line's side, where ΔV = −Z·ΔI of the source behind."""
        if not (self.volts and self.amperes and self.volts.moved and self.amperes.moved):
            return None
        volts, amperes = aerial(self.volts.change), aerial(self.amperes.change)
        cosine = np.vdot(amperes * np.exp(1.3j), volts).real
        cosine /= np.linalg.norm(volts) * np.linalg.norm(amperes)
        return bool(cosine < 0) if abs(cosine) > 0.3 else None


def ends_of(measured: Sequence[Measurement | None]) -> list[End]:
    """Those that have phasors of the power frequency, over the windows in which the fault lasts."""
    having = {n: m for n, m in enumerate(measured) if m and m.before and _is_sine(m)}
    if not having:
        return []
    count = min(len(m.after) for m in having.values())
    # Both ends must turn alike, or their changes would not be those of one line.
    hertz = np.mean([m.frequency_hz or 0 for m in having.values()])
    whole = [_end(n, m, float(hertz), np.arange(count)) for n, m in having.items()]
    sizes = [size(c.change) for end in whole if (c := end.amperes or end.volts)]
    if len(sizes) < len(whole):
        return []
    total = np.sum([each / max(each.max(), 1e-30) for each in sizes], axis=0)
    lasting = np.flatnonzero(total >= LASTING * total.max())
    return [_end(n, m, float(hertz), lasting) for n, m in having.items()]


def _is_sine(measurement: Measurement) -> bool:
    if alive(measurement, "voltage") or alive(measurement, "current"):
        return True
    last = np.array(measurement.after[-1].magnitudes)
    return any(
        last[measurement.rows(swing.quantity)].max() ** 2 > 0.03 * np.trace(swing.products)
        for swing in measurement.swings
        if swing.band == "waves"
    )


def _end(number: int, measurement: Measurement, hertz: float, windows: NDArray[np.intp]) -> End:
    assert measurement.before
    chosen = [measurement.after[n] for n in windows]
    since_s = np.array([p.after_ns - measurement.before.after_ns for p in chosen]) / 1e9
    turn = np.exp(2j * np.pi * (hertz - measurement.nominal_hz) * since_s)
    before = np.outer(turn, measurement.before.values())
    after = np.array([p.values() for p in chosen])
    volts, amperes = (
        Course(before[:, rows], after[:, rows]) if after[:, rows].shape[1] == 3 else None
        for rows in (measurement.rows("voltage"), measurement.rows("current"))
    )
    return End(number, measurement, volts, amperes)
