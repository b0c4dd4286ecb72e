"""A broken conductor: its current falls to what charges it up to the break, and leads by 90°.

A break behind a terminal or on a parallel circuit only moves the load of that phase.
"""

import numpy as np

from locator import priors
from locator.cells import Cells
from locator.disturbance import Disturbance
from locator.graph import Floats
from locator.hypotheses import OPEN_TYPES, Causes, Likelihood, Parts, spot
from locator.measured.profile import ZERO_SUSCEPTANCE, nominal_v
from locator.measured.signals import AMPERES, VOLTS
from locator.methods import CHARGING

# Any other cause moves a current by any of this many factors of e.
ANY_CHANGE = 6.0
# With no impedance, the charging is about this share of the most that it can be, within this σ.
USUAL_CHARGING, GUESS_SIGMA = 0.8, 0.18


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, seen, sections = disturbance.line, disturbance.snapshots, disturbance.sections
    if line.dc or (seen and seen.reference == "open"):
        return None
    if not (seen and seen.reference == "load"):
        return _by_first_waves(disturbance)
    if not (ends := np.flatnonzero(seen.has(AMPERES))).size:
        return None
    graph, causes = line.graph(), Causes.of(line)
    load, during = seen.before[ends, AMPERES], seen.during[ends, AMPERES]
    share = priors.CT / 4 if seen.charging_a else priors.OFTEN
    noise = np.hypot(seen.sigma[ends, AMPERES], share * np.abs(load)) + 1e-9
    anyhow = 1 / (
        np.pi * ANY_CHANGE * (np.abs(during - load) ** 2 + np.abs(load / 2) ** 2 + noise**2)
    )
    lengths_km = np.array([each.length_km for each in graph.branches])
    usual_s = USUAL_CHARGING * seen.charging_a / lengths_km.sum() / (nominal_v(line) or 1)
    per_km, sigma = np.full(lengths_km.size, 1j * usual_s), GUESS_SIGMA
    if sections and seen.charging_a:
        per_km, sigma = np.array([each.shunt[1] for each in sections.modes]), priors.B1
    volts = seen.during[ends, VOLTS]
    volts = volts - (1 - ZERO_SUSCEPTANCE) * volts.mean(axis=1, keepdims=True)
    sigmas = np.where(np.isnan(volts), GUESS_SIGMA, sigma)
    # With no voltage only the current's size can be compared.
    volts = np.where(np.isnan(volts), -1j * nominal_v(line) * np.exp(1j * np.angle(during)), volts)
    phase, main = causes.among(OPEN_TYPES), int(np.abs(load).sum(axis=1).argmax())
    past_a_fork = np.array([graph.between(n, graph.first_fork(n)) == 0 for n in ends.tolist()])

    def elsewhere(moved: float) -> Floats:
        spread = np.hypot(priors.BREAK_SIGMA * np.abs(load), noise)
        return np.asarray((spot(during - load * (1 + moved), spread) / anyhow)[main, phase, None])

    def odds(cells: Cells) -> Parts:
        parts_km = cells.parts_km[:, ends]
        # Past a junction the other legs' load goes on flowing.
        alone = ~(past_a_fork & (parts_km > 0)).any(axis=-1)[..., None]
        due, found = (parts_km @ per_km)[..., None] * volts, np.zeros((cells.sections.size, 3))
        for chance, added_a in (
            (1.0, 0.0),
            (priors.REACTORS, priors.REACTOR * seen.charging_a),
            (priors.UNSTATED_TAP, priors.TAP_A / 2 * bool(seen.charging_a)),
        ):
            spread = np.hypot(np.hypot(noise, added_a), sigmas * np.abs(due))
            # Student's density, of eight degrees of freedom.
            fits = np.where(alone, (1 + np.abs((during - due) / spread) ** 2 / 4) ** -5, 1.0)
            # One current passes all terminals, so its fall counts once.
            gain = np.where(alone, 1 / (np.pi * spread**2 * anyhow), 0.0).max(axis=1)
            found += chance * fits.prod(axis=1) * np.where(alone.any(axis=1), gain, 1.0)
        beside, behind = elsewhere(priors.BREAK_BESIDE), elsewhere(priors.BREAK_BEHIND)
        others = np.where(causes.kinds == "parallel", beside, behind)
        # One open pole is a break at its terminal.
        poles = 1 + found[cells.ways_km.argmin(axis=0)].max(axis=1)[causes.ends]
        rest = np.where(causes.kinds == "breaker", poles, 1.0)
        return {
            None: np.where(causes.is_open, np.where(causes.on_line, found.T[phase], others), rest)
        }

    return Likelihood(odds, method=CHARGING)


def _by_first_waves(disturbance: Disturbance) -> Likelihood | None:
    """A break takes no more than the load from a phase, which few faults keep within."""
    if not any(disturbance.measured):
        return None
    swings = [swing for m in disturbance.measured if m and (swing := m.swing("current"))]
    within = bool(swings) and all(each.peak < 2 * max(each.steady) for each in swings)
    return Likelihood(np.where(Causes.of(disturbance.line).is_open, 5.0 if within else 0.05, 1.0))
