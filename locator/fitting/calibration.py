"""Fits the velocity function to the first waves of known faults.

The unknowns are the speed, the dispersion, the delay between the terminals, the difference between
the two aerial modes, and the speed of each section that has its own. An external fault counts as
one at the terminal that saw it first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors import Arrival
from locator.fitting.regression import Solution, solve
from locator.fronts.lags import SIGMAS, Lag
from locator.line import Line
from locator.measured.end import Floats
from locator.velocity import (
    FASTEST_KM_PER_S,
    MOST_DISPERSION,
    SHAPE_SHARE,
    SLOWEST_KM_PER_S,
    ModeVelocity,
)

# Standard deviations of the priors: the delay in ns, the others as shares. Then come the far bus's
# delay, in units of each fault's `bus_ns`, and the sections.
SPEED, DISPERSION, DELAY, SPLIT, BUS, SECTIONS = range(6)
# The standard deviations of the priors, in the order of those parameters.
PRIORS = (0.05, 0.005, 1_000.0, 0.01)
# With this many faults, spread along the line, the delay is measured and needs no narrow prior.
FAULTS_FOR_DELAY, WIDE_DELAY_NS = 3, 20_000.0
# On an untransposed line the aerial modes differ by about this much.
UNSEEN_MODE_PERCENT = 1.5
# A fault that the fit misses by this share of the line has a wrong distance or a wrong record.
OUTLIER_SHARE = 0.005
ADVICE = "check the distances, the order of the records and length_km"


class CalibrationError(ValueError):
    """The known faults do not fit one line."""


class MisfitError(CalibrationError):
    """One known fault does not fit with the others."""

    def __init__(self, name: str, missed_km: float) -> None:
        super().__init__(f"{name}: is {missed_km:.3g} km from the best fit to all faults; {ADVICE}")
        self.name, self.missed_km = name, missed_km


@dataclass(frozen=True, slots=True)
class KnownFault:
    name: str
    distance_km: float | None
    """None for an external fault."""
    lags: tuple[Lag, ...]
    """Measured with no delay taken off. There are none without two ends on one clock."""
    ends: tuple[Arrival | None, Arrival | None] = (None, None)
    bus_ns: float = 0.0
    """One standard deviation of the delay that a bus may have left in each such fault's lags."""
    round_trip: bool = False
    """Its lag is half the time to the far end's echo, and so holds no terminal's delay."""


@dataclass(frozen=True, slots=True)
class Fit:
    line: Line
    misfit: float
    """The mean squared residual, in units of the lags' own deviations."""


def calibrate(line: Line, faults: Sequence[KnownFault]) -> Fit:
    faults = [fault for fault in faults if fault.lags]
    if not faults:
        return Fit(line, 0.0)
    fit = _fit(line, faults)
    for fault in sorted(faults, key=lambda fault: -abs(residual_km(fit.line, fault))):
        missed_km = abs(residual_km(fit.line, fault))
        lag = _best(line, fault.lags)
        lag = lag.near_end(line.uniform().transit_ns())
        unsure_km = 4 * lag.deviation_ns(0.1) * line.km_per_ns()
        if missed_km > max(OUTLIER_SHARE * line.length_km, unsure_km):
            raise MisfitError(fault.name, missed_km)
    return fit


def residual_km(line: Line, fault: KnownFault) -> float:
    """Measured less known, by the fault's sharpest lag, at the line's common speed."""
    lag = _best(line, fault.lags)
    (expected_ns,) = _lags_ns(line, [(_place_km(line, fault), lag.mode)])
    return float(expected_ns - lag.lag_ns) * line.km_per_ns(lag.mode)


def left_out_km(line: Line, faults: Sequence[KnownFault], fault: KnownFault) -> float | None:
    """The fault's residual under a fit to the others alone, if they make one."""
    others = [other for other in faults if other is not fault and other.lags]
    try:
        return residual_km(_fit(line, others).line, fault) if others else None
    except CalibrationError:
        return None


def _best(line: Line, lags: Sequence[Lag]) -> Lag:
    return min(lags, key=lambda lag: lag.cost_ns(line.velocity.quantity))


def _place_km(line: Line, fault: KnownFault) -> float | None:
    """Return the place that an external fault stands for, or None for a round trip."""
    if fault.distance_km is not None or fault.round_trip:
        return fault.distance_km
    return 0.0 if _best(line, fault.lags).lag_ns > 0 else line.length_km


def _lags_ns(line: Line, places: Sequence[tuple[float | None, str]]) -> Floats:
    uniform, delay_ns = line.uniform(), line.delays_ns[1] - line.delays_ns[0]
    return np.array(
        [
            uniform.transit_ns(mode)
            if km is None
            else uniform.lag_ns(line.uniform_km(km), mode) + delay_ns
            for km, mode in places
        ]
    )


def _fit(line: Line, faults: Sequence[KnownFault]) -> Fit:
    quantities = [_best(line, fault.lags).quantity for fault in faults]
    line = _with(line, quantity=max(("voltage", "current"), key=quantities.count))
    places, lags, buses_ns = [], [], []
    for fault in faults:
        for mode in sorted({lag.mode for lag in fault.lags}):
            places.append((_place_km(line, fault), mode))
            lag = _best(line, [lag for lag in fault.lags if lag.mode == mode])
            lags.append(lag.near_end(line.uniform().transit_ns()))
            buses_ns.append(math.copysign(fault.bus_ns, lag.lag_ns))
    own_speeds = [PRIORS[SPEED] * bool(section.km_per_s) for section in line.route.sections]
    priors = np.array([*PRIORS, 1.0, *own_speeds])
    spread_km = np.ptp([km for km, _ in places if km is not None] or [0.0])
    if len(faults) >= FAULTS_FOR_DELAY and spread_km > line.length_km / 3:
        priors[DELAY] = WIDE_DELAY_NS

    def solved() -> Solution:
        times, noises, rises = np.array([(lag.lag_ns, lag.noise_ns, lag.rise_ns) for lag in lags]).T
        return solve(
            lambda x: _lags_ns(_line(line, x), places) + x[BUS] * np.array(buses_ns),
            times,
            noises,
            rises,
            priors.copy(),
            SHAPE_SHARE,
        )

    modes = {mode for _, mode in places} & {"alpha", "beta"}
    solution = solved()
    split, split_doubt = abs(solution.values[SPLIT]), solution.deviations(lambda x: x)[SPLIT]
    # One fault alone cannot tell a difference of the modes from a badly timed front.
    if len(faults) < 2 or len(modes) < 2 or split < 3 * split_doubt:
        priors[SPLIT] = 0.0
        solution = solved()
    fitted = _with_doubts(line, solution, places[0][1])
    check_speeds(fitted)
    if len(modes) == 1 and fitted.velocity.uncertainty_percent < UNSEEN_MODE_PERCENT:
        unseen = ({"alpha", "beta"} - modes).pop()
        fitted = _with(fitted, **{unseen: ModeVelocity(uncertainty_percent=UNSEEN_MODE_PERCENT)})
    if all(fault.round_trip for fault in faults):
        # They tell nothing of the delay between the terminals, so what was known of it stands.
        fitted = _with(fitted, scatter_km=line.velocity.scatter_km)
    ratios = solution.residuals / [lag.deviation_ns(0.1) for lag in lags]
    return Fit(fitted, float((ratios**2).mean()))


def _with(line: Line, **velocity: object) -> Line:
    return replace(line, velocity=line.velocity.model_copy(update=velocity))


def _with_doubts(line: Line, solution: Solution, mode: str) -> Line:
    """What the fit leaves open: an amount in the middle of the line, and more toward its ends."""
    fitted = _line(line, solution.values)
    places = [(share * line.length_km, mode) for share in (0.0, 0.25, 0.5, 1.0)]
    first, quarter, middle, last = solution.deviations(lambda x: _lags_ns(_line(line, x), places))
    further_ns = math.sqrt(max(0.0, (first**2 + last**2) / 2 - middle**2))
    # A dispersion that the faults leave open shows neither at the ends nor in the middle.
    middle = math.sqrt(max(middle**2, quarter**2 - (further_ns / 2) ** 2))
    return _with(
        fitted,
        uncertainty_percent=round(min(100 * SIGMAS * further_ns / line.transit_ns(), 20.0), 5),
        scatter_km=round(SIGMAS * float(middle) * fitted.km_per_ns(), 4),
        shape_share=round(min(solution.excess, 10.0), 4),
    )


def check_speeds(line: Line) -> None:
    speeds = [line.velocity.at(1.0, mode) for mode in ("alpha", "beta")]
    for km_per_s in speeds + [s.km_per_s for s in line.route.sections if s.km_per_s]:
        if not SLOWEST_KM_PER_S <= km_per_s <= FASTEST_KM_PER_S:
            raise CalibrationError(
                f"the faults give a speed of {km_per_s:.0f} km/s, which no line has; {ADVICE}"
            )


def _line(line: Line, values: Floats) -> Line:
    """The line with these unknowns, which are changes to its speeds and its second delay."""

    def faster(km_per_s: float, share: float) -> float:
        return km_per_s / max(0.05, 1 - float(share))

    km_per_s, split = faster(line.velocity.km_per_s, values[SPEED]), float(values[SPLIT]) / 2
    modes = {
        mode: ModeVelocity.model_construct(
            km_per_s=km_per_s * (1 + sign * split) if split else None
        )
        for mode, sign in (("alpha", 1), ("beta", -1))
    }
    dispersion = float(np.clip(values[DISPERSION], -MOST_DISPERSION, MOST_DISPERSION))
    sections = tuple(
        replace(section, km_per_s=section.km_per_s and faster(section.km_per_s, share))
        for section, share in zip(line.route.sections, values[SECTIONS:], strict=True)
    )
    return replace(
        _with(line, km_per_s=km_per_s, dispersion=dispersion, **modes),
        delays_ns=(line.delays_ns[0], line.delays_ns[1] + float(values[DELAY])),
        route=replace(line.route, sections=sections),
    )
