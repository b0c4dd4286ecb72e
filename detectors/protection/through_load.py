"""Through-load supervision: whether the steady voltages and currents fit one sound line.

A reversed CT, exchanged phases or a clock that is silently wrong all show here, before a fault.
"""

import math

import numpy as np

from detectors._kernel import F64
from detectors.protection.frames import FRAME_MS
from detectors.protection.modal import to_modes
from detectors.protection.model import BASE_OHM, LineModel

# A dc line's steady state is the mean of this many frames.
DC_FRAMES = 30
# In per unit: the errors of two sets of transformers and their filters, and the least that counts.
VOLTAGE_ERROR, CURRENT_ERROR, LEAST_CURRENT = 0.06, 0.1, 0.015
# The share by which the line's data may be out, and that of its reactance that capacitors cancel.
DATA_ERROR, MOST_COMPENSATION = 0.2, 0.75
# The other sequences of an untransposed line's charging current are under this share of it.
SKEW = 0.15


class ThroughLoad:
    def __init__(self, model: LineModel, pickup: float, conductors: int) -> None:
        referral, hertz = model.referral, model.frequency_hz or 0.0
        self.frames = round(model.cycle_frames) or DC_FRAMES
        turns = np.exp(2j * math.pi * hertz * FRAME_MS / 1e3 * np.arange(self.frames))
        self._fit = np.full(self.frames, 1 / self.frames, complex)
        if hertz:
            real, imaginary, _ = np.linalg.pinv(np.c_[turns.real, -turns.imag, abs(turns)])
            self._fit = real + 1j * imaginary
        self._current = referral.response(referral.current, hertz)
        # A dc line's settings lack its resistance, and its voltage shows nothing of a clock.
        self._voltages = [referral.response(each, hertz) for each in referral.voltages if hertz]
        series_ohm = 2 * math.pi * hertz * sum(s.transit_s * s.surge_ohm for s in model.stretches)
        self._capacitor = MOST_COMPENSATION * series_ohm / BASE_OHM * model.series_compensated
        # A tap's load is no error, as long as it stays under the differential's pick-up.
        self._tap = pickup * model.has_taps
        self._to_sequences = np.array([[1, 1, 0], [1j, -1j, 0], [0, 0, 2]]) / 2
        modes = to_modes(conductors)[:, :conductors]
        sets = [np.eye(conductors), *map(np.diag, np.eye(conductors))]
        self._sets = np.array([(modes @ each @ np.linalg.pinv(modes)).T for each in sets])
        """Each takes out of a row of modes all the phases, or one of them."""

    def holds(self, modes: F64) -> bool:
        """`modes` are the last `frames`, by terminal, frame and column."""
        phasors = (self._fit @ modes).reshape(len(modes), 2, 3)
        unknown_v = self._capacitor * np.abs(phasors[:, 1]).max()
        for response in self._voltages:
            terms = response[:, :, None] * phasors[:, :, :2]
            drop = np.abs(terms[:, 1]).sum(axis=0).max() + np.abs(1 - np.abs(response[:, 0])).min()
            if np.abs(terms.sum(axis=(0, 1))).max() > VOLTAGE_ERROR + DATA_ERROR * drop + unknown_v:
                return False
        terms = self._current[:, :, None] * phasors
        charging, own = terms[:, 0].sum(axis=0) * [1, 1, 0], terms[:, 1]
        entering, sequences = own.sum(axis=0), self._to_sequences

        def least_left(taken_out: np.ndarray) -> float:
            rows = (entering - taken_out.reshape(-1, 3)) @ sequences
            return float(_unexplained(rows, charging @ sequences).min())

        tolerance = self._tap + np.abs(charging).max() * (0.01 + unknown_v / 2)
        allowed = tolerance + LEAST_CURRENT + CURRENT_ERROR * np.abs(own).max()
        left, turned = least_left(0 * entering), least_left(2 * own @ self._sets)
        if left <= allowed:
            # A terminal with a small share of the load may be reversed within that tolerance.
            return bool(left < tolerance + LEAST_CURRENT / 4 or left < 3 * turned)
        # A leak can last for seconds before it flashes over, and must not block the trip.
        leaks = _leaks(phasors[:, 0].mean(axis=0) @ self._sets[1:], entering + charging)
        by_phase = np.abs(own @ self._sets[1:]).max(axis=2)
        has_open_ct = (by_phase.min(axis=0) < 0.05 * by_phase.max(axis=0)).any()
        return bool(len(leaks) == 3 and least_left(leaks) <= allowed < turned and not has_open_ct)


def _leaks(voltages: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
    """Return each phase's current through the resistance that would explain the most."""
    siemens = (voltages.conj() @ unexplained).real / (np.abs(voltages) ** 2).sum(axis=1)
    return np.asarray(np.maximum(siemens, 0)[:, None] * voltages)


def _unexplained(entering: np.ndarray, charging: np.ndarray) -> F64:
    """The largest sequence current of each row that the line's charging does not account for.

    Shunt reactors that the settings do not know may cancel any share of the charging current.
    """
    # The phases may rotate either way, so the larger sequence is called the positive one.
    positive = int(np.abs(charging).argmax())
    size = abs(charging[positive])
    left = np.abs(entering + charging) - SKEW * size
    if size > 1e-9:
        share = np.clip(-(entering[:, positive] / charging[positive]).real, 0, 1 + DATA_ERROR)
        left[:, positive] = np.abs(entering[:, positive] + share * charging[positive])
    return np.asarray(left.max(axis=1))
