"""Two-ended impedance: at the fault, every terminal's phasors give one voltage.

It holds whatever lies behind the terminals, and whatever the type. Each error of the instruments
and of the line's data is carried to the fault beside the phasors, which gives the covariance of
their mismatch. The load before must meet too, and so measures the ratios and the clocks.
"""

import math
from collections.abc import Mapping

import numpy as np

from locator import priors
from locator.cells import Peak
from locator.graph import Floats
from locator.likelihoods.phasor_errors import State, errors_of, states_of
from locator.likelihoods.places import Fit
from locator.line import Line
from locator.measured.carrying import Flow, Modes, into
from locator.measured.end import Complexes
from locator.measured.sections import Sections
from locator.measured.snapshots import Snapshots
from locator.reasons import Reason

# The mismatch is nearly linear in the place, so the Gauss-Newton method needs few rounds.
ROUNDS = 3


def fits_of(
    line: Line, sections: Sections, seen: Snapshots, shown: Mapping[Reason | None, float]
) -> list[tuple[State, Fit]]:
    """The place on each section in each state. Their chances add up to 1.

    `shown` are the odds of what may be amiss, by other measurements.
    """
    graph, ends = line.graph(), range(len(line.terminals))
    phasors = np.array([seen.before, seen.change + seen.slant])
    errors, states = errors_of(line, sections, seen, phasors), states_of(line, seen)
    factors = np.array([[state.factors.get(e.group, 0.0) for e in errors] for state in states])
    # The axes are the trial, before or the change, the terminal, the quantity and the sequence.
    trials = np.array([phasors, *(phasors + each.phasors for each in errors)])
    trials = trials.reshape(*trials.shape[:-1], 2, 3) @ seen.to_sequences
    terminals = [Flow(trials[:, :, n, 0], trials[:, :, n, 1]) for n in ends]
    series = np.array([np.ones(3), *(each.series for each in errors)])[:, None]
    shunt = np.array([1.0, *(each.shunt for each in errors)])[:, None, None]
    modes = [Modes(each.series * series, each.shunt * shunt) for each in sections.modes]
    least_km = math.hypot(priors.FINEST * sections.length_km, priors.SPAN_KM)
    found: list[tuple[State, Peak, float]] = []
    for n in graph.spanned(ends):
        (start, end), junctions = into(graph, modes, terminals, n)
        assert start and end
        length_km = graph.branches[n].length_km
        km = np.full(len(states), length_km / 2)
        for _ in range(ROUNDS):
            at_km = (km := km.clip(0, length_km))[:, None, None, None]
            near, far = modes[n].carried(at_km, start), modes[n].carried(length_km - at_km, end)
            volts = np.stack(np.broadcast_arrays(near.volts - far.volts, *junctions), axis=-2)
            drawn, falls = near.amperes + far.amperes, np.zeros_like(volts[:, :1])
            falls[..., 0, :] = sections.modes[n].series * drawn[:, :1] * np.c_[[0, 1]]
            missed, slopes = _data(line, volts, drawn), _data(line, falls, 0 * drawn[:, :1])
            columns = (missed[:, 1:] - missed[:, :1]) * factors[..., None]
            covariance = columns.swapaxes(1, 2) @ columns + 1e-3 * np.eye(missed.shape[-1])
            both = np.concatenate([missed[:, :1], slopes], axis=1)
            products = both @ np.linalg.solve(covariance, both.swapaxes(1, 2))
            sharpness = products[:, 1, 1] + length_km**-2
            km = km + products[:, 0, 1] / sharpness
        squares = products[:, 0, 0] - products[:, 0, 1] ** 2 / sharpness
        logs = -(squares + np.linalg.slogdet(covariance)[1] + np.log(sharpness)) / 2
        sigmas_km = np.hypot(sharpness**-0.5, least_km)
        found += zip(states, map(Peak, [n] * km.size, km, sigmas_km), logs, strict=True)
    top = max(log for *_, log in found)
    chances = np.array(
        [state.odds * shown.get(state.amiss, 1.0) * math.exp(log - top) for state, _, log in found]
    )
    return [
        (state, Fit(peak, chance, state.amiss, only_its_section=True))
        for (state, peak, _), chance in zip(found, (chances / chances.sum()).tolist(), strict=True)
    ]


def _data(line: Line, volts: Complexes, drawn: Complexes) -> Floats:
    """What must be 0: the changes' mismatch, the load's, and the current that the load lost."""
    parts = (volts[:, :, 1, :, int(line.line_to_line) :], volts[:, :, 0, :, 1], drawn[:, :, 0, 1:2])
    joined = np.concatenate([each.reshape(*each.shape[:2], -1) for each in parts], axis=-1)
    return np.concatenate([joined.real, joined.imag], axis=-1)
