"""Decimation to frames, the short runs of samples on which the thresholds work."""

import numpy as np

from detectors._kernel import F32, F64, kernel


@kernel
def frame_means(values: F32, frame: int, out: F64) -> None:
    for k in range(out.size):
        run = values[k * frame : (k + 1) * frame]
        total = 0.0
        for n in range(frame):
            total += run[n]
        out[k] = total / frame


@kernel
def frame_peaks(energy: F32, frame: int, out: F64) -> None:
    # Floats that are not negative sort as their bits do, and an integer maximum vectorises.
    bits = energy.view(np.int32)
    for k in range(out.size):
        run = bits[k * frame : (k + 1) * frame]
        peak = np.int32(0)
        for n in range(frame):
            peak = max(peak, run[n])
        out[k] = np.int32(peak).view(np.float32)


@kernel
def frame_floors(means: F64, start: int, out: F64) -> None:
    """The energy of a front of 0.01 % of the signal, below which nothing counts as a wave."""
    out[:] = 0.0
    for mode in range(means.shape[0]):
        for k in range(out.size):
            out[k] += (1e-4 * means[mode, start + k]) ** 2
