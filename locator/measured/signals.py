"""Operations on the shared samples, which come 16 to a cycle along the last axis."""

import math
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.excerpt import CYCLE, PhasorFilter
from locator.measured.end import Complexes, Floats

_Signal = TypeVar("_Signal", Floats, Complexes)

STEP_RAD = 2 * math.pi / CYCLE
# The cosine filter's length.
WINDOW = CYCLE + CYCLE // 4
# The terminal's filter spreads a step over about this many samples to either side of it.
SPREAD = 2
VOLTS, AMPERES = slice(0, 3), slice(3, 6)
# From the phases to the zero, the positive and the negative sequence.
SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3

_FOURIER = np.exp(1j * STEP_RAD * np.arange(CYCLE)) * math.sqrt(2) / CYCLE
_WEIGHTS = {
    "fourier": np.pad(_FOURIER, (0, WINDOW - CYCLE))[::-1],
    "cosine": (
        np.pad(_FOURIER.real, (0, WINDOW - CYCLE)) + 1j * np.pad(_FOURIER.real, (WINDOW - CYCLE, 0))
    )[::-1],
}


def _basis(at: Floats) -> Floats:
    return np.array([np.ones(at.size), at, np.cos(STEP_RAD * at), np.sin(STEP_RAD * at)])


_THROUGH_FOUR = np.linalg.inv(_basis(np.arange(4.0)))


def resampled(values: Floats, at: Floats) -> Floats:
    """The values at these places between samples. It is exact for a sine with a drifting offset."""
    first = np.clip(np.floor(at).astype(int) - 1, 0, values.shape[-1] - 4)
    weights = _THROUGH_FOUR @ _basis(at - first)
    return np.asarray((values[..., first + np.c_[0:4]] * weights).sum(axis=-2))


def phasors(values: Floats, method: PhasorFilter) -> Complexes:
    """The rms phasor of the window that ends at each sample. What came before is taken as 0."""
    padded = np.concatenate([np.zeros((*values.shape[:-1], WINDOW - 1)), values], axis=-1)
    return np.asarray(sliding_window_view(padded, WINDOW, axis=-1) @ _WEIGHTS[method])


def fitted_phasors(values: Floats) -> Complexes:
    """The rms phasor of the sine that fits each row best. It needs no whole cycle."""
    angles = STEP_RAD * np.arange(values.shape[1])
    terms = values @ np.linalg.pinv(np.array([np.cos(angles), -np.sin(angles)]))
    return np.asarray(terms @ [1, 1j] / math.sqrt(2), complex)


def slope(values: _Signal) -> _Signal:
    """(1/ω)·d/dt, which is exactly j for a steady phasor. It is NaN at two samples of each end.

    With it R·i + X·slope(i) is a line's drop for a decaying offset or a subsynchronous current too.
    """
    found = np.full_like(values, np.nan)
    near, far = values[..., 3:-1] - values[..., 1:-3], values[..., 4:] - values[..., :-4]
    found[..., 2:-2] = (8 * near - far) / (16 * math.sin(STEP_RAD) - 2 * math.sin(2 * STEP_RAD))
    return found


def without_earth(values: _Signal) -> _Signal:
    """Three phases, along the axis before the last, without their zero sequence."""
    return values - values.mean(axis=-2, keepdims=True)  # type: ignore[no-any-return]


def recent_peak(values: Floats, length: int, lag: int = 0) -> Floats:
    """The largest of the `length` values that end `lag` samples before each one."""
    padded = np.concatenate([np.zeros((*values.shape[:-1], length + lag - 1)), values], axis=-1)
    # Each round doubles the run that a value stands for.
    run = 1
    while step := min(run, length - run):
        padded, run = np.maximum(padded[..., step:], padded[..., :-step]), run + step
    return padded[..., : values.shape[-1]]


def until_gap(values: Floats) -> Floats:
    """The rows' samples up to the first that any of them lacks."""
    return values[:, ~np.logical_or.accumulate(np.isnan(values).any(axis=0))]


def known(values: Floats) -> Floats:
    """Put 0 where there were no samples."""
    return np.where(np.isnan(values), 0.0, values)
