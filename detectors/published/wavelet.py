"""The wavelet detector: the energy of the first-scale details of the α and β voltages together.

The study gives no threshold, so it has the one that the other methods have.
"""

import math

import numpy as np

from detectors import fsb, wavelet
from detectors._kernel import F32
from detectors.arrival import Trace
from detectors.metering.decimator import Decimator
from detectors.modes import aerial_modes
from detectors.published.one_rule import OneRule
from detectors.ring_buffer import RingBuffer
from detectors.settings import DetectorSettings
from detectors.trigger import Pick, Reading
from detectors.windows import MEMORY_S, count


class PublishedWavelet(OneRule):
    """The study's wavelet trigger, on the voltages or else on the currents."""

    largest_piece = 4096
    _method = "wavelet"

    def __init__(
        self,
        rate_hz: float,
        frequency_hz: float | None,
        voltages: int,
        currents: int,
        settings: DetectorSettings,
        history: int,
    ) -> None:
        if not frequency_hz:
            raise ValueError("the wavelet method needs an ac line")
        own_hz = wavelet.CYCLE * frequency_hz
        if rate_hz < wavelet.LEAST_STEP * own_hz:
            raise ValueError(f"the wavelet method needs {own_hz:g} Hz or more; got {rate_hz:g} Hz")
        modes = aerial_modes(voltages, currents, "A")
        self._quantity, rows = modes.groups[0]
        self._matrix = modes.matrix[rows].astype(np.float64)
        step = max(1.0, rate_hz / own_hz)
        self._slow = Decimator(voltages + currents, step, 4 * wavelet.REACH, self.largest_piece)
        rule = fsb.Rule(
            sharp=True,
            warm=wavelet.REACH,
            arm=wavelet.CYCLE // 2,
            lag=2 * wavelet.REACH,
            bucket=math.ceil(MEMORY_S * own_hz / (fsb.BUCKETS - 1)),
            margin=settings.gmr_margin,
            noise_factor=fsb.noise_factor(len(self._matrix)),
            freedom=len(self._matrix) / 2,
        )
        self._state = fsb.new_state([rule])
        self._energies = RingBuffer(2, 4 * wavelet.REACH, self.largest_piece + 1, np.float64)
        self._hold_off = count(settings.hold_off_ms, 0, own_hz)

    @property
    def frames(self) -> int:
        return self._energies.count

    def push(self, samples: F32, start: int, stop: int) -> None:
        self._slow.push(samples, start, stop)
        first, last = self.frames, self._slow.buffer.count
        if last > first:
            modes = self._matrix @ self._slow.buffer.between(first - wavelet.REACH, last)
            level, energy = ((band**2).sum(axis=0) for band in wavelet.first_scale(modes))
            at = self._energies.extend(last - first)
            self._energies.data[:, at : at + last - first] = energy, 1e-8 * level

    def scan(self, start: int, stop: int, holding_off: bool) -> int:
        energy, floors = np.split(self._energies.data, 2)
        origin = self._energies.origin
        return fsb.scan(self._state, energy, energy, floors, origin, start, stop, holding_off)

    def read(self, crossing: int, ending: bool) -> Reading | None:
        stop = crossing + wavelet.REACH
        if stop > self.frames and not ending:
            return None
        stop, step = min(stop, self.frames), self._slow.step
        energy = float(self._energies.between(crossing, stop)[0].max())
        excess = max(1.0, energy / max(float(self._state["threshold"][0]), 1e-200))
        ratio, height = 7 * math.sqrt(excess), math.sqrt(energy)  # the threshold is about 7σ
        at = crossing * step - 0.5
        pick = Pick(self._quantity, "wavelet", at, step, step, height, height, ratio)
        self._state["event_peak"] = np.inf
        return Reading(resume=stop, picked_up=("wavelet",), excess=excess, picks=(pick,))

    def traces(self, picks: tuple[Pick, ...], stop: int) -> tuple[Trace, ...]:
        return ()  # at this rate the echoes run together

    def hold_off_frames(self) -> int:
        return self._hold_off

    def restart(self) -> None:
        self._slow.restart()
        self._energies.clear()
        self._state["cursor"] = self._state["warm"]
