"""How far the phasors and the circuit's unknowns may be out, with each thing that may be amiss."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from locator import priors
from locator.graph import Floats
from locator.hypotheses import Cause
from locator.likelihoods import circuit as at
from locator.likelihoods.circuit import SEQUENCES, Circuit
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.profile import Signal, charging_a
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import Snapshots

# A phasor is out by this share of what a sine leaves, since little of that is near its frequency.
OF_MISFIT = 0.15
# No phasor is surer than this share of the largest of its kind, which keeps the sums well posed.
LEAST = 3e-4
# A swing's drift is known within this share of itself.
OF_DRIFT = 0.3
# The resistances that a fit may start from, in σ, and the places, as shares from the middle.
FIRST_OHMS, FIRST_PLACES = (-1.5, -0.5, 0.5, 1.25, 2.0), (-0.35, 0.0, 0.35)


class Mishap(NamedTuple):
    code: str
    end: int = 0


State = tuple[Mishap, ...]


def mishaps_of(line: Line, snapshots: Snapshots, hertz: float) -> dict[State, float]:
    """The states that are summed over, each with the logarithm of its prior.

    Each has what this line is known to have, and then nothing else or one thing more. Any of those
    may be rough too. The last state is that the circuit does not fit at all.
    """
    ends, seen = range(len(line.terminals)), np.isfinite(snapshots.before)
    has = {
        Mishap("reactors"): charging_a(line, hertz) > priors.REACTORS_FROM_A,
        Mishap("tap"): bool(line.graph().taps()),
        Mishap("capacitor"): line.series_compensated,
        **{Mishap("capacitor_behind", end): line.capacitors_behind_ohm[end] > 0 for end in ends},
    }
    every = [each for each, known in has.items() if not known]
    if line.length_km < priors.CAPACITOR_FROM_KM:
        every = [each for each in every if not each.code.startswith("capacitor")]
    every += (Mishap("inverter", end) for end in ends)
    every += (Mishap("ct_saturated", end) for end in ends if seen[end, AMPERES].all())
    every += (Mishap("wrong_scale", end) for end in ends if seen[end].any() and seen.any(1).all())
    plain: list[State] = [(), *((each,) for each in every)]
    states = [*plain, *((*state, Mishap("rough")) for state in plain), (Mishap("misfit"),)]
    odds = [math.prod(1 / (1 / priors.MISHAPS[m.code] - 1) for m in state) for state in states]
    known = tuple(filter(has.get, has))
    return {(*known, *s): math.log(each / sum(odds)) for s, each in zip(states, odds, strict=True)}


class Errors:
    """The data are the real and imaginary parts of the phasors before, and of their changes."""

    def __init__(
        self,
        line: Line,
        circuit: Circuit,
        causes: Sequence[Cause],
        snapshots: Snapshots,
        clocks_rad: Sequence[float],
    ) -> None:
        self._circuit, self._snapshots = circuit, snapshots
        self._seen = np.isfinite(snapshots.before)
        self._before = np.where(self._seen, snapshots.before, 0)
        self._change = np.where(self._seen, snapshots.during - snapshots.before, 0)
        self._largest = _largest(np.abs(self._before) + np.abs(self._change))
        self._placed = np.array([cause.has_place for cause in causes])
        self._switched = np.array([cause.kind == "switching" for cause in causes])
        self._coupled = np.array([line.parallel_circuit or c.kind == "parallel" for c in causes])
        self._sigmas = self._plain_sigmas()
        self.scales = np.where(self._sigmas[0] > 0, self._sigmas[0], 1.0)
        """A step for each unknown that is small beside its own size."""
        self.common = self._instruments(clocks_rad)
        ones = (self._mask(end, VOLTS) for end in range(len(clocks_rad)))
        self._in_all_phases = np.array(
            [sum(_outer(self._data(0 * each, k * each)) for k in (1, 1j)) for each in ones]
        )

    def missed(self, before: Complexes, change: Complexes) -> Floats:
        return self._data(self._before - before, self._change - change)

    def first_guess(self) -> Floats:
        """The sources as they were measured, and the best of a few places and resistances."""
        circuit, guess = self._circuit, np.zeros(self._sigmas.shape)
        volts, amperes = (np.abs(self._change[:, r] @ SEQUENCES.T) for r in (VOLTS, AMPERES))
        ohm = volts[:, 1:].sum(axis=1) / np.maximum(amperes[:, 1:].sum(axis=1), 1e-30)
        sizes = np.log(
            np.where(self._seen.all(axis=1), ohm / circuit.usual_source_ohm, 1).clip(0.05, 20)
        )
        _of_terminals(guess)[..., 0] = sizes
        starts = np.array([*itertools.product(FIRST_PLACES, FIRST_OHMS)])
        trials = guess[:, None].repeat(len(starts), axis=1)
        trials[..., at.PLACE] = starts[:, 0] * np.where(self._placed, 1, 5)[:, None]
        trials[..., at.ARC] = trials[..., at.EARTH] = starts[:, 1] * priors.ARC_OHM.sigma
        trials[self._switched, :, at.EARTH] = 4 * starts[:, 0]
        trials[self._switched, :, at.ARC] = starts[:, 1]
        misses = np.abs(circuit.readings(trials)[1] - self._change) * self._seen
        misses /= _largest(np.abs(self._change)) + priors.WANDER * self._largest
        best = np.square(misses).sum(axis=(2, 3)).argmin(axis=1)
        return np.asarray(trials[np.arange(len(trials)), best])

    def moved(self, unknowns: Floats, wanted: Floats, most: float) -> Floats:
        """A logarithm or a place is linear only nearby, so each moves no further than `most`."""
        limits = np.full(unknowns.shape[-1], most)
        terminals = _of_terminals(limits)
        terminals[..., at.INJECTED] = terminals[..., at.TAP] = np.inf
        moved = unknowns + (wanted - unknowns).clip(-limits, limits)
        moved[self._placed, ..., at.PLACE] = moved[self._placed, ..., at.PLACE].clip(-0.7, 0.7)
        return np.asarray(moved)

    def in_state(self, state: State, unknowns: Floats, change: Complexes) -> tuple[Floats, Floats]:
        """For each cause: the σ of its unknowns, and the covariance of the data's errors."""
        circuit, snapshots, codes = self._circuit, self._snapshots, {each.code for each in state}
        factor = priors.MISFIT if "misfit" in codes else priors.ROUGH if "rough" in codes else 1
        sigmas, common = self._sigmas.copy(), self.common * factor**2
        terminals, amperes = _of_terminals(sigmas), np.abs(change[..., AMPERES]).max(axis=-1)
        wander = priors.WANDER * np.abs(self._before) + OF_DRIFT * np.nan_to_num(snapshots.drift)
        source_ohm = circuit.usual_source_ohm * np.exp(_of_terminals(unknowns)[..., 0])
        wander_a = wander[:, AMPERES].max(axis=1) + wander[:, VOLTS].max(axis=1) / source_ohm
        injected_a = np.hypot(priors.SOURCE_UNBALANCE / 3 * amperes, wander_a)
        terminals[..., at.INJECTED] = factor * injected_a[..., None]
        earth_ohm, aerial_ohm = np.moveaxis(circuit.ways_ohm(unknowns), -1, 0)
        own = np.zeros(change.shape)
        own[..., VOLTS] = (factor * priors.AERIAL_SIDE * aerial_ohm * amperes)[..., None]
        # A parallel circuit's earth current, which no one measures, adds to that mode's drop.
        earth_a = np.abs(change[..., AMPERES].mean(axis=-1))
        mutual_a = priors.MUTUAL * earth_a.max(axis=1) * self._coupled
        earth_v = earth_ohm * np.hypot(factor * priors.EARTH_SIDE * earth_a, mutual_a[:, None])
        for code, end in state:
            if code == "inverter":
                # It gives its own current, and none of what a machine's impedance would.
                machine_a = (
                    np.abs(change[:, end, VOLTS] @ SEQUENCES.T)[:, 1:] / source_ohm[:, [end]]
                )
                own_a = np.hypot(priors.INVERTER_A, machine_a).repeat(2, axis=1)
                terminals[:, end, at.INJECTED][:, 2:] += own_a
            elif code == "ct_saturated":
                own[:, end, AMPERES] = priors.SATURATED * snapshots.misfit[end, AMPERES]
            elif code == "wrong_scale":
                for rows in (VOLTS, AMPERES):
                    common = common + self._shared(priors.WRONG_SCALE * self._mask(end, rows))
            elif code == "reactors":
                terminals[..., at.REACTOR] = priors.REACTOR
            elif code == "tap":
                terminals[..., at.TAP] = priors.TAP_A, priors.TAP_A / 2, priors.TAP_EARTH_A
            elif code == "capacitor_behind":
                # Its varistor conducts in the faulted phases alone.
                terminals[:, end, at.CAPACITOR_BEHIND] = priors.CAPACITOR
                terminals[:, end, at.INJECTED] += priors.CAPACITOR * amperes[:, [end]]
            elif code == "capacitor":
                # Its varistor takes a share of each phase's current that no circuit here gives.
                totals_a = np.abs(change[..., AMPERES]) + np.abs(self._before[:, AMPERES])
                terminals[..., at.CAPACITOR] = priors.CAPACITOR
                terminals[..., at.INJECTED] += priors.CAPACITOR / 3 * amperes[..., None]
                own[..., VOLTS] += priors.CAPACITOR / 2 * circuit.line_ohm[1] * totals_a
        apart = self._data(0j * own, own * (1 + 1j))
        noise = common + apart[..., None] ** 2 * np.eye(apart.shape[1])
        return sigmas, np.asarray(noise + np.tensordot(earth_v**2, self._in_all_phases, 1))

    def _plain_sigmas(self) -> Floats:
        sigmas = np.zeros((len(self._placed), at.COMMON + at.EACH * len(self._before)))
        sigmas[:, at.PLACE] = np.where(self._placed, 1.0, priors.BEHIND_OHM.sigma)
        sigmas[:, at.ARC] = np.where(self._switched, priors.SWITCHED_A.sigma, priors.ARC_OHM.sigma)
        sigmas[:, at.EARTH] = priors.EARTH_OHM.sigma
        line = (priors.X1, priors.R1, priors.X0, priors.R0, priors.B1, priors.B0)
        sigmas[:, at.X1 : at.COMMON] = *line, priors.MESHED.sigma
        terminals, angle = _of_terminals(sigmas), priors.SOURCE_SIGMA_RAD
        sizes = priors.FAULT_LEVEL_A.sigma, priors.ZERO_OF_POSITIVE.sigma
        terminals[..., at.SOURCE] = sizes[0], angle, sizes[1], 1.5 * angle
        terminals[..., at.LOAD :] = priors.LOAD
        terminals[:, 0, at.LOAD :] = priors.VOLTAGE, math.pi / 2
        return sigmas

    def _instruments(self, clocks_rad: Sequence[float]) -> Floats:
        """The covariance of the errors that no cause and no state changes."""
        snapshots, before, change = self._snapshots, self._before, self._change
        noise, misfit = np.nan_to_num(snapshots.noise), np.nan_to_num(snapshots.misfit)
        ratios = np.repeat([priors.VT, priors.CT], 3)
        in_fault = priors.VT_IN_FAULT * np.abs(change)
        carried_a = np.minimum(np.abs(change), np.abs(before + change))[:, AMPERES]
        in_fault[:, AMPERES] = priors.CT_IN_FAULT * carried_a
        least, sizes = LEAST * self._largest, np.minimum(np.abs(before), np.abs(before + change))
        first = np.hypot(noise * snapshots.share[0], least)
        second = np.sqrt(
            (noise * snapshots.share[1]) ** 2 + (OF_MISFIT * misfit) ** 2 + in_fault**2 + least**2
        )
        # Each is an error of the phasor before and of its change, at any angle, in each channel.
        errors = [
            (ratios * before, ratios * change),
            (first, -first),
            (0 * second, second),
            (priors.LOAD_UNBALANCE * sizes, 0 * sizes),
        ]
        each = np.eye(before.size).reshape(-1, *before.shape)
        columns = [self._data(each * a * k, each * b * k) for a, b in errors for k in (1, 1j)]
        covariance = (stacked := np.concatenate(columns)).T @ stacked
        for end, clock_rad in enumerate(clocks_rad):
            covariance += self._shared(1j * clock_rad * self._mask(end, slice(None)))
        return np.asarray(covariance)

    def _mask(self, end: int, rows: slice) -> Complexes:
        mask = np.zeros_like(self._before)
        mask[end, rows] = 1
        return mask

    def _shared(self, gains: Complexes) -> Floats:
        """The covariance of one error by which all these channels are multiplied."""
        return _outer(self._data(gains * self._before, gains * self._change))

    def _data(self, before: Signal, change: Signal) -> Floats:
        """In units of the largest phasor of each kind, and with no missing channel."""
        both = [(each / self._largest)[..., self._seen] for each in (before, change)]
        return np.concatenate([part for each in both for part in (each.real, each.imag)], axis=-1)


def _of_terminals(unknowns: Floats) -> Floats:
    """A view of the terminals' own, by terminal."""
    return unknowns[..., at.COMMON :].reshape(*unknowns.shape[:-1], -1, at.EACH)


def _largest(sizes: Floats) -> Floats:
    """For each row, the largest of its quantity at any terminal."""
    return np.asarray(np.maximum(sizes.reshape(-1, 2, 3).max(axis=(0, 2)), 1e-30).repeat(3))


def _outer(column: Floats) -> Floats:
    return np.outer(column, column)
