"""Fits a teed line to the first waves of known faults.

The unknowns are the speed, the difference between the two aerial modes, the speed of each section
that has its own, and each terminal's delay after the first's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from locator.event import Flag, Report
from locator.fitting import calibration
from locator.fitting.calibration import OUTLIER_SHARE, CalibrationError, MisfitError, check_speeds
from locator.fitting.passing import through
from locator.fitting.regression import solve
from locator.fronts.crossing import Crossing, crossings_of
from locator.fronts.lags import SIGMAS
from locator.fronts.pairing import pair_up
from locator.graph import Floats, Position
from locator.line import Line
from locator.velocity import SHAPE_SHARE, ModeVelocity

# The unknowns, in order. The sections' speeds follow, and then the delays.
SPEED, SPLIT, BUS, SECTIONS = range(4)
MODES = {"alpha": 1, "beta": -1}


@dataclass(frozen=True, slots=True)
class KnownPlace:
    name: str
    position: Position
    """An external fault counts as one at the terminal that saw it first."""
    crossings: tuple[Crossing, ...]
    """Measured with the delays of the line that is to be fitted."""
    bus_ns: float = 0.0
    """One standard deviation of the delay that the far buses may have left in its lags."""


def known_place(
    line: Line, name: str, position: Position | None, flags: Sequence[Flag | Report]
) -> KnownPlace:
    uniform, waves = line.uniform(), [flag for flag in flags if isinstance(flag, Flag)]
    clocks_ns = [0] * len(line.terminals)
    pairs, crossings = pair_up(uniform, waves, clocks_ns), list[Crossing]()
    if pairs:
        pair = max(pairs, key=lambda pair: pair.strength_db)
        crossings, _ = crossings_of(uniform, pair, clocks_ns, 0.0)
    if not crossings:
        raise CalibrationError(f"{name}: needs its wave at two terminals or more, on one clock")
    if position is not None:
        return KnownPlace(name, position, tuple(crossings))
    near, passed = crossings[0].near, [through(each.lags) for each in crossings]
    position = line.graph().position(0.0, near, line.graph().first_fork(near))
    crossings = [replace(c, lags=lags) for c, (lags, _) in zip(crossings, passed, strict=True)]
    return KnownPlace(name, position, tuple(crossings), max(bus_ns for _, bus_ns in passed))


def calibrate(line: Line, faults: Sequence[KnownPlace]) -> Line:
    fitted = fit(line, faults)
    worst = max(faults, key=lambda fault: abs(residual_km(line, fitted, fault)))
    unsure_km = max(2 * each.timing_ns for each in worst.crossings) * line.km_per_ns()
    missed_km = abs(residual_km(line, fitted, worst))
    if missed_km > max(OUTLIER_SHARE * line.uniform().length_km, unsure_km):
        raise MisfitError(worst.name, missed_km)
    return fitted


def residual_km(line: Line, fitted: Line, fault: KnownPlace) -> float:
    """How far the fault's worst lag would move it on the fitted line."""
    left_ns = [
        each.best.lag_ns - _lag_ns(line, fitted, fault.position, each, each.best.mode)
        for each in fault.crossings
    ]
    return max(left_ns, key=abs) * fitted.km_per_ns()


def fit(line: Line, faults: Sequence[KnownPlace]) -> Line:
    # The sharpest lag of each mode, between each two terminals.
    seen = [
        (fault, each, lag)
        for fault in faults
        for each in fault.crossings
        for lag in {lag.mode: lag for lag in reversed(each.lags)}.values()
    ]
    speed, _, delay_ns, split = calibration.PRIORS
    if len(faults) >= calibration.FAULTS_FOR_DELAY:
        delay_ns = calibration.WIDE_DELAY_NS
    own_speeds = [speed * bool(section.km_per_s) for section in line.route.sections]
    priors = np.array([speed, split, 1, *own_speeds, *[delay_ns] * (len(line.terminals) - 1)])
    buses_ns = np.array([math.copysign(fault.bus_ns, lag.lag_ns) for fault, _, lag in seen])

    def lags_ns(values: Floats) -> Floats:
        trial = _line(line, values)
        own = [_lag_ns(line, trial, fault.position, each, lag.mode) for fault, each, lag in seen]
        return np.asarray(own + values[BUS] * buses_ns)

    times, noises, rises = np.array([(g.lag_ns, g.noise_ns, g.rise_ns) for *_, g in seen]).T
    solution = solve(lags_ns, times, noises, rises, priors, SHAPE_SHARE)
    fitted = _line(line, solution.values)
    check_speeds(fitted)
    shares = solution.deviations(lambda x: x[SPEED] + x[SPLIT] / 2 * np.array([*MODES.values()]))
    percents = [round(min(100 * SIGMAS * float(share), 20.0), 5) for share in shares]
    delays_ns = solution.deviations(lambda x: x[SECTIONS + len(own_speeds) :])
    update: dict[str, object] = {
        mode: ModeVelocity(km_per_s=fitted.velocity.at(1.0, mode), uncertainty_percent=percent)
        for mode, percent in zip(MODES, percents, strict=True)
    }
    update["uncertainty_percent"] = max(percents)
    # The fit has no dispersion, so what it leaves over counts too.
    scatter_ns = math.hypot(delays_ns.max(), np.median(np.abs(solution.residuals)))
    update["scatter_km"] = round(SIGMAS * scatter_ns * fitted.km_per_ns(), 4)
    return replace(fitted, velocity=fitted.velocity.model_copy(update=update))


def _lag_ns(line: Line, trial: Line, position: Position, crossing: Crossing, mode: str) -> float:
    """What the trial line gives for a lag from which the first line's delays were taken."""
    first_ns, second_ns = (trial.delays_ns[end] - line.delays_ns[end] for end in crossing.ends)
    ways_km = trial.graph().to_terminals(position) @ trial.stretches()
    km = float(ways_km[crossing.ends[1]] - ways_km[crossing.ends[0]])
    return 1e9 * km / trial.velocity.at(1.0, mode) + second_ns - first_ns


def _line(line: Line, values: Floats) -> Line:
    """The line with these changes to its speeds and its delays."""
    km_per_s = line.velocity.km_per_s / max(0.05, 1 - float(values[SPEED]))
    update: dict[str, object] = {
        mode: ModeVelocity.model_construct(
            km_per_s=km_per_s * (1 + sign * float(values[SPLIT]) / 2)
        )
        for mode, sign in MODES.items()
    }
    shares, later_ns = np.split(values[SECTIONS:], [len(line.route.sections)])
    sections = tuple(
        replace(each, km_per_s=each.km_per_s and each.km_per_s / max(0.05, 1 - float(share)))
        for each, share in zip(line.route.sections, shares, strict=True)
    )
    return replace(
        line,
        velocity=line.velocity.model_copy(update=update | {"km_per_s": km_per_s}),
        delays_ns=tuple(np.add(line.delays_ns, [0.0, *later_ns]).tolist()),
        route=replace(line.route, sections=sections),
    )
