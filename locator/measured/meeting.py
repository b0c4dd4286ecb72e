"""The place at which every terminal's transient gives the same voltage, by least squares.

The samples are smoothed, and carried along the line frequency by frequency. What is not known well
is fitted beside the place, each within its own doubt: the impedance of each kind of section, each
terminal's ratios and clock, and any plant between the transformers and the line. The steady state
before the fault must meet too, and so measures the ratios and the clocks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from locator.graph import Graph, Position
from locator.measured.carrying import Flow, Modes, into
from locator.measured.end import Complexes, Floats

# All doubts here are one standard deviation. A voltage transformer's ratio changes a little in a
# fault, and no steady state shows that. The currents' doubt also stands for the line's two sides.
VOLTAGE_DOUBT, FAULT_VOLTAGE_DOUBT, CURRENT_DOUBT = 0.005, 0.0015, 0.02
# The steady state meets within these shares of the voltage, and of the drop along the line.
STEADY_DOUBT, STEADY_DROP_DOUBT = 0.001, 0.02
# What a model lacks is smooth, so a transient holds only about this many independent errors.
INDEPENDENT = 5.0
# The smoothing reaches this many of its widths to either side.
REACH = 3.0
# A place is ruled out, 95 times in 100, if its sum of squares is this much above the best one's.
RIVAL_COST = 4.0
# The most moves, the step for the slopes, and the gain in that sum below which the fit has settled.
ROUNDS, NUDGE, SETTLED = 12, 1e-2, 0.05
# The parts of each move that are tried. The last stays put, to show the gain.
SHARES_OF_MOVE = (1.0, 0.5, 0.25, 0.1, 0.0)


class AerialModes(NamedTuple):
    """One terminal's aerial modes. Any axes before those of mode and sample are trials."""

    volts: Floats
    amperes: Floats
    steady_volts: Complexes
    steady_amperes: Complexes


class TerminalPlant(Protocol):
    """What lies between a terminal's transformers and the line."""

    @property
    def doubts(self) -> Sequence[float]:
        """Return the doubts of the unknowns, which count from their first guesses."""

    def line_side(self, unknowns: Floats) -> AerialModes:
        """Return the signals on the line's side, for each row of unknowns."""


@dataclass(frozen=True, slots=True)
class TerminalTransient:
    times_s: Floats
    plant: TerminalPlant
    clock_doubt_s: float


@dataclass(frozen=True, slots=True)
class SectionModel:
    series_ohm: complex
    shunt_s: float
    """Both are for a km, and hold at `Problem.hertz`."""
    impedance_doubt: float
    resistance_doubt: float


@dataclass(frozen=True, slots=True)
class Problem:
    graph: Graph
    sections: Sequence[SectionModel]
    terminals: Sequence[TerminalTransient]
    hertz: float
    steady_hertz: float
    smoothing_s: float
    times_s: Floats
    """When the voltages must meet."""


class Meeting(NamedTuple):
    position: Position
    doubt_km: float
    """95 times in 100."""
    cost: float
    """The sum of the squares of all that misses, each in units of its doubt."""


def meeting(problem: Problem) -> Meeting | None:
    """The best place of all sections, with a doubt that reaches to any that is nearly as good."""
    graph = problem.graph
    try:
        # Signals that are not a line's, such as dead channels, leave nothing to solve.
        with np.errstate(all="raise", under="ignore"):
            found = [*map(_Fit(problem).on, graph.spanned(range(len(problem.terminals))))]
    except (ArithmeticError, ValueError, np.linalg.LinAlgError):
        return None
    best, *others = sorted(found, key=lambda each: each.cost)
    reach_km = [
        graph.apart_km(best.position, each.position) + each.doubt_km * math.sqrt(1 - worse)
        for each in others
        if (worse := (each.cost - best.cost) / RIVAL_COST) < 1
    ]
    return best._replace(doubt_km=max([best.doubt_km, *reach_km]))


class _Fit:
    """The unknowns are the place, and then all else in units of its own doubt."""

    def __init__(self, problem: Problem) -> None:
        self._problem, terminals = problem, problem.terminals
        self._kinds = list(dict.fromkeys(problem.sections))
        doubts = [1.0]
        doubts += [d for each in self._kinds for d in (each.impedance_doubt, each.resistance_doubt)]
        self._starts = []
        for each in terminals:
            self._starts.append(len(doubts))
            doubts += [VOLTAGE_DOUBT, FAULT_VOLTAGE_DOUBT, CURRENT_DOUBT, each.clock_doubt_s]
            doubts += each.plant.doubts
        self._doubts = np.array(doubts)
        # The period is long enough that the end does not fold back onto the start.
        first_s = min(each.times_s[0] for each in terminals)
        last_s = max(each.times_s[-1] for each in terminals)
        step = 2 * math.pi / (1.25 * (last_s - first_s) + 2 * REACH * problem.smoothing_s)
        # The smoothing leaves next to nothing above these frequencies.
        omegas = np.arange(step / 2, 1.2 * REACH / problem.smoothing_s, step)
        self._omegas = np.r_[omegas, 2 * math.pi * problem.steady_hertz]
        self._forth = [
            np.exp(-1j * np.outer(each.times_s, omegas)) * (each.times_s[1] - each.times_s[0])
            for each in terminals
        ]
        smoothing = np.exp(-((omegas * problem.smoothing_s) ** 2) / 2) * step / math.pi
        self._back = smoothing[:, None] * np.exp(1j * np.outer(omegas, problem.times_s))
        volts = self._spectra(np.zeros((1, len(doubts))))[0]
        self._change = max(np.linalg.norm((own[..., :-1] @ self._back).real) for own in volts)
        steady = volts[:, 0, :, -1]
        self._steady_doubt = math.hypot(
            STEADY_DOUBT * np.abs(steady).max(),
            STEADY_DROP_DOUBT * np.abs(steady - steady[0]).max(),
            1e-30,
        )

    def on(self, branch: int) -> Meeting:
        """Fit the place on one branch by the Gauss-Newton method.

        A varistor makes the errors rough, so each move is tried first.
        """
        length_km = self._problem.graph.branches[branch].length_km
        unknowns, priors = np.zeros(self._doubts.size), np.eye(self._doubts.size)[1:]
        unknowns[0] = length_km / 2
        nudges = np.vstack([0 * unknowns, NUDGE * np.eye(unknowns.size)])
        for _ in range(ROUNDS):
            apart, steady = self._apart(branch, unknowns + nudges)
            left = float(self._left(apart[:1])[0])
            errors = np.hstack([apart * math.sqrt(INDEPENDENT) / left, steady])
            slopes = np.vstack([(errors[1:] - errors[0]).T / NUDGE, priors])
            spread = np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(unknowns.size))
            move = -spread @ (slopes.T @ np.r_[errors[0], unknowns[1:]])
            # The rest must make up for a place that cannot leave its section.
            held_km = min(max(unknowns[0] + move[0], 0.0), length_km) - unknowns[0]
            move += spread[:, 0] / spread[0, 0] * (held_km - move[0])
            tried = unknowns + np.c_[list(SHARES_OF_MOVE)] * move
            apart, steady = self._apart(branch, tried)
            strains = np.square(steady).sum(axis=1) + np.square(tried[:, 1:]).sum(axis=1)
            costs = 2 * INDEPENDENT * np.log(self._left(apart)) + strains
            best = int(costs.argmin())
            unknowns = tried[best]
            if costs[-1] - costs[best] < SETTLED:
                break
        doubt_km = 2 * math.sqrt(spread[0, 0] * max(1.0, strains[best] / INDEPENDENT))
        position = Position(branch, float(unknowns[0]))
        return Meeting(position, doubt_km, float(costs[best]))

    def _left(self, apart: Floats) -> Floats:
        return np.asarray(np.maximum(np.linalg.norm(apart, axis=1), 1e-4 * self._change))

    def _spectra(self, trials: Floats) -> tuple[Complexes, Complexes]:
        """Return the spectra by terminal, trial, mode and frequency.

        The last frequency is the steady state's.
        """
        volts, amperes = [], []
        for each, start, forth in zip(
            self._problem.terminals, self._starts, self._forth, strict=True
        ):
            ratio, in_fault, current, late_s = trials[:, start : start + 4].T[..., None, None]
            own = each.plant.line_side(trials[:, start + 4 : start + 4 + len(each.plant.doubts)])
            turn = np.exp(1j * self._omegas * late_s)
            spectrum = own.volts @ forth * (1 + in_fault)
            volts.append(_joined(spectrum, own.steady_volts) * turn * (1 + ratio))
            spectrum = own.amperes @ forth
            amperes.append(_joined(spectrum, own.steady_amperes) * turn * (1 + current))
        return np.array(volts), np.array(amperes)

    def _apart(self, branch: int, trials: Floats) -> tuple[Floats, Floats]:
        """Return how far each trial's voltages differ, in the transient and before it."""
        trials = trials * self._doubts
        problem, columns = self._problem, trials.T[..., None, None]
        harmonics = self._omegas / (2 * math.pi * problem.hertz)
        modes = []
        for section in problem.sections:
            at, own = 1 + 2 * self._kinds.index(section), section.series_ohm
            # The speed is known far better than the impedance, so B falls as X rises.
            scale, resistance = np.exp(columns[at]), own.real * (1 + columns[at + 1])
            series = resistance + 1j * own.imag * scale * harmonics
            modes.append(Modes(series, 1j * section.shunt_s / scale * harmonics))
        terminals = [Flow(*each) for each in zip(*self._spectra(trials), strict=True)]
        sides, junctions = into(problem.graph, modes, terminals, branch)
        ways_km = (columns[0], problem.graph.branches[branch].length_km - columns[0])
        near, far = (
            modes[branch].carried(km, flow).volts
            for km, flow in zip(ways_km, filter(None, sides), strict=True)
        )
        apart = np.concatenate([near - far, *(each / math.sqrt(2) for each in junctions)], axis=1)
        steady = apart[..., -1] / self._steady_doubt
        transient = (apart[..., :-1] @ self._back).real
        return transient.reshape(len(trials), -1), np.hstack([steady.real, steady.imag])


def _joined(spectrum: Complexes, steady: Complexes) -> Complexes:
    last = np.broadcast_to(steady, spectrum.shape[:-1])
    return np.concatenate([spectrum, last[..., None]], axis=-1)
