"""Turns samples at any rate into means over the frames of the common grid.

The samples are joined by straight lines, so a frame needs the first sample at or after its end.
"""

import math

import numpy as np

from detectors._kernel import F32, F64, I64, lean_kernel
from detectors.modes import LARGEST_SAMPLE
from detectors.protection.frames import FRAME_NS
from detectors.windows import TIME_SLACK_NS

# A stamp that is only rounded must not move the grid, or the block size would show in the result.
ROUNDING_NS = 2.5


@lean_kernel
def _integrate(
    samples: F32, taken: int, part: int, grid: F64, sums: F64, means: F64, out: F64, lags: I64
) -> int:
    """Gives the number of parts that are then complete. `taken` samples and `part` parts came
    before. `grid` has sample 0's time from the start of part 0, the samples' period and a part's
    length. `sums` carries each channel's last sample and open integral, and `means` the parts of
    the open frame.
    """
    offset, period, length = grid[0], grid[1], grid[2]
    parts, count = means.shape[0], samples.shape[1]
    done, n = 0, int(taken == 0)
    if taken == 0:
        for channel in range(samples.shape[0]):
            sums[0, channel] = samples[channel, 0]
    while n < count:
        # The part ends in the stretch that leads up to sample `last`.
        end = ((part + 1) * length - offset) / period
        last = math.ceil(end - 1e-9) - taken
        share = end - (taken + last - 1)
        for channel in range(samples.shape[0]):
            row, before, total = samples[channel], sums[0, channel], sums[1, channel]
            for at in range(n, min(last, count)):
                total += 0.5 * (before + row[at])
                before = row[at]
            if last < count:
                within = share * (before + 0.5 * share * (row[last] - before))
                means[part % parts, channel] = (total + within) * period / length
                total = -within
            sums[0, channel], sums[1, channel] = before, total
        if last >= count:
            break
        n, part = last, part + 1
        if part % parts == 0:
            for k in range(parts):
                for channel in range(samples.shape[0]):
                    usable = abs(means[k, channel]) < LARGEST_SAMPLE
                    out[done, k, channel] = means[k, channel] if usable else np.nan
            lags[done] = max(0, round(offset + (taken + last) * period - part * length))
            done += 1
    return part


class Sampler:
    """Each frame comes in `parts` equal parts. One with a missing sample is NaN."""

    def __init__(self, rate_hz: float, channels: int, parts: int) -> None:
        self._grid = np.array([0.0, 1e9 / rate_hz, FRAME_NS / parts])
        self._period_ns, self._parts, self._channels = 1e9 / rate_hz, parts, channels
        self._sums, self._means = np.zeros((2, channels)), np.zeros((parts, channels))
        self._origin = self._taken = self._part = 0
        self._offset_ns = 0.0

    def feed(self, samples: F32, time_ns: int) -> tuple[int, F64, I64]:
        """The first frame's number, the means by frame, part and channel, and each frame's lag."""
        due_ns = self._offset_ns + self._taken * self._period_ns
        slip_ns = time_ns - self._origin * FRAME_NS - due_ns
        if not self._taken or abs(slip_ns) > max(TIME_SLACK_NS, self._period_ns / 2):
            self._start(time_ns)
        elif abs(slip_ns) >= ROUNDING_NS:
            self._follow(slip_ns)
        most = int((samples.shape[1] + 1) * self._period_ns / FRAME_NS) + 2
        out, lags = np.empty((most, self._parts, self._channels)), np.empty(most, np.int64)
        before = self._part // self._parts
        self._part = _integrate(
            samples, self._taken, self._part, self._grid, self._sums, self._means, out, lags
        )
        self._taken += samples.shape[1]
        # The stream's first frame lacks its beginning.
        skipped, count = int(not before), self._part // self._parts - before
        return self._origin + before + 1 + skipped, out[skipped:count], lags[skipped:count]

    def _start(self, time_ns: int) -> None:
        self._origin, self._offset_ns = divmod(time_ns, FRAME_NS)
        self._grid[0], self._sums[:], self._taken = self._offset_ns, 0.0, 0
        self._part = int(self._offset_ns // self._grid[2])

    def _follow(self, slip_ns: float) -> None:
        """A little at a time, so that the open part still ends after the last sample."""
        room_ns = (self._part + 1) * self._grid[2] - self._offset_ns
        room_ns -= (self._taken - 1) * self._period_ns
        self._offset_ns += min(slip_ns, room_ns / 2)
        self._grid[0] = self._offset_ns
