"""How far two terminals' phasors and the line's data may be out, and what may be amiss."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from locator import priors
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import Snapshots
from locator.reasons import Reason, reason

_EARTH, _AERIAL = np.full((3, 3), 1 / 3), np.eye(3) - 1 / 3
# Each phase's own impedance and each pair's mutual one, as the aerial modes meet them.
_PAIRS = [
    np.maximum(np.outer(one, other), np.outer(other, one)) @ _AERIAL
    for one, other in itertools.combinations_with_replacement(np.eye(3), 2)
]
_BEFORE, _CHANGE, _ANY_ANGLE = np.c_[[1, 0]], np.c_[[0, 1]], (0.5**0.5, 0.5**0.5 * 1j)
# A varistor may be idle, or take up to half of its capacitor's drop.
VARISTORS = (0.0, 0.05, 0.15, 0.5)
# A CT may be just saturating, or deep in it.
DEPTHS = (1.0, 4.0)


class Error(NamedTuple):
    """One σ of it."""

    group: str
    phasors: Complexes
    """What it adds to the phasors before and to their changes."""
    series: Complexes = np.ones(3, complex)
    shunt: float = 1.0
    """It multiplies the line's constants by these."""


class State(NamedTuple):
    amiss: Reason | None
    odds: float
    factors: Mapping[str, float]
    """On each group of errors that it has."""


def states_of(line: Line, seen: Snapshots) -> list[State]:
    """What the settings state, with nothing else or one thing more. Each may be rough too."""
    known = {"usual": 1.0, "mutual": line.parallel_circuit, "tap": bool(line.graph().taps())}
    banked = 1.0 if line.series_compensated else priors.capacitor(line, seen.beating.max())
    said = None if line.series_compensated else reason("capacitor")
    states = [
        State(said, banked / len(VARISTORS), known | {"capacitor": 1.0, "varistor": share})
        for share in VARISTORS
    ]
    if line.series_compensated:
        known = dict(states[-1].factors)
    else:
        states.append(State(None, 1.0, known))
    others = {"wrong_scale": priors.WRONG_SCALE, "wrong_length": priors.WRONG_LENGTH}
    others |= {} if known["tap"] else {"tap": priors.UNSTATED_TAP}
    states += [State(reason(code), odds, known | {code: 1.0}) for code, odds in others.items()]
    for name, odds in zip(line.terminals, priors.saturation(seen.distortion), strict=True):
        said = reason("ct_saturated", terminal=name)
        states += [State(said, odds / len(DEPTHS), known | {f"ct {name}": k}) for k in DEPTHS]
    (rough, factor), (misfit, most) = priors.ROUGH, priors.MISFIT
    rougher = {"usual": factor, "mutual": 1.0}
    states += [State(s.amiss, s.odds * rough, {**s.factors, **rougher}) for s in states]
    return [*states, State(reason("misfit"), misfit, known | rougher | {"usual": most})]


def errors_of(line: Line, sections: Sections, seen: Snapshots, phasors: Complexes) -> list[Error]:
    """`phasors` are those before and their changes, each by terminal and row."""
    errors, none = [], np.zeros_like(phasors)
    for group, end, rows, error, turns in _of_phasors(line, sections, seen, phasors):
        for turn in turns:
            errors.append(Error(group, own := none.copy()))
            own[:, end, rows] = error * turn
    aerial, earth, whole = np.array([0, 1, 1 + 0j]), np.array([1 + 0j, 0, 0]), sections.whole
    resistance = 1j * priors.R1 * whole.series[1].real / abs(whole.series[1])
    for share in (priors.X1 * aerial, resistance * aerial, priors.Z0 * earth):
        errors.append(Error("usual", none, 1 + share))
    return [
        *errors,
        Error("usual", none, 1 + 1j * priors.Z0_RAD * earth),
        Error("usual", none, shunt=1 + priors.B1),
        Error("wrong_length", none, (aerial + earth) * (1 + priors.SLIP), 1 + priors.SLIP),
    ]


def _of_phasors(
    line: Line, sections: Sections, seen: Snapshots, phasors: Complexes
) -> Iterator[tuple[str, int | slice, slice, Complexes, tuple[complex, ...]]]:
    """Each error's group, terminals, rows and size, and the angles at which it can lie.

    An error in one side's impedance acts as one in that side's current.
    """
    earth_ohm, line_ohm, _ = np.abs(sections.whole.series)
    level_v = np.abs(seen.during[:, VOLTS]).max() + np.abs(seen.before[:, VOLTS]).max() / 2
    for pair in _PAIRS:
        yield (
            "usual",
            slice(None),
            AMPERES,
            priors.UNTRANSPOSED * phasors[..., AMPERES] @ pair,
            (1,),
        )
    earth_a = np.abs(phasors[1, :, AMPERES].mean(axis=1)).max()
    yield "mutual", 0, VOLTS, _CHANGE * priors.MUTUAL * earth_ohm * earth_a + 0j, _ANY_ANGLE
    for n, name in enumerate(line.terminals):
        own, turn = phasors[:, n], seen.clocks_rad[n]
        volts, amperes = own[:, VOLTS], own[:, AMPERES]
        for rows, ratio in ((VOLTS, priors.VT), (AMPERES, priors.CT)):
            for phase in np.eye(3):
                yield "usual", n, rows, ratio * own[:, rows] * phase, (1, 1j)
                yield "usual", n, rows, _CHANGE * seen.sigma[n, rows] * phase, _ANY_ANGLE
            noise = seen.sigma_before[n, rows].max() * seen.from_sequences[1]
            yield "usual", n, rows, _BEFORE * noise, _ANY_ANGLE
            yield "wrong_scale", n, rows, priors.SLIP * own[:, rows], (1,)
        for phase in _CHANGE * np.eye(3)[:, None]:
            yield (
                f"ct {name}",
                n,
                AMPERES,
                priors.SATURATED * seen.misfit[n, AMPERES] * phase,
                _ANY_ANGLE,
            )
            yield "varistor", n, VOLTS, priors.CAPACITOR * line_ohm * amperes * phase, _ANY_ANGLE
        for pair in _PAIRS:
            yield "usual", n, AMPERES, priors.UNTRANSPOSED * amperes @ pair, (0.5, 0.3j)
        yield "usual", n, slice(None), own, (1j * turn, turn**2)
        yield "usual", n, AMPERES, priors.AERIAL_SIDE * amperes @ _AERIAL, (1, 0.5j)
        yield "usual", n, AMPERES, priors.EARTH_SIDE * amperes @ _EARTH, (1, 0.5j)
        yield "usual", n, AMPERES, priors.REACTOR * sections.whole.shunt[1] * volts, (1,)
        yield "capacitor", n, VOLTS, priors.CAPACITOR * line_ohm * amperes, (1j,)
        yield "tap", n, AMPERES, priors.TAP_A / level_v * volts @ _AERIAL, _ANY_ANGLE
        yield "tap", n, AMPERES, priors.TAP_EARTH_A / level_v * volts @ _EARTH, (1j, 0.2)
