"""Modes, a low-pass filter, and the naming of the faulted phases.

The modes are α, β and the earth mode. On a dc line α is half the poles' difference, β is nothing,
and the earth mode is their mean. Sizes and directions are taken from α and β alone, which neither
the soil nor the zero-sequence coupling of a parallel circuit disturbs.
"""

import math

import numpy as np

from detectors._kernel import F64, lean_kernel
from detectors.metering.phasors import butterworth_terms
from detectors.protection.frames import ALL_PHASES, BOTH_POLES, FRAME_MS

HALF_ROOT_3 = math.sqrt(3) / 2
# A current is of one phase if under this share of its square lies across that phase's axis (18°),
ACROSS = 0.1
# and the earth mode goes with it by this share. On a model without errors it would be a half.
WITH_EARTH = 0.1
# Of several phases, those are named that have this share of the largest square.
NAMED = 0.06
# Those squares keep this share from one frame to the next, which is a memory of 3 ms.
KEEP_SQUARES = 0.97


def to_modes(conductors: int) -> F64:
    return np.array(
        {
            1: [[1.0, 0, 0], [0, 0, 0], [0, 0, 0]],
            2: [[0.5, -0.5, 0], [0, 0, 0], [0.5, 0.5, 0]],
            3: [[2 / 3, -1 / 3, -1 / 3], [0, 3**-0.5, -(3**-0.5)], [1 / 3, 1 / 3, 1 / 3]],
        }[conductors]
    )


@lean_kernel
def in_modes(matrix: F64, values: np.ndarray, scales: F64, out: F64) -> None:
    """Three voltages and three currents, each set times its scale."""
    for quantity in range(2):
        at = 3 * quantity
        for mode in range(3):
            total = 0.0
            for phase in range(3):
                total += matrix[mode, phase] * values[at + phase]
            out[at + mode] = scales[quantity] * total


@lean_kernel
def axis(phase: int) -> tuple[float, float]:
    """A phase's direction in the plane of α and β."""
    return (1.0, 0.0) if phase == 0 else (-0.5, HALF_ROOT_3 if phase == 1 else -HALF_ROOT_3)


@lean_kernel
def in_phase(phase: int, alpha: float, beta: float, earth: float) -> float:
    x, y = axis(phase)
    return x * alpha + y * beta + earth


def butterworth(hertz: float) -> list[float]:
    """The gain and the two feedback terms of a second-order low-pass filter on the frames."""
    gain, _, _, first, second = butterworth_terms(hertz, 1e3 / FRAME_MS).tolist()
    return [gain, first, second]


@lean_kernel
def low_pass(terms: F64, memory: F64, value: float) -> float:
    out = terms[0] * value + memory[0]
    memory[0] = 2 * terms[0] * value - terms[1] * out + memory[1]
    memory[1] = terms[0] * value - terms[2] * out
    return float(out)


@lean_kernel
def a_cycle_ago(history: F64, at: int, cycle: float, column: int) -> float:
    """`history` is a ring whose newest row is number `at`."""
    whole, size = int(cycle), len(history)
    newer, older = history[(at - whole) % size, column], history[(at - whole - 1) % size, column]
    return float(newer + (cycle - whole) * (older - newer))


@lean_kernel
def gather(squares: F64, keep: float, modes: F64) -> None:
    """Adds a current's products of modes to those of the recent past."""
    for one in range(3):
        for other in range(3):
            squares[one, other] = keep * squares[one, other] + modes[one] * modes[other]


@lean_kernel
def conductors_named(conductors: int, squares: F64, earth_is_due: bool) -> int:
    if conductors == 3:
        return phases_named(squares, earth_is_due)
    return poles_named(squares, earth_is_due) if conductors == 2 else 1


@lean_kernel
def phases_named(squares: F64, earth_is_due: bool) -> int:
    """A bit for each faulted phase, or 0 while the slower earth mode has yet to tell."""
    aerial, largest = squares[0, 0] + squares[1, 1], 0.0
    for phase in range(3):
        along, with_earth = _along(squares, phase)
        if aerial - along < ACROSS * along:
            if with_earth > WITH_EARTH * along:
                return 1 << phase
            if not earth_is_due:
                return 0
        largest = max(largest, along + 2 * with_earth + squares[2, 2])
    named = 0
    for phase in range(3):
        along, with_earth = _along(squares, phase)
        named |= int(along + 2 * with_earth + squares[2, 2] > NAMED * largest) << phase
    return named if named & (named - 1) else ALL_PHASES


@lean_kernel
def _along(squares: F64, phase: int) -> tuple[float, float]:
    """The square of the aerial current along a phase's axis, and its product with the earth's."""
    x, y = axis(phase)
    along = x * x * squares[0, 0] + 2 * x * y * squares[0, 1] + y * y * squares[1, 1]
    return along, x * squares[0, 2] + y * squares[1, 2]


@lean_kernel
def poles_named(squares: F64, earth_is_due: bool) -> int:
    """Name the faulted poles of a bipole.

    The earth mode has α's sign if the positive pole is faulted.
    """
    if abs(squares[0, 2]) > 2 * WITH_EARTH * squares[0, 0]:
        return 1 if squares[0, 2] > 0 else 2
    return BOTH_POLES if earth_is_due else 0
