"""A whole calibration: from known faults' flags to a tuned line."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from locator import published_velocity
from locator.association.memory import sequences_of
from locator.event import Flag, Report
from locator.fitting.calibration import CalibrationError, KnownFault, calibrate
from locator.fitting.echo_calibration import KnownEcho, calibrate_echoes
from locator.fitting.passing import through
from locator.fronts.crossing import TRANSIT_SLACK, unusable
from locator.fronts.lags import Lag, measure_lags
from locator.fronts.pairing import strongest_at_each_end
from locator.line import Line
from locator.measured.end import Floats
from locator.settings import LocatorSettings

# An open end sends the whole wave back, and the line's losses leave at least this share of it.
OPEN_END_ECHO = 0.2
# An echo is worn by twice the line, which makes it seem slower than a first wave by about this.
ROUND_TRIP_SHARE = 0.0005


@dataclass(frozen=True, slots=True)
class Tuning:
    line: Line
    misfit: float
    echoes: list[KnownEcho]


def known_fault(
    line: Line, name: str, distance_km: float | None, flags: Sequence[Flag | Report]
) -> KnownFault:
    """What one fault's flags offer: a lag if the ends share a clock, and echoes in any case."""
    # The second report of a wave has its echoes.
    waves = list({(f.terminal, f.time_ns): f for f in flags if isinstance(f, Flag)}.values())
    uniform = line.uniform()
    if pairs := [pair for each in sequences_of(uniform, waves) for pair in each.pairs(uniform)]:
        pair = max(pairs, key=lambda pair: pair.strength_db)
        ends = (pair.first.arrival, pair.second.arrival)
        if not unusable(uniform, *ends, pair.count.lag_ns):
            lags = tuple(measure_lags(*ends, pair.count.lag_ns))
            lags, bus_ns = through(lags) if distance_km is None else (lags, 0.0)
            return KnownFault(name, distance_km, lags, ends, bus_ns)
    first, second = (flag.arrival if flag else None for flag in strongest_at_each_end(line, waves))
    if not (first or second):
        raise CalibrationError(f"{name}: its records show no wave")
    if distance_km is None:
        raise CalibrationError(f"{name}: an external fault needs both ends, on one clock")
    return KnownFault(name, distance_km, (), (first, second))


def energisation(line: Line, name: str, flags: Sequence[Flag | Report]) -> KnownFault:
    """A closing breaker's wave, at both ends, or else at one with its echo from the open end."""
    with contextlib.suppress(CalibrationError):
        return known_fault(line, name, None, flags)
    transit_ns = line.uniform().transit_ns()
    slack_ns = max(TRANSIT_SLACK, line.velocity.doubt()) * transit_ns
    arrivals = [flag.arrival for flag in flags if isinstance(flag, Flag) and flag.arrival.traces]
    # The later poles close into the ringing of the first.
    first = min(arrivals, key=lambda arrival: arrival.time_ns, default=None)
    echoes = [
        (trace, echo)
        for trace in (first.traces or () if first else ())
        for echo in trace.echoes
        if abs(echo.delay_ns / 2 - transit_ns) < slack_ns and abs(echo.size) > OPEN_END_ECHO
    ]
    if not (first and echoes):
        raise CalibrationError(f"{name}: shows its wave at one end, and no echo from the other")
    scale_ns = min(trace.scale_ns for trace, _ in echoes)
    largest: dict[tuple[str, str], Lag] = {}
    for trace, echo in sorted(echoes, key=lambda each: abs(each[1].size)):
        if trace.scale_ns == scale_ns:
            front = replace(first, quantity=trace.quantity, mode=trace.mode)
            lag = Lag(front, front, echo.delay_ns / 2, first.uncertainty_ns, 1e9 / first.rate_hz)
            largest[trace.quantity, trace.mode] = lag
    # The closing end's bus splits the echo into two lobes, and either may be the one that is timed.
    means, _ = through([*largest.values()], lobe_ns := scale_ns / 2)
    lags = tuple(replace(lag, noise_ns=lobe_ns / 2) for lag in means)
    bus_ns = math.hypot(lobe_ns, ROUND_TRIP_SHARE * transit_ns)
    return KnownFault(name, None, lags, bus_ns=bus_ns, round_trip=True)


def tune(
    line: Line,
    settings: LocatorSettings,
    faults: Sequence[KnownFault],
    speeds: tuple[Floats, Floats] | None = None,
) -> Tuning:
    """`speeds` is the line's v(f), as frequencies and km/s, for the published velocity function."""
    fit = calibrate(line, faults)
    tuned, echoes = calibrate_echoes(fit.line, faults, settings.reflections == "largest")
    if not echoes and not any(fault.lags for fault in faults):
        raise CalibrationError(
            "no fault has both ends on one clock, and too few echoes fit the distances given"
        )
    near = [echo for echo in echoes if echo.sighting.near]
    distances_km = np.array([echo.sighting.view.along(echo.uniform_km) for echo in near])
    delays_s = np.array([echo.sighting.echo.delay_ns / 1e9 for echo in near])
    curve = line.velocity.published
    if speeds:
        try:
            curve = published_velocity.from_line(*speeds, distances_km, delays_s)
        except ValueError as error:
            raise CalibrationError(f"the published velocity function: {error}") from error
    else:
        with contextlib.suppress(ValueError):  # too few echoes; it is only an extra here
            curve = published_velocity.from_faults(distances_km, delays_s)
    velocity = tuned.velocity.model_copy(update={"published": curve})
    return Tuning(replace(tuned, velocity=velocity), fit.misfit, echoes)
