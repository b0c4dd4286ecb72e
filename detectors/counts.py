"""Turns a converter's 16-bit counts into values."""

import numpy as np
from numpy.typing import NDArray

from detectors._kernel import F32, lean_kernel

MISSING = -32768


def values_of(counts: NDArray[np.int16], steps: F32) -> F32:
    """Each row times its step, with NaN for a count that is MISSING."""
    if counts.ndim != 2 or steps.shape != counts.shape[:1]:
        raise ValueError(f"expected a step for each row; got {steps.shape} and {counts.shape}")
    # Copies, so that read-only or strided arrays need no kernels of their own.
    values = counts.astype(np.float32, order="C")
    _scale(values, steps.astype(np.float32))
    return values


@lean_kernel
def _scale(values: F32, steps: F32) -> None:
    for channel in range(steps.size):
        row, step = values[channel], steps[channel]
        for n in range(row.size):
            row[n] = np.float32(np.nan) if row[n] == np.float32(MISSING) else row[n] * step
