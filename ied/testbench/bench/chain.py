"""The default detector chain on 1 ms blocks of six channels at 1.2 MHz, in the steady state.

The copy is `block.copy()` of the same float32 blocks, in the same loop. They are one cycle of
50 Hz, 576 kB in all, so they stay in the cache as a block just received does.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from detectors import Detector, DetectorSettings, fsb
from detectors.gmr import gmr_span
from detectors.modes import aerial_modes
from detectors.windows import windows_at
from ied.testbench.bench.figure import Benchmark, medians_s

RATE_HZ, FREQUENCY_HZ, BLOCK = 1.2e6, 50.0, 1200
BLOCKS_A_RUN = 1000

_Samples = NDArray[np.float32]
_Floats = NDArray[np.float64]


class NumpyChain:
    """Modes, moving average, GMR, frames, Park energy and thresholds, on blocks of whole frames.

    It does less than the detector: it has no meter and no check of the samples or their times, and
    sets its thresholds once a block. SciPy's running mean is slower than these shifted sums.
    """

    def __init__(self) -> None:
        self._windows = w = windows_at(RATE_HZ, FREQUENCY_HZ, DetectorSettings())
        self._matrix = aerial_modes(3, 3, "B").matrix
        self._turn = np.exp(2j * math.pi * FREQUENCY_HZ * w.frame / RATE_HZ)
        self._modes = np.zeros((4, gmr_span(w.average, w.element)), np.float32)
        self._vectors = np.zeros((2, w.park_window), np.complex128)
        self._memory = np.zeros((2, 4, w.memory * w.frame // BLOCK))
        self._blocks = 0
        self.peaks, self.levels = np.zeros((2, 4, 0))
        """In each frame of the last block: GMR of the voltages and the currents, and then Park."""

    def feed(self, block: _Samples) -> bool:
        """Whether an energy crossed its threshold."""
        w = self._windows
        new = self._matrix @ block
        modes = np.concatenate([self._modes, new], axis=1)
        self._modes = modes[:, block.shape[1] :]
        gradient = modes[:, w.average - 1 :].copy()
        for back in range(1, w.average):
            gradient += modes[:, w.average - 1 - back : -back]
        for reach in (2 * (w.element - 1), 2 * (2 * w.element - 1)):
            gradient = gradient[:, reach:] - gradient[:, :-reach]
        gradient *= gradient
        energy = ((gradient[::2] + gradient[1::2]) / w.average**2).reshape(2, -1, w.frame)

        means = new.reshape(4, -1, w.frame).mean(axis=2, dtype=np.float64)
        vectors = np.concatenate([self._vectors, means[::2] + 1j * means[1::2]], axis=1)
        self._vectors = vectors[:, -w.park_window :]
        changes = np.abs(vectors[:, 1:] - self._turn * vectors[:, :-1]) ** 2
        window = np.full(w.park_window, 1 / w.park_window)
        park = [np.convolve(row, window, "valid") for row in changes]

        self.peaks = np.concatenate([energy.max(axis=2), park])
        self.levels = np.concatenate([energy.mean(axis=2), park])
        return self._crossed(self.peaks.max(axis=1), self.levels.mean(axis=1))

    def _crossed(self, peaks: _Floats, levels: _Floats) -> bool:
        highest, usual = self._memory[0].max(axis=1), self._memory[1].mean(axis=1)
        self._memory[:, :, self._blocks % self._memory.shape[2]] = peaks, levels
        self._blocks += 1
        return bool((peaks > np.maximum(4 * highest, fsb.noise_factor(2) * usual)).any())


def steady_blocks() -> list[_Samples]:
    """One cycle of voltages and currents, with noise 60 dB down."""
    t = np.arange(round(RATE_HZ / FREQUENCY_HZ)) / RATE_HZ
    waves = np.cos(2 * np.pi * (FREQUENCY_HZ * t - np.c_[0:6] / 3))
    waves += 1e-3 * np.random.default_rng(0).standard_normal(waves.shape)
    waves *= np.c_[[188e3] * 3 + [1e3] * 3]
    return [np.ascontiguousarray(part, np.float32) for part in np.hsplit(waves, t.size // BLOCK)]


def figures(quick: bool) -> Iterator[Benchmark]:
    cycle = steady_blocks()
    blocks = cycle * (BLOCKS_A_RUN // len(cycle))
    detector = Detector(
        rate_hz=RATE_HZ, voltages=3, currents=3, frequency_hz=FREQUENCY_HZ, echo_window_s=2e-3
    )
    plain, steps = NumpyChain(), np.zeros(6, np.float32)
    times_ns = itertools.count(1_800_000_000 * 10**9, round(1e9 * BLOCK / RATE_HZ))

    def ours() -> None:
        for block in blocks:
            detector.feed(block, next(times_ns), steps=steps)

    def numpy() -> None:
        for block in blocks:
            plain.feed(block)

    def copy() -> None:
        for block in blocks:
            block.copy()

    jobs: list[Callable[[], None]] = [ours, numpy, copy]
    medians_s(*jobs, runs=1)  # loads the kernels and arms the thresholds
    found_s = medians_s(*jobs, runs=3 if quick else 41)
    ours_us, numpy_us, copy_us = (1e6 * each / len(blocks) for each in found_s)
    yield Benchmark("chain_vs_numpy", ours_us, numpy_us, "us")
    yield Benchmark("chain_vs_copy", ours_us, copy_us, "us")
