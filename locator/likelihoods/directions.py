"""The direction of the lasting change at each terminal.

On ac, a change from the line meets the source behind the terminal. One from the bus meets the line
and the source beyond it, with the opposite sign. On dc, a fault on the line draws more current from
every terminal, and one behind a terminal draws the line's charge out through it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from locator import priors
from locator.disturbance import Disturbance
from locator.hypotheses import Causes, Likelihood
from locator.likelihoods import sides
from locator.measured import direct_current
from locator.measured.profile import is_rated, nominal_v
from locator.measured.signals import AMPERES, VOLTS, without_earth
from locator.measured.snapshots import Snapshots
from locator.priors import LogNormal

# A change is clear if it is this many times its error.
CLEAR = 3.0
# The least that a change from behind meets, as a share of the line's stated reactance.
LEAST_OF_LINE = LogNormal(0.67, 0.2)
# The faulted pole's mean change is at least this share of the largest, and a stroke's is not.
ONE_WAY = 0.3


class _Seen(NamedTuple):
    end: int
    from_bus: bool
    misread: float
    if_from_bus: float = 1.0
    """The odds of the impedance that it met, had the change truly come from the bus."""


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    if not (found := [*(_of_dc if disturbance.line.dc else _of_ac)(disturbance)]):
        return None
    shown = sides.shown(causes := Causes.of(disturbance.line))
    odds = np.ones(shown.shape[:2])
    for end, from_bus, misread, if_from_bus in found:
        odds *= np.where((shown[..., end] < 0) == from_bus, 1.0, misread)
        odds *= np.where(causes.signs[:, end] < 0, if_from_bus, 1.0)
    # A fault on a parallel circuit drives its current through this one, either way.
    return Likelihood(sides.by_cause(causes, odds, parallel=odds[:, 1:-1].mean(axis=1)))


def _of_ac(disturbance: Disturbance) -> Iterator[_Seen]:
    line, seen, sections = disturbance.line, disturbance.snapshots, disturbance.sections
    for end in () if disturbance.scrambled else range(len(line.terminals)):
        ohm, misread = disturbance.sources_ohm.get(end), priors.SELDOM
        if not ohm and seen and seen.whole[end] and seen.reference != "open":
            ohm, misread = _by_phasors(seen, end), priors.AT_TIMES
        if not ohm:
            continue
        unstated = priors.capacitor(line, seen.beating[end] if seen else 0.0)
        banked, if_from_bus = 1.0 if line.series_compensated else unstated / (1 + unstated), 1.0
        if sections and seen and seen.charging_a:
            way_km = line.graph().between(end, line.graph().first_fork(end))
            line_ohm = way_km @ [each.series[1].imag for each in sections.modes]
            if_from_bus = _if_from_bus(abs(ohm), line_ohm, nominal_v(line)) + banked
        # A series capacitor can outweigh the inductance, and turn the sign.
        yield _Seen(
            end, ohm < 0, misread + priors.OFTEN * (banked + disturbance.amid_another), if_from_bus
        )


def _by_phasors(seen: Snapshots, end: int) -> float | None:
    """The reactance that the aerial change met, if it is clear."""
    change = seen.change[end] if seen.reference == "load" else seen.unbalance[end]
    errors = seen.sigma[end] + priors.WANDER * np.abs(seen.before[end]) + seen.drift[end]
    volts, amperes = (without_earth(change[rows, None]) for rows in (VOLTS, AMPERES))
    both = ((volts, errors[VOLTS]), (amperes, errors[AMPERES]))
    if any(np.abs(own).max() <= CLEAR * error.max() for own, error in both):
        return None
    ohm = -complex(np.vdot(amperes, volts) / np.vdot(amperes, amperes))
    return ohm.imag if abs(ohm.imag) > abs(ohm.real) else None


def _if_from_bus(ohm: float, line_ohm: float, level_v: float) -> float:
    source = priors.FAULT_LEVEL_A._replace(median=level_v / priors.FAULT_LEVEL_A.median)
    sigma = math.hypot(LEAST_OF_LINE.sigma, source.sigma / (1 + line_ohm / source.median))
    beyond = LogNormal(line_ohm + source.median, sigma)
    odds = (beyond.density(ohm) + priors.AT_TIMES) / (source.density(ohm) + priors.AT_TIMES)
    return odds * float(LEAST_OF_LINE.below(ohm / line_ohm)) + priors.AT_TIMES / 2


def _of_dc(disturbance: Disturbance) -> Iterator[_Seen]:
    line, measured = disturbance.line, disturbance.measured
    if disturbance.still_miswired:
        return
    voltages = direct_current.swings(measured, "voltage")
    for end, currents in direct_current.swings(measured, "current").items():
        own = voltages.get(end)
        if own and is_rated(line, own) and len(own.mean) == len(currents.mean):
            poles, misread = np.sign(own.steady), priors.SELDOM
        elif len(currents.mean) == 2 and direct_current.is_full_band(line, measured):
            poles, misread = np.array([1, -1]), priors.SELDOM if all(measured) else priors.AT_TIMES
        else:
            continue
        drawn_a = direct_current.mean_changes(currents) * poles
        # The sound pole of a bipole follows the faulted one, and so moves the other way.
        if abs(largest_a := drawn_a[np.abs(drawn_a).argmax()]) > ONE_WAY * currents.peak:
            yield _Seen(end, bool(largest_a < 0), misread)
