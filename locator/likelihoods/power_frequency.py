"""The power frequency: how well each cause's circuit fits all phasors, before and during.

Each cause is fitted by the Gauss-Newton method, with every unknown held to its prior. About that
fit the circuit is linear, so the unknowns are summed out exactly, once for each thing that may be
amiss. A channel's error grows with its own misfit to a sine, so a saturated CT loses its weight.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from locator.disturbance import Disturbance
from locator.graph import Floats
from locator.hypotheses import Cause, Likelihood, Peak, causes_on, log_sum
from locator.likelihoods import circuit as at
from locator.likelihoods.circuit import SEQUENCES, Circuit
from locator.likelihoods.errors import Errors, State, mishaps_of
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.profile import nominal_v
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import Snapshots, snapshots_of
from locator.methods import IMPEDANCE_TWO_ENDED, TAKAGI
from locator.reasons import Reason, reason

# In the first rounds every error counts as this much larger, so that a fit can find its way.
EASED = (30.0, 10.0, 4.0, 2.0, 1.0)
FAR_REACHING = ("inverter", "ct_saturated", "reactors", "tap")
# The rounds that follow, each in the state that fits its cause best.
ROUNDS = 3
# The step for the slopes, in σ, and the furthest that a logarithm moves in one round.
NUDGE, MOST_MOVE = 1e-4, 1.5
# A cause that is this far behind the best in its logarithm gets no peak.
HOPELESS = 12.0
# One that falls behind by the first is fitted no further, and counts as behind by the second.
BEHIND, RULED_OUT = 20.0, 25.0


class _Fit(NamedTuple):
    """Arrays are by cause and state. The place is a share of its section, from the middle."""

    logs: Floats
    places: Floats
    sigmas: Floats
    unknowns: Floats


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, cycles = disturbance.line, disturbance.cycles
    if not cycles or cycles.was_open.any() or not line.impedances():
        return None
    if not (snapshots := snapshots_of(cycles)):
        return None
    sections, level = Sections.of(line, cycles.course.hertz), _level(line, snapshots)
    clocks_rad = [each.doubt_rad / 2 for each in cycles.course.alignments]
    weights = mishaps_of(line, snapshots, cycles.course.hertz)
    states = list(weights)

    def posed(causes: Sequence[Cause]) -> tuple[Circuit, Errors]:
        circuit = Circuit(line, sections, causes, level)
        return circuit, Errors(line, circuit, causes, snapshots, clocks_rad)

    causes, circuit, errors, unknowns = _approached(posed, causes_on(line), states)
    fit = _fitted(circuit, errors, weights, unknowns)
    rows = {cause: n for n, cause in enumerate(causes)}
    totals, fault_ohm = log_sum(fit.logs, axis=1), circuit.fault_ohm(fit.unknowns)

    # Where the circuit does not fit, it says nothing for any cause or place.
    floor = max(float(fit.logs[:, -1].max()), float(totals.max()) - RULED_OUT)

    def log(cause: Cause, along_km: Floats) -> Floats | float:
        if (n := rows.get(cause)) is None:
            return floor
        logs = fit.logs[n] + np.zeros((len(along_km), 1))
        if cause.has_place:
            places = along_km[:, None] / circuit.section_km[n] - 0.5
            # The fit's own wide prior of the place is taken out again.
            logs += (places**2 - ((places - fit.places[n]) / fit.sigmas[n]) ** 2) / 2
            logs -= np.log(fit.sigmas[n])
        logs[:, -1] = floor
        return log_sum(logs, axis=1)

    def mishaps(cause: Cause) -> list[Reason]:
        if cause not in rows:
            return []
        chances = np.exp(fit.logs[rows[cause]] - totals[rows[cause]])
        every = dict.fromkeys(each for state in states for each in state if each not in states[0])
        likely = (m for m in every if chances @ [m in state for state in states] > 0.5)
        return [reason(each.code, terminal=line.terminals[each.end]) for each in likely]

    peaks = [
        Peak(cause.number, km * (0.5 + fit.places[n, best]), km * fit.sigmas[n, best])
        for n, (cause, km) in enumerate(zip(causes, circuit.section_km, strict=True))
        if cause.kind == "line"
        and fit.logs[n, best := fit.logs[n].argmax()] > totals.max() - HOPELESS
    ]
    method = IMPEDANCE_TWO_ENDED if len(cycles.course.ends) > 1 else TAKAGI
    return Likelihood(
        method, log, peaks, mishaps, dict(zip(causes, fault_ohm.tolist(), strict=True))
    )


def _level(line: Line, snapshots: Snapshots) -> complex:
    """Currents alone show the voltage's angle only by the fault, whose current lags it."""
    volts = (snapshots.before[:, VOLTS] @ SEQUENCES.T)[:, 1]
    if np.isfinite(volts).any():
        return complex(volts[np.isfinite(volts)][0])
    drawn = np.nan_to_num((snapshots.during - snapshots.before)[:, AMPERES] @ SEQUENCES.T)[:, 1]
    return complex(nominal_v(line) * np.exp(1j * (np.angle(drawn[np.abs(drawn).argmax()]) + 1)))


def _approached(
    posed: Callable[[Sequence[Cause]], tuple[Circuit, Errors]],
    causes: list[Cause],
    states: list[State],
) -> tuple[list[Cause], Circuit, Errors, Floats]:
    """Bring each cause near to its fit, and leave out those that fall far behind on the way."""
    # These rounds take some things to be amiss, since a fit could not reach them later.
    easy = tuple(dict.fromkeys(m for state in states for m in state if m.code in FAR_REACHING))
    circuit, errors = posed(causes)
    unknowns = errors.first_guess()
    for eased in EASED:
        slopes, missed, change = _linearised(circuit, errors, unknowns)
        sigmas, noise = errors.in_state(easy, unknowns, change)
        # Only what all causes share is eased, or a large fault would pay for its own errors.
        logs, means, _ = _summed_out(slopes, missed, sigmas, noise + errors.common * (eased**2 - 1))
        unknowns = errors.moved(unknowns, means, MOST_MOVE)
        # The best type at each place goes on in any case, since its fit may only be slow.
        leaders = {causes[n][:2]: n for n in np.argsort(logs)}.values()
        kept = sorted({*leaders, *np.flatnonzero(logs > logs.max() - BEHIND).tolist()})
        causes, unknowns = [causes[n] for n in kept], unknowns[kept]
        circuit, errors = posed(causes)
    return causes, circuit, errors, unknowns


def _fitted(
    circuit: Circuit, errors: Errors, weights: dict[State, float], unknowns: Floats
) -> _Fit:
    fits = []
    for _ in range(ROUNDS):
        fits.append(_round(circuit, errors, weights, unknowns))
        unknowns = fits[-1].unknowns
    every = _Fit(*map(np.array, zip(*fits, strict=True)))
    best = every.logs.max(axis=2).argmax(axis=0), np.arange(len(unknowns))
    return _Fit(*(each[best] for each in every))


def _round(circuit: Circuit, errors: Errors, weights: dict[State, float], unknowns: Floats) -> _Fit:
    slopes, missed, change = _linearised(circuit, errors, unknowns)
    spreads = (errors.in_state(state, unknowns, change) for state in weights)
    sigmas, noise = (np.stack(own, axis=1) for own in zip(*spreads, strict=True))
    logs, means, place_sigmas = _summed_out(slopes[:, None], missed[:, None], sigmas, noise)
    # A linear fit may promise what the circuit cannot give, so each is tried and pays for the gap.
    tried = errors.moved(unknowns[:, None], means, MOST_MOVE)
    gaps = errors.missed(*circuit.readings(tried)) - missed[:, None] + means @ slopes.swapaxes(1, 2)
    weighted = np.linalg.solve(_covariance(slopes[:, None], sigmas, noise)[1], gaps[..., None])
    logs = logs + np.array([*weights.values()]) - np.sum(gaps * weighted[..., 0], axis=-1) / 2
    best = np.arange(len(logs)), logs.argmax(axis=1)
    return _Fit(logs, means[..., at.PLACE], place_sigmas, tried[best])


def _linearised(
    circuit: Circuit, errors: Errors, unknowns: Floats
) -> tuple[Floats, Floats, Complexes]:
    """J and r of r = J·unknowns + noise, and the changes that the unknowns give."""
    nudges = NUDGE * errors.scales
    trials = unknowns[:, None] + np.vstack([0 * nudges, np.diag(nudges)])
    before, change = circuit.readings(trials)
    missed = errors.missed(before, change)
    slopes = (missed[:, :1] - missed[:, 1:]).swapaxes(1, 2) / nudges
    return slopes, missed[:, 0] + np.einsum("cnp,cp->cn", slopes, unknowns), change[:, 0]


def _summed_out(
    slopes: Floats, missed: Floats, sigmas: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """log N(r; 0, J·Σ·Jᵀ + noise), the unknowns' means, and the σ of the place."""
    scaled, covariance = _covariance(slopes, sigmas, noise)
    place = scaled[..., at.PLACE]
    solved = np.linalg.solve(covariance, np.stack(np.broadcast_arrays(missed, place), axis=-1))
    logs = -(np.sum(missed * solved[..., 0], axis=-1) + np.linalg.slogdet(covariance)[1]) / 2
    left = np.maximum(1 - np.sum(place * solved[..., 1], axis=-1), 1e-12)
    means = sigmas * (solved[..., None, :, 0] @ scaled)[..., 0, :]
    return logs, means, sigmas[..., at.PLACE] * np.sqrt(left)


def _covariance(slopes: Floats, sigmas: Floats, noise: Floats) -> tuple[Floats, Floats]:
    scaled = slopes * sigmas[..., None, :]
    return scaled, scaled @ scaled.swapaxes(-1, -2) + noise
