"""The transient monitor, which notices a disturbance that launched no wave to speak of.

TM = Σ |sample − the fundamental rebuilt from the phasor| over one cycle, for all the conductors of
a quantity. It fires when TM is above its threshold in three windows running.
"""

import math

import numpy as np

from detectors._kernel import F32, F64, I64, lean_kernel
from detectors.arrival import Quantity
from detectors.lanes import fill, higher, load, total
from detectors.metering.phasors import CYCLE, DELAY, SETTLING
from detectors.ring_buffer import RingBuffer

WINDOWS = 3
# The threshold is this many times the lowest TM of the last two cycles, which is its steady level…
MARGIN, MEMORY = 3.0, 2 * CYCLE
# …and a share of the fundamental: that of a step of 3 % in the voltages or 15 % in the currents.
FLOORS = {"voltage": 0.01, "current": 0.05}
# A quantity whose steady TM is more than this share is not a sine, as an idle line's current may
# not be. It fires only once its fundamental has also grown by the margin.
ROUGHEST = 0.1

_ANGLES = 2 * np.pi * np.arange(CYCLE) / CYCLE
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)


@lean_kernel
def transients(samples: F64, start: int, stop: int, rows: I64, out: F64, at: int) -> None:
    """Write each range's TM and then its Σ of amplitudes, for the cycle up to each column."""
    cos, sin = load(_COS, 0, CYCLE), load(_SIN, 0, CYCLE)  # a cycle just fills the lanes
    for n in range(stop - start):
        for group in range(len(rows)):
            rest = size = 0.0
            for row in range(rows[group, 0], rows[group, 1]):
                cycle = load(samples[row], start + n + 1 - CYCLE, CYCLE)
                real, imaginary = total(cycle * cos) * 2 / CYCLE, total(cycle * sin) * 2 / CYCLE
                left = cycle - fill(real) * cos - fill(imaginary) * sin
                rest += total(higher(left, fill(0.0) - left))
                size += CYCLE * math.sqrt(real**2 + imaginary**2)
            out[group, at + n], out[len(rows) + group, at + n] = rest, size


@lean_kernel
def first_transient(
    levels: F64, origin: int, start: int, stop: int, floors: F64, counts: F64
) -> tuple[int, int]:
    """The first sample at which it fires, else `stop`; and the last before it that was steady.

    `counts` is each quantity's Σ of amplitudes for a sine of one count.
    """
    for n in range(max(start, CYCLE + SETTLING + WINDOWS), stop):
        for group in range(floors.size):
            first = max(n - MEMORY, CYCLE + SETTLING)
            past = levels[group, origin + first : origin + n + 1]
            calmest, steady = 0, past[0]
            for k in range(past.size):
                if past[k] < steady:
                    calmest, steady = k, past[k]
            # A dead channel that flickers by a count is far above its own zero, and means nothing.
            if levels[floors.size + group, origin + n] + past[-1] < counts[group]:
                continue
            size = levels[floors.size + group, origin + first + calmest]
            grown = levels[floors.size + group, origin + n] > MARGIN * (size + steady)
            if steady >= ROUGHEST * size and not (grown and size > 0):
                continue
            above = 0
            for level in past[-WINDOWS:]:
                above += level > MARGIN * steady + floors[group] * size
            if above == WINDOWS:
                calm = past.size - 1
                while past[calm] > 1.5 * steady + 0.1 * floors[group] * size:
                    calm -= 1
                return n, first + calm
    return stop, stop


class TransientMonitor:
    def __init__(
        self,
        samples: RingBuffer[np.float64],
        groups: dict[Quantity, range],
        hold_off: int,
        largest_piece: int,
    ) -> None:
        self._samples, self._hold_off = samples, hold_off
        self._rows = np.array([(rows.start, rows.stop) for rows in groups.values()], np.int64)
        self._floors = np.array([FLOORS[quantity] for quantity in groups])
        self._levels = RingBuffer(2 * len(groups), MEMORY + 1, largest_piece, np.float64)
        self._counts = np.zeros(len(groups))
        self._cursor = 0

    def set_steps(self, steps: F32) -> None:
        self._counts[:] = [CYCLE * steps[start:stop].sum() for start, stop in self._rows]

    def onsets(self) -> list[float]:
        """Return the onsets of the disturbances in the new samples, counted in those samples."""
        samples, levels, found = self._samples, self._levels, []
        start, stop = samples.origin + levels.count, samples.origin + samples.count
        at = levels.extend(stop - start)
        transients(samples.data, start, stop, self._rows, levels.data, at)
        while self._cursor < levels.count:
            span = (levels.origin, self._cursor, levels.count)
            self._cursor, calm = first_transient(levels.data, *span, self._floors, self._counts)
            if self._cursor < levels.count:
                found.append(calm + 1 - DELAY / 2)
                self._cursor += self._hold_off
        return found

    def restart(self) -> None:
        self._cursor -= self._levels.count
        self._levels.clear()
