"""Fits the velocity function to known faults.

The unknowns are the speed, the dispersion, the delay between the terminals, and the difference
between the two aerial modes. Each has a prior, so that a single fault moves only what it can
measure. An external fault counts as one at the terminal that saw it first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from locator.lags import Lag
from locator.line import Line
from locator.two_ended import SIGMAS
from locator.velocity import (
    FASTEST_KM_PER_S,
    MOST_DISPERSION,
    SLOWEST_KM_PER_S,
    ModeVelocity,
    Velocity,
)

_Floats = NDArray[np.float64]

# Standard deviations of the priors: speed, dispersion and mode split as shares, the delay in ns.
SPEED, DISPERSION, DELAY, SPLIT = range(4)
PRIORS = np.array([0.05, 0.005, 1_000.0, 0.01])
# With this many faults, spread along the line, the delay is measured and needs no narrow prior.
FAULTS_FOR_DELAY, WIDE_DELAY_NS = 3, 20_000.0
# On an untransposed line the aerial modes differ by about this much.
UNSEEN_MODE_PERCENT = 1.5
# A fault that the fit misses by this share of the line has a wrong distance or a wrong record.
OUTLIER_SHARE = 0.005


class CalibrationError(ValueError):
    """The known faults do not fit one line."""


@dataclass(frozen=True, slots=True)
class KnownFault:
    name: str
    distance_km: float | None
    """None for an external fault."""
    lags: tuple[Lag, ...]
    """Measured with no delay taken off."""


@dataclass(frozen=True, slots=True)
class Fit:
    line: Line
    misfit: float
    """The mean squared residual, in units of the lags' own deviations."""


@dataclass(frozen=True, slots=True)
class _Point:
    distance_km: float
    mode: str
    lag_ns: float
    deviation_ns: float


def calibrate(line: Line, faults: Sequence[KnownFault]) -> Fit:
    fit = _fit(line, faults)
    km_per_ns = line.km_per_ns()
    for fault in sorted(faults, key=lambda fault: -abs(residual_km(fit.line, fault))):
        missed_km = abs(residual_km(fit.line, fault))
        unsure_km = 4 * _best(line, fault.lags).deviation_ns(0.1) * km_per_ns
        if missed_km > max(OUTLIER_SHARE * line.length_km, unsure_km):
            raise CalibrationError(
                f"{fault.name}: is {missed_km:.3g} km from the best fit to all the faults; "
                "check the distances, the order of the records and length_km"
            )
    return fit


def residual_km(line: Line, fault: KnownFault) -> float:
    """Measured less known, by the fault's sharpest lag."""
    lag = _best(line, fault.lags)
    expected_ns = line.lag_ns(_place_km(line, fault), lag.mode)
    measured_ns = lag.lag_ns - line.delays_ns[1] + line.delays_ns[0]
    return (expected_ns - measured_ns) * line.km_per_ns(lag.mode)


def left_out_km(line: Line, faults: Sequence[KnownFault], fault: KnownFault) -> float | None:
    """The fault's residual under a fit to the others alone, if they make one."""
    others = [other for other in faults if other is not fault]
    try:
        return residual_km(_fit(line, others).line, fault) if others else None
    except CalibrationError:
        return None


def _best(line: Line, lags: Sequence[Lag]) -> Lag:
    return min(lags, key=lambda lag: lag.cost_ns(line.velocity.quantity))


def _on_sharper_quantity(line: Line, faults: Sequence[KnownFault]) -> Line:
    chosen = [_best(line, fault.lags).quantity for fault in faults]
    quantity = max(("voltage", "current"), key=chosen.count)
    return replace(line, velocity=line.velocity.model_copy(update={"quantity": quantity}))


def _place_km(line: Line, fault: KnownFault) -> float:
    if fault.distance_km is not None:
        return fault.distance_km
    return 0.0 if _best(line, fault.lags).lag_ns > 0 else line.length_km


def _fit(line: Line, faults: Sequence[KnownFault]) -> Fit:
    line, points = _on_sharper_quantity(line, faults), []
    for fault in faults:
        for mode in sorted({lag.mode for lag in fault.lags}):
            lag = _best(line, [lag for lag in fault.lags if lag.mode == mode])
            points.append(_Point(_place_km(line, fault), mode, lag.lag_ns, lag.deviation_ns(0.1)))
    priors = PRIORS.copy()
    places = [point.distance_km for point in points]
    if len(faults) >= FAULTS_FOR_DELAY and max(places) - min(places) > line.length_km / 3:
        priors[DELAY] = WIDE_DELAY_NS
    modes = {point.mode for point in points} & {"alpha", "beta"}

    values, deviations, misfit = _solve(line, points, priors)
    split_percent = 100 * (abs(values[SPLIT]) + SIGMAS * deviations[SPLIT])
    # One fault alone cannot tell a difference of the modes from a badly timed front.
    if len(faults) < 2 or len(modes) < 2 or abs(values[SPLIT]) < 3 * deviations[SPLIT]:
        priors[SPLIT] = 0.0
        values, deviations, misfit = _solve(line, points, priors)
    fitted = _line(line, values)
    _check_speeds(fitted.velocity)

    percent = 100 * SIGMAS * math.hypot(deviations[SPEED], deviations[SPLIT])
    if len(modes) == 2 and not priors[SPLIT]:
        percent = max(percent, min(split_percent, UNSEEN_MODE_PERCENT / 2))
    km_per_ns = fitted.km_per_ns()
    typical_ns = float(np.median([point.deviation_ns for point in points]))
    scatter_ns = math.hypot(deviations[DELAY], typical_ns * math.sqrt(max(0.0, misfit - 1)))
    update: dict[str, object] = {
        "uncertainty_percent": round(min(percent, 20.0), 4),
        "scatter_km": round(SIGMAS * scatter_ns * km_per_ns, 4),
    }
    if len(modes) == 1 and percent < UNSEEN_MODE_PERCENT:
        unseen = ({"alpha", "beta"} - modes).pop()
        update[unseen] = ModeVelocity(uncertainty_percent=UNSEEN_MODE_PERCENT)
    return Fit(replace(fitted, velocity=fitted.velocity.model_copy(update=update)), misfit)


def _check_speeds(velocity: Velocity) -> None:
    for km_per_s in (velocity.at(1.0, "alpha"), velocity.at(1.0, "beta")):
        if not SLOWEST_KM_PER_S <= km_per_s <= FASTEST_KM_PER_S:
            raise CalibrationError(
                f"the faults give a speed of {km_per_s:.0f} km/s, which no line has; "
                "check the distances, the order of the records and length_km"
            )


def _line(line: Line, values: _Floats) -> Line:
    """The line with these unknowns, which are changes to its speed and its second delay."""
    km_per_s = line.velocity.km_per_s / max(0.05, 1 - float(values[SPEED]))
    split = float(values[SPLIT]) / 2
    modes = {
        mode: ModeVelocity.model_construct(km_per_s=km_per_s * (1 + sign * split))
        for mode, sign in (("alpha", 1), ("beta", -1))
        if split
    }
    velocity = Velocity.model_construct(
        km_per_s=km_per_s,
        dispersion=float(np.clip(values[DISPERSION], -MOST_DISPERSION, MOST_DISPERSION)),
        exponent=line.velocity.exponent,
        quantity=line.velocity.quantity,
    ).model_copy(update=modes)
    delays_ns = (line.delays_ns[0], line.delays_ns[1] + float(values[DELAY]))
    return replace(line, velocity=velocity, delays_ns=delays_ns)


def _solve(line: Line, points: list[_Point], priors: _Floats) -> tuple[_Floats, _Floats, float]:
    """Gauss-Newton in units of the priors: the unknowns, their deviations, and the misfit."""

    def residuals(scaled: _Floats) -> _Floats:
        trial = _line(line, scaled * priors)
        delay_ns = trial.delays_ns[1] - trial.delays_ns[0]
        return np.array(
            [
                (p.lag_ns - delay_ns - trial.lag_ns(p.distance_km, p.mode)) / p.deviation_ns
                for p in points
            ]
        )

    scaled, variance = np.zeros(priors.size), 1.0
    for _ in range(8):
        here = residuals(scaled)
        slopes = np.array(
            [(here - residuals(scaled + 1e-4 * e)) / 1e-4 for e in np.eye(priors.size)]
        )
        covariance = np.linalg.inv(slopes @ slopes.T / variance + np.eye(priors.size))
        scaled = scaled + covariance @ (slopes @ here / variance - scaled)
        squares = float((residuals(scaled) ** 2).sum())
        # The lags' own deviations count as one more observation of the scatter.
        freedom = len(points) - (priors.size - float(np.trace(covariance)))
        variance = (1 + squares) / (1 + freedom)
    deviations = np.sqrt(np.diag(covariance)) * priors
    return scaled * priors, deviations, squares / len(points)
