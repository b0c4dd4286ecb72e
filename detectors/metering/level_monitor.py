"""The transient monitor of a dc line, which notices that a level has moved with no wave.

A fault behind a smoothing reactor sends no front, and a slow recorder may show none. So each
channel's mean over a period of the ripple is held against its means of just before.
"""

import numpy as np

from detectors.arrival import Quantity
from detectors.ring_buffer import RingBuffer

# The level is that of the first few periods, the next is left out, and the last ones must differ.
STEADY, MOVED = 6, 2
PERIODS = STEADY + 1 + MOVED
# By these shares of the level. A converter's control takes far longer over as much.
FLOORS = {"voltage": 0.02, "current": 0.04}
# The steady means must span less than this share of the change, so that a ramp does not fire it.
CALM = 0.4
# The change must also be this many times what the noise leaves in one period's mean.
NOISE_RATIO = 5.0
# The onset is where the change has reached this share of its size in the first moved period.
BEGUN = 0.2
# A level counts from this many times the noise's rms value. A high-pass channel has none.
CLEAR = 10.0


class LevelMonitor:
    """`period` and `hold_off` are in frames."""

    def __init__(
        self,
        frames: RingBuffer[np.float64],
        groups: dict[Quantity, range],
        period: int,
        hold_off: int,
    ) -> None:
        self._frames, self._period, self._hold_off = frames, period, hold_off
        self._floors = np.array([FLOORS[name] for name, rows in groups.items() for _ in rows])
        self.due_at = PERIODS * period
        """The count of frames at which the next period is whole."""

    def onsets(self) -> list[float]:
        """Return the onsets of the disturbances in the new frames, counted in frames."""
        found = []
        while self.due_at <= self._frames.count:
            start = self.due_at - PERIODS * self._period
            onset = self._onset(start)
            found += [] if onset is None else [float(start + onset)]
            self.due_at += self._period if onset is None else max(self._hold_off, self._period)
        return found

    def restart(self) -> None:
        self.due_at = PERIODS * self._period

    def _onset(self, start: int) -> int | None:
        period, frames = self._period, self._frames.between(start, self.due_at)
        means = frames.reshape(len(frames), PERIODS, period).sum(axis=2) / period
        level = means[:, :STEADY].sum(axis=1) / STEADY
        least, later = self._floors * np.abs(level), means[:, -MOVED:] - level[:, None]
        if not (np.abs(later).min(axis=1) > least).any():
            return None
        steady = frames[:, : STEADY * period]
        # The ripple repeats with each period, and is no noise however large a resonance makes it.
        noise = (steady[:, period:] - steady[:, :-period]).std(axis=1) / 2**0.5
        noise = np.minimum(noise, steady.std(axis=1))
        unsteady = np.ptp(means[:, :STEADY], axis=1) / CALM
        least = np.max([least, unsteady, NOISE_RATIO * noise / period**0.5], axis=0)
        moved = (np.abs(later).min(axis=1) > least) & (np.abs(level) > CLEAR * noise)
        if not moved.any():
            return None
        row = int(np.argmax(moved * np.abs(later[:, 0]) / np.maximum(least, 1e-30)))
        # The running sum turns where the change begins, and is steadier than any one frame.
        sums = np.cumsum((frames[row] - level[row]) / later[row, 0] - BEGUN)
        return int(sums[: (STEADY + 2) * period].argmin()) + 1
