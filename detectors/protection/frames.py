"""The frames on which the elements work, and the bits of the word that each frame carries.

Frame k is the mean of the 100 µs up to k × 100 µs since 1970, so all terminals share one grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FRAME_NS = 100_000
# In place of a frame's number, where there is none yet.
NEVER = -(2**62)
FRAME_MS = FRAME_NS / 1e6
SECOND = 10**9 // FRAME_NS
# Three voltages and then three currents, in V and A. A dc line leaves some at zero.
FRAME = np.dtype([("values", "<f4", (6,)), ("word", "<i4"), ("lag_ns", "<i4")])

ARMED, STARTED, HEALTHY, CLOCK_GOOD = 1, 1 << 1, 1 << 2, 1 << 3
WAVE_FORWARD, WAVE_REVERSE, FORWARD, REVERSE = 1 << 4, 1 << 5, 1 << 6, 1 << 7
KEY, STRONG_SOURCE, STEEP = 1 << 8, 1 << 9, 1 << 10
VOLTAGE_LOST, CURRENTS_UNBALANCED = 1 << 11, 1 << 12
# Each of these is the place of three bits, one for each phase or pole: those that an element trips,
# and those that carry no current.
DISTANCE, CLOSING, ROCOV, NO_CURRENT = 13, 16, 19, 22
# The place of a number of three bits: the frames by which the terminal's sampling widens a front.
# The most says that the terminal is too slow for the fast elements.
SMEAR, MOST_SMEAR = 25, 0b111
# A pole has opened in this disturbance, and its voltage has stayed.
OPENED = 1 << 28
# The clock has just stepped by whole seconds, and no sample was lost.
STEPPED = 1 << 29
# The steady voltages are not of the settings' frequency or size.
MISFIT = 1 << 30

# On an ac line, the phases for which the terminal keys the pilot scheme, and that it only echoes.
KEYED, WEAK = ROCOV, STEEP
# The bits above are sent to the other terminals. The slower elements' are not.
SENT = (1 << 31) - 1

# The places of three bits: the phases that an element trips or names, and those with no current.
ZONE1, ZONE2, EARTH_FAULT, OVERCURRENT, BROKEN, GONE = 32, 35, 38, 41, 44, 47
ZONE2_PICKED, ZONE3_PICKED, EARTH_FAULT_PICKED = 1 << 50, 1 << 51, 1 << 52
OVERCURRENT_PICKED, SWINGING, NO_VOLTAGE, MISWIRED = 1 << 53, 1 << 54, 1 << 55, 1 << 56
# The source behind zone 1's trip is strong. The phasors are not those of a sound line.
STRONG_BEHIND, UNSETTLED = 1 << 57, 1 << 58
ANY_PICKED = ZONE2_PICKED | EARTH_FAULT_PICKED | OVERCURRENT_PICKED

# The word of the elements that compare the terminals. An outside fault's current is PASSING.
# The load is UNLIKE at the terminals, as only wrong wiring makes it.
OPERATING, SATURATED, CT_OPEN, PASSING, UNLIKE = 1, 1 << 1, 1 << 2, 1 << 3, 1 << 4
DIFFERENTIAL, PERMISSIVE, WAVE_DIFFERENTIAL, CURRENT_DIFFERENTIAL, PILOT = 5, 8, 11, 14, 17
# The places of a bit for each terminal.
MOST_ENDS = 6
WEAK_ENDS, POLARITY_SHOWN = 20, 20 + MOST_ENDS

ALL_PHASES, BOTH_POLES = 0b111, 0b011
ANY_FORWARD, ANY_REVERSE = WAVE_FORWARD | FORWARD, WAVE_REVERSE | REVERSE
ANY_NO_CURRENT = 0b111 << NO_CURRENT
FAULTY_INPUTS = VOLTAGE_LOST | CURRENTS_UNBALANCED | MISFIT


@dataclass(frozen=True, slots=True)
class Frames:
    """A terminal's frames without a gap, which is all that the other terminals need of it."""

    first: int
    rows: NDArray[np.void]
    """Their type is FRAME. `lag_ns` is how long after a frame's end its last sample was taken."""

    @property
    def stop(self) -> int:
        return self.first + len(self.rows)


def joined(runs: Sequence[Frames]) -> list[Frames]:
    """Join the runs of frames that follow each other without a gap."""
    groups: list[list[Frames]] = []
    for frames in runs:
        if not groups or groups[-1][-1].stop != frames.first:
            groups.append([])
        groups[-1].append(frames)
    # NumPy joins bytes several times as fast as it joins records.
    bodies = (bytearray().join(each.rows.data for each in group) for group in groups)
    return [
        Frames(g[0].first, np.frombuffer(b, FRAME)) for g, b in zip(groups, bodies, strict=True)
    ]
