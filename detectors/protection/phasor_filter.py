"""The filter that makes phasors of frames, for the slower elements and for the R-X diagram.

A phasor is the peak value at the newest frame. On a dc line it is the mean.
"""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.protection.frames import FRAME_MS

# A pass is at every frame whose number this divides, so the terminals' passes coincide.
PASS_FRAMES = 10
PASS_MS = PASS_FRAMES * FRAME_MS
DC_FRAMES = 100
# A fault's offset is taken to decay with this time constant. It is removed over this share of a
# cycle, which lets the line's ringing through at no more than 2.6 times its size.
OFFSET_MS, MIMIC = 30.0, 1 / 8


def phasor_taps(cycle_frames: float, cycles: float = 1.0) -> NDArray[np.complex128]:
    """By frames into the past: a fit over these cycles, behind a mimic of the line."""
    if not cycle_frames:
        return np.full(DC_FRAMES, 1 / DC_FRAMES, complex)
    lag = round(MIMIC * cycle_frames)
    turns = np.exp(-2j * math.pi * np.arange(round(cycles * cycle_frames)) / cycle_frames)
    real, imaginary = np.linalg.pinv(np.c_[turns.real, -turns.imag])
    mimic = np.r_[1.0, np.zeros(lag - 1), -math.exp(-lag * FRAME_MS / OFFSET_MS)]
    return np.asarray(np.convolve(real + 1j * imaginary, mimic) / (mimic @ turns[: lag + 1]))
