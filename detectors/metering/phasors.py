"""The phasor chain: a Butterworth filter, 16 samples a cycle, the Fourier and cosine filters."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from detectors._kernel import F64, lean_kernel
from detectors.excerpt import CYCLE as CYCLE
from detectors.excerpt import PhasorFilter
from detectors.metering.decimator import Decimator
from detectors.ring_buffer import RingBuffer

Complexes = NDArray[np.complex128]

# In multiples of the power frequency. It settles within a third of a cycle.
CUT_OFF = 3.0
SETTLING = 6
# The filter delays a front by about this many of the 16 samples.
DELAY = 1.2

_TURNS = np.exp(2j * np.pi * np.arange(CYCLE)[::-1] / CYCLE) * 2 / CYCLE


def fourier(window: F64) -> Complexes:
    """X = (2/N)·Σ x(n−k)·e^(j2πk/N) over the last cycle: the peak phasor at the last sample."""
    return np.asarray(window[..., -CYCLE:] @ _TURNS)


def cosine(window: F64) -> Complexes:
    """The Fourier filter's real part, and as imaginary part the same a quarter cycle earlier."""
    return fourier(window).real + 1j * fourier(window[..., : -CYCLE // 4]).real


def butterworth_terms(cut_off_hz: float, rate_hz: float) -> F64:
    """b₀ b₁ b₂ a₁ a₂ of the second-order low-pass filter."""
    k = math.tan(math.pi * cut_off_hz / rate_hz)
    terms = [k * k, 2 * k * k, k * k, 2 * (k * k - 1), 1 - math.sqrt(2) * k + k * k]
    return np.asarray(np.array(terms) / (1 + math.sqrt(2) * k + k * k))


@lean_kernel
def butterworth(values: F64, start: int, stop: int, terms: F64, states: F64, out: F64) -> None:
    b0, b1, b2, a1, a2 = terms
    # Two rows at a time, since each output waits for the one before it. A last odd one is both.
    for row in range(0, len(values), 2):
        mate = min(row + 1, len(values) - 1)
        xs, us, ys, vs = values[row, start:stop], values[mate, start:stop], out[row], out[mate]
        (y1, y2), (v1, v2) = states[row], states[mate]
        for n in range(xs.size):
            x, u = xs[n], us[n]
            ys[n], vs[n] = y, v = b0 * x + y1, b0 * u + v1
            y1, y2 = b1 * x - a1 * y + y2, b2 * x - a2 * y
            v1, v2 = b1 * u - a1 * v + v2, b2 * u - a2 * v
        states[row, 0], states[row, 1], states[mate, 0], states[mate, 1] = y1, y2, v1, v2


class PhasorChain:
    """It reads `frames`, which come `per_cycle` to a cycle, and keeps `cycles` of its samples."""

    def __init__(
        self, frames: RingBuffer[np.float64], per_cycle: float, cycles: int, largest_piece: int
    ) -> None:
        rows, self._frames = len(frames.data), frames
        self._terms = butterworth_terms(CUT_OFF, per_cycle)
        self._states, self._filtered = np.zeros((rows, 2)), np.zeros((rows, largest_piece))
        self._slow = Decimator(rows, per_cycle / CYCLE, cycles * CYCLE, largest_piece)
        self.samples, self.step = self._slow.buffer, self._slow.step
        z = cmath.exp(-2j * math.pi / per_cycle) ** np.arange(3)
        held = np.sinc(1 / per_cycle) * np.sinc(1 / CYCLE)
        self._gain = held * (self._terms[:3] @ z) / (1 + self._terms[3:] @ z[1:])

    @property
    def behind(self) -> int:
        """How many frames wait to be taken."""
        return self._frames.count - self._slow.taken

    def catch_up(self) -> None:
        count, frames = self.behind, self._frames
        stop = frames.origin + frames.count
        butterworth(frames.data, stop - count, stop, self._terms, self._states, self._filtered)
        self._slow.push(self._filtered, 0, count)

    def phasors(self, end: float, onset: float, method: PhasorFilter) -> Complexes | None:
        """Rms, of the window that ends at `end`, with the angles at `onset`. Both are in frames.

        None if the samples do not cover it. The window slides between samples, so that the result
        does not depend on where they fall.
        """
        last = end / self.step - 1
        whole, length = math.floor(last), CYCLE + CYCLE // 4
        if whole + 1 - length < SETTLING or whole + 2 > self.samples.count:
            return None
        apply = cosine if method == "cosine" else fourier
        found = np.zeros(len(self._states), np.complex128)
        for n, weight in ((whole, 1 + whole - last), (whole + 1, last - whole)):
            back = cmath.exp(2j * math.pi * (onset / self.step - n - 0.5) / CYCLE)
            found += weight * back * apply(self.samples.between(n + 1 - length, n + 1))
        return np.asarray(found / self._gain / math.sqrt(2))

    def between(self, start: float, stop: float) -> tuple[F64, float]:
        """The settled samples between these frames, and the frame at which the first belongs.

        The filters' gain and delay at the power frequency are taken out.
        """
        last = min(int(stop / self.step), self.samples.count)
        first = min(max(math.ceil(start / self.step), SETTLING), last)
        delay = -cmath.phase(self._gain) * CYCLE / (2 * math.pi)
        values = self.samples.between(first, last) / abs(self._gain)
        return values, (first + 0.5 - delay) * self.step

    def restart(self) -> None:
        self._slow.restart()
        self._states[:] = 0
