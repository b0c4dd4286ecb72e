"""Fits a sine and a decaying offset to a window of the shared samples."""

import functools
import math
from typing import NamedTuple

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.end import Complexes, Floats

# A sine can be fitted to this many samples, and an offset beside it to the second.
LEAST_SAMPLES, WITH_OFFSET = 3, 5


class Sine(NamedTuple):
    phasors: Complexes
    """They are rms values, with their angles at the first of all samples."""
    left: Floats
    """The rms value of what the fit leaves."""
    share: float
    """How much of white noise a phasor takes up."""
    start: int
    length: int

    @property
    def middle(self) -> float:
        return self.start + self.length / 2


def fitted(samples: Floats, step_rad: float, start: int, length: int) -> Sine:
    basis, inverse = _basis(round(step_rad, 5), length)
    terms = (values := samples[..., start : start + length]) @ inverse
    left = np.sqrt(np.square(values - terms @ basis).sum(axis=-1) / (length - len(basis)))
    phasors = (terms[..., 0] + 1j * terms[..., 1]) * np.exp(-1j * step_rad * start) / math.sqrt(2)
    return Sine(phasors, left, float(np.linalg.norm(inverse[:, :2])) / 2, start, length)


@functools.lru_cache(maxsize=64)
def _basis(step_rad: float, length: int) -> tuple[Floats, Floats]:
    """A sine, and a polynomial for the decaying offset that is as rich as the window allows."""
    at, terms = np.arange(length), (length >= WITH_OFFSET) + length // CYCLE
    powers = (np.linspace(-1, 1, length) ** n for n in range(terms))
    basis = np.array([np.cos(step_rad * at), -np.sin(step_rad * at), *powers])
    return basis, np.linalg.pinv(basis)
