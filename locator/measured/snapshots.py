"""Every channel's phasor before a disturbance and during it, with how well a sine fits it there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from detectors.excerpt import CYCLE
from locator.fronts.lags import clock_has_failed
from locator.line import Line
from locator.measured.alignment import INSTRUMENT_RAD
from locator.measured.course import primary_charging_a
from locator.measured.cycles import RINGING, Cycles
from locator.measured.end import Complexes, Floats, Measured, has_power_frequency
from locator.measured.poles import Bools
from locator.measured.signals import AMPERES, SEQUENCES, SPREAD, STEP_RAD, VOLTS, slope
from locator.measured.sines import LEAST_SAMPLES, WITH_OFFSET, Sine, fitted
from locator.measured.terminal_log import piece_of

# The windows that are tried in the disturbance: how late each starts, and how long it is.
DELAYS, LENGTHS = (0, CYCLE // 2, CYCLE, 3 * CYCLE // 2), (CYCLE, 3 * CYCLE // 2, 2 * CYCLE)
# A window counts while the change is this share of its largest, and so before the fault ends.
LASTING = 0.8
# A grid is unbalanced by these shares of its voltages and currents, and a fault so many times.
UNBALANCE, CLEAR = np.repeat([0.007, 0.03], 3), 5.0
# A fault has ended if this share of its unbalance is left.
ENDED = 0.5


@dataclass(frozen=True)
class Snapshots:
    """Arrays are by terminal and row, and NaN where a channel is missing. All values are rms."""

    before: Complexes
    """As it would have gone on until `during`. It is 0 unless the reference is the load."""
    during: Complexes
    reference: Literal["load", "open", "none"]
    """What came before: a sound line's load, an open pole, or nothing that is known."""
    sigma_before: Floats
    sigma: Floats
    """That of the change, by what a sine leaves of the samples."""
    misfit: Floats
    """What a sine leaves of them in the disturbance, beyond their noise."""
    drift: Floats
    """How far a swing may have moved `before`, or how unbalanced the grid is by itself."""
    slant: Complexes
    """What to add to `during` for a reactance's drop, which goes by the current's slope."""
    beating: Floats
    """For each terminal, the share of its current that beats, as behind a series capacitor."""
    length: int
    """The samples that `during` rests on."""
    hertz: float
    charging_a: float
    """The most that the sound line can draw, or 0 if the currents are not primary."""
    clocks_rad: Floats
    """The σ of each terminal's angles."""
    is_open: Bools
    """By terminal and phase."""
    ended: bool = False
    """The disturbance was the end of a fault, so `during` is from before it."""

    @cached_property
    def change(self) -> Complexes:
        return self.during - self.before

    def has(self, rows: slice) -> Bools:
        return np.asarray(np.isfinite(self.during[:, rows]).all(axis=1))

    @cached_property
    def whole(self) -> Bools:
        """Which terminals have voltages and currents, and all their poles closed."""
        return self.has(VOLTS) & self.has(AMPERES) & ~self.is_open.any(axis=1)

    @cached_property
    def turns_backwards(self) -> bool:
        """Whether the grid's phases come in the order ACB."""
        both = np.nan_to_num([self.before, self.change]).reshape(2, -1, 2, 3)
        sizes = np.abs(both @ SEQUENCES.T) ** 2
        _, forwards, backwards = (sizes / (sizes.sum(axis=(0, 3), keepdims=True) + 1e-30)).T
        return bool(backwards.sum() > forwards.sum())

    @cached_property
    def to_sequences(self) -> Complexes:
        """From the phases to the zero, the positive and the negative sequence."""
        return np.asarray(SEQUENCES[[0, 2, 1] if self.turns_backwards else slice(None)].T)

    @cached_property
    def from_sequences(self) -> Complexes:
        return np.asarray(3 * self.to_sequences.conj().T)

    @cached_property
    def unbalance(self) -> Complexes:
        """What is not of the positive sequence in `during`."""
        others = (self.during.reshape(-1, 3) @ self.to_sequences) * [1, 0, 1]
        return np.asarray((others @ self.from_sequences).reshape(-1, 6))

    @cached_property
    def distortion(self) -> Floats:
        """For each terminal, its largest current's misfit as a share of that current."""
        sizes = (np.abs(self.during) + self.sigma)[:, AMPERES].max(axis=1)
        return np.asarray(np.nan_to_num(self.misfit[:, AMPERES].max(axis=1) / (sizes + 1e-30)))


def of_cycles(cycles: Cycles) -> Snapshots | None:
    course, present = cycles.course, ~np.isnan(cycles.course.noise)
    covered = np.asarray(np.isfinite(course.samples[present]).all(axis=0))
    steady = course.steady[present]
    step_rad = float(np.angle(np.vdot(steady[:, 0], steady[:, 1]))) or STEP_RAD
    samples = np.where(present[..., None], course.samples, np.nan)
    moved = np.flatnonzero(np.nan_to_num(course.increments).any(axis=(0, 1)))
    stop = max(0, min(cycles.start - SPREAD, *moved[:1].tolist(), course.count))
    count, first = min(_run(covered[:stop][::-1]), 2 * CYCLE), cycles.grown + SPREAD + 1
    room = min(_run(covered[first:]), _last_sample(cycles) - first)
    before = last = Sine(np.where(present, course.steady[..., 0], np.nan), course.noise, 0.5, 0, 0)
    if count >= CYCLE // 2:
        before, last = (fitted(samples, step_rad, stop - n, n) for n in (count, min(count, CYCLE)))
    clocks_rad = np.array([each.doubt_rad / 2 for each in course.alignments])
    alone = _unreferenced(last, course.hertz, course.charging_a, clocks_rad)
    was_open = cycles.was_open.any() or cycles.is_open[..., 0].any()
    # A fault that grew smoothly, or began before the record did, shows first when it ends.
    stood = not was_open and (np.abs(alone.unbalance) > CLEAR * _usual(alone)).any()
    if stood and cycles.breaker is not None:
        return replace(alone, ended=True)
    if room < LEAST_SAMPLES:
        return None
    windows = [(d, n) for d in DELAYS for n in LENGTHS if d + n <= room] or [(0, room)]
    during = _steadiest([fitted(samples, step_rad, first + d, n) for d, n in windows], before)
    drift, noise = np.zeros_like(before.phasors), before.left
    if count == 2 * CYCLE:
        early = fitted(samples, step_rad, stop - count, CYCLE)
        step, noise = last.phasors - early.phasors, np.hypot(early.left, last.left) / math.sqrt(2)
        drift = step * (during.middle - before.middle) / CYCLE * _beyond_noise(step, noise)
    misfit = np.sqrt(np.maximum(during.left**2 - noise**2, 0))
    # So few samples cannot tell the sine from its offset.
    offset = np.abs(during.phasors - before.phasors) / 3 * (during.length < WITH_OFFSET)
    # Current flows only where there is a voltage, so a VT that shows none is not connected.
    has_sine = np.abs(before.phasors) > noise
    dead = np.outer(~has_sine[:, VOLTS].any(axis=1) & has_sine[:, AMPERES].all(axis=1), [1, 0])
    known = np.where(dead.repeat(3, axis=1), np.nan, 1.0)
    early_a, beats_a = _slanted(course.increments, step_rad, first, min(room, 3 * CYCLE // 2))
    found = replace(
        alone,
        before=(before.phasors + drift) * known * (not was_open),
        during=during.phasors * known,
        reference="open" if was_open else "load",
        sigma_before=noise * before.share,
        sigma=np.hypot(noise * before.share, np.hypot(during.left, offset) * during.share),
        misfit=misfit * (during.length >= CYCLE // 2),
        drift=np.abs(drift),
        slant=_slanted(course.increments, step_rad, during.start, during.length)[1],
        beating=np.abs(beats_a).max(axis=1) / (np.abs(early_a).max(axis=1) + 1e-30),
        length=during.length,
        is_open=cycles.is_open[..., round(during.middle)],
    )
    rows = AMPERES if course.has(AMPERES) else VOLTS
    now, then = (np.nanmax(np.abs(each.unbalance[:, rows])) for each in (found, alone))
    return replace(alone, ended=True) if stood and now < ENDED * then else found


def of_reports(line: Line, measured: Measured, clocks_ns: Sequence[int]) -> Snapshots | None:
    """For records that begin too late to show the load."""
    reports = {end: m for end, m in enumerate(measured) if m and m.excerpt and m.nominal_hz}
    if line.dc or not reports or not all(map(has_power_frequency, reports.values())):
        return None
    onset = next(iter(reports.values()))
    period_ns, late = 1e9 / onset.nominal_hz / CYCLE, np.zeros((len(measured), 1))
    samples = np.full((len(measured), 6, length := 3 * CYCLE // 2), np.nan)
    for end, report in reports.items():
        start_ns, values = piece_of(report)
        first = max(0, math.ceil((report.time_ns - start_ns) / period_ns) + SPREAD + 1)
        length = min(length, (values := values[:, first : first + length]).shape[1])
        samples[end, :, :length] = values[:, :length]
        start_ns -= onset.time_ns + clocks_ns[end] + round(line.delays_ns[end])
        late[end] = (start_ns + clocks_ns[min(reports)]) / period_ns + first
    if length < CYCLE // 2:
        return None
    sine = fitted(samples, STEP_RAD, 0, length)
    sine = sine._replace(phasors=sine.phasors * np.exp(-1j * STEP_RAD * late))
    # Onsets that lie further apart than a wave takes show a clock to be out.
    apart = np.ptp(late[list(reports)]) > 2 + line.transit_ns() / period_ns
    failed = apart or any(map(clock_has_failed, reports.values()))
    clocks_rad = np.full(len(measured), math.pi / 2 if failed else INSTRUMENT_RAD / 2)
    charging_a = primary_charging_a(line, onset.nominal_hz, samples, sine.phasors)
    return _unreferenced(sine, onset.nominal_hz, charging_a, clocks_rad)


def _unreferenced(sine: Sine, hertz: float, charging_a: float, clocks_rad: Floats) -> Snapshots:
    ends, none = len(sine.phasors), 0 * sine.phasors
    sizes = np.abs(sine.phasors).reshape(-1, 3).min(axis=1).repeat(3).reshape(-1, 6)
    return Snapshots(
        before=none,
        during=sine.phasors,
        reference="none",
        sigma_before=none.real,
        sigma=sine.left * sine.share,
        misfit=sine.left,
        drift=UNBALANCE * (sizes + np.repeat([0, charging_a], 3)),
        slant=none,
        beating=np.zeros(ends),
        length=sine.length or CYCLE // 2,
        hertz=hertz,
        charging_a=charging_a,
        clocks_rad=clocks_rad,
        is_open=np.zeros((ends, 3), bool),
    )


def _usual(seen: Snapshots) -> Floats:
    return np.asarray(np.hypot(seen.drift, seen.sigma))


def _slanted(changes: Floats, step_rad: float, start: int, length: int) -> tuple[Complexes, ...]:
    """The currents' phasors, and by how much those of their slopes differ from them."""
    amperes = changes * np.repeat([0, 1], 3)[:, None]
    own, sloped = (fitted(s, step_rad, start, length).phasors for s in (amperes, slope(amperes)))
    apart = (sloped * STEP_RAD / 1j / step_rad - own) * (length >= 3 * CYCLE // 4)
    return np.nan_to_num(own), np.nan_to_num(apart)


def _run(flags: np.ndarray) -> int:
    """How many are true from the first on."""
    return int(np.argmin(np.r_[flags, False]))


def _last_sample(cycles: Cycles) -> int:
    """A pole that opens later is the fault's trip. One that opens at once is the disturbance."""
    later = cycles.is_open[..., cycles.grown + CYCLE // 2 : cycles.stop].astype(np.int8)
    opened = np.flatnonzero((np.diff(later) > 0).any(axis=(0, 1)))
    return int(min([cycles.stop - SPREAD, *(cycles.grown + CYCLE // 2 + opened[:1] - RINGING)]))


def _steadiest(sines: list[Sine], before: Sine) -> Sine:
    """The window that is least distorted, of those in which the change lasts."""
    rows = VOLTS if np.isnan(before.left[:, AMPERES]).all() else AMPERES
    changes = np.nan_to_num([np.abs(each.phasors - before.phasors) for each in sines])
    sizes = np.linalg.norm(changes[:, :, rows], axis=(1, 2))
    scales = np.linalg.norm(changes.max(axis=0).reshape(-1, 2, 3), axis=-1).repeat(3, axis=1)
    lefts = np.nan_to_num([each.left * each.share for each in sines]) / (scales + 1e-30)
    distortions = np.linalg.norm(lefts, axis=(1, 2))
    return sines[int(np.where(sizes >= LASTING * sizes.max(), distortions, np.inf).argmin())]


def _beyond_noise(step: Complexes, noise: Floats) -> float:
    """The share of a step from one cycle to the next that is a true drift."""
    ratio = float(np.nanmean((np.abs(step) / (noise + 1e-30)) ** 2))
    return max(0.0, 1 - 1 / max(ratio, 1e-30))
