"""One side's view of a section: the impedance of each fault's loop at each place, and its error.

At the fault, the loop's voltage over the fault's own current is a resistance. The far side's share
of that current is measured where its terminals have currents, and else tried for each source that
a grid can have. Arrays are by place, far source and type.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from locator import priors
from locator.graph import Floats
from locator.hypotheses import AC_TYPES, bell, step
from locator.line import Line
from locator.measured.carrying import Flow
from locator.measured.end import Complexes
from locator.measured.profile import SURGE_OHM, nominal_v
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import Snapshots

# Each section is worked out at these shares of its length, and the far bus at these σ of its level.
PLACES, LEVELS = np.linspace(0, 1, 21), np.linspace(-1.8, 1.8, 5)
# The fault's current is turned by this much that no source accounts for, and a guessed one by this.
TURN_RAD, GUESS_RAD = 0.02, 0.3
# An impedance that fits no fault is in any decade of these.
ANY_OHM = (10.0, 2_000.0)

_UNITS = [np.eye(3)[["ABC".index(p) for p in each.removesuffix("G")]] for each in AC_TYPES]
_LOOPS = np.array([own[0] if len(own) == 1 else own[0] - own[1] for own in _UNITS])
SINGLE = _LOOPS.sum(axis=1) > 0
# For these the negative sequence alone gives the current, and no load or swing moves that.
_BY_NEGATIVE = np.array([len(each) == 2 for each in AC_TYPES])


class _Currents(NamedTuple):
    """Each loop's current from either side."""

    near: Complexes
    far: Complexes
    far_rad: Floats
    """The σ of the far side's angle."""
    chances: Floats
    """By far source."""


class Loops:
    def __init__(
        self, line: Line, sections: Sections, seen: Snapshots, section: int, side: int, flow: Flow
    ) -> None:
        """`flow` enters the section at this side, and has the phasors before and their changes."""
        graph, self._line, self._seen, self._sections = line.graph(), line, seen, sections
        branch, self.section, self.side = graph.branches[section], section, side
        self.far = (branch.end, branch.start)[side]
        is_near = [bool(graph.to_node(n)[section]) == side for n in range(len(line.terminals))]
        self.ends, self._others = np.flatnonzero(is_near), np.flatnonzero(np.logical_not(is_near))
        self._km, self._modes = PLACES * branch.length_km, sections.modes[section]
        self._loops = _LOOPS @ seen.from_sequences.T
        there = self._modes.carried(self._km[:, None, None], flow)
        currents = self._currents(there)
        drawn, volts = currents.near + currents.far + 1e-9, there.volts.sum(axis=1)
        self._chances, self._ohm = currents.chances, (volts @ self._loops.T)[:, None] / drawn
        # What is measured is the impedance by the near side's current, which this share scales.
        self._share = np.abs(currents.near / drawn) ** 2
        measured_ohm = np.abs(self._ohm[0, 0]) / np.sqrt(self._share[0, 0] + 1e-30) + ANY_OHM[0]
        self._anyhow = 1 / (np.pi * measured_ohm**2 * math.log(ANY_OHM[1] / ANY_OHM[0]))
        self._states, self._banks = self._errors(volts, currents, drawn)

    def along(self, km: Floats) -> Floats:
        """The odds of a fault of each type at these places, by type and place."""
        return np.asarray(priors.SELDOM + self._densities(km).sum(axis=1) / self._anyhow).T

    def beyond(self, at: int = -1) -> Floats:
        """The odds of a fault of each type behind the bus at the far end, or at the near one."""
        ohm, found = self._ohm[at], np.zeros(self._ohm.shape[1:])
        for (chance, own), (odds, bank_ohm) in itertools.product(self._states, self._banks):
            # A varistor leaves half or more of its capacitor in the loop.
            sigma, past_ohm = np.hypot(own[at], bank_ohm / 4), ohm.imag + 3 * bank_ohm / 4
            reactance = priors.ON_THE_BUS * bell(past_ohm, sigma)
            reactance += (1 - priors.ON_THE_BUS) * _decades(past_ohm, sigma, priors.BEHIND_OHM)
            found += chance * odds * reactance * _decades(ohm.real, 2 * sigma, priors.FAULT_OHM)
        return np.asarray(priors.SELDOM + self._chances @ (found * self._share[at]) / self._anyhow)

    def fault_ohm(self, km: float, fault_type: str) -> float:
        n, at = AC_TYPES.index(fault_type), np.array([km])
        weights = self._densities(at)[0, :, n] + 1e-300
        ohm = np.average(self._at(at, self._ohm.real)[0, :, n], weights=weights)
        # Two phases without earth have the whole resistance between them.
        return max(0.0, float(ohm)) * (2 if _BY_NEGATIVE[n] and not SINGLE[n] else 1)

    def _at(self, km: Floats, values: Floats) -> Floats:
        """`km` counts from the section's start."""
        at = (self._km[-1] - km if self.side else km) / self._km[1]
        low = at.astype(int).clip(0, self._km.size - 2)
        return np.asarray(values[low] + (at - low)[:, None, None] * (values[low + 1] - values[low]))

    def _densities(self, km: Floats) -> Floats:
        reactance, sigmas = self._at(km, self._ohm.imag), [self._at(km, s) for _, s in self._states]
        pairs = zip(self._states, sigmas, strict=True)
        found = sum(chance * bell(reactance, sigma) for (chance, _), sigma in pairs)
        found = found * _decades(self._at(km, self._ohm.real), 2 * sigmas[0], priors.FAULT_OHM)
        return np.asarray(found * self._at(km, self._share) * self._chances[:, None])

    def _currents(self, there: Flow) -> _Currents:
        line, seen, modes, others = self._line, self._seen, self._modes, self._others
        beyond_km = min(
            (line.graph().between(self.far, n).sum() for n in others.tolist()), default=0.0
        )
        rest = np.tanh(modes.gamma * (self._km[-1] + beyond_km - self._km[:, None]))
        surge_ohm, volts, near = modes.series / modes.gamma, there.volts[:, 1], there.amperes[:, 1]
        known = np.nansum(seen.change[others, AMPERES], axis=0) @ seen.to_sequences
        measured = (known - rest / surge_ohm * volts)[:, None]
        has_all = others.size and seen.has(AMPERES)[others].all()
        if seen.reference == "open":
            # The far end is mostly open, and draws only its charging.
            guess = np.full((1, 1, 1), GUESS_RAD)
            return _Currents(
                near[:, None] @ self._loops.T, measured @ self._loops.T, guess, np.ones(1)
            )
        level_v = max(float(np.nanmax(np.abs(seen.before[:, VOLTS]))), nominal_v(line))
        levels_a = priors.FAULT_LEVEL_A.median * np.exp(priors.FAULT_LEVEL_A.sigma * LEVELS)
        sources = np.r_[levels_a / level_v * np.exp(-1j * priors.SOURCE_RAD), 0] * surge_ohm[1]
        chances = bell(LEVELS, 1.0) / bell(LEVELS, 1.0).sum() * (1 - priors.NO_SOURCE)
        chances = np.r_[chances, priors.NO_SOURCE]
        met = (sources + rest[:, 1:2]) / (1 + sources * rest[:, 1:2])
        # With no load to go by, what the far side gives of the positive sequence is not known.
        far = -met[..., None] / surge_ohm[1] * volts[:, None] * [1, seen.reference == "load", 1]
        far_rad = priors.SOURCE_SIGMA_RAD * np.abs(met / (sources + 1e-30)).clip(0, 1)[..., None]
        if has_all:
            turn = math.hypot(seen.clocks_rad.max(), priors.CT)
            far = np.concatenate([far, measured], axis=1)
            far_rad = np.concatenate([far_rad, np.full_like(far_rad[:, :1], turn)], axis=1)
            chances = np.r_[chances * priors.OFTEN, 1 - priors.OFTEN]
        negative = np.where(SINGLE, 3, 2)[:, None] * self._loops * [0, 0, 1]
        loops = np.where(_BY_NEGATIVE[:, None], negative, self._loops * [0, 1, 1]).T
        return _Currents(near[:, None] @ loops, far @ loops, far_rad, chances)

    def _errors(
        self, volts: Complexes, currents: _Currents, drawn: Complexes
    ) -> tuple[list[tuple[float, Floats]], list[tuple[float, Floats]]]:
        """Each state's chance and the σ of the reactance, and each capacitor beyond the far bus."""
        line, seen, end, size_a = self._line, self._seen, self.ends[0], np.abs(drawn)
        during, sigma, per_km = seen.during[end], seen.sigma[end], self._modes.series[1]
        drop = during[VOLTS] @ seen.to_sequences - volts
        aerial, earth = (
            ((drop * k) @ self._loops.T)[:, None] / drawn for k in ([0, 1, 1], [1, 0, 0])
        )
        own_a, phases = np.abs(_LOOPS @ during[AMPERES]) + 1e-9, np.abs(_LOOPS)
        load_a = priors.WANDER * np.abs(seen.before[end, AMPERES]).max()
        if seen.reference == "none":
            load_a = nominal_v(line) / SURGE_OHM
        moved_v = np.abs(seen.change if seen.reference == "load" else seen.unbalance)[
            end, VOLTS
        ].max()
        noise_a = np.linalg.norm(sigma[AMPERES]) + load_a * ~_BY_NEGATIVE
        noise_a = np.hypot(noise_a, priors.REACTOR * abs(self._sections.whole.shunt[1]) * moved_v)
        turns = (currents.far_rad * np.abs(currents.far) / size_a, noise_a / size_a)
        finest_km = math.hypot(1.5 * priors.FINEST * self._sections.length_km, priors.SPAN_KM)
        errors = (
            math.hypot(priors.X1, priors.CT, priors.UNTRANSPOSED) * aerial.imag,
            math.hypot(priors.R1 * per_km.real / abs(per_km), priors.CT) * aerial.real,
            priors.Z0 * earth.imag,
            priors.Z0_RAD * earth.real,
            priors.MUTUAL * line.parallel_circuit * np.abs(earth),
            np.sqrt(phases @ np.hypot(priors.VT * np.abs(during[VOLTS]), sigma[VOLTS]) ** 2)
            / size_a,
            np.abs(aerial + earth) * np.sqrt(phases @ sigma[AMPERES] ** 2) / own_a,
            np.abs(self._ohm) * functools.reduce(np.hypot, turns, np.array(TURN_RAD)),
            finest_km * abs(per_km) * np.sqrt(self._share),
        )
        usual = np.sqrt(sum(map(np.square, errors))) + 1e-9
        bank = priors.CAPACITOR * abs(self._sections.whole.series[1]) * own_a / size_a
        usual = np.hypot(usual, bank * line.series_compensated)
        distorted = (
            priors.SATURATED * seen.distortion[end] * np.hypot(abs(aerial + earth), abs(self._ohm))
        )
        unstated, (rough, factor) = priors.capacitor(line, seen.beating[end]), priors.ROUGH
        states = [(1.0, usual), (rough, factor * usual), (unstated, np.hypot(usual, bank))]
        states.append((float(priors.saturation(seen.distortion)[end]), np.hypot(usual, distorted)))
        banks = [(1.0, 0 * bank[-1]), (2 * unstated, 2 * bank[-1])]
        if self.far < len(line.terminals) and (stated := line.capacitors_behind_ohm[self.far]):
            odds = priors.resonance(seen.beating[end])
            banks = [(priors.ON_THE_BUS, 0 * bank[-1]), (odds, stated * own_a / size_a[-1])]
        total = sum(odds for odds, _ in states)
        return [(odds / total, own) for odds, own in states], banks


def _decades(ohm: Floats, sigma: Floats, bounds: tuple[float, float]) -> Floats:
    """The density of a measured value whose every decade within these bounds is as likely."""
    low, high = bounds
    size = np.maximum(ohm, 0) + sigma + low
    return np.asarray(step(1 + ohm / sigma) / (size * (1 + size / high) * math.log(high / low)))
