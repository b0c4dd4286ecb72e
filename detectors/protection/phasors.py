"""Phasors in per unit: their fit, their sequences, and the phases that they name."""

import math

import numpy as np

from detectors._kernel import C128, F64, lean_kernel
from detectors.protection.modal import axis

# A fault has earth current if the zero sequence has this share of the negative one.
EARTHED = 0.2


@lean_kernel
def fit(ring: F64, at: int, taps: C128, out: C128) -> None:
    """The phasors of three voltages and three currents. The ring's newest row is number `at`."""
    row = at % len(ring)
    for column in range(6):
        out[column] = 0
    for tap in taps:
        for column in range(6):
            value = ring[row, column]
            out[column] += complex(tap.real * value, tap.imag * value)
        row = row - 1 if row else len(ring) - 1


@lean_kernel
def of_phase(phase: int, modes: C128) -> complex:
    x, y = axis(phase)
    return complex(x * modes[0] + y * modes[1] + modes[2])


@lean_kernel
def sequences(alpha: complex, beta: complex, rotation: float) -> tuple[complex, complex]:
    """The positive and the negative sequence. `rotation` is negative if C follows A."""
    turned = beta * (1j if rotation >= 0 else -1j)
    return (alpha + turned) / 2, (alpha - turned) / 2


@lean_kernel
def lead_of(phase: int, rotation: float) -> complex:
    """What turns phase A's negative sequence into this phase's. The conjugate, the positive."""
    x, y = axis(phase)
    return complex(x, y if rotation >= 0 else -y)


@lean_kernel
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@lean_kernel
def aerial_current(phasors: C128) -> float:
    return math.sqrt(dot(phasors[3], phasors[3]) + dot(phasors[4], phasors[4]))


@lean_kernel
def unbalanced_phases(positive: complex, negative: complex, zero: complex, rotation: float) -> int:
    """A bit for each faulted phase, from the sequences of the current in an unbalanced fault.

    One phase is unlike the other two. Its negative sequence goes with the zero sequence, and with
    the positive one if it is the faulted phase. Otherwise it opposes the positive one.
    """
    earthed, odd, best = abs(zero) > EARTHED * abs(negative), 0, -np.inf
    for phase in range(3):
        lead = lead_of(phase, rotation)
        fits = dot(negative * lead, zero) if earthed else -dot(negative * lead * lead, positive)
        if fits > best:
            odd, best = phase, fits
    lead = lead_of(odd, rotation)
    return 1 << odd if earthed and dot(negative * lead * lead, positive) > 0 else 0b111 ^ 1 << odd
