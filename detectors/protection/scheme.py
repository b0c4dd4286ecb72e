"""Lines up the terminals' frames, and runs the elements that compare them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from detectors._kernel import I64, lean_kernel
from detectors.modes import LARGEST_SAMPLE
from detectors.protection.currents.wiring import wiring_state
from detectors.protection.frames import (
    ANY_NO_CURRENT,
    ARMED,
    CLOCK_GOOD,
    CT_OPEN,
    FRAME,
    HEALTHY,
    NEVER,
    SECOND,
    STARTED,
    STEPPED,
    Frames,
)
from detectors.protection.model import LineModel
from detectors.protection.phasor_filter import phasor_taps
from detectors.protection.settings import ProtectionSettings
from detectors.protection.through_load import ThroughLoad
from detectors.protection.unit_protection import run_unit, unit_state

# Each terminal's frames wait for the others' in a ring of the first many, which outlasts a stall.
# Streams that begin further apart than the second have clocks that do.
KEPT, APART = 102_400, 4096
# The through load is checked this often until it holds, and then this often.
SOON, SELDOM = 10, 1000
# A leak that grows into a fault also upsets it. So it must then fail this many times in a row.
FAILURES = 5
# The allowance for a clock's step is given up once nothing has been compared for this many frames.
UNCOMPARED = 2 * SECOND


class Step(NamedTuple):
    """A frame at which the word changed."""

    frame: int
    word: int
    lags_ns: list[int]


@lean_kernel
def _file(ring: np.ndarray, numbers: I64, first: int, rows: np.ndarray) -> None:
    for n in range(len(rows)):
        slot = (first + n) % len(ring)
        ring[slot], numbers[slot] = rows[n], first + n
        for value in rows[n].values:
            if not abs(value) < LARGEST_SAMPLE:
                numbers[slot] = NEVER


class Scheme:
    """It counts frames as the terminals did before any clock stepped by whole seconds."""

    def __init__(
        self,
        model: LineModel,
        settings: ProtectionSettings,
        on: frozenset[str],
        conductors: int,
        has_voltages: bool,
    ) -> None:
        ends, self._taps = len(model.terminals), model.referral.on_frames()
        self._fresh = unit_state(model, settings, on, conductors, has_voltages)
        self._has_voltages, self._phasor_taps = has_voltages, phasor_taps(model.cycle_frames)
        self._unproven = wiring_state(conductors, model.charging, settings.polarity_checked)
        self._wiring = self._unproven.copy()
        """A gap does not change the wiring, so this outlives the elements' state."""
        self._through_load = ThroughLoad(
            model, float(self._fresh[0]["element"]["pickup"]), conductors
        )
        size = max(len(self._phasor_taps), self._taps.shape[2]) + 2
        self._modes, self._referred = np.zeros((2, ends, size, 6))
        self._rings, self._numbers = np.zeros((ends, KEPT), FRAME), np.full((ends, KEPT), NEVER)
        self._stops = [NEVER] * ends
        self._when_heard = [tuple(self._stops)] * ends
        """The terminals' stops when each of them was last heard."""
        self.shifts = [0] * ends
        """What is added to each terminal's numbers of its frames."""
        self._state, self._span = self._fresh.copy(), np.zeros(4, np.int64)
        self._began: int | None = NEVER
        """The frame from which the terminals have yet to come together, since one's time jumped."""
        self._failures, self._since, self._reached = 0, NEVER, NEVER
        self.verdicts: deque[tuple[int, bool]] = deque(maxlen=8)
        """Each has the frame from which the terminals agreed, or did not."""
        self.compared = NEVER
        """The frame after the last that all terminals had."""

    def hear(self, end: int, frames: Frames) -> None:
        if frames.first != self._stops[end] or any(self.shifts):
            self._follow_clock(end, frames)
        first = frames.first + self.shifts[end]
        if first < self._stops[end] or self._stops[end] == NEVER:
            self._numbers[end] = NEVER  # its stream has started again
            self.verdicts.clear()
            self._wiring = self._unproven.copy()
            self._restart(first)
            self.compared = min(self.compared, first)
        if not 0 <= first - self._stops[end] <= APART:
            self._began = first
        _file(self._rings[end], self._numbers[end], first, frames.rows)
        self._stops[end] = first + len(frames.rows)
        self._when_heard[end] = tuple(self._stops)

    def lies_apart(self, end: int, within: int) -> bool:
        """Whether frames came `within` this many of the end's own, but too far off to compare."""
        own = self._stops[end]
        return self._began is not None and any(
            abs(own - stops[end]) <= within and abs(stops[other] - stops[end]) > APART
            for other, stops in enumerate(self._when_heard)
        )

    def _follow_clock(self, end: int, frames: Frames) -> None:
        """The step may also have put the clock right, or have come at every terminal."""
        if frames.rows["word"][0] & STEPPED and self._stops[end] != NEVER:
            self.shifts[end] = SECOND * round((self._stops[end] - frames.first) / SECOND)
        in_vain = abs(frames.first + self.shifts[end] - self.compared) > UNCOMPARED
        if any(self.shifts) and (in_vain or len({*self.shifts}) == 1):
            self.shifts, self._stops = [0] * len(self.shifts), [NEVER] * len(self.shifts)

    def advance(self) -> list[Step]:
        """Run the elements through all frames that every terminal has sent."""
        steps, span, stop = list[Step](), self._span, min(self._stops)
        if stop == self._reached or (self._began is not None and max(self._stops) - stop > APART):
            return steps
        if self._began is not None and span[0] < self._began:
            self._restart(self._began)
        self._began = None
        self._reached = stop
        if span[0] < stop - KEPT:
            self._restart(stop - KEPT)
        while (at := int(span[0])) < stop:
            buffers = (self._rings, self._numbers, self._taps, self._modes, self._referred)
            word = run_unit(self._state, self._wiring, self._phasor_taps, *buffers, span)
            if span[0] == at:
                self._skip(at, stop)
                continue
            self.compared = after = int(span[0])
            if word != span[2]:
                span[2], lags_ns = word, self._rings["lag_ns"][:, (after - 1) % KEPT].tolist()
                steps.append(Step(after - 1, word, lags_ns))
            if word & CT_OPEN:
                self._conclude(after, False)
            if after == span[1]:
                self._check(after)
        return steps

    def _skip(self, at: int, stop: int) -> None:
        """Move on to the next frame that all terminals have."""
        wanted = np.arange(at, stop)
        whole = (self._numbers[:, wanted % KEPT] == wanted).all(axis=0)
        self._restart(at + int(whole.argmax()) if whole.any() else stop)

    def _restart(self, frame: int) -> None:
        self._state, self._since, self._failures = self._fresh.copy(), frame, 0
        self._reached = NEVER
        self._span[[0, 1, 3]] = frame, frame + self._through_load.frames, 0

    def _check(self, frame: int) -> None:
        words, span = self._rings["word"][:, (frame - 1) % KEPT], self._span
        wanted = ARMED | HEALTHY | CLOCK_GOOD
        # The buses of a line that has been opened need not agree.
        opened = span[3] and np.bitwise_and.reduce(words) & ANY_NO_CURRENT
        if (words & (wanted | STARTED) == wanted).all() and self._has_voltages and not opened:
            count = frame - self._since
            latest = np.arange(count - self._through_load.frames, count) % self._modes.shape[1]
            holds = self._through_load.holds(self._modes[:, latest])
            self._failures = 0 if holds else self._failures + 1
            self._conclude(frame, holds or (span[3] > 0 and self._failures < FAILURES))
        settled = span[3] or self._failures > FAILURES or not self._has_voltages
        span[1] = frame + (SELDOM if settled else SOON)

    def _conclude(self, frame: int, agreed: bool) -> None:
        self._span[3] = agreed
        if not self.verdicts or self.verdicts[-1][1] != agreed:
            self.verdicts.append((frame, bool(agreed)))
