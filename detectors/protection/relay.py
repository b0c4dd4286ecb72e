"""The elements that one terminal runs on its own samples."""

import math

import numpy as np

from detectors._kernel import F32, F64, I64
from detectors.protection.ac import ac_state, run_ac
from detectors.protection.backup.resonance import EARLY_CYCLES
from detectors.protection.backup.terminal import backup_state, run_backup
from detectors.protection.dc import PARTS, dc_state, run_dc
from detectors.protection.elements import WITH_PHASORS
from detectors.protection.frames import (
    ALL_PHASES,
    FRAME,
    FRAME_NS,
    MOST_SMEAR,
    NEVER,
    SMEAR,
    Frames,
)
from detectors.protection.inputs import FAST_RATE_HZ
from detectors.protection.model import LineModel
from detectors.protection.phasor_filter import PASS_FRAMES, phasor_taps
from detectors.protection.sampler import Sampler
from detectors.protection.settings import ProtectionSettings
from detectors.protection.state import Record
from detectors.protection.synchronism import Voltage


def smear_of(rate_hz: float) -> int:
    """The frames by which a recorder's filter and its sampling widen a front: two samples."""
    return math.floor(2e9 / FRAME_NS / rate_hz + 0.5) if rate_hz >= FAST_RATE_HZ else MOST_SMEAR


class Relay:
    """`on` names the elements that run. A gap clears their memory, and they arm again."""

    def __init__(
        self,
        model: LineModel,
        end: int,
        settings: ProtectionSettings,
        on: frozenset[str],
        rate_hz: float,
        channels: tuple[int, int],
    ) -> None:
        """`channels` counts the voltages and the currents."""
        self.rate_hz, (voltages, currents) = rate_hz, channels
        self._smear = smear_of(rate_hz)
        self._rows = np.array([*range(voltages), *range(3, 3 + currents)])
        self._taps = phasor_taps(model.cycle_frames)
        self._early_taps = phasor_taps(model.cycle_frames, EARLY_CYCLES)
        self._history, self._ring = np.zeros((2, len(self._taps), 6))
        if model.frequency_hz:
            self._fresh = [
                ac_state(model, end, settings, on, self._smear, voltages == 3),
                backup_state(model, end, settings, on, bool(on & WITH_PHASORS)),
            ]
        else:
            self._fresh = [dc_state(model, end, settings, on, rate_hz, max(channels), voltages > 0)]
        self._states, self._next = self._fresh, NEVER
        self._sampler = Sampler(rate_hz, voltages + currents, 1 if model.frequency_hz else PARTS)

    @property
    def backup(self) -> Record:
        """The state of an ac terminal's slower elements."""
        return self._states[1][0]

    def voltage(self, remembered: bool = False) -> Voltage:
        """An ac terminal's, as measured at the last pass or as its memory has it."""
        measured, memory = self.backup["measured"], self.backup["memory"]
        return Voltage(
            frame=(self._next - 1) // PASS_FRAMES * PASS_FRAMES,
            phasor=complex(memory["voltage"] if remembered else measured["v1"]),
            turn=float(memory["nominal"] + memory["slip"]) / PASS_FRAMES,
            phases=tuple(np.abs(measured["v"]).tolist()),
        )

    def feed(
        self, samples: F32, time_ns: int, clock_bits: int, open_poles: int
    ) -> list[tuple[Frames, I64]]:
        """The frames that these samples complete, in a run for each stretch between gaps.

        Each frame's word gets the `clock_bits`. With each run come its words in full.
        """
        first, means, lags = self._sampler.feed(samples, time_ns)
        given, runs = clock_bits | self._smear << SMEAR, list[tuple[Frames, I64]]()
        while len(means):
            if first != self._next:
                self._states = [each.copy() for each in self._fresh]
            frames, words = self._run(first, means, lags, given, open_poles)
            count, self._next = len(words), frames.stop
            if count == len(means):
                return [*runs, (frames, words)]
            runs += [(frames, words)] * (count > 0)
            whole = np.flatnonzero(~np.isnan(means[count:]).any(axis=(1, 2)))
            skip = count + int(whole[0]) if whole.size else len(means)
            first, means, lags = first + skip, means[skip:], lags[skip:]
        return runs

    def _run(self, first: int, means: F64, lags: I64, given: int, poles: int) -> tuple[Frames, I64]:
        """It stops before the first frame with a missing sample."""
        rows, (fast, *slower) = np.empty(len(means), FRAME), self._states
        if not slower:
            rows = rows[: run_dc(fast, self._rows, means, lags, given, rows)]
            return Frames(first, rows), rows["word"].astype(np.int64)
        rows = rows[: run_ac(fast, self._history, self._rows, means, lags, given, poles, rows)]
        words = np.empty(len(rows), np.int64)
        poles &= ALL_PHASES
        run_backup(slower[0], self._ring, self._taps, self._early_taps, first, poles, rows, words)
        return Frames(first, rows), words
