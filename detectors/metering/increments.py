"""Takes the steady state out of a disturbance, and sums up what is left."""

import math

import numpy as np

from detectors import wavelet
from detectors._kernel import F64
from detectors.arrival import Quantity
from detectors.measurement import Band, Matrix, Swing
from detectors.metering.decimator import decimate

# A flag can come late, so the steady state is trusted up to this share of a cycle before it.
GUARD = 0.2
LEAST_FRAMES = 4
# A change with this many times the noise's energy has a polarity of its own.
CLEAR_ENERGY = 10.0


class Change:
    """Frames about an onset, less their steady state. `cycle` is in frames, and None on dc.

    The steady state is the cycle before, or a fitted sine where the frames begin later than that.
    """

    def __init__(self, frames: F64, onset: int, cycle: float | None) -> None:
        calm = onset - math.ceil(min(GUARD * (cycle or onset), onset / 4))
        start = max(0, calm - round(cycle or calm))
        past = frames[:, start:calm]
        mean = past.mean(axis=1, keepdims=True)
        self.values, self.steady = frames - mean, mean[:, 0]
        self.onset, self.quiet, self._cycle = onset, slice(start, calm), cycle
        if not cycle:
            return
        angles = 2 * np.pi * np.arange(frames.shape[1]) / cycle
        basis = np.array([np.ones(angles.size), np.cos(angles), np.sin(angles)])
        # Within a small part of a cycle, a sine and an offset cannot be told apart.
        basis = basis[int(calm - start < cycle / 4) :]
        terms = np.linalg.lstsq(basis[:, start:calm].T, past.T)[0].T
        rest = frames - terms @ basis
        sine = rest[:, start:calm].var(axis=1) < past.var(axis=1) / 4
        self.steady = sine * np.hypot(terms[:, -2], terms[:, -1]) / math.sqrt(2)
        self.values[sine] = rest[sine]
        if calm >= 1.25 * cycle:
            numbers = np.arange(frames.shape[1])
            self.values = frames - [np.interp(numbers - cycle, numbers, row) for row in frames]
            self.quiet = slice(max(math.ceil(cycle), start), calm)

    def first_waves(self, quantity: Quantity, rows: range, length: int) -> Swing:
        values = self.values[rows.start : rows.stop]
        during = values[:, self.onset : self.onset + length]
        return self._increment(quantity, rows, "waves", during, values[:, self.quiet])

    def flow(self, conductors: int, length: int) -> float | None:
        """Σ Δv·Δi over the aerial modes, as a share of the most that it could be."""
        aerial = self.values.reshape(2, conductors, -1)
        if conductors > 1:
            aerial = aerial - aerial.mean(axis=1, keepdims=True)
        during = aerial[..., self.onset : self.onset + length]
        energies, noise = (
            np.square(each).mean(axis=(1, 2)) for each in (during, aerial[..., self.quiet])
        )
        if not (energies > CLEAR_ENERGY * noise).all():
            return None
        return round(float((during[0] * during[1]).mean() / math.sqrt(energies.prod())), 3)

    def wavelet_bands(self, rows: range) -> list[Swing]:
        """Return the voltages' bands over the first cycle, if the frames are fit for that."""
        assert self._cycle
        step = max(1.0, self._cycle / wavelet.CYCLE)
        slow = decimate(self.values[rows.start : rows.stop, self.quiet.start :], step)
        calm, onset = (int((n - self.quiet.start) / step) for n in (self.quiet.stop, self.onset))
        stop = onset + round(wavelet.CYCLE * (1 - GUARD / 2))
        if (
            self._cycle < wavelet.LEAST_STEP * wavelet.CYCLE
            or calm < 2 * wavelet.REACH
            or stop > slow.shape[1]
        ):
            return []
        detail = np.pad(wavelet.first_scale(slow)[1], ((0, 0), (wavelet.REACH, 0)))
        bands: dict[Band, F64] = {"detail": detail}
        bands["approximation"] = wavelet.third_approximation(slow)
        return [
            self._increment(
                "voltage", rows, name, band[:, onset:stop], band[:, wavelet.REACH : calm]
            )
            for name, band in bands.items()
        ]

    def _increment(
        self, quantity: Quantity, rows: range, band: Band, during: F64, quiet: F64
    ) -> Swing:
        return Swing(
            quantity=quantity,
            band=band,
            products=_products(during),
            noise=_products(quiet),
            peak=rounded(np.abs(during).max(keepdims=True)[0])[0],
            steady=rounded(self.steady[rows.start : rows.stop]),
            mean=() if self._cycle else rounded(during.mean(axis=1)),
        )


def rounded(values: F64) -> tuple[float, ...]:
    """Round to more digits than an instrument has, and fewer than a sum's order can change."""
    return tuple(float(f"{value:.7g}") for value in values.tolist())


def _products(values: F64) -> Matrix:
    return tuple(map(rounded, values @ values.T / values.shape[1]))
