"""The baseline of the chain: the detector's work in the steady state, in plain NumPy."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from detectors import DetectorSettings, fsb
from detectors.gmr import gmr_span
from detectors.metering import transient_monitor
from detectors.metering.phasors import CUT_OFF, CYCLE, butterworth, butterworth_terms
from detectors.modes import LARGEST_SAMPLE, aerial_modes, earth_mode
from detectors.windows import TIME_SLACK_NS, windows_at

RATE_HZ, FREQUENCY_HZ, BLOCK = 1.2e6, 50.0, 1200
# The modes and the meter's frames are kept for this many blocks, to measure a fault from.
KEPT_BLOCKS = 20
# The meter's filter has forgotten a frame after this many half cycles.
FILTERED_HALVES = 3

Samples = NDArray[np.float32]
_Floats = NDArray[np.float64]


class NumpyChain:
    """The check of the samples, the modes and their history, GMR, Park energy and the meter.

    It has two advantages over the detector. Its blocks are of whole frames, and it sets its
    thresholds once a block. SciPy's running mean is slower than these shifted sums.
    """

    def __init__(self) -> None:
        self._windows = w = windows_at(RATE_HZ, FREQUENCY_HZ, DetectorSettings())
        self._matrix = np.vstack([aerial_modes(3, 3, "B").matrix, earth_mode(3, 3, dc=False)[1]])
        self._history = np.zeros((KEPT_BLOCKS, len(self._matrix), BLOCK), np.float32)
        self._turn = np.exp(2j * math.pi * FREQUENCY_HZ * w.frame / RATE_HZ)
        self._modes = np.zeros((4, gmr_span(w.average, w.element)), np.float32)
        self._vectors = np.zeros((2, w.park_window), np.complex128)
        self._memory = np.zeros((2, 4, w.memory * w.frame // BLOCK))
        self._blocks = self._next_ns = 0
        self.meter = NumpyMeter(w.frame)
        self.peaks, self.levels = np.zeros((2, 4, 0))
        """Each frame of the last block has GMR of the voltages and currents, and then Park."""

    def feed(self, block: Samples, time_ns: int) -> bool:
        """Whether an energy or the transient monitor crossed its threshold."""
        if not np.abs(block).max() < LARGEST_SAMPLE:
            raise ValueError("a sample is unusable")
        if self._blocks and abs(time_ns - self._next_ns) > TIME_SLACK_NS:
            raise ValueError("samples are missing")
        self._next_ns = time_ns + round(1e9 * BLOCK / RATE_HZ)
        new = np.matmul(self._matrix, block, out=self._history[self._blocks % KEPT_BLOCKS])[:4]
        gmr = self._gmr(new)
        park = self._park(new)
        self.peaks = np.concatenate([gmr.max(axis=2), park])
        self.levels = np.concatenate([gmr.mean(axis=2), park])
        crossed = self._crossed(self.peaks.max(axis=1), self.levels.mean(axis=1))
        return self.meter.feed(block) or crossed

    def _gmr(self, new: Samples) -> Samples:
        w = self._windows
        modes = np.concatenate([self._modes, new], axis=1)
        self._modes = modes[:, BLOCK:]
        gradient = modes[:, w.average - 1 :].copy()
        for back in range(1, w.average):
            gradient += modes[:, w.average - 1 - back : -back]
        for reach in (2 * (w.element - 1), 2 * (2 * w.element - 1)):
            gradient = gradient[:, reach:] - gradient[:, :-reach]
        gradient *= gradient
        energy = (gradient[::2] + gradient[1::2]) / w.average**2
        return np.asarray(energy, np.float32).reshape(2, -1, w.frame)

    def _park(self, new: Samples) -> list[_Floats]:
        w = self._windows
        means = new.reshape(4, -1, w.frame).mean(axis=2, dtype=np.float64)
        vectors = np.concatenate([self._vectors, means[::2] + 1j * means[1::2]], axis=1)
        self._vectors = vectors[:, -w.park_window :]
        changes = np.abs(vectors[:, 1:] - self._turn * vectors[:, :-1]) ** 2
        window = np.full(w.park_window, 1 / w.park_window)
        return [np.convolve(row, window, "valid") for row in changes]

    def _crossed(self, peaks: _Floats, levels: _Floats) -> bool:
        highest, usual = self._memory[0].max(axis=1), self._memory[1].mean(axis=1)
        self._memory[:, :, self._blocks % self._memory.shape[2]] = peaks, levels
        self._blocks += 1
        return bool((peaks > np.maximum(4 * highest, fsb.noise_factor(2) * usual)).any())


class NumpyMeter:
    """Every channel's frames, and each half cycle the phasor chain and the transient monitor."""

    def __init__(self, frame: int) -> None:
        self._frame, self._half = frame, round(RATE_HZ / FREQUENCY_HZ / frame / 2)
        self._frames = np.zeros((6, FILTERED_HALVES * self._half))
        self._new: list[_Floats] = []
        self._filter = _filter_matrix(self._half)
        angles = 2 * np.pi * np.arange(CYCLE) / CYCLE
        self._waves = np.array([np.cos(angles), np.sin(angles)])
        self._floors = np.array(list(transient_monitor.FLOORS.values()))
        self._samples = np.zeros((6, CYCLE - 1))
        self.transients = np.zeros((2, transient_monitor.MEMORY))
        """The transient monitor's latest values, of the voltages and of the currents."""

    def feed(self, block: Samples) -> bool:
        self._new.append(block.reshape(6, -1, self._frame).mean(axis=2, dtype=np.float64))
        if len(self._new) * BLOCK < self._half * self._frame:
            return False
        self._frames = np.concatenate([self._frames[:, self._half :], *self._new], axis=1)
        self._new.clear()
        samples = np.concatenate([self._samples, self._frames @ self._filter], axis=1)
        self._samples = samples[:, 1 - CYCLE :]
        cycles = sliding_window_view(samples, CYCLE, axis=1)
        phasors = cycles @ self._waves.T * (2 / CYCLE)
        rest = np.abs(cycles - phasors @ self._waves).reshape(2, 3, -1, CYCLE).sum(axis=(1, 3))
        sizes = CYCLE * np.hypot(*phasors[:, 0].T).reshape(2, 3).sum(axis=1)
        steady = self.transients.min(axis=1)
        self.transients = np.concatenate([self.transients[:, CYCLE // 2 :], rest], axis=1)
        above = rest[:, -transient_monitor.WINDOWS :].min(axis=1)
        return bool((above > transient_monitor.MARGIN * steady + self._floors * sizes).any())


def _filter_matrix(half: int) -> _Floats:
    """The Butterworth filter and the decimation in one, since NumPy has no recursive filter."""
    impulses = np.eye(count := FILTERED_HALVES * half)
    responses, terms = np.zeros_like(impulses), butterworth_terms(CUT_OFF, 2 * half)
    butterworth(impulses, 0, count, terms, np.zeros((count, 2)), responses)
    return np.asarray(responses[:, -half:].reshape(count, CYCLE // 2, -1).mean(axis=2))
