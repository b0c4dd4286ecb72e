"""Measures each disturbance at one terminal, beside the search for its wavefront.

All channels are kept as frames of about 50 µs. A flagged wave starts a measurement, and so does the
transient monitor where no wave was flagged. Each is reported once its first waves are in, and on an
ac line again with its phasors. Neither trigger can tell a second fault while the first one's
transients last, so further reports follow for as long as the currents keep changing. Voltages alone
are followed only until the fault must have been cleared, since an open line's voltage rings on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from detectors._kernel import F32
from detectors.arrival import Quantity
from detectors.excerpt import Excerpt
from detectors.frames import Framer
from detectors.measurement import Measurement, Phasors, Transient
from detectors.metering import phasors
from detectors.metering.decimator import decimate
from detectors.metering.increments import LEAST_FRAMES, Change, rounded
from detectors.metering.level_monitor import LevelMonitor
from detectors.metering.transient_monitor import MEMORY, TransientMonitor
from detectors.settings import DetectorSettings
from detectors.windows import DC_CYCLE_S, MEMORY_S, windows_at

# Long enough for a phase that began at its zero to show, and within a record of 5 ms.
FIRST_WAVES_S = 0.004
# Long enough for a station's ringing to average out, and too short for a source's own resonance.
FLOW_S = 0.001
# The first report waits this much longer, so that it does not hold up the first answer. By then
# the wave, if there was one, has been flagged.
DELAY_S, DELAY_FRAMES = 0.006, 24
# In cycles from the onset: where the phasors' windows end. A breaker takes about three to open.
BEFORE, AFTER = -0.25, np.arange(1.5, 3.3, 0.25)
# The cycles that are kept from before an onset, and the least hold-off after one.
HISTORY_CYCLES, HOLD_OFF_CYCLES = 3, 6
# With fewer frames than this in a cycle, there are no phasors.
LEAST_PER_CYCLE = 7.5
# An excerpt starts this many cycles before its onset, so the excerpts of one sequence overlap.
EXCERPT_CYCLES = 3.5
# The currents are changing while a cycle differs from the last by this share of its peak, which a
# frequency that is out by 0.8 Hz does not reach, and by this share of the disturbance's peak, which
# the current transformers' own decay does not reach.
CHANGING, SUBSIDING = 0.1, 0.02
# Voltages alone are changing from this share of their peak, and this many reports may follow.
SAGGING, MOST_BY_VOLTAGES = 0.01, 2
# A fault that began within this many cycles of a report's end has too few phasors in that report.
OVERLAP_CYCLES = 1.75
# The reports that may follow one onset. They last about a second.
MOST_CONTINUED = 16
# A dc line's transient has at most this many samples, and this share of them before the onset.
TRANSIENT_SAMPLES, TRANSIENT_LEAD = 128, 0.2


@dataclass(slots=True)
class _Onset:
    frame: float
    time_ns: int
    wave: bool
    reported: Measurement | None = None
    continued: int = 0
    """How many reports lie between the real onset and this one."""
    least_change: float = 0.0


class Meter:
    """`time_ns` gives the time of a sample, counted from the last restart."""

    def __init__(
        self,
        rate_hz: float,
        frequency_hz: float | None,
        voltages: int,
        currents: int,
        settings: DetectorSettings,
        largest_piece: int,
        time_ns: Callable[[float], int],
    ) -> None:
        self._frequency_hz, self._filter = frequency_hz, settings.phasor_filter
        self._time_ns, self._counts = time_ns, {"voltages": voltages, "currents": currents}
        rows: dict[Quantity, range] = {"voltage": range(voltages)}
        rows["current"] = range(voltages, voltages + currents)
        self._groups = {quantity: each for quantity, each in rows.items() if each}
        self._frame = windows_at(rate_hz, frequency_hz, settings).frame
        frame_hz = rate_hz / self._frame
        self._frame_period_ns = 1e9 / frame_hz
        self._cycle = cycle = frame_hz / frequency_hz if frequency_hz else None
        self._waves = math.ceil(FIRST_WAVES_S * frame_hz)
        self._flow_frames = min(max(math.ceil(FLOW_S * frame_hz), LEAST_FRAMES), self._waves)
        self._wait = self._waves + max(math.ceil(DELAY_S * frame_hz), DELAY_FRAMES)
        self._phasor_wait = float(AFTER[-1] + 2 / phasors.CYCLE) * (cycle or 0.0)
        self._history = math.ceil(HISTORY_CYCLES * cycle if cycle else MEMORY_S * frame_hz)
        keep = 3 * self._history + 2 * self._wait
        self.framer = Framer(voltages + currents, self._frame, keep, largest_piece)
        self._frames = self.framer.buffer
        self._chain = None
        if cycle and frequency_hz and cycle >= LEAST_PER_CYCLE:
            piece = largest_piece // self._frame + math.ceil(cycle)
            self._chain = chain = phasors.PhasorChain(
                self._frames, cycle, math.ceil(keep / cycle), piece
            )
            cycles = max(HOLD_OFF_CYCLES, settings.hold_off_ms * 1e-3 * frequency_hz)
            self._blind_cycles = cycles + MEMORY / phasors.CYCLE
            self._monitor = TransientMonitor(
                chain.samples,
                self._groups,
                round(cycles * phasors.CYCLE),
                math.ceil(piece / chain.step) + 1,
            )
        self._hold_off = math.ceil(max(1e-3 * settings.hold_off_ms, MEMORY_S) * frame_hz)
        self._levels = None
        if not cycle and (period := round(DC_CYCLE_S * frame_hz)) > 1:
            self._levels = LevelMonitor(self._frames, self._groups, period, self._hold_off)
        self._onsets: list[_Onset] = []
        self._latest = -math.inf
        self.due_at = 0.0
        """Until there are this many frames, `take` has nothing to do."""

    @property
    def pending(self) -> bool:
        return any(not onset.continued for onset in self._onsets)

    def set_steps(self, steps: F32) -> None:
        if self._chain:
            self._monitor.set_steps(steps)

    def flagged(self, sample: float, time_ns: int) -> None:
        self._onsets.append(_Onset((sample + 0.5) / self._frame, time_ns, wave=True))
        self.due_at = min(self.due_at, self._due_at(self._onsets[-1]))

    def start_now(self) -> None:
        frame = self._frames.count
        self._onsets.append(_Onset(frame, self._frame_ns(frame), wave=False))

    def take(self, ending: bool) -> list[Measurement]:
        """The reports that are due. When the samples end, all are."""
        chain, reports = self._chain, []
        if self._frames.count < self.due_at and not ending:
            return []
        self.due_at = math.inf
        if chain:
            chain.catch_up()
            for sample in self._monitor.onsets():
                frame = sample * chain.step
                self._onsets.append(_Onset(frame, self._frame_ns(frame), wave=False))
            # Half a cycle at a time costs far less than every block would.
            self.due_at = self._frames.count + chain.step * phasors.CYCLE / 2
        elif self._levels:
            for frame in self._levels.onsets():
                self._onsets.append(_Onset(frame, self._frame_ns(frame), wave=False))
            self.due_at = self._levels.due_at
        if self._onsets:
            self._onsets.sort(key=lambda onset: onset.frame)
            waves = [onset.frame for onset in self._onsets if onset.wave]
            for onset in list(self._onsets):
                reports += self._due(onset, waves, ending)
            self.due_at = min([self.due_at, *map(self._due_at, self._onsets)])
        return reports

    def restart(self) -> None:
        self.framer.restart()
        self.due_at, self._latest = 0, -math.inf
        if self._chain:
            self._chain.restart()
            self._monitor.restart()
        elif self._levels:
            self._levels.restart()

    def _frame_ns(self, frame: float) -> int:
        return self._time_ns(frame * self._frame - 0.5)

    def _due_at(self, onset: _Onset) -> float:
        whole = onset.reported or onset.continued
        return onset.frame + (max(self._wait, self._phasor_wait) if whole else self._wait)

    def _due(self, onset: _Onset, waves: list[float], ending: bool) -> list[Measurement]:
        age, cycle = self._frames.count - onset.frame, self._cycle or 0.0
        if age < self._wait and not ending:
            return []
        if onset.continued:
            return self._continuation(onset, ending) if ending or age >= self._phasor_wait else []
        reports = []
        if onset.reported is None:
            if self._is_known(onset, waves) or min(age, onset.frame / 2) < LEAST_FRAMES:
                self._onsets.remove(onset)
                return []
            onset.reported, self._latest = self._first_waves(onset), onset.frame
            reports.append(onset.reported)
        if ending or not self._chain or age >= self._phasor_wait:
            self._onsets.remove(onset)
            if self._chain and (full := self._with_phasors(onset)) != onset.reported:
                reports.append(full)
            if self._chain and not ending:
                noise = self._moved(onset.frame - 2.5 * cycle, onset.frame + BEFORE * cycle)[0]
                peak = self._moved(onset.frame - cycle, onset.frame + self._phasor_wait)[1]
                share = SUBSIDING if "current" in self._groups else SAGGING
                self._continue(replace(onset, least_change=max(2 * noise, share * peak)))
        return reports

    def _is_known(self, onset: _Onset, waves: list[float]) -> bool:
        """Whether a monitor has only noticed what a wave began."""
        if onset.wave:
            return False
        if self._cycle:
            return any(-1.5 < (at - onset.frame) / self._cycle < 0.4 for at in waves)
        return any(
            -self._hold_off < at - onset.frame < self._waves for at in (*waves, self._latest)
        )

    def _continue(self, onset: _Onset) -> None:
        frame = onset.frame + float(AFTER[-1]) * (self._cycle or 0.0)
        later = (onset.continued + 1, onset.least_change)
        self._onsets.append(_Onset(frame, self._frame_ns(frame), False, None, *later))

    def _continuation(self, onset: _Onset, ending: bool) -> list[Measurement]:
        assert self._cycle
        self._onsets.remove(onset)
        cycle, since_cycles = self._cycle, onset.continued * float(AFTER[-1])
        # A later onset has reports of its own, whose excerpts reach back over this time.
        if 0.01 - since_cycles < (self._latest - onset.frame) / cycle < 2:
            return []
        start = onset.frame - OVERLAP_CYCLES * cycle
        change, peak = self._moved(start, onset.frame + self._phasor_wait)
        changing, goes_on = change > onset.least_change, onset.continued < MOST_BY_VOLTAGES
        if "current" in self._groups:
            changing = changing and change > CHANGING * peak
            blind = since_cycles + AFTER[-1] < self._blind_cycles
            goes_on = (changing or blind) and onset.continued < MOST_CONTINUED
        if goes_on and not ending:
            self._continue(onset)
        if not changing or self._frames.count - onset.frame < cycle:
            return []
        onset.reported = replace(self._first_waves(onset), continues=True)
        return [self._with_phasors(onset)]

    def _moved(self, start: float, stop: float) -> tuple[float, float]:
        """Return the largest change from one cycle to the next, and the peak.

        Both are of the currents, or of the voltages if there are no currents.
        """
        assert self._chain
        rows = self._groups.get("current") or self._groups["voltage"]
        values = self._chain.between(start, stop)[0][rows.start :]
        change = values[:, phasors.CYCLE :] - values[:, : -phasors.CYCLE]
        return float(np.abs(change).max(initial=0)), float(np.abs(values).max(initial=0))

    def _excerpt(self, onset: _Onset, length: float) -> Excerpt | None:
        if not (self._chain and self._cycle):
            return None
        start = onset.frame - EXCERPT_CYCLES * self._cycle
        values, first = self._chain.between(start, onset.frame + length)
        if values.shape[1] < phasors.CYCLE / 2:
            return None
        return Excerpt.of(values, self._frame_ns(first) - onset.time_ns, self._filter)

    def _change(self, onset: _Onset, length: float) -> Change:
        at = int(onset.frame)
        start = max(0, at - self._history)
        stop = min(self._frames.count, at + math.ceil(length))
        return Change(self._frames.between(start, stop), at - start, self._cycle)

    def _first_waves(self, onset: _Onset) -> Measurement:
        change, conductors = self._change(onset, self._waves), self._counts["voltages"]
        both = conductors == self._counts["currents"]
        return Measurement(
            time_ns=onset.time_ns,
            fired="wave" if onset.wave else "transient_monitor",
            swings=tuple(change.first_waves(*group, self._waves) for group in self._groups.items()),
            voltages=self._counts["voltages"],
            currents=self._counts["currents"],
            nominal_hz=self._frequency_hz or 0.0,
            flow=change.flow(conductors, self._flow_frames) if both else None,
            excerpt=self._excerpt(onset, self._wait),
            transient=None if self._cycle else self._transient(onset),
        )

    def _transient(self, onset: _Onset) -> Transient:
        change = self._change(onset, self._wait)
        lead = min(change.onset, round(TRANSIENT_LEAD * self._wait))
        values = change.values[:, change.onset - lead :]
        step = math.ceil(values.shape[1] / TRANSIENT_SAMPLES)
        first = int(onset.frame) - lead + step / 2
        after_ns = self._frame_ns(first) - onset.time_ns
        return Transient(step * self._frame_period_ns, Excerpt.of(decimate(values, step), after_ns))

    def _with_phasors(self, onset: _Onset) -> Measurement:
        assert onset.reported and self._cycle and self._frequency_hz
        report = replace(onset.reported, excerpt=self._excerpt(onset, self._phasor_wait))
        if report.voltages == 3:
            bands = self._change(onset, self._cycle).wavelet_bands(range(3))
            report = replace(report, swings=(*report.swings, *bands))
        after = tuple(filter(None, (self._phasors(onset, cycles) for cycles in AFTER)))
        before = self._phasors(onset, BEFORE)
        if not (before and after):
            return report
        frequency_hz, rows = self._frequency_hz, report.voltages or report.currents
        if earlier := self._phasors(onset, BEFORE - 1):
            turn_rad = np.angle(np.vdot(earlier.values()[:rows], before.values()[:rows]))
            frequency_hz = round(frequency_hz * (1 + float(turn_rad) / (2 * math.pi)), 4)
        return replace(report, before=before, after=after, frequency_hz=frequency_hz)

    def _phasors(self, onset: _Onset, cycles: float) -> Phasors | None:
        assert self._chain and self._cycle and self._frequency_hz
        found = self._chain.phasors(onset.frame + cycles * self._cycle, onset.frame, self._filter)
        if found is None:
            return None
        angles_deg = tuple(np.round(np.degrees(np.angle(found)), 4).tolist())
        return Phasors(round(1e9 * cycles / self._frequency_hz), rounded(np.abs(found)), angles_deg)
