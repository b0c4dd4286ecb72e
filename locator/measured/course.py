"""The course of a sequence: every terminal's samples and phasors, on one grid of time."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detectors import Measurement
from detectors.excerpt import CYCLE
from locator.fronts.lags import clock_has_failed
from locator.line import Line
from locator.measured.alignment import Alignment, Clocks, align
from locator.measured.end import Complexes, Floats
from locator.measured.profile import charging_a, reads_primary
from locator.measured.rewiring import Logs, put_right
from locator.measured.signals import AMPERES, STEP_RAD, VOLTS, known, phasors
from locator.measured.terminal_log import TerminalLog
from locator.measured.wiring import draws_too_much, mismatch_of
from locator.reasons import Reason, reason

# Four seconds, which is far more than a terminal reports on end.
MOST_SAMPLES = 4096
# Secondary currents reach neither: their load is 5 A at most, and their faults 20 times that.
PRIMARY_LOAD_A, PRIMARY_PEAK_A = 10.0, 300.0
# One terminal's load is under this many times all the others', with room for a tap's.
MOST_LOAD = 2.0


@dataclass(frozen=True)
class Course:
    """Arrays are by terminal, row and sample. NaN stands for whatever did not come."""

    start_ns: int
    """The first sample's time, on the clock of the terminal `base`."""
    period_ns: float
    base: int
    alignments: tuple[Alignment, ...]
    """How each terminal's clock stands to that of `base`."""
    samples: Floats
    steady: Complexes
    """The phasors from before the first onset, as they would have gone on."""
    increments: Floats
    """The samples less that steady state."""
    change: Complexes
    """The phasors of the increments."""
    noise: Floats
    """Its axes are the terminal and the row."""
    charging_a: float
    """The most that the sound line can draw, or 0 if the currents are not primary."""
    mismatch: Reason | None
    rewired: Reason | None
    """The mismatch that these signals had, before one terminal's were put right."""
    contradiction: Reason | None
    """Set if the load flow shows a clock to be wrong."""

    @classmethod
    def of(
        cls,
        line: Line,
        measured: Sequence[Sequence[Measurement]],
        clocks_ns: Sequence[int],
        earlier: Clocks | None = None,
        mismatch: Reason | None = None,
    ) -> "Course | None":
        """`clocks_ns` is how far each clock is known to be ahead.

        `earlier` and `mismatch` are from before a trip, since an open line has no load to go by.
        """
        logs = {n: log for n, own in enumerate(measured) if own and (log := TerminalLog.of(own))}
        logs = {n: log for n, log in logs.items() if not _began_in_fault(line, logs, n, clocks_ns)}
        if not logs:
            return None
        logs = _from_one_steady_state(logs, measured, clocks_ns)
        base = min(logs, key=lambda n: clock_has_failed(logs[n].onset))
        first = logs[base]
        logs = {n: log for n, log in logs.items() if log.period_ns == first.period_ns}
        kept = earlier.at(first.steady_ns, base) if earlier else {}
        aligning = functools.partial(_aligned, line, base, clocks_ns, kept)
        aligned, found = aligning(logs, mismatch)
        rewired = None
        if found and not mismatch and (mended := put_right(line, logs, aligning)):
            (logs, aligned), rewired, found = mended, found, None
        spans = [
            np.subtract(log.span_ns(), aligned[n].ahead_ns + first.steady_ns)
            for n, log in logs.items()
        ]
        low, high = np.min(spans) / first.period_ns, np.max(spans) / first.period_ns
        low = math.ceil(max(low, -MOST_SAMPLES / 2) - 0.01)
        count = min(math.floor(high + 0.01) - low + 1, MOST_SAMPLES)
        start_ns = first.steady_ns + round(low * first.period_ns)

        # Every end must turn alike, or their changes would not be those of one line.
        hertz = float(np.mean([log.hertz for log in logs.values()]))
        turn = np.exp(1j * STEP_RAD * hertz / first.onset.nominal_hz * np.arange(count))
        samples = np.full((len(measured), 6, count), np.nan)
        steady, noise = samples.astype(complex), samples[..., 0].copy()
        increments = samples.copy()
        for n, log in logs.items():
            own_ns = start_ns + aligned[n].ahead_ns
            samples[n], noise[n] = log.samples(own_ns, count), log.noise
            steady[n] = np.outer(log.steady_at(own_ns, hertz), turn)
            increments[n] = samples[n] - math.sqrt(2) * steady[n].real
            before = max(0, round((log.steady_ns - own_ns) / first.period_ns))
            increments[n, :, :before][~np.isnan(log.noise)] = 0
        out = [(n, each.contradicted_ns) for n, each in aligned.items() if each.contradicted_ns]
        return cls(
            start_ns=start_ns,
            period_ns=first.period_ns,
            base=base,
            alignments=tuple(aligned.get(n, aligned[base]) for n in range(len(measured))),
            samples=samples,
            steady=steady,
            increments=increments,
            change=phasors(increments, first.phasor_filter),
            noise=noise,
            charging_a=primary_charging_a(line, hertz, samples, steady[..., 0]),
            mismatch=found,
            rewired=rewired,
            contradiction=next(
                (
                    reason("clock_contradicted", terminal=line.terminals[n], out_ms=ns / 1e6)
                    for n, ns in out
                ),
                None,
            ),
        )

    @property
    def count(self) -> int:
        return int(self.samples.shape[-1])

    @property
    def miswired(self) -> Reason | None:
        return self.mismatch or self.rewired

    @property
    def doubt_rad(self) -> float:
        """Return the doubt of the angles between the terminals."""
        return max(each.doubt_rad for each in self.alignments)

    @property
    def hertz(self) -> float:
        return 1e9 / self.period_ns / CYCLE

    @property
    def ends(self) -> list[int]:
        """The terminals that it holds."""
        return sorted({*self.has(VOLTS), *self.has(AMPERES)})

    @cached_property
    def phasors(self) -> Complexes:
        return self.steady + self.change

    def without(self, terminals: Sequence[int]) -> "Course":
        noise = self.noise.copy()
        noise[terminals] = np.nan
        return replace(self, noise=noise)

    def clocks(self) -> Clocks:
        others = {n: self.alignments[n] for n in self.ends if n != self.base}
        return Clocks(self.base, self.start_ns, {n: a for n, a in others.items() if not a.mismatch})

    def has(self, rows: slice) -> list[int]:
        """The terminals that have these channels."""
        return np.flatnonzero(~np.isnan(self.noise[:, rows.start])).tolist()

    def sample_at(self, time_ns: int, terminal: int) -> float:
        return (time_ns - self.alignments[terminal].ahead_ns - self.start_ns) / self.period_ns

    def time_ns(self, sample: float) -> int:
        return self.start_ns + round(sample * self.period_ns)


def _aligned(
    line: Line,
    base: int,
    clocks_ns: Sequence[int],
    kept: Mapping[int, Alignment],
    logs: Logs,
    mismatch: Reason | None,
) -> tuple[dict[int, Alignment], Reason | None]:
    """Each terminal's alignment with the base, and why their signals are not those of one line."""
    first = logs[base]
    mismatch = mismatch or mismatch_of(line, logs, first.hertz)
    aligned = {base: Alignment(0, 0.0)} | {
        n: align(line, first, log, _ahead_ns(line, clocks_ns, n, base), kept.get(n), mismatch)
        for n, log in logs.items()
        if n != base
    }
    mismatch = next((each.mismatch for each in aligned.values() if each.mismatch), mismatch)
    if not (mismatch or kept) and draws_too_much(line, logs, aligned):
        mismatch = reason("phases_differ")
    return aligned, mismatch


def _began_in_fault(
    line: Line, logs: Mapping[int, TerminalLog], end: int, clocks_ns: Sequence[int]
) -> bool:
    """After lost samples, a terminal can take a fault for its load, and the clearing for an onset.

    Its samples then begin after another's onset, with a current that the others did not carry.
    """
    own, others = logs[end], {n: log for n, log in logs.items() if n != end}
    if not any(
        own.span_ns()[0] - clocks_ns[end] > log.onsets_ns[0] - clocks_ns[n]
        for n, log in others.items()
    ):
        return False
    loads_a = sum(np.abs(log.steady[AMPERES]) for log in others.values())
    most_a = MOST_LOAD * loads_a + charging_a(line, own.hertz)
    return bool((np.abs(own.steady[AMPERES]) > most_a).any())


def _from_one_steady_state(
    logs: Mapping[int, TerminalLog],
    measured: Sequence[Sequence[Measurement]],
    clocks_ns: Sequence[int],
) -> dict[int, TerminalLog]:
    """A leak that only one terminal noticed is part of the others' steady state.

    The changes could then not be compared, so that terminal counts from the same state.
    """
    found = dict(logs)
    latest_ns = max(log.steady_ns - clocks_ns[n] for n, log in logs.items())
    for n, log in logs.items():
        if log.onsets_ns[0] < latest_ns + clocks_ns[n] < log.onset.time_ns:
            later = [m for m in measured[n] if m.time_ns >= log.onset.time_ns]
            found[n] = TerminalLog.of(later) or log
    return found


def _ahead_ns(line: Line, clocks_ns: Sequence[int], end: int, base: int) -> int:
    delay_ns = round(line.delays_ns[end] - line.delays_ns[base])
    return clocks_ns[end] - clocks_ns[base] + delay_ns


def primary_charging_a(line: Line, hertz: float, samples: Floats, steady: Complexes) -> float:
    """The most that the sound line can draw, or 0 if these samples are not primary."""
    peaks, sizes = known(np.abs(samples)).max(axis=(0, 2)), known(np.abs(steady))
    primary = sizes[:, AMPERES].max() > PRIMARY_LOAD_A or peaks[AMPERES].max() > PRIMARY_PEAK_A
    if peaks[VOLTS].any():
        primary = reads_primary(line, sizes[:, VOLTS].max(), peaks[VOLTS].max() / math.sqrt(2))
    return charging_a(line, hertz) * bool(primary)
