"""The default detector chain on 1 ms blocks of six channels at 1.2 MHz, in the steady state.

The copy is `block.copy()` of the same float32 blocks, in the same loop. They are one cycle of
50 Hz, 576 kB in all, so they stay in the cache as a block just received does.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from detectors import Detector
from ied.testbench.bench.figure import Benchmark, medians_s
from ied.testbench.bench.numpy_chain import BLOCK, FREQUENCY_HZ, RATE_HZ, NumpyChain, Samples

BLOCKS_A_RUN = 1000


def steady_blocks() -> list[Samples]:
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
    period_ns = round(1e9 * BLOCK / RATE_HZ)
    times_ns, plain_ns = (itertools.count(1_800_000_000 * 10**9, period_ns) for _ in range(2))

    def ours() -> None:
        for block in blocks:
            detector.feed(block, next(times_ns), steps=steps)

    def numpy() -> None:
        for block in blocks:
            plain.feed(block, next(plain_ns))

    def copy() -> None:
        for block in blocks:
            block.copy()

    jobs: list[Callable[[], None]] = [ours, numpy, copy]
    medians_s(*jobs, runs=1)  # loads the kernels and arms the thresholds
    found_s = medians_s(*jobs, runs=3 if quick else 41)
    ours_us, numpy_us, copy_us = (1e6 * each / len(blocks) for each in found_s)
    yield Benchmark("chain_vs_numpy", ours_us, numpy_us, "us")
    yield Benchmark("chain_vs_copy", ours_us, copy_us, "us")
