"""Decimation to frames, the short runs of samples on which the thresholds and the meter work."""

import numpy as np

from detectors._kernel import F32, F64, lean_kernel
from detectors.lanes import LANES, fill, load, total, widen
from detectors.ring_buffer import RingBuffer


@lean_kernel
def frame_means(values: F32, start: int, frame: int, out: F64) -> None:
    for k in range(out.size):
        sums = fill(0.0)
        for n in range(0, frame, LANES):
            sums += widen(load(values, start + k * frame + n, frame - n))
        out[k] = total(sums) / frame


@lean_kernel
def frame_floors(means: F64, start: int, out: F64) -> None:
    """The energy of a front of 0.01 % of the signal, below which nothing counts as a wave."""
    for k in range(out.size):
        out[k] = 0.0
        for mode in range(means.shape[0]):
            out[k] += (1e-4 * means[mode, start + k]) ** 2


@lean_kernel
def add_frames(
    samples: F32, start: int, stop: int, taken: int, frame: int, held: F32, out: F64, origin: int
) -> None:
    """The means of the frames that these samples complete. Frame k goes to column origin + k.

    Column `start` is sample number `taken`, and `held` carries the samples of an unfinished frame.
    """
    had, at = taken % frame, origin + taken // frame
    head = min(frame - had, stop - start) if had else 0
    closed = int(had + head == frame)
    whole, tail = divmod(stop - start - head, frame)
    for row in range(samples.shape[0]):
        source, kept, means = samples[row], held[row], out[row, at:]
        for n in range(head):
            kept[had + n] = source[start + n]
        frame_means(kept, 0, frame, means[:closed])
        frame_means(source, start + head, frame, means[closed : closed + whole])
        for n in range(tail):
            kept[n] = source[stop - tail + n]


class Framer:
    """Puts the mean of every `frame` samples on `buffer`, which keeps `keep` of them."""

    def __init__(self, rows: int, frame: int, keep: int, largest_piece: int) -> None:
        self.frame = frame
        self.buffer = RingBuffer(rows, keep, largest_piece // frame + 2, np.float64)
        self.held = np.zeros((rows, frame), np.float32)
        self.taken = 0

    def push(self, samples: F32, start: int, stop: int) -> None:
        buffer, taken = self.buffer, self.taken
        self.taken += stop - start
        buffer.extend(self.taken // self.frame - buffer.count)
        add_frames(samples, start, stop, taken, self.frame, self.held, buffer.data, buffer.origin)

    def restart(self) -> None:
        self.buffer.clear()
        self.taken = 0
