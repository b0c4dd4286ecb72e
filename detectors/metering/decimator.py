"""Lowers a stream's rate by any factor, with the mean over each new sample's whole period.

That mean is blind at every multiple of the new rate, about which lies all that would fold onto the
power frequency.
"""

import math

import numpy as np

from detectors._kernel import F32, F64, lean_kernel
from detectors.lanes import LANES, fill, load, total, widen
from detectors.ring_buffer import RingBuffer


@lean_kernel
def period_means(
    values: F32 | F64, start: int, stop: int, taken: int, step: float, sums: F64, out: F64, at: int
) -> None:
    """Input n holds from n to n + 1, and output k is the mean from k·step to (k + 1)·step.

    Column `start` is input number `taken`. `sums` carries the unfinished output of each row.
    """
    first, last = int(taken / step), int((taken + stop - start) / step)
    size = stop - start
    for k in range(first, last + 1):
        low = min(max(k * step - taken, 0.0), size)
        high = min(max((k + 1) * step - taken, 0.0), size) if k < last else size
        begin, end = start + int(low), start + int(high)
        for row in range(values.shape[0]):
            source, lanes = values[row], fill(0.0)
            for n in range(begin, end, LANES):
                lanes += widen(load(source, n, end - n))
            summed = sums[row] + total(lanes)
            if low > int(low):
                summed -= (low - int(low)) * source[begin]
            if high > int(high):
                summed += (high - int(high)) * source[end]
            if k < last:
                out[row, at + k - first], summed = summed / step, 0.0
            sums[row] = summed


class Decimator:
    """`step` samples make one on `buffer`, which keeps `keep` of them."""

    def __init__(self, rows: int, step: float, keep: int, largest_piece: int) -> None:
        self.step = float(step)
        self.buffer = RingBuffer(rows, keep, math.ceil(largest_piece / step) + 1, np.float64)
        self._sums = np.zeros(rows)
        self.taken = 0

    def push(self, values: F32 | F64, start: int, stop: int) -> None:
        buffer, taken = self.buffer, self.taken
        self.taken += stop - start
        at = buffer.extend(int(self.taken / self.step) - buffer.count)
        period_means(values, start, stop, taken, self.step, self._sums, buffer.data, at)

    def restart(self) -> None:
        self.buffer.clear()
        self._sums[:] = self.taken = 0


def decimate(values: F64, step: float) -> F64:
    whole = Decimator(len(values), step, 0, values.shape[1])
    whole.push(np.ascontiguousarray(values), 0, values.shape[1])
    return whole.buffer.between(0, whole.buffer.count)
