"""The verdict on one wave that both ends saw."""

import math
from dataclasses import replace

from detectors import Arrival
from locator.event import Estimate, FaultEvent
from locator.fronts.direction import came_from_behind, passed_through
from locator.fronts.lags import (
    QUANTITY_SKEW_NS,
    Lag,
    clock_deviation_ns,
    clock_has_failed,
    measure_lags,
)
from locator.line import Line
from locator.velocity import LIGHT_KM_PER_S

METHOD = "two_ended"
SIGMAS = 2.0  # 95 in 100
# Below this a sample is over 15 km of line, and what it shows is not the front.
LOWEST_RATE_HZ = 10_000.0
# A distance less sure than this share of the line is no help to a crew.
MOST_UNCERTAIN = 0.1
# Times this good, as a share of the line, outweigh the polarities.
SHARP = 0.01
# Voltage and current fronts wear differently, and so differ in speed by up to this share.
QUANTITY_SPEED = 0.002
# A wave that passes through takes within this share of the transit time that the settings give.
TRANSIT_SLACK = 0.03
# Light is this much faster than the usual guess, so no wave crosses the line sooner by more.
VOLTAGE_ONLY_SLACK = 0.006


def judge(
    line: Line, first: Arrival, second: Arrival, offset_ns: int, locked_ns: float
) -> tuple[FaultEvent, Lag | None]:
    """The verdict, and its lag. There is no lag if the two times cannot be compared.

    `offset_ns` is how far the second clock is ahead, and `locked_ns` how good a locked one is.
    """
    correction_ns = offset_ns + line.delays_ns[1] - line.delays_ns[0]
    lags = [lag.near_end(line.transit_ns()) for lag in measure_lags(first, second, correction_ns)]
    clocks_ns = math.hypot(
        *(clock_deviation_ns(e.clock_quality, locked_ns) for e in (first, second))
    )
    lags.sort(key=lambda lag: _rank(line, lag))
    best = lags[0]
    event = FaultEvent(
        line=line.name,
        time_ns=min(first.time_ns, second.time_ns - offset_ns),
        status="undetermined",
    )
    if reasons := unusable(line, first, second, best.lag_ns):
        return replace(event, warnings=tuple(reasons)), None

    timing_ns = SIGMAS * math.hypot(best.deviation_ns(line.velocity.shape_share), clocks_ns)
    timing_km = timing_ns * line.km_per_ns()
    if timing_km > MOST_UNCERTAIN * line.length_km:
        cause = (
            "clocks are"
            if clocks_ns > best.deviation_ns(line.velocity.shape_share)
            else "fronts are"
        )
        reason = f"the {cause} too uncertain: the distance could be out by {timing_km:.3g} km"
        return replace(event, warnings=(reason,)), None if clocks_ns > best.noise_ns else best
    if abs(best.lag_ns) - timing_ns > line.transit_ns() * (
        1 + max(TRANSIT_SLACK, line.velocity.doubt())
    ):
        reason = (
            f"the waves came {abs(best.lag_ns) / 1e3:.1f} µs apart, but one crosses the line in "
            f"{line.transit_ns() / 1e3:.1f} µs: check the clocks, length_km and km_per_s"
        )
        return replace(event, warnings=(reason,)), None
    return _placed(line, event, (first, second), lags, clocks_ns, timing_ns), best


def _placed(
    line: Line,
    event: FaultEvent,
    ends: tuple[Arrival, Arrival],
    lags: list[Lag],
    clocks_ns: float,
    timing_ns: float,
) -> FaultEvent:
    (first, second), best = ends, lags[0]
    estimates = [_estimate(line, lag, clocks_ns) for lag in lags]

    through = passed_through(lags, first if best.lag_ns > 0 else second)
    if verdict := _at_the_ends(line, event, best, timing_ns, through):
        return verdict
    if came_from_behind(first) and came_from_behind(second):
        reason = (
            "at both ends the wave came from the bus: the fault is on a parallel line, "
            "or the currents are not positive into the line"
        )
        return replace(event, warnings=(reason,))

    warnings = []
    if through:
        reason = "the currents have the polarity of an external fault"
        if timing_ns * line.km_per_ns() > SHARP * line.length_km:
            return replace(
                event, warnings=(f"{reason}, and the fronts are too slow to confirm it",)
            )
        warnings.append(f"{reason}: check their wiring")
    chosen = estimates[0]
    spread_km = _spread_km(line, lags, estimates)
    uncertainty_km = math.hypot(chosen.uncertainty_km, spread_km)
    if spread_km > chosen.uncertainty_km:
        warnings.append(f"the modes and quantities disagree by {spread_km:.3g} km")
    if spread_km > MOST_UNCERTAIN * line.length_km:
        return replace(event, estimates=tuple(estimates), warnings=tuple(warnings))
    travel_ns = line.travel_ns(chosen.distance_km, best.mode) + line.delays_ns[0]
    return FaultEvent(
        line=line.name,
        time_ns=best.first.time_ns - round(travel_ns),
        status="located",
        distance_km=chosen.distance_km,
        uncertainty_km=round(uncertainty_km, 4),
        method=METHOD,
        estimates=tuple(estimates),
        warnings=tuple(warnings),
    )


def _rank(line: Line, lag: Lag) -> float:
    speed_ns = line.velocity.doubt(lag.mode) * min(abs(lag.lag_ns), line.transit_ns())
    # What all modes share must not drown the differences between them.
    shared_ns = min(line.velocity.doubt("alpha"), line.velocity.doubt("beta")) * abs(lag.lag_ns)
    return math.hypot(SIGMAS * lag.cost_ns(line.velocity.quantity), max(0.0, speed_ns - shared_ns))


def unfit(name: str, arrival: Arrival) -> list[str]:
    """What is wrong with one end's time by itself."""
    reasons = [f"the clock at {name} has failed"] if clock_has_failed(arrival) else []
    if arrival.rate_hz < LOWEST_RATE_HZ:
        reasons.append(f"{arrival.rate_hz:.0f} Hz at {name} is too slow to time a travelling wave")
    return reasons


def unusable(line: Line, first: Arrival, second: Arrival, lag_ns: float) -> list[str]:
    """Why the times of these arrivals cannot be compared, if there is a reason."""
    reasons = []
    transit_ns = line.transit_ns() * (1 + TRANSIT_SLACK)
    ends = zip(line.terminals, (first, second), (second, first), (-lag_ns, lag_ns), strict=True)
    for name, end, other, later_ns in ends:
        reasons += unfit(name, end)
        if end.since_gap_ns is not None:
            # The first front came at most a transit before the other end's, if that is a first too.
            needed_ns = later_ns + transit_ns
            if other.since_gap_ns is not None:
                needed_ns = max(needed_ns, 2 * transit_ns)
            if end.since_gap_ns < needed_ns:
                reasons.append(f"{name} lost samples just before, so it may have seen a reflection")
    return reasons


def _estimate(line: Line, lag: Lag, clocks_ns: float) -> Estimate:
    distance_km = line.distance_km(lag.lag_ns, lag.mode)
    km_per_ns = line.km_per_ns(lag.mode)
    uncertainty_km = math.hypot(
        SIGMAS * math.hypot(lag.deviation_ns(line.velocity.shape_share), clocks_ns) * km_per_ns,
        line.velocity.doubt(lag.mode) * (line.length_km / 2 - distance_km),
        line.velocity.scatter_km,
    )
    return Estimate(
        method=METHOD,
        distance_km=round(distance_km, 4),
        uncertainty_km=round(uncertainty_km, 4),
        quantity=lag.quantity,
        mode=lag.mode,
    )


def _spread_km(line: Line, lags: list[Lag], estimates: list[Estimate]) -> float:
    """The largest disagreement with the best lag that the other's own doubt does not explain."""
    km_per_ns = line.km_per_ns()
    spread_km = 0.0
    for lag, estimate in zip(lags[1:], estimates[1:], strict=True):
        apart_km = abs(estimate.distance_km - estimates[0].distance_km)
        skew_ns = (lag.quantity != lags[0].quantity) * (
            QUANTITY_SKEW_NS + QUANTITY_SPEED * abs(lag.lag_ns)
        )
        explained_km = (SIGMAS * lag.deviation_ns(line.velocity.shape_share) + skew_ns) * km_per_ns
        spread_km = max(spread_km, apart_km - explained_km)
    return spread_km


def _at_the_ends(
    line: Line, event: FaultEvent, lag: Lag, timing_ns: float, through: bool | None
) -> FaultEvent | None:
    """The verdict when the lag is about a whole transit. None when the fault is on the line."""
    transit_ns, doubt = line.transit_ns(lag.mode), line.velocity.doubt(lag.mode)
    timing_ns += 2 * line.velocity.scatter_km / line.length_km * transit_ns
    share, slack = abs(lag.lag_ns) / transit_ns, timing_ns / transit_ns
    near = line.terminals[0 if lag.lag_ns > 0 else 1]
    if through:
        external = share >= 1 - max(TRANSIT_SLACK, doubt) - slack
        return replace(event, status="external", method=METHOD) if external else None
    if through is False:
        reason = f"the currents put the fault on the line, but the times put it behind {near}"
        return replace(event, warnings=(reason,)) if share > 1 + slack else None

    soonest = max(1 - doubt, min(1.0, 1e9 * line.length_km / LIGHT_KM_PER_S / transit_ns))
    if share < soonest - slack:
        return None
    zone_km = (max(0.0, 1 - share) + doubt + slack) * line.length_km / 2
    reason = f"without currents, a fault within {zone_km:.2g} km of {near} looks like one behind it"
    if share < 1 - VOLTAGE_ONLY_SLACK - slack:
        return replace(event, warnings=(reason,))
    return replace(event, status="external", method=METHOD, warnings=(reason,))
