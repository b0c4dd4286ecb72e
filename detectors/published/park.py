"""The Park recipe as published: the direct axis alone, at the full rate, timed to the sample.

c_dif(k) = v_d(k) − v_d(k−1), and ξ(k) is the sum of c_dif² over the last N/2 samples.
fsb = max ξ / min ξ over two steady cycles. A flag is ξ(k) > 1.05 · fsb · ξ(k − N/10).
The gain G and the normalisation cancel in both ratios.
"""

import cmath
import math

import numpy as np

from detectors._kernel import F32, F64, kernel
from detectors.arrival import Quantity, Trace
from detectors.modes import aerial_modes, project
from detectors.ring_buffer import RingBuffer
from detectors.settings import DetectorSettings
from detectors.trigger import Pick, Reading
from detectors.windows import count, cycle_s

# The study sets its threshold 5 % above the steady level.
MARGIN = 1.05
# The slots of the state that the kernel carries.
_SUM, _HIGHEST, _LOWEST, _LAST_VD, _FSB = range(5)


@kernel
def park_scan(
    modes: F32,
    origin: int,
    start: int,
    stop: int,
    first: int,
    angles: tuple[float, float],
    steady: int,
    margin: float,
    state: F64,
    squares: F64,
    energies: F64,
) -> int:
    """The first flagged sample, else `stop`. The steady state begins at sample `first`.

    `squares` and `energies` are rings of the last c_dif² and ξ, as long as their windows.
    """
    theta, turn_rad = angles
    for n in range(start, stop):
        k = n - first
        v_d = float(modes[0, origin + n])
        if modes.shape[0] == 2:
            phi = theta + turn_rad * k
            v_d = math.cos(phi) * v_d + math.sin(phi) * modes[1, origin + n]
        square = (v_d - state[_LAST_VD]) ** 2 if k else 0.0
        state[_LAST_VD] = v_d
        slot = k % squares.size
        state[_SUM] += square - squares[slot]
        squares[slot] = square
        if slot == 0:
            state[_SUM] = squares.sum()  # sheds the rounding of the running sum
        energy, earlier = state[_SUM], energies[k % energies.size]
        energies[k % energies.size] = energy
        if k < squares.size:
            continue
        if k < squares.size + steady:
            state[_HIGHEST] = max(state[_HIGHEST], energy)
            state[_LOWEST] = min(state[_LOWEST], energy)
            continue
        state[_FSB] = state[_HIGHEST] / state[_LOWEST] if state[_LOWEST] > 0 else 1.0
        if k >= squares.size + energies.size and energy > margin * state[_FSB] * earlier:
            return n
    return stop


class PublishedPark:
    """The study's Park trigger, on the voltages or else on the currents. A frame is one sample."""

    largest_piece = 4096
    _first: int | None
    _theta: float | None
    _state: F64

    def __init__(
        self,
        rate_hz: float,
        frequency_hz: float | None,
        voltages: int,
        currents: int,
        settings: DetectorSettings,
        history: int,
    ) -> None:
        modes = aerial_modes(voltages, currents, "A")
        self._quantity, rows = modes.groups[0]
        self._matrix = modes.matrix[rows].copy()
        cycle = cycle_s(frequency_hz)
        self._turn_rad = 2 * math.pi * (frequency_hz or 0) / rate_hz
        self._squares = np.zeros(count(settings.park_window_ms, cycle / 2, rate_hz))
        self._energies = np.zeros(count(settings.park_growth_ms, cycle / 10, rate_hz))
        self._steady = count(settings.park_steady_ms, 2 * cycle, rate_hz)
        self._margin = settings.park_margin or MARGIN
        self._hold_off = count(settings.hold_off_ms, 0, rate_hz)
        self._aligning = count(None, cycle / 2, rate_hz)
        self._samples = RingBuffer(
            len(self._matrix), self._aligning + 2, self.largest_piece, np.float32
        )
        self.restart()

    @property
    def frames(self) -> int:
        return self._samples.count

    @property
    def armed(self) -> bool:
        return bool(self._state[_FSB] > 0)

    def thresholds(self) -> dict[tuple[str, Quantity], float]:
        growth = self._margin * self._state[_FSB]
        return {("park_published", self._quantity): growth} if self.armed else {}

    def levels(self) -> dict[tuple[str, Quantity], float]:
        lowest = self._energies.min()
        growth = float(self._energies.max() / lowest) if lowest > 0 else 1.0
        return {("park_published", self._quantity): growth}

    def set_steps(self, steps: F32) -> None:
        """The recipe takes no account of quantisation."""

    def push(self, samples: F32, start: int, stop: int) -> None:
        at = self._samples.extend(stop - start)
        project(samples, start, stop, self._matrix, self._samples.data, at)

    def scan(self, start: int, stop: int, holding_off: bool) -> int:
        if holding_off:
            return stop  # the flag is latched
        if self._first is None:
            self._first = start
        if self._theta is None:
            if stop < self._first + self._aligning:
                return stop
            self._theta, start = self._phase_a_rad(self._first), self._first
        buffer, angles = self._samples, (self._theta, self._turn_rad)
        rule = (self._steady, self._margin, self._state, self._squares, self._energies)
        return park_scan(buffer.data, buffer.origin, start, stop, self._first, angles, *rule)

    def _phase_a_rad(self, first: int) -> float:
        modes = self._samples.between(first, first + self._aligning)
        turning = np.exp(-1j * self._turn_rad * np.arange(self._aligning))
        return cmath.phase(((modes[0] + 1j * modes[-1]) * turning).mean())

    def read(self, crossing: int, ending: bool) -> Reading | None:
        k = crossing - (self._first or 0)
        latest_first = np.roll(self._squares, -k - 1)[::-1]
        noise = max(self._state[_HIGHEST] / self._squares.size, 1e-12 * latest_first[0], 1e-200)
        # The wave began where the run of large differences did. With no such run, the energy
        # crept up, and it could have begun anywhere in the growth window.
        run = int(np.argmin(latest_first > 16 * noise))
        deviation = math.hypot(0.5, run - 1) if run else self._energies.size / 2
        change = np.diff(self._samples.between(crossing - 1, crossing + 1))[:, 0]
        height = math.copysign(math.sqrt(latest_first[0]), change[np.abs(change).argmax()])
        ratio = max(1.0, math.sqrt(latest_first[0] / noise))
        pick = Pick(self._quantity, "park", crossing, deviation, 1.0, height, height, ratio)
        return Reading(resume=crossing + 1, picked_up=("park_published",), picks=(pick,))

    def traces(self, picks: tuple[Pick, ...], stop: int) -> tuple[Trace, ...]:
        return ()  # the flag is latched, and sees no second wave

    def hold_off_frames(self) -> int:
        return self._hold_off

    def rearm(self) -> None:
        self._first = self._theta = None
        self._state = np.array([0.0, 0.0, np.inf, 0.0, 0.0])
        self._squares[:] = self._energies[:] = 0

    def restart(self) -> None:
        self._samples.clear()
        self.rearm()
