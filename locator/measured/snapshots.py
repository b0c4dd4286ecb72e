"""Every channel's phasor before a disturbance and during it, with how well a sine fits it there."""

import functools
import math
from typing import NamedTuple

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.cycles import RINGING, Cycles
from locator.measured.end import Complexes, Floats
from locator.measured.signals import AMPERES, SPREAD, VOLTS

# A sine and an offset can be fitted to this many samples.
LEAST_SAMPLES = CYCLE // 2
# The windows that are tried in the disturbance: how late each starts, and how long it is.
DELAYS, LENGTHS = (0, CYCLE // 2, CYCLE, 3 * CYCLE // 2), (CYCLE, 3 * CYCLE // 2, 2 * CYCLE)
# A window counts while the change is this share of its largest, and so before the fault ends.
LASTING = 0.8


class Snapshots(NamedTuple):
    """Arrays are by terminal and row, and NaN where a channel is missing. All values are rms."""

    before: Complexes
    """As it would have gone on until `during`."""
    during: Complexes
    noise: Floats
    """What a sine leaves of the samples before."""
    misfit: Floats
    """What a sine leaves of them in the disturbance, beyond that noise."""
    drift: Floats
    """How far a swing may have moved `before` meanwhile."""
    share: tuple[float, float]
    """How much of white noise each of the two phasors takes up."""


class _Sine(NamedTuple):
    phasors: Complexes
    left: Floats
    share: float
    middle: float


def snapshots_of(cycles: Cycles) -> Snapshots | None:
    course = cycles.course
    present = ~np.isnan(course.noise)
    covered = np.asarray(np.isfinite(course.samples[present]).all(axis=0))
    steady = course.steady[present][:, :2]
    step_rad = round(float(np.angle(np.vdot(steady[:, 0], steady[:, 1]))), 5)
    fitted = functools.partial(_fitted, course.samples, step_rad)
    moved = np.flatnonzero(np.nan_to_num(course.increments).any(axis=(0, 1)))
    stop = min(cycles.start - SPREAD, *moved[:1].tolist(), course.count)
    count = min(_run(covered[:stop][::-1]), 2 * CYCLE) if stop > 0 else 0
    first = cycles.grown + SPREAD + 1
    room = min(_run(covered[first:]), _last_sample(cycles) - first)
    if min(count, room) < LEAST_SAMPLES:
        return None
    before = fitted(stop - count, count)
    windows = [(d, n) for d in DELAYS for n in LENGTHS if d + n <= room] or [(0, room)]
    during = _steadiest([fitted(first + d, n) for d, n in windows], before)
    drift, noise = np.zeros_like(before.phasors), before.left
    if count == 2 * CYCLE:
        early, late = fitted(stop - count, CYCLE), fitted(stop - CYCLE, CYCLE)
        step, noise = late.phasors - early.phasors, np.hypot(early.left, late.left) / math.sqrt(2)
        drift = step * (during.middle - before.middle) / CYCLE * _beyond_noise(step, noise)
    found = Snapshots(
        before.phasors + drift,
        during.phasors,
        noise,
        np.sqrt(np.maximum(during.left**2 - noise**2, 0)),
        np.abs(drift),
        (before.share, during.share),
    )
    return _without_dead_voltages(found)


def _run(flags: np.ndarray) -> int:
    """How many are true from the first on."""
    return int(np.argmin(np.r_[flags, False]))


def _last_sample(cycles: Cycles) -> int:
    """A pole that opens later is the fault's trip. One that opens at once is the disturbance."""
    later = cycles.is_open[..., cycles.grown + CYCLE // 2 : cycles.stop].astype(np.int8)
    opened = np.flatnonzero((np.diff(later) > 0).any(axis=(0, 1)))
    return min([cycles.stop - SPREAD, *(cycles.grown + CYCLE // 2 + opened[:1] - RINGING)])


def _steadiest(sines: list[_Sine], before: _Sine) -> _Sine:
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


def _without_dead_voltages(found: Snapshots) -> Snapshots:
    """Current flows only where there is a voltage, so a VT that shows none is not connected."""
    has_sine = np.abs(found.before) > found.noise
    dead = ~has_sine[:, VOLTS].any(axis=1) & has_sine[:, AMPERES].all(axis=1)
    found.before[dead, VOLTS] = np.nan
    return found


def _fitted(samples: Floats, step_rad: float, start: int, count: int) -> _Sine:
    """Its angles count from the course's first sample."""
    basis, inverse = _basis(step_rad, count)
    terms = (values := samples[..., start : start + count]) @ inverse
    left = np.sqrt(np.square(values - terms @ basis).sum(axis=-1) / (count - len(basis)))
    phasors = (terms[..., 0] + 1j * terms[..., 1]) * np.exp(-1j * step_rad * start) / math.sqrt(2)
    return _Sine(phasors, left, float(np.linalg.norm(inverse[:, :2])) / 2, start + count / 2)


@functools.lru_cache(maxsize=64)
def _basis(step_rad: float, count: int) -> tuple[Floats, Floats]:
    """A sine, and a polynomial for the decaying offset that is as rich as the window allows."""
    at = np.arange(count)
    powers = (np.linspace(-1, 1, count) ** n for n in range(1 + count // CYCLE))
    basis = np.array([np.cos(step_rad * at), -np.sin(step_rad * at), *powers])
    return basis, np.linalg.pinv(basis)
