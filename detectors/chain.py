"""The default chain: aerial modes, GMR and Park energy, and their thresholds."""

import math

import numpy as np

from detectors import fsb
from detectors._kernel import F32, F64
from detectors.arrival import Quantity
from detectors.frames import frame_floors, frame_means, frame_peaks
from detectors.fronts import detrend, first_front, stray_sample
from detectors.gmr import gmr_energy, gmr_span
from detectors.modes import aerial_modes, project
from detectors.park import park_energy
from detectors.settings import DetectorSettings
from detectors.tape import Tape
from detectors.trigger import Pick, Reading
from detectors.windows import windows_at

PIECE_FRAMES = 64  # keeps the working set in cache
PARK_MARGIN = 4.0
# A crossing waits this long for GMR to follow Park, and as long again for a growing wave to peak.
WAIT_FRAMES = 8
# What a front is judged against, and the least that will do soon after a gap.
QUIET_FRAMES, QUIET_SAMPLES, LEAST_QUIET_SAMPLES = 6, 40, 5
# Keeps rounding from counting as a wave in samples with no noise.
ROUNDING = 1e-6


class Chain:
    def __init__(
        self,
        rate_hz: float,
        frequency_hz: float | None,
        voltages: int,
        currents: int,
        settings: DetectorSettings,
    ) -> None:
        self._rate_hz = rate_hz
        self._turn_rad = 2 * math.pi * (frequency_hz or 0) / rate_hz
        self._modes = modes = aerial_modes(voltages, currents, settings.centre_phase)
        self._windows = windows = windows_at(rate_hz, frequency_hz, settings)
        methods = ("gmr", "park") if settings.method == "combined" else (settings.method,)
        self._rows = [(method, *group) for method in methods for group in modes.groups]
        self._is_gmr = np.array([method == "gmr" for method, _, _ in self._rows])
        rules = [self._rule(m, rows.stop - rows.start, settings) for m, _, rows in self._rows]
        self._state = fsb.new_state(rules)
        self._steps = np.zeros(len(modes.labels))
        self._holding_off = False

        self.largest_piece = PIECE_FRAMES * windows.frame
        keep = windows.gmr_warm + windows.park_window + 4 * WAIT_FRAMES + 2 * QUIET_SAMPLES
        self._samples = Tape(
            len(modes.labels), keep * windows.frame, self.largest_piece, np.float32
        )
        keep += max(rule.lag for rule in rules)
        # One tape, so that a column is the same frame in all four parts.
        count, rows = len(modes.labels), len(self._rows)
        self._frames = Tape(count + 3 * rows, keep, PIECE_FRAMES + 1, np.float64)
        self._means, self._peaks, self._levels, self._floors = np.split(
            self._frames.data, [count, count + rows, count + 2 * rows]
        )
        room = (keep + PIECE_FRAMES + 1) * windows.frame
        self._scratch, self._energy = np.zeros((2, room), np.float32)

    def _rule(self, method: str, modes: int, settings: DetectorSettings) -> fsb.Rule:
        w = self._windows
        bucket = math.ceil(w.memory / (fsb.BUCKETS - 1))
        if method == "gmr":
            return fsb.Rule(
                warm=w.gmr_warm,
                arm=w.gmr_arm,
                lag=w.gmr_warm + 3,
                bucket=bucket,
                margin=settings.gmr_margin,
                noise_factor=fsb.noise_factor(modes),
                freedom=modes * w.frame / w.average / 2,
            )
        return fsb.Rule(
            warm=w.park_window + 1,
            arm=w.park_arm,
            lag=w.park_growth,
            bucket=bucket,
            margin=settings.park_margin or PARK_MARGIN,
            noise_factor=fsb.noise_factor(modes * max(1, w.park_window / 1.5)),
            freedom=modes / 1.5,
        )

    @property
    def frames(self) -> int:
        return self._frames.count

    @property
    def armed(self) -> bool:
        return bool(self._state["threshold"].min() < np.inf)

    def thresholds(self) -> dict[tuple[str, Quantity], float]:
        values = zip(self._rows, self._state["threshold"], strict=True)
        return {(m, quantity): math.sqrt(v) for (m, quantity, _), v in values if v < np.inf}

    def set_steps(self, steps: F32) -> None:
        self._steps = np.sqrt(self._modes.matrix**2 @ steps.astype(np.float64) ** 2)
        # A quiet channel that moves by one count has not seen a wave.
        self._state["least"] = [(2 * self._steps[rows].max()) ** 2 for _, _, rows in self._rows]
        self._state["least"][~self._is_gmr] /= self._windows.park_window

    def push(self, samples: F32, start: int, stop: int) -> None:
        at = self._samples.extend(stop - start)
        project(samples, start, stop, self._modes.matrix, self._samples.data, at)
        first = self.frames
        self._frames.extend(self._samples.count // self._windows.frame - first)
        self._measure(first)

    def _measure(self, first: int) -> None:
        """Work out the energies of the frames from `first` on."""
        w, samples = self._windows, self._samples
        start, stop = samples.origin + first * w.frame, samples.origin + self.frames * w.frame
        new = slice(self._frames.origin + first, self._frames.origin + self.frames)
        for mode, means in enumerate(self._means):
            frame_means(samples.data[mode, start:stop], w.frame, means[new])
        for row, (method, _, modes) in enumerate(self._rows):
            peaks, levels = self._peaks[row, new], self._levels[row, new]
            frame_floors(self._means[modes], new.start, self._floors[row, new])
            if method == "gmr":
                energy = self._energy
                gmr_energy(
                    samples.data[modes], start, stop, w.average, w.element, self._scratch, energy
                )
                frame_peaks(energy, w.frame, peaks)
                frame_means(energy, w.frame, levels)
            else:
                turn_rad = self._turn_rad * w.frame
                park_energy(self._means[modes], new.start, turn_rad, w.park_window, peaks)
                levels[:] = peaks

    def scan(self, start: int, stop: int, holding_off: bool) -> int:
        parts = (self._peaks, self._levels, self._floors)
        self._holding_off = holding_off
        return fsb.scan(self._state, *parts, self._frames.origin, start, stop, holding_off)

    def read(self, crossing: int, ending: bool) -> Reading | None:
        w, state = self._windows, self._state
        limits = state["threshold"]
        if self._holding_off:
            limits = np.maximum(limits, fsb.STRONGER * state["event_peak"])
        at = self._frames.origin + crossing
        peaks = self._peaks[:, at : self._frames.origin + self.frames]
        over = peaks > limits[:, None]
        over &= np.arange(crossing, self.frames) >= state["warm"][:, None]

        sharp = np.flatnonzero(over[self._is_gmr, :WAIT_FRAMES].any(axis=0))
        length = self._until_peaked(peaks, limits, int(sharp[0])) if sharp.size else WAIT_FRAMES
        if length > peaks.shape[1] and not ending:
            return None
        stop = min(crossing + length, self.frames)
        crossed = np.asarray(over[:, :length].any(axis=1))
        onset = crossing + (int(sharp[0]) if sharp.size else 0)

        stretch, begin, quiet = self._stretch(onset, stop)
        if quiet < LEAST_QUIET_SAMPLES:
            return Reading(resume=crossing + 1)
        if self._mend(stretch, begin, quiet):
            return Reading(resume=crossing, glitch=True)
        picks = self._picks(stretch, begin, quiet, 1)
        if not picks and w.frame > 1:
            begin = max(0, crossing - w.park_window - QUIET_SAMPLES)
            means = self._means[:, self._frames.origin + begin : self._frames.origin + stop]
            if (quiet := crossing - w.park_window - begin) >= LEAST_QUIET_SAMPLES:
                picks = self._picks(means, begin, quiet, w.frame)
        if not picks:
            return Reading(resume=crossing + 1)
        # Park's energy goes on growing through a fault, so only GMR can bring news of another.
        state["event_peak"] = np.where(self._is_gmr, peaks[:, :length].max(axis=1), np.inf)
        fired = dict.fromkeys(row[0] for row, hit in zip(self._rows, crossed, strict=True) if hit)
        excess = peaks[:, :length].max(axis=1) / np.maximum(state["threshold"], 1e-200)
        # Park arms later, and would make the same wave look stronger in a longer record.
        strongest = (excess[self._is_gmr] if sharp.size else excess).max()
        return Reading(resume=stop, fired=tuple(fired), excess=float(strongest), picks=picks)

    def _until_peaked(self, peaks: F64, limits: F64, first: int) -> int:
        """Frames to take so that they hold the whole of a front that GMR saw in frame `first`."""
        strength = (peaks / np.maximum(limits, 1e-200)[:, None])[self._is_gmr].max(axis=0)
        length = first + max(2, math.ceil(6 / self._windows.frame))
        while (
            length < first + WAIT_FRAMES
            and length <= strength.size
            and strength[length - 1] > 4 * strength[: length - 1].max()
        ):
            length += 1
        return length

    def _stretch(self, onset: int, stop: int) -> tuple[F64, int, int]:
        """The samples about a front, the number of the first, and how many precede the wave."""
        w = self._windows
        # A wave may grow for a while before it crosses the threshold.
        search = onset * w.frame - max(w.frame, min(gmr_span(w.average, w.element), 3 * w.frame))
        begin = max(0, search - max(QUIET_FRAMES * w.frame, QUIET_SAMPLES))
        stretch = self._samples.between(begin, stop * w.frame).astype(np.float64)
        return stretch, begin, search - begin

    def _noise_floors(self, stretch: F64) -> F64:
        floors: F64 = np.maximum(0.3 * self._steps, ROUNDING * np.abs(stretch).max(axis=1))
        return floors + 1e-30

    def _mend(self, stretch: F64, begin: int, quiet: int) -> bool:
        """Remove a lone wild sample, if that is all there is: no line makes such a wave."""
        found = set()
        for values, floor in zip(stretch, self._noise_floors(stretch[:, :quiet]), strict=True):
            found.add(stray_sample(detrend(values, quiet, self._turn_rad), quiet, floor))
            if -2 in found:
                return False
        found.discard(-1)
        if len(found) != 1:
            return False
        at = begin + found.pop()
        before, wild, after = self._samples.between(at - 1, at + 2).T
        wild[:] = (before + after) / 2
        self._measure(at // self._windows.frame)
        return True

    def _picks(self, stretch: F64, begin: int, quiet: int, stride: int) -> tuple[Pick, ...]:
        picks = []
        floors = self._noise_floors(stretch) / math.sqrt(stride)
        for label, values, floor in zip(self._modes.labels, stretch, floors, strict=True):
            rest = detrend(np.ascontiguousarray(values), quiet, self._turn_rad * stride)
            at, deviation, height, ratio = first_front(rest, quiet, self._rate_hz / stride, floor)
            if ratio:
                position = (begin + at) * stride + (stride - 1) / 2
                picks.append(Pick(*label, position, deviation * stride, height, ratio))
        return tuple(picks)

    def hold_off_frames(self) -> int:
        return self._windows.hold_off

    def rearm(self) -> None:
        """The thresholds thaw by themselves."""

    def restart(self) -> None:
        self._samples.clear()
        self._frames.clear()
        self._state["cursor"] = self._state["warm"]
