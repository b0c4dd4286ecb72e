"""The frames on which the elements work, and the bits of the word that each frame carries.

Frame k is the mean of the 100 µs up to k × 100 µs since 1970, so all terminals share one grid.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FRAME_NS = 100_000
FRAME_MS = FRAME_NS / 1e6
# Three voltages and then three currents, in V and A. A dc line leaves some at zero.
FRAME = np.dtype([("values", "<f4", (6,)), ("word", "<i4"), ("lag_ns", "<i4")])

ARMED, STARTED, HEALTHY, CLOCK_GOOD = 1, 1 << 1, 1 << 2, 1 << 3
WAVE_FORWARD, WAVE_REVERSE, FORWARD, REVERSE = 1 << 4, 1 << 5, 1 << 6, 1 << 7
KEY, STRONG_SOURCE, STEEP = 1 << 8, 1 << 9, 1 << 10
VOLTAGE_LOST, CURRENTS_UNBALANCED = 1 << 11, 1 << 12
# Each of these is the place of three bits, one for each phase or pole that the element trips.
DISTANCE, CLOSING, ROCOV = 13, 16, 19
# From here up is a number: the frames by which the terminal's sampling widens a front.
SMEAR = 24

# The word of the elements that compare the terminals.
OPERATING, SATURATED, CT_OPEN = 1, 1 << 1, 1 << 2
DIFFERENTIAL, PERMISSIVE = 3, 6

ANY_FORWARD, ANY_REVERSE = WAVE_FORWARD | FORWARD, WAVE_REVERSE | REVERSE
FAULTY_INPUTS = VOLTAGE_LOST | CURRENTS_UNBALANCED


@dataclass(frozen=True, slots=True)
class Frames:
    """A terminal's frames without a gap, which is all that the other terminals need of it."""

    first: int
    rows: NDArray[np.void]
    """Of FRAME. `lag_ns` is how long after a frame's end its last sample was taken."""

    @property
    def stop(self) -> int:
        return self.first + len(self.rows)
