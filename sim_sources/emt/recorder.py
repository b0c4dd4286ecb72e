"""A terminal's recorder: filter, sample clock, noise, quantisation and clipping."""

import functools
import math
from collections import deque
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_sources.block import Block
from sim_sources.emt.drift import STEADY, Drift
from sim_sources.emt.line_types import Floats
from sim_sources.emt.simulator import Waves
from sim_sources.emt.steady import Steady
from sim_sources.emt.stepping import digitise, filter_and_sample, steady_waves
from sim_sources.emt.system import System

# Noise is set against the steady state, but a line with no load still has this much to go by.
LEAST_CURRENT_A = 100.0


@functools.cache
def _bell() -> NDArray[np.float32]:
    """Evenly likely values of a Gaussian, four of which add up to unit variance."""
    quantiles = np.array([NormalDist().inv_cdf((n + 0.5) / 4096) for n in range(4096)])
    return np.asarray(quantiles / quantiles.std() / 2, np.float32)


class Recorder:
    """Its first sample is at `first_s` in the time of `steady`."""

    def __init__(
        self,
        system: System,
        terminal: int,
        steady: Steady,
        first_s: float,
        rng: np.random.Generator,
        drift: Drift = STEADY,
    ) -> None:
        self._drift = drift
        self._settings = settings = system.recorder
        self._clock = clock = system.terminals[terminal]
        phases = len(system.phases)
        self._rows = slice(2 * phases * terminal, 2 * phases * (terminal + 1))
        self._rng = rng
        self._first_s = round(first_s * 1e9) / 1e9
        self._first_ns = round(first_s * 1e9) + round(clock.clock_offset_ns)
        self._period_s = 1 / (settings.rate_hz * (1 + 1e-6 * clock.clock_drift_ppm))
        self._omegas, self._phasors = steady.omegas, steady.phasors[self._rows]
        if settings.anti_alias:
            x = 1j * steady.omegas / (2 * math.pi * settings.anti_alias * settings.rate_hz)
            self._phasors = self._phasors / (1 + math.sqrt(2) * x + x**2)

        powers = np.abs(self._phasors[:, 0]) ** 2 / (2 if steady.omegas[0] else 1)
        volts, amperes = np.sqrt(powers.reshape(2, phases).mean(axis=1))
        least_v = system.peak_v / 2
        levels = np.repeat([max(volts, least_v), max(amperes, LEAST_CURRENT_A)], phases)
        self._noise = (levels * 10 ** (-settings.snr_db / 20)).astype(np.float32)
        self._most_counts = 2 ** (settings.bits - 1) - 1
        range_pu = clock.sensors.voltage_range_pu or settings.voltage_range_pu
        ranges = [range_pu * system.peak_v, 1e3 * settings.current_range_ka]
        self._steps = (np.repeat(ranges, phases) / self._most_counts).astype(np.float32)
        self._changes: deque[tuple[int, NDArray[np.float32]]] = deque()
        self._basis = np.zeros((0, 0), np.float32)
        self.index = 0

    def index_at(self, time_s: float) -> int:
        """Return the index of the first sample at or after this time."""
        return math.ceil((time_s - self._first_s) / self._period_s)

    def sample(self, waves: Waves) -> tuple[int, NDArray[np.float32]]:
        """The index of the first sample that a disturbance changes, and the changes."""
        first = self.index_at(waves.start_s)
        offset = (self._first_s + first * self._period_s - waves.start_s) / waves.step_s - 0.5
        stride = self._period_s / waves.step_s
        count = max(0, int((waves.change.shape[1] - 1 - offset) / stride) + 1)
        out = np.empty((len(self._steps), count), np.float32)
        filter_and_sample(waves.change[self._rows], self._biquad(waves.step_s), offset, stride, out)
        return first, out

    def add(self, first: int, change: NDArray[np.float32]) -> None:
        self._changes.append((first, change))

    def revise(self, first: int, change: NDArray[np.float32]) -> None:
        """Replace the last change, which this one must equal up to the samples already taken."""
        if self._changes:
            self._changes.pop()
        self.add(first, change)

    def take(self, count: int, last: bool, epoch_ns: int) -> Block:
        """The next samples. `epoch_ns` is the zero of the steady state's time, in UTC."""
        start, self.index = self.index, self.index + count
        values = self._steady(start, count)
        for first, change in self._changes:
            low, high = max(start, first), min(self.index, first + change.shape[1])
            if low < high:
                values[:, low - start : high - start] += change[:, low - first : high - first]
        while self._changes and self._changes[0][0] + self._changes[0][1].shape[1] <= self.index:
            self._changes.popleft()
        narrow = self._settings.bits <= 16
        counts: NDArray[Any] = np.empty(values.shape, np.int16 if narrow else np.float32)
        seed = np.uint64(self._rng.bit_generator.random_raw() >> 1)
        digitise(values, self._noise, self._steps, self._most_counts, _bell(), seed, counts)
        return Block(
            time_ns=epoch_ns + self._first_ns + round(start * 1e9 / self._settings.rate_hz),
            index=start,
            rate_hz=self._settings.rate_hz,
            samples=counts if narrow else counts * self._steps[:, None],
            steps=self._steps,
            clock_quality=self._clock.clock_quality,
            last=last,
        )

    def whole(self, waves: Waves, epoch_ns: int) -> Block:
        """All its samples up to the end of one disturbance."""
        first, change = self.sample(waves)
        self.add(first, change)
        return self.take(first + change.shape[1], True, epoch_ns)

    def _steady(self, start: int, count: int) -> NDArray[np.float32]:
        if self._basis.shape[1] != count:
            angles = np.outer(self._omegas, np.arange(count) * self._period_s)
            waves = [np.cos(angles), -np.sin(angles)]
            # Within a block, a drift is a small change of each angle in proportion to it.
            slopes = [angles * waves[1], -angles * waves[0]] if self._drift.share else []
            self._basis = np.vstack(waves + slopes).astype(np.float32)
        time_s = self._first_s + start * self._period_s
        grid_s, excess = self._drift.grid_s(time_s), self._drift.excess(time_s)
        return steady_waves(self._phasors, self._omegas, grid_s, excess, self._basis)

    def _biquad(self, step_s: float) -> Floats:
        """A second-order Butterworth filter on the solver's grid, by the bilinear transform."""
        if not self._settings.anti_alias:
            return np.array([1.0, 0, 0, 0, 0])
        k = math.pi * self._settings.anti_alias * self._settings.rate_hz * step_s
        terms = [k * k, 2 * k * k, k * k, 2 * (k * k - 1), 1 - math.sqrt(2) * k + k * k]
        return np.asarray(np.array(terms) / (1 + math.sqrt(2) * k + k * k))


def recorders(
    system: System, steady: Steady, first_s: float, rng: np.random.Generator, drift: Drift = STEADY
) -> list[Recorder]:
    """One for each terminal. Their sample grids fall anywhere within a sample of `first_s`."""
    ends = range(len(system.terminals))
    shifts_s = rng.uniform(0, 1 / system.recorder.rate_hz, len(ends))
    if system.recorder.common_grid:
        shifts_s[1:] = shifts_s[0]
    streams = rng.spawn(len(ends))
    return [Recorder(system, n, steady, first_s - shifts_s[n], streams[n], drift) for n in ends]


def record(
    system: System, waves: Waves, before_s: float, rng: np.random.Generator, epoch_ns: int = 0
) -> list[Block]:
    """Each terminal's record of one disturbance, from `before_s` ahead of it."""
    ends = recorders(system, waves.steady, waves.start_s - before_s, rng)
    return [recorder.whole(waves, epoch_ns) for recorder in ends]
