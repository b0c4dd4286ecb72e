"""The distance from two synchronised ends, with the speed taken from the same fault's echoes.

With a transit time T and t₂ − t₁ = Δ, the first terminal's t₃ and the second's t₄ come T − Δ after
their first fronts, the other two echoes T + Δ after, and the round trip 2T after. So each echo
gives T, whatever its sign, and d = L·(1 − Δ/T)/2 needs no speed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from locator.echoes.lattice import SHORTEST_LENGTH
from locator.echoes.reflections import HELD_UP_NS, RINGING_NS, WEAR, uneven_km
from locator.echoes.views import CLEAN, CLEAR_RATIO, RINGS_FOR_NS, View, timing_ns
from locator.event import Estimate
from locator.fronts.lags import SIGMAS, THREE_SIGMAS, Lag
from locator.line import Line
from locator.methods import ECHO_SPEED
from locator.velocity import LIGHT_KM_PER_S

# An echo that nothing bears out must stand this far above the noise.
LONE_RATIO = 2 * CLEAR_RATIO
# The uncertainty reaches to any other transit time whose echoes weigh this share of the best's.
RIVAL = 0.6
# Echoes are timed less well than first fronts, so they must cut the uncertainty to this share.
GAIN = 0.5


@dataclass(frozen=True, slots=True)
class _Transit:
    """The transit time that one echo gives."""

    wave: tuple[int, int]
    """The terminal, and −1 for the echo after T − Δ, 1 for T + Δ or 0 for the round trip."""
    time_ns: float
    deviation_ns: float
    size: float
    ratio: float
    in_wake: bool
    """Whether it comes so soon that it may be the earth mode, or the fault's own second step."""


def estimate(line: Line, views: Sequence[View], lag: Lag, two_ended: Estimate) -> Estimate | None:
    """Return None if no echo is clear, or if the stated speed gives about as sure a distance."""
    if line.route.rings(line.velocity.km_per_s):
        return None
    if not (groups := _groups([t for view in views for t in _transits(line, view, lag)])):
        return None
    best = groups[0]
    if all(t.in_wake for t in best) or (len(best) == 1 and best[0].ratio < LONE_RATIO):
        return None
    transit_ns, deviation_ns = _mean_ns(best)
    rivals = [group for group in groups if _weight(group) > RIVAL * _weight(best)]
    unsure_ns = SIGMAS * deviation_ns + max(abs(_mean_ns(g)[0] - transit_ns) for g in rivals)
    if abs(lag.lag_ns) >= transit_ns:
        return None

    half_km = line.length_km / 2
    distance_km = half_km * (1 - lag.lag_ns / transit_ns)
    guessed_km = line.velocity.doubt(lag.mode) * (half_km - two_ended.distance_km)
    uncertainty_km = math.hypot(
        math.sqrt(max(0.0, two_ended.uncertainty_km**2 - guessed_km**2)),
        unsure_ns / transit_ns * (half_km - distance_km),
        uneven_km(line, distance_km, transit_ns),
    )
    if uncertainty_km >= GAIN * two_ended.uncertainty_km:
        return None
    return Estimate(
        method=ECHO_SPEED,
        distance_km=round(distance_km, 4),
        uncertainty_km=round(uncertainty_km, 4),
        quantity=two_ended.quantity,
        mode=two_ended.mode,
    )


def _transits(line: Line, view: View, lag: Lag) -> Iterator[_Transit]:
    """Yield the transit time of each clear echo that fits the lag and some likely speed."""
    stated_ns, doubt = line.transit_ns(lag.mode), THREE_SIGMAS * line.velocity.doubt(lag.mode)
    # No wave outruns light, but for a line whose stated length is a little over.
    light_ns = SHORTEST_LENGTH * min(stated_ns, 1e9 * line.length_km / LIGHT_KM_PER_S)
    soonest_ns, latest_ns = max(light_ns, stated_ns * (1 - doubt)), stated_ns * (1 + doubt)
    held_ns = {-1: line.reflection_delays_ns[0], 1: line.reflection_delays_ns[1]}
    held_ns[0] = sum(line.reflection_delays_ns)
    # The arrival's own traces, since a wave that a fault let pass can outgrow the first.
    for trace in view.arrival.traces or ():
        ringing_ns = min(1.0, trace.noise / CLEAN) * RINGING_NS
        for echo in trace.echoes:
            ratio = abs(echo.size) / echo.noise
            if ratio < CLEAR_RATIO or echo.delay_ns < RINGS_FOR_NS:
                continue
            # A terminal reshapes an echo, which moves its peak by about the scale that shows it.
            shape_ns = (trace.scale_ns, HELD_UP_NS, view.arrival.rise_ns, ringing_ns)
            unsure_ns = math.hypot(timing_ns(trace, echo), WEAR * echo.delay_ns, *shape_ns)
            in_wake = echo.delay_ns < view.wake_ns(line.length_km)
            # Near the middle or an end of the line, one echo may be either of two waves.
            for side, held in held_ns.items():
                transits = 1 if side else 2
                time_ns = (echo.delay_ns - held - side * lag.lag_ns) / transits
                deviation_ns = unsure_ns / transits
                if soonest_ns - deviation_ns <= time_ns <= latest_ns + deviation_ns:
                    size = abs(echo.size)
                    yield _Transit((view.end, side), time_ns, deviation_ns, size, ratio, in_wake)


def _groups(transits: Sequence[_Transit]) -> list[list[_Transit]]:
    """The echoes that agree on one transit time, one for each wave, strongest group first."""
    groups = []
    left = sorted(transits, key=lambda t: t.size)
    while left:
        about = [list({t.wave: t for t in left if _agree(each, t)}.values()) for each in left]
        groups.append(best := max(about, key=_weight))
        left = [t for t in left if not any(_agree(t, taken) for taken in best)]
    return groups


def _agree(one: _Transit, other: _Transit) -> bool:
    apart_ns = abs(one.time_ns - other.time_ns)
    return apart_ns <= SIGMAS * math.hypot(one.deviation_ns, other.deviation_ns)


def _mean_ns(group: Sequence[_Transit]) -> tuple[float, float]:
    """The group's transit time, and one standard deviation of it."""
    times, weights = np.array([(t.time_ns, t.deviation_ns**-2) for t in group]).T
    mean_ns = float(np.average(times, weights=weights))
    # The echoes share their wear and their terminals, so several are no surer than the best one.
    scatter = np.average((times - mean_ns) ** 2, weights=weights)
    return mean_ns, math.sqrt(1 / weights.max() + scatter)


def _weight(group: Sequence[_Transit]) -> float:
    """Roots, since an echo from far away is small and counts no less."""
    return sum(math.sqrt(t.size) for t in group)
