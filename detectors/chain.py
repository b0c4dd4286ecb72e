"""The default chain: aerial modes, GMR and Park energy, and their thresholds."""

import math
from collections import deque

import numpy as np

from detectors import fsb
from detectors._kernel import F32, F64
from detectors.arrival import EarthFront, Quantity, Trace
from detectors.earth_front import LOWEST_RATE_HZ, earth_front, lead_at
from detectors.echoes import margin_at
from detectors.frames import Framer
from detectors.fronts import LEAST_SHARE, STRONG_SHARE, examine
from detectors.gmr import gmr_span
from detectors.modes import aerial_modes, earth_mode, project
from detectors.ring_buffer import RingBuffer
from detectors.settings import DetectorSettings
from detectors.traces import traces_of
from detectors.trigger import Pick, Reading
from detectors.watch import UNUSABLE, measure, watch
from detectors.windows import FRAME_RATE_HZ, windows_at

PIECE_FRAMES = 64  # keeps the working set in cache
# Park's threshold is this many times its steady level, unless the settings give a margin.
PARK_MARGIN = 4.0
# What a front is judged against, and the least that will do soon after a gap.
QUIET_FRAMES, QUIET_SAMPLES, LEAST_QUIET_SAMPLES = 6, 40, 5
# The picker needs this many samples from the crossing on.
LEAST_FRONT_SAMPLES = 8
# A crossing under five times the threshold's height is searched back for 2 ms, or 600 km of wave.
FAINT_EXCESS, LOOK_BACK_S = 25.0, 2e-3
LOOK_BACK_FRAMES = round(LOOK_BACK_S * FRAME_RATE_HZ)
# A quiet channel climbs its sine a count at a time, and each count is a clean little front.
LEAST_COUNTS = 1.5
# Over so long a stretch the grid's harmonics leave lobes too, but slow ones that are barely clear.
LEAST_EARLIER_RATIO, LONGEST_RISE_S = 8.0, 1e-4
# Wild samples at one crossing. Rounding can leave one as wild as it was, so there must be an end.
MOST_MENDED = 16
_PICKED_UP = ((), ("gmr",), ("park",), ("gmr", "park"))


class Chain:
    def __init__(
        self,
        rate_hz: float,
        frequency_hz: float | None,
        voltages: int,
        currents: int,
        settings: DetectorSettings,
        history: int,
    ) -> None:
        self._rate_hz = rate_hz
        self._turn_rad = 2 * math.pi * (frequency_hz or 0) / rate_hz
        self._modes = modes = aerial_modes(voltages, currents, settings.centre_phase)
        self._earth_quantity, earth = earth_mode(voltages, currents, dc=not frequency_hz)
        # The earth mode is only kept, in a last row, and only for the report of the echoes.
        wanted = history and rate_hz >= LOWEST_RATE_HZ
        self._matrix = np.vstack([modes.matrix, earth]) if wanted else modes.matrix
        self._windows = windows = windows_at(rate_hz, frequency_hz, settings)
        methods = ("gmr", "park") if settings.method == "combined" else (settings.method,)
        self._rows = [(method, *group) for method in methods for group in modes.groups]
        span = gmr_span(windows.average, windows.element)
        self._growing = max(windows.frame, min(span, fsb.WAIT_FRAMES * windows.frame))
        rules = [self._rule(m, rows.stop - rows.start, settings) for m, _, rows in self._rows]
        self._state = fsb.new_state(rules)
        self._steps = np.zeros(len(modes.labels))
        self._found = np.zeros((len(modes.labels), 6))
        self._frozen = self._armed = False
        self._mended: deque[int] = deque(maxlen=MOST_MENDED)

        self.largest_piece = PIECE_FRAMES * windows.frame
        keep = windows.gmr_warm + windows.park_window + 4 * fsb.WAIT_FRAMES + 2 * LOOK_BACK_FRAMES
        self._samples = RingBuffer(
            len(self._matrix), history + keep * windows.frame, self.largest_piece, np.float32
        )
        keep += max(rule.lag for rule in rules)
        # One buffer, so that a column is the same frame in all four parts.
        count, rows = len(modes.labels), len(self._rows)
        self._frames = RingBuffer(count + 3 * rows, keep, PIECE_FRAMES + 1, np.float64)
        self._means, self._peaks, self._levels, self._floors = np.split(
            self._frames.data, [count, count + rows, count + 2 * rows]
        )
        room = (keep + PIECE_FRAMES + 1) * windows.frame
        self._scratch = np.zeros((2, room), np.float32)
        plan = [windows.frame, windows.average, windows.element, windows.park_window]
        for method, _, own in self._rows:
            plan += [method == "gmr", own.start, own.stop]
        self._plan = np.array(plan, np.int64)

    def _rule(self, method: str, modes: int, settings: DetectorSettings) -> fsb.Rule:
        w = self._windows
        bucket = math.ceil(w.memory / (fsb.BUCKETS - 1))
        if method == "gmr":
            return fsb.Rule(
                sharp=True,
                warm=w.gmr_warm,
                arm=w.gmr_arm,
                lag=w.gmr_warm + 3,
                bucket=bucket,
                margin=settings.gmr_margin,
                noise_factor=fsb.noise_factor(modes),
                freedom=modes * w.frame / w.average / 2,
            )
        return fsb.Rule(
            sharp=False,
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
        self._armed = self._armed or bool(self._state["threshold"].min() < np.inf)
        return self._armed

    def thresholds(self) -> dict[tuple[str, Quantity], float]:
        values = zip(self._rows, self._state["threshold"], strict=True)
        return {(m, quantity): math.sqrt(v) for (m, quantity, _), v in values if v < np.inf}

    def levels(self) -> dict[tuple[str, Quantity], float]:
        values = zip(self._rows, self._state["highest"].tolist(), strict=True)
        return {(m, quantity): math.sqrt(v) for (m, quantity, _), v in values}

    def set_steps(self, steps: F32) -> None:
        self._steps = np.sqrt(self._modes.matrix**2 @ steps.astype(np.float64) ** 2)
        # A quiet channel that moves by one count has not seen a wave.
        self._state["least"] = [(2 * self._steps[rows].max()) ** 2 for _, _, rows in self._rows]
        self._state["least"][~self._state["sharp"]] /= self._windows.park_window

    def push(self, samples: F32, start: int, stop: int) -> None:
        at = self._samples.extend(stop - start)
        project(samples, start, stop, self._matrix, self._samples.data, at)
        first = self.frames
        self._frames.extend(self._samples.count // self._windows.frame - first)
        self._measure(first)

    def watch(self, samples: F32, start: int, stop: int, meter: Framer, until: int | None) -> int:
        """`push` to this and to the meter and `scan` the new frames, at a fraction of the cost.

        A hold-off lasts `until` that frame. If a sample is UNUSABLE, none is taken.
        """
        modes, frames, channels = self._samples, self._frames, meter.buffer
        taken, count = modes.count, stop - start
        new = (taken + count) // meter.frame - frames.count
        modes.extend(count)
        frames.extend(new)
        channels.extend(new)
        cursor = watch(
            samples,
            start,
            stop,
            taken,
            frames.count if until is None else until,
            until is not None,
            modes.origin,
            frames.origin,
            channels.origin,
            self._plan,
            self._turn_rad,
            self._matrix,
            modes.data,
            frames.data,
            self._scratch,
            self._state,
            meter.held,
            channels.data,
        )
        if cursor == UNUSABLE:
            modes.count, frames.count, channels.count = taken, *[frames.count - new] * 2
        meter.taken, self._frozen = modes.count, until is not None
        return cursor

    def _measure(self, first: int) -> None:
        """Work out the energies of the frames from `first` on."""
        modes, frames = self._samples, self._frames
        start, at = modes.origin + first * self._windows.frame, frames.origin + first
        count, turn_rad = frames.count - first, self._turn_rad
        measure(self._plan, turn_rad, modes.data, start, frames.data, at, count, self._scratch)

    def scan(self, start: int, stop: int, holding_off: bool) -> int:
        parts = (self._peaks, self._levels, self._floors)
        self._frozen = holding_off
        return fsb.scan(self._state, *parts, self._frames.origin, start, stop, holding_off)

    def read(self, crossing: int, ending: bool) -> Reading | None:
        w, origin = self._windows, self._frames.origin
        least = max(2, math.ceil(LEAST_FRONT_SAMPLES / w.frame))
        span = (origin, crossing, self.frames, least)
        length, sharp, picked_up, excess = fsb.survey(self._state, self._peaks, *span, self._frozen)
        if crossing + length > self.frames and not ending:
            return None
        stop = min(crossing + length, self.frames)

        # A wave may grow for a while before it crosses the threshold.
        onset = (crossing + sharp) * w.frame
        search = onset - min(self._growing, onset // 3)
        begin = max(0, search - max(QUIET_FRAMES * w.frame, QUIET_SAMPLES))
        if search - begin < LEAST_QUIET_SAMPLES:
            return Reading(resume=crossing + 1)
        stretch = self._aerial(begin, stop * w.frame)
        picks, stray = self._picks(stretch, begin, search - begin, 1)
        if stray >= 0 and self._mended.count(crossing) < MOST_MENDED:
            self._mended.append(crossing)
            before, wild, after = self._samples.between(begin + stray - 1, begin + stray + 2).T
            wild[:] = (before + after) / 2
            self._measure((begin + stray) // w.frame)
            return Reading(resume=crossing, glitch=True)
        if not picks and w.frame > 1:
            begin = max(0, crossing - w.park_window - QUIET_SAMPLES)
            if (quiet := crossing - w.park_window - begin) >= LEAST_QUIET_SAMPLES:
                means = self._means[:, origin + begin : origin + stop].copy()
                picks, _ = self._picks(means, begin, quiet, w.frame)
        if not picks:
            return Reading(resume=crossing + 1)
        if excess < FAINT_EXCESS:
            picks = self._look_back(picks, search, stop)
        fsb.hold(self._state, self._peaks, origin + crossing, origin + stop)
        return Reading(resume=stop, picked_up=_PICKED_UP[picked_up], excess=excess, picks=picks)

    def _aerial(self, start: int, stop: int) -> F64:
        return self._samples.between(start, stop)[: len(self._modes.labels)].astype(np.float64)

    def _look_back(self, picks: tuple[Pick, ...], search: int, stop: int) -> tuple[Pick, ...]:
        """Near a voltage zero a reflection can cross the threshold that the first front did not."""
        frame = self._windows.frame
        back = min(LOOK_BACK_FRAMES * frame, round(LOOK_BACK_S * self._rate_hz))
        search -= back
        begin = search - max(back, QUIET_SAMPLES)
        if begin < 0 or self._frozen:
            return picks
        stretch = self._aerial(begin, stop * frame)
        first = min(pick.position for pick in picks)
        earlier = tuple(
            pick
            for pick in self._picks(stretch, begin, search - begin, 1, LEAST_SHARE)[0]
            if pick.position + pick.rise / 2 + 2 * pick.deviation < first
            and abs(pick.height) > LEAST_COUNTS * self._steps[self._row(pick)]
            and pick.ratio > LEAST_EARLIER_RATIO
            and pick.rise < max(LONGEST_RISE_S * self._rate_hz, LEAST_FRONT_SAMPLES)
        )
        return earlier or picks

    def _row(self, pick: Pick) -> int:
        return self._modes.labels.index((pick.quantity, pick.mode))

    def _picks(
        self, stretch: F64, begin: int, quiet: int, stride: int, share: float = STRONG_SHARE
    ) -> tuple[tuple[Pick, ...], int]:
        """The fronts in values that are each the mean of `stride` samples, and any stray value."""
        rate_hz, turn_rad = self._rate_hz / stride, self._turn_rad * stride
        stray = examine(stretch, quiet, rate_hz, turn_rad, self._steps, stride, share, self._found)
        picks = []
        for (quantity, mode), row in zip(self._modes.labels, self._found.tolist(), strict=True):
            at, deviation, rise, height, main, ratio = row
            if ratio:
                at = (at + (begin + 0.5)) * stride - 0.5
                deviation, rise = deviation * stride, rise * stride
                picks.append(Pick(quantity, mode, at, deviation, rise, height, main, ratio))
        return tuple(picks), stray

    def traces(self, picks: tuple[Pick, ...], stop: int) -> tuple[Trace, ...]:
        """In the stronger mode of each quantity, since the modes may differ in speed."""
        traces = []
        for quantity, _ in self._modes.groups:
            stretches = []
            for pick in (p for p in picks if p.quantity == quantity and p.position < stop - 1):
                begin = max(0, int(pick.position) - margin_at(self._rate_hz))
                values = self._samples.between(begin, stop)[self._row(pick)].astype(np.float64)
                stretches.append((pick.mode, values, pick.position - begin))
            traces += traces_of(quantity, stretches, self._rate_hz)
        return tuple(traces)

    def earth_front(self, picks: tuple[Pick, ...], stop: int) -> EarthFront | None:
        """The earth mode's front behind these aerial ones, up to sample `stop`."""
        quantity = self._earth_quantity
        if not (own := [pick for pick in picks if pick.quantity == quantity]):
            return None
        first = max(own, key=lambda pick: abs(pick.main)).position
        begin = max(0, int(first) - lead_at(self._rate_hz))
        values = self._samples.between(begin, stop).astype(np.float64)
        earth = values[-1] if len(values) > len(self._modes.labels) else None
        aerial = values[dict(self._modes.groups)[quantity]]
        return earth_front(quantity, aerial, earth, first - begin, self._rate_hz)

    def hold_off_frames(self) -> int:
        return self._windows.hold_off

    def rearm(self) -> None:
        """The thresholds thaw by themselves."""

    def restart(self) -> None:
        self._samples.clear()
        self._frames.clear()
        self._mended.clear()
        self._state["cursor"] = self._state["warm"]
