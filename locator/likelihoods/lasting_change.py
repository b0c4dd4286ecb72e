"""How large a change is left once the first waves have passed.

A fault goes on drawing at least the current of the wave that it launched. A switched load draws
little, and a stroke of lightning leaves only the line's own ringing.
"""

import numpy as np

from detectors.excerpt import CYCLE
from detectors.measurement import Measurement, Swing
from locator import priors
from locator.disturbance import Disturbance
from locator.graph import Floats
from locator.hypotheses import Causes, Likelihood
from locator.line import Line
from locator.measured.direct_current import is_full_band
from locator.measured.profile import SURGE_OHM, is_rated, nominal_v
from locator.measured.signals import AMPERES, SPREAD, VOLTS, fitted_phasors, until_gap
from locator.measured.snapshots import Snapshots

# This share of all sizes fits no cause.
ANY_SIZE = 1e-5
# A sound line stands at no less than this share of its rating, and carries no more natural loads.
LEAST_LEVEL, MOST_LOAD = 0.9, 1.5
# A high-pass channel takes off the load too, so an ac current's must be this share of its wave.
LEAST_LOAD = 0.02
# Reflections and ringing raise a wave by far less than this factor.
GROWN = 10.0
# In a quarter of a cycle a fault's change passes 0.7 of its peak. By the second time a stroke's
# ringing has died away, and no breaker has opened yet.
LEAST_SAMPLES, LATEST = CYCLE // 4, 9 * CYCLE // 4


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    causes, seen = Causes.of(disturbance.line), disturbance.snapshots
    sizes = _by_size(disturbance.line, seen) if seen and seen.reference != "open" else None
    if (lasts := _lasts(disturbance)) is None:
        if sizes is None and _outgrew_its_front(disturbance):
            sizes = causes.by_kind(stroke=priors.OFTEN)
        return None if sizes is None else Likelihood(sizes)
    # A weak terminal feeds a fault little, so it takes all terminals to be sure.
    fault = lasts + priors.SELDOM * (priors.AT_TIMES if all(disturbance.measured) else 1)
    if sizes is not None:
        return Likelihood(sizes * np.where(causes.draws, fault, 1.0))
    other, stroke = lasts + priors.AT_TIMES / 2, 1 - lasts + priors.SELDOM * priors.AT_TIMES
    odds = {
        "parallel": lasts + 2 * priors.OFTEN,
        "stroke": stroke,
        "nothing": stroke + priors.OFTEN,
    }
    return Likelihood(np.where(causes.draws, fault, causes.by_kind(other, **odds)))


def _outgrew_its_front(disturbance: Disturbance) -> bool:
    """A stroke's first wave is its largest, but a fault at a voltage zero goes on growing."""
    return any(
        swing.peak > GROWN * max(sizes)
        for arrival, report in zip(disturbance.arrivals, disturbance.measured, strict=True)
        if arrival and report and (swing := report.swing("current"))
        if (sizes := [abs(f.main_size) for f in arrival.fronts if f.quantity == "current"])
    )


def _by_size(line: Line, seen: Snapshots) -> Floats | None:
    level_v = np.fmax(np.abs(seen.before), np.abs(seen.during))[:, VOLTS].max(axis=1)
    natural_a = nominal_v(line) / SURGE_OHM if seen.charging_a else np.nan
    scales = np.c_[level_v + 1e-30, np.full_like(level_v, natural_a)].repeat(3, axis=1)
    if not (known := np.isfinite(scales * seen.during)).any():
        return None

    def largest(values: Floats) -> float:
        shares = np.where(known, values / scales, 0.0)
        return float(shares[:, VOLTS].max() + shares[:, AMPERES].max())

    moved, drift = np.abs(seen.change), priors.DRIFT * seen.drift
    if seen.reference == "none":
        # With no load to go by, a fault shows by its unbalance, its sag or its sheer current.
        least_v = LEAST_LEVEL * nominal_v(line) * bool(seen.charging_a)
        beyond = np.abs(seen.during) - np.repeat([least_v, MOST_LOAD * natural_a], 3)
        moved = np.abs(seen.unbalance) + np.maximum(beyond * np.repeat([-1, 1], 3), 0)
        drift = seen.drift
    noise = largest(1.5 * seen.sigma + priors.WANDER * np.abs(seen.before) + drift) + 1e-9
    size, with_currents = max(largest(moved), noise), int(known[:, AMPERES].any())
    odds = {kind: own[with_currents].density(size, noise) for kind, own in priors.SIZES.items()}
    causes = Causes.of(line)
    found = np.where(causes.is_open, odds["open"], causes.by_kind(**odds))
    # Three faulted phases may then show nothing at all.
    hidden = (causes.types == "ABC") * (seen.reference == "none") * priors.AT_TIMES * odds["stroke"]
    return np.asarray(found + hidden + ANY_SIZE)


def _lasts(disturbance: Disturbance) -> float | None:
    """The chance that as much is left of the first waves as a fault leaves, if that can be told."""
    line, measured = disturbance.line, disturbance.measured
    if disturbance.operation or disturbance.ends_a_fault:
        return None
    changes, least = [], priors.LEFT_OF_DC if line.dc else priors.LEFT_OF_AC
    for end, report in enumerate(measured if not line.dc or is_full_band(line, measured) else ()):
        for swing in (each for each in report.swings if each.band == "waves") if report else ():
            if not report or (size := _left(disturbance, end, report, swing)) is None:
                continue
            if swing.quantity == "voltage":
                changes += [(swing.peak, size)] * is_rated(line, swing)
            elif line.dc or max(swing.steady) > LEAST_LOAD * swing.peak:
                # A current counts as the voltage of the wave that would carry it.
                changes.append((SURGE_OHM * swing.peak, SURGE_OHM * size))
                least = priors.LEFT_OF_CURRENT
    if not changes:
        return None
    first, left = np.max(changes, axis=0)
    return float(least.below(left / (first + 1e-30)))


def _left(disturbance: Disturbance, end: int, report: Measurement, swing: Swing) -> float | None:
    """The peak value of the change that lasts in one quantity."""
    if swing.mean:
        if swing.quantity == "voltage" or not report.transient:
            return max(map(abs, swing.mean))
        # A stroke's charge drains through the reactors in a few milliseconds.
        amperes = report.transient.excerpt.values()[report.rows("current")]
        return float(np.abs(amperes[:, amperes.shape[1] // 2 :].mean(axis=1)).max())
    cycles, rows = disturbance.cycles, VOLTS if swing.quantity == "voltage" else AMPERES
    if not cycles or end not in cycles.course.has(rows):
        return None
    span = slice(cycles.grown + SPREAD, min(cycles.stop, cycles.grown + LATEST))
    later = until_gap(cycles.course.increments[end, rows, span])
    # The changes may count from a later onset, and are then all 0 until it.
    if later.shape[1] < LEAST_SAMPLES or not later.any():
        return None
    # Only the power frequency counts, since the line rings on after a stroke.
    return float(2**0.5 * np.abs(fitted_phasors(later[:, -CYCLE:])).max())
