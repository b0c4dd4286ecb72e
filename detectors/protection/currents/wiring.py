"""The ways in which a terminal's currents may be wrong, and which of them the load has ruled out.

A reversed CT, exchanged phases or a clock that is silently wrong make a current that passes through
look like one into a fault. So a differential must operate under every way that is still possible.
"""

import cmath
import itertools
import math

import numpy as np

from detectors._kernel import C128, F64, lean_kernel
from detectors.protection.frames import MOST_ENDS
from detectors.protection.modal import to_modes
from detectors.protection.phasors import dot, sequences
from detectors.protection.state import Record, fields, phasor_fields

# The first way is that all CTs are reversed. After the wirings come the turns of a clock, of which
# the first few are small.
WIRINGS, TURNS, SMALL_TURNS = 9, 8, 4
WAYS = WIRINGS + TURNS
# In per unit: a current or a power under the first says nothing. The charging may be the second
# figure times what the line's data give.
LEAST, CHARGING = 0.03, 1.3
# An untransposed line's charging has up to this share of negative sequence.
SKEW = 0.1

WIRING = fields(
    "charging is_wrong",
    ruled_out=(MOST_ENDS, WAYS),
    by_power=(MOST_ENDS,),
    **phasor_fields("", errors=(WAYS, 2, 3)),
)


def wiring_state(conductors: int, charging: float, polarity_checked: bool) -> np.ndarray:
    """Each of `errors` gives what its way adds to a terminal's aerial modes."""
    state, same = np.zeros(1, WIRING), np.eye(conductors)
    ways: list[np.ndarray] = [-same, *(same - 2 * np.diag(row) for row in same)]
    ways += [np.array(rows) for rows in itertools.permutations(same)][1:]
    ways += [-same] * (WIRINGS - len(ways))
    turns = (cmath.exp(2j * math.pi * n / (TURNS + 1)) for n in (1, -1, 2, -2, 3, -3, 4, -4))
    ways += [same * (turn if conductors == 3 else -1) for turn in turns]
    modes = to_modes(conductors)[:, :conductors]
    state[0]["errors"] = [(modes @ (way - same) @ np.linalg.pinv(modes))[:2] for way in ways]
    state[0]["charging"] = charging
    state[0]["ruled_out"], state[0]["by_power"] = polarity_checked, polarity_checked
    return state


@lean_kernel
def error_of(s: Record, way: int, mode: int, own: C128 | F64) -> complex:
    weights = s.errors[way, mode]
    return complex(weights[0] * own[0] + weights[1] * own[1] + weights[2] * own[2])


@lean_kernel
def left_by(s: Record, way: int, own: C128, total: C128, rotation: float) -> tuple[float, float]:
    """The sizes of the sum's sequences, if the terminal with these currents is wrong this way."""
    alpha, beta = total[0] + error_of(s, way, 0, own), total[1] + error_of(s, way, 1, own)
    positive, negative = sequences(alpha, beta, rotation)
    return abs(positive), abs(negative)


@lean_kernel
def weigh_currents(
    s: Record, currents: C128, total: C128, rotation: float, steady: bool, faulted: bool
) -> None:
    """A way is ruled out if it would leave far more unexplained than the wiring as it stands.

    The wiring `is_wrong` if another would balance both that terminal's currents and the sum.
    A way can become possible again, but not while the line may be `faulted`.
    """
    positive, negative = sequences(total[0], total[1], rotation)
    most = max(2 * abs(positive), CHARGING * s.charging) + LEAST
    most_negative = 2 * abs(negative) + SKEW * most + LEAST / 2
    excess = abs(positive) + abs(negative) - CHARGING * s.charging - LEAST
    unbalance = abs(negative) - SKEW * s.charging - LEAST / 2
    s.is_wrong *= not (steady and unbalance < 0)
    for end in range(len(currents)):
        own = currents[end]
        for way in range(WAYS):
            left, left_negative = left_by(s, way, own, total, rotation)
            if left > most or left_negative > most_negative:
                s.ruled_out[end, way] = 1
            elif steady and not faulted and excess > 2 * (left + left_negative):
                s.ruled_out[end, way] = 0
            if steady and unbalance > 3 * left_negative and not s.ruled_out[end, way]:
                mended, mended_negative = left_by(s, way, own, own, rotation)
                s.is_wrong = s.is_wrong or mended_negative < SKEW * mended


@lean_kernel
def weigh_powers(s: Record, phasors: C128) -> None:
    """The steady powers add up to little whatever the clocks say, and so show the polarities."""
    total = 0.0
    for end in range(len(phasors)):
        total += _power(phasors[end])
    for end in range(len(phasors)):
        turned = abs(total - 2 * _power(phasors[end]))
        if turned > 2 * abs(total) + LEAST + 0.1 * s.charging:
            s.by_power[end] = 1
        elif abs(total) > 2 * turned + LEAST:
            s.by_power[end] = 0


@lean_kernel
def _power(own: C128) -> float:
    return (dot(own[0], own[3]) + dot(own[1], own[4])) / 2
