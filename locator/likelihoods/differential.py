"""The current differential: what enters the line and does not leave it is a fault's current.

    I_d = Σ I − what the sound line draws

Before the disturbance that sum checks the wiring, and shows a tap or a wrong ratio. During it, I_d
is nothing but errors for any cause but a fault on the line, which draws it in its own phases.
"""

from typing import NamedTuple

import numpy as np

from locator import priors
from locator.disturbance import Disturbance
from locator.graph import Floats
from locator.hypotheses import AC_TYPES, Causes, Likelihood, bell, summed
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.poles import Bools
from locator.measured.profile import SURGE_OHM, nominal_v
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import Snapshots
from locator.reasons import Reason, reason

# A fault's current is these shares of all that the terminals feed, so often.
OF_FED, HOW_OFTEN = np.array([1.0, 0.3, 0.1]), np.array([0.97, 0.025, 0.005])
# The earth current of a fault of two phases and of three, as a share of their own.
EARTH_OF_TWO, EARTH_OF_THREE = 0.5, 0.05
# The charging current follows the terminals' voltages within this share of their change.
CHARGING = 0.25
# With no voltages, the earth mode's is taken to be about this share of the rating.
EARTH_MODE = 0.15


class _State(NamedTuple):
    amiss: Reason | None
    odds: float
    errors: Floats
    """The covariance of I_d, between the phases."""
    load_a: float = 0.0
    """The σ that it adds to the sum of the loads."""


class _Balance(NamedTuple):
    amiss: list[Reason | None]
    odds: Floats
    """By state and wiring, with what the load shows."""
    densities: Floats
    """Those of I_d, by state and wiring, and then for each type and for a sound line."""


def _shape(fault_type: str) -> Floats:
    """The covariance of a unit of its current, between the phases."""
    faulted = np.array([phase in fault_type for phase in "ABC"], float)
    earth = np.outer(faulted, faulted) / faulted.sum()
    share = [1.0, EARTH_OF_TWO * fault_type.endswith("G"), EARTH_OF_THREE][int(faulted.sum()) - 1]
    return np.asarray(np.diag(faulted) - (1 - share**2) * earth + priors.CT**2 * np.eye(3))


_SHAPES = np.array([_shape(each) for each in AC_TYPES])


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    if not (balance := _balance(disturbance)):
        return None
    causes, found = Causes.of(disturbance.line), balance.odds[..., None] * balance.densities
    columns = np.where(causes.draws, causes.among(AC_TYPES)[:, None], -1)
    parts = summed(zip(balance.amiss, found[:, :, columns], strict=True))
    *drawn, sound = found.sum(axis=0)[0]
    code = "current_enters" if max(drawn) > sound else "current_passes"
    return Likelihood(lambda _: parts, grounds=[reason(code)])


def amiss(disturbance: Disturbance) -> dict[Reason | None, float]:
    """The odds of each thing that may be amiss, by the sound phases of a fault on the line."""
    if not (balance := _balance(disturbance)):
        return {}
    found = balance.densities[:, 0, :-1].sum(axis=1) + 1e-300
    plain = found[0] + priors.ROUGH[0] * found[1]
    return {each: own / plain for each, own in zip(balance.amiss, found, strict=True) if each}


def _balance(disturbance: Disturbance) -> _Balance | None:
    line, cycles, seen = disturbance.line, disturbance.cycles, disturbance.snapshots
    if not (seen and seen.has(AMPERES).any()) or disturbance.scrambled:
        return None
    # A terminal that is open has nothing to report, and the first to close meets the others open.
    silent = ~seen.has(AMPERES) & ~seen.is_open.all(axis=1)
    closing = disturbance.operation and disturbance.operation.closed and seen.reference == "open"
    if silent.any() and not closing:
        return None
    causes = Causes.of(line)
    before, during = (np.nan_to_num(each[:, AMPERES]) for each in (seen.before, seen.during))
    unit, level = _voltages(seen)
    kept = causes.signs @ before / unit
    # The middle phase, since one may have been leaking.
    standing = np.median(kept.real, axis=1) + 1j * np.median(kept.imag, axis=1)
    follows = np.nan_to_num(level, nan=1.0) * (not seen.is_open.any())
    lost = causes.signs @ during - standing[:, None] * unit * follows
    # Secondary amperes cannot be held against the line's charging.
    charging_a = seen.charging_a or priors.SLIP * float(
        np.abs(before + during * (not before.any())).mean()
    )
    states = _states(line, seen, level, charging_a)
    if silent.any() and cycles:
        states = _with_through_load(line, seen, states, cycles.was_open[~silent])
    odds = np.c_[[each.odds for each in states]]
    if seen.reference == "load":
        odds = odds * _of_load(line, seen, standing, charging_a, [s.load_a for s in states])

    errors = np.array([each.errors for each in states])
    fed_a = max(np.abs(during - before).sum(axis=0).max(), np.abs(lost).max(axis=1).min())
    faults = errors[:, None, None] + np.multiply.outer((fed_a * OF_FED) ** 2, _SHAPES)
    inside = np.einsum("sftw,f->swt", _density(lost, faults), HOW_OFTEN)
    densities = np.concatenate([inside, _density(lost, errors)[..., None]], axis=-1)
    return _Balance([each.amiss for each in states], odds, densities)


def _voltages(seen: Snapshots) -> tuple[Complexes, Complexes]:
    """Each phase's angle before, and its voltage as a share of what it was, or else NaN."""
    has, unit = seen.has(VOLTS), seen.from_sequences[1]
    if not has.any() or seen.reference != "load":
        return unit, np.full(3, np.nan + 0j)
    before, during = seen.before[has, VOLTS].mean(axis=0), seen.during[has, VOLTS].mean(axis=0)
    positive = np.mean(before / unit) + 1e-30
    return unit * positive / abs(positive), during / (unit * positive)


def _states(line: Line, seen: Snapshots, level: Complexes, charging_a: float) -> list[_State]:
    before, during, change, sigma, misfit = (
        np.nan_to_num(np.abs(each[:, AMPERES]))
        for each in (seen.before, seen.during, seen.change, seen.sigma, seen.misfit)
    )
    sag = float(np.abs(np.nan_to_num(level - 1, nan=1.0)).max())
    charged = 1.0 if seen.reference != "load" or seen.is_open.any() else CHARGING * sag
    usual = np.square(sigma).sum(axis=0) + priors.CT**2 * np.square(during).sum(axis=0)
    # A clock turns only the current that passes through.
    usual += (seen.clocks_rad.max() * np.sort(change, axis=0)[-2]) ** 2
    usual += (charged**2 + priors.COUPLED**2) * charging_a**2 + 1e-12
    earth = np.nan_to_num(abs((level * seen.from_sequences[1]).mean()), nan=EARTH_MODE)
    tap = (sag * priors.TAP_A) ** 2 * np.eye(3) + (earth * priors.TAP_EARTH_A) ** 2
    plain, load_a = np.diag(usual) + tap * bool(line.graph().taps()), float(before.mean())
    worst = int(seen.distortion.argmax())
    saturated = plain + np.diag(priors.SATURATED**2 * np.square(misfit).sum(axis=0))
    scaled = plain + np.diag(priors.SLIP * change.max(axis=0)) ** 2
    return [
        _State(None, 1.0, plain),
        *(
            _State(None, odds, plain * factor**2, factor * priors.CT * load_a)
            for odds, factor in (priors.ROUGH, priors.MISFIT)
        ),
        _State(
            reason("tap"), priors.UNSTATED_TAP * bool(seen.charging_a), plain + tap, priors.TAP_A
        ),
        _State(reason("wrong_scale"), priors.WRONG_SCALE, scaled, priors.SLIP * load_a),
        _State(
            reason("ct_saturated", terminal=line.terminals[worst]),
            float(priors.saturation(seen.distortion)[worst]),
            saturated,
        ),
    ]


def _with_through_load(
    line: Line, seen: Snapshots, states: list[_State], was_open: Bools
) -> list[_State]:
    """A silent terminal takes the load of the poles that stayed closed, or of all three."""
    own_a = np.nanmax(np.abs(seen.during[:, AMPERES]), axis=0)
    stayed = np.diag((own_a * ~was_open.any(axis=0)) ** 2)
    load_a = nominal_v(line) / SURGE_OHM if seen.charging_a else own_a.min()
    unit = seen.from_sequences[1]
    balanced = load_a**2 * np.outer(unit, unit.conj()) + (priors.OFTEN * own_a.min()) ** 2 * np.eye(
        3
    )
    both = ((1.0, stayed), (priors.OFTEN, balanced))
    return [s._replace(odds=s.odds * k, errors=s.errors + own) for s in states for k, own in both]


def _of_load(
    line: Line, seen: Snapshots, standing: Complexes, charging_a: float, added_a: list[float]
) -> Floats:
    """The density of the loads' sum, by state and wiring."""
    load_a = np.nanmean(np.abs(seen.before[:, AMPERES]))
    errors_a = [
        np.nanmax(seen.sigma_before[:, AMPERES]),
        (priors.CT + seen.clocks_rad.max()) * load_a,
    ]
    floor_a = np.linalg.norm([*errors_a, priors.TAP_A * bool(line.graph().taps()), 1e-6])
    sigmas_a = np.hypot(added_a, floor_a)[:, None]
    # The line's charging leads the voltage, and its reactors take up to all of that.
    # Corona, and a CT's angle at so small a current, put a little of it in phase.
    in_phase = 3 * priors.COUPLED if seen.has(VOLTS).any() else 0.5
    real = bell(standing.real, np.hypot(sigmas_a, in_phase * charging_a))
    return np.asarray(real * bell(standing.imag, np.hypot(sigmas_a, charging_a / 2)))


def _density(amperes: Complexes, covariances: Floats) -> Floats:
    """The complex normal one, with the wirings along a last axis."""
    squares = np.einsum("wi,...ij,wj->...w", amperes.conj(), np.linalg.inv(covariances), amperes)
    return np.asarray(np.exp(-squares.real) / np.linalg.det(covariances).real[..., None])
