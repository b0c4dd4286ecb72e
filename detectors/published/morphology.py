"""The morphological recipe as published: each wave is timed at the largest sample of its gradient.

The study works on records and has no threshold, so the stream is watched with the fsb rule.
"""

import math

import numpy as np

from detectors import fsb
from detectors._kernel import F32
from detectors.arrival import Echo, Trace
from detectors.echoes import MOST_ECHOES
from detectors.modes import aerial_modes
from detectors.published.one_rule import OneRule
from detectors.recipe import RecipeStream
from detectors.ring_buffer import RingBuffer
from detectors.settings import DetectorSettings
from detectors.traces import peaks_of
from detectors.trigger import Pick, Reading
from detectors.windows import windows_at

# By this time the earth mode of a fault within a few hundred kilometres has shown.
EARTH_MODE_S = 250e-6


class PublishedMorphology(OneRule):
    """The study's GMR trigger, on the voltages or else on the currents."""

    largest_piece = 8192
    _method = "morphology"

    def __init__(
        self,
        rate_hz: float,
        frequency_hz: float | None,
        voltages: int,
        currents: int,
        settings: DetectorSettings,
        history: int,
    ) -> None:
        self._recipe = recipe = settings.morphology
        self._period_ns = 1e9 / rate_hz
        modes = aerial_modes(voltages, currents, "A")
        self._quantity, rows = modes.groups[0]
        self._matrix, self._names = modes.matrix[rows], [mode for _, mode in modes.labels[rows]]
        if recipe.signal == "conductor":
            self._matrix = np.eye(voltages or currents, voltages + currents, dtype=np.float32)
            self._names = [f"conductor {n + 1}" for n in range(len(self._matrix))]
        self._windows = w = windows_at(rate_hz, frequency_hz, settings)
        self._settling = round(EARTH_MODE_S * rate_hz)
        # The peaks of one step lie within this many samples of each other.
        length = len(recipe.element) if recipe.element else recipe.length
        self._span = max(recipe.reach(), 2 * (recipe.width() - recipe.average - length))
        warm = math.ceil(recipe.reach() / w.frame)
        rule = fsb.Rule(
            sharp=True,
            warm=warm,
            arm=max(w.gmr_arm, 2 * math.ceil(recipe.width() / w.frame)),
            lag=2 * warm + 3,
            bucket=math.ceil(w.memory / (fsb.BUCKETS - 1)),
            margin=settings.gmr_margin,
            noise_factor=fsb.noise_factor(len(self._names)),
            freedom=len(self._names) * w.frame / recipe.average / 2,
        )
        self._state = fsb.new_state([rule])
        keep = history + self._settling + 8 * self._span + 4 * w.frame
        self._signals = RingBuffer(len(self._names), keep, self.largest_piece, np.float64)
        self._gradients = RingBuffer(len(self._names), keep, self.largest_piece, np.float64)
        self._frames = RingBuffer(3, rule.lag + keep // w.frame, self.largest_piece + 1, np.float64)
        self.restart()

    @property
    def frames(self) -> int:
        return self._frames.count

    def push(self, samples: F32, start: int, stop: int) -> None:
        signals = (self._matrix[:, :, None] * samples[:, start:stop].astype(np.float64)).sum(axis=1)
        gradients = np.array([s.feed(row) for s, row in zip(self._streams, signals, strict=True)])
        for buffer, new in ((self._signals, signals), (self._gradients, gradients)):
            at = buffer.extend(new.shape[1])
            buffer.data[:, at : at + new.shape[1]] = new
        frame, first = self._windows.frame, self.frames
        count = self._gradients.count // frame - first
        at, span = self._frames.extend(count), (first * frame, (first + count) * frame)
        energy = (self._gradients.between(*span) ** 2).sum(axis=0).reshape(count, frame)
        level = (self._signals.between(*span)[:, ::frame] ** 2).sum(axis=0)
        self._frames.data[:, at : at + count] = (
            energy.max(axis=1),
            energy.mean(axis=1),
            1e-8 * level,
        )

    def scan(self, start: int, stop: int, holding_off: bool) -> int:
        peaks, means, floors = np.split(self._frames.data, 3)
        origin = self._frames.origin
        return fsb.scan(self._state, peaks, means, floors, origin, start, stop, holding_off)

    def read(self, crossing: int, ending: bool) -> Reading | None:
        frame, width = self._windows.frame, self._span
        stop = crossing + 1 + math.ceil(max(3 * width, self._settling) / frame)
        if stop > self.frames and not ending:
            return None
        stop = min(stop, self.frames)
        gradients = self._gradients.between(crossing * frame, stop * frame)
        threshold = max(float(self._state["threshold"][0]), 1e-200)
        first = int(((gradients**2).sum(axis=0) >= threshold).argmax())
        near = np.abs(gradients[:, first : first + 3 * width // 2])
        # A healthy conductor has as large a front, but the earth mode then takes it back.
        signals = self._signals.between(max(0, crossing * frame - width), stop * frame)
        row = int(np.abs(signals[:, -1] - signals[:, 0]).argmax())
        if near[row].max() < near.max() / 2:
            row = int(near.max(axis=1).argmax())
        largest = int(near[row].argmax())
        at, height = self._first_lobe(row, crossing * frame + first + largest)
        ratio = max(1.0, 7 * abs(height) / math.sqrt(threshold))  # the threshold is about 7σ
        # The gradient's top is about as wide as the average, and any sample of it can be largest.
        deviation = math.hypot(0.29, self._recipe.average / ratio)
        pick = Pick(self._quantity, self._names[row], at, deviation, 1.0, height, height, ratio)
        self._state["event_peak"] = np.inf
        excess = max(1.0, height**2 / threshold)
        return Reading(resume=stop, picked_up=("morphology",), excess=excess, picks=(pick,))

    def _first_lobe(self, row: int, at: int) -> tuple[int, float]:
        """Level 2 answers a step with two peaks, and the first has the step's time and sign."""
        reach = self._span
        start, stop = max(0, at - reach), min(at + reach + 1, self._gradients.count)
        gradient = self._gradients.between(start, stop)[row]
        if self._recipe.gradient == "gm":  # it has no sign of its own
            signal = self._signals.between(start, stop)[row]
            return at, math.copysign(gradient[at - start], signal[-1] - signal[0])
        # Each further level can double the middle peaks against the first.
        least = abs(gradient[at - start]) / 2 ** max(1, self._recipe.level - 1)
        first = int((np.abs(gradient) >= least).argmax())
        lobe = np.sign(gradient[first]) * gradient[first:]
        turned = np.flatnonzero(lobe < -least / 2)
        peak = first + int(lobe[: turned[0] if turned.size else None].argmax())
        return start + peak, float(gradient[peak])

    def traces(self, picks: tuple[Pick, ...], stop: int) -> tuple[Trace, ...]:
        (pick,), width = picks, self._span
        row, start = self._names.index(pick.mode), int(pick.position)
        gradient = self._gradients.between(start, min(stop, self._gradients.count))[row].copy()
        noise = max(float(np.median(np.abs(gradient))) / 0.6745, 1e-9 * abs(pick.height))
        echoes = []
        for n in peaks_of(gradient, width)[:MOST_ECHOES].tolist():
            at, height = self._first_lobe(row, start + n)
            if at - start > width / 2 and height:
                delay_ns = (at - start) * self._period_ns
                echoes.append(Echo(delay_ns, height / pick.height, noise / abs(pick.height)))
        scale_ns = self._recipe.average / 2 * self._period_ns
        height = abs(pick.height)
        return (Trace(self._quantity, pick.mode, scale_ns, height, noise / height, tuple(echoes)),)

    def hold_off_frames(self) -> int:
        return self._windows.hold_off

    def restart(self) -> None:
        self._streams = [RecipeStream(self._recipe) for _ in self._names]
        for buffer in (self._signals, self._gradients, self._frames):
            buffer.clear()
        self._state["cursor"] = self._state["warm"]
