"""One terminal's shared samples over a sequence, and the steady state that they began in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors import Measurement
from detectors.excerpt import CYCLE, PhasorFilter
from locator.measured.end import LARGE, Complexes, Floats, fault_among, has_power_frequency
from locator.measured.signals import AMPERES, STEP_RAD, VOLTS, fitted_phasors, resampled

# A flag can come a quarter of a cycle late, and the filter spreads the onset a sample further.
GUARD = CYCLE // 4 + 1
# A sine can be fitted to this many samples.
LEAST_STEADY = CYCLE // 2
# No grid runs further from its nominal frequency than this share. More is a bad measurement.
MOST_DRIFT = 0.05
# A phasor below this many times its noise, or this share of the largest phase, is an open pole's.
LEAST_RATIO, LEAST_SHARE = 3.0, 0.1


@dataclass(frozen=True, slots=True)
class TerminalLog:
    """Rows are three voltages and three currents, and NaN where the terminal lacks them."""

    pieces: tuple[tuple[int, Floats], ...]
    """Each excerpt, with the time of its first sample."""
    onset: Measurement
    """The main disturbance's measurement. Precursors may come before it."""
    onsets_ns: tuple[int, ...]
    steady_ns: int
    steady: Complexes
    """The rms phasors before the first onset, with their angles at `steady_ns`."""
    noise: Floats
    """The rms value of what the steady state leaves in each row."""
    hertz: float
    period_ns: float
    phasor_filter: PhasorFilter

    @classmethod
    def of(cls, measurements: Sequence[Measurement]) -> "TerminalLog | None":
        """Return None unless three phases show the power frequency from before the onset."""
        usable = [m for m in measurements if m.excerpt and m.nominal_hz]
        usable = sorted(
            (m for m in usable if m.nominal_hz == usable[0].nominal_hz), key=lambda m: m.time_ns
        )
        onset = fault_among(usable)
        if not (onset and any(has_power_frequency(m) for m in usable if _is_large(m, onset))):
            return None
        first, period_ns = usable[0], 1e9 / usable[0].nominal_hz / CYCLE
        assert first.excerpt
        pieces = tuple(piece_of(m) for m in usable)
        start_ns, values = pieces[0]
        stop = min(math.floor((first.time_ns - start_ns) / period_ns) - GUARD + 1, values.shape[1])
        if stop < LEAST_STEADY or np.isnan(values).all():
            return None
        past = values[:, max(0, stop - 2 * CYCLE) : stop]
        hertz = first.frequency_hz or first.nominal_hz * (1 + _drift(past))
        hertz = hertz if abs(hertz / first.nominal_hz - 1) < MOST_DRIFT else first.nominal_hz
        angles = STEP_RAD * hertz / first.nominal_hz * np.arange(1 - past.shape[1], 1)
        basis = np.array([np.cos(angles), -np.sin(angles), np.ones(angles.size)])
        terms = past @ np.linalg.pinv(basis)
        return cls(
            pieces=tuple(piece for piece in pieces if piece[1].shape[1] >= 4),
            onset=onset,
            onsets_ns=tuple(m.time_ns for m in usable if not m.continues),
            steady_ns=start_ns + round((stop - 1) * period_ns),
            steady=np.asarray(terms[:, :2] @ [1, 1j] / math.sqrt(2), complex),
            noise=np.hypot((past - terms @ basis).std(axis=1), terms[:, 2] / 4),
            hertz=hertz,
            period_ns=period_ns,
            phasor_filter=first.excerpt.phasor_filter,
        )

    def loaded(self) -> np.ndarray:
        """Which of the six rows carried a steady sine."""
        sizes = np.abs(self.steady)
        largest = np.repeat([sizes[VOLTS].max(), sizes[AMPERES].max()], 3)
        return np.asarray((sizes > LEAST_RATIO * self.noise) & (sizes > LEAST_SHARE * largest))

    def span_ns(self) -> tuple[int, int]:
        ends = (start + round((v.shape[1] - 1) * self.period_ns) for start, v in self.pieces)
        return min(start for start, _ in self.pieces), max(ends)

    def samples(self, start_ns: int, count: int) -> Floats:
        """Return the samples on the grid that starts at this time of the terminal's own clock."""
        found = np.full((6, count), np.nan)
        for first_ns, values in self.pieces:
            at = np.arange(count) + (start_ns - first_ns) / self.period_ns
            covered = (at > -0.25) & (at < values.shape[1] - 0.75)
            found[:, covered] = resampled(values, at[covered])
        return found

    def steady_at(self, time_ns: int, hertz: float) -> Complexes:
        turn = np.exp(2j * np.pi * hertz * (time_ns - self.steady_ns) / 1e9)
        return np.asarray(self.steady * turn)


def _drift(past: Floats) -> float:
    """The frequency's share above nominal, for a record that ends before its phasors are sent."""
    rows = past[AMPERES if np.isnan(past[VOLTS]).any() else VOLTS]
    if rows.shape[1] < 2 * CYCLE or np.isnan(rows).any():
        return 0.0
    earlier, later = (fitted_phasors(cycle) for cycle in np.hsplit(rows, 2))
    return float(np.angle(np.vdot(earlier, later))) / (2 * math.pi)


def _is_large(measurement: Measurement, onset: Measurement) -> bool:
    """What a high-pass channel leaves of the sine can be large beside a faint precursor."""
    pairs = ((measurement.swing(each.quantity), each) for each in onset.swings)
    return measurement.time_ns >= onset.time_ns or any(
        own and own.peak >= LARGE * main.peak for own, main in pairs if main.band == "waves"
    )


def piece_of(measurement: Measurement) -> tuple[int, Floats]:
    assert measurement.excerpt
    after_ns, values = measurement.excerpt.after_ns, measurement.excerpt.values()
    rows = np.full((6, values.shape[1]), np.nan)
    for target, own in (
        (VOLTS, measurement.rows("voltage")),
        (AMPERES, measurement.rows("current")),
    ):
        if len(values[own]) == 3:
            rows[target] = values[own]
    return measurement.time_ns + after_ns, rows
