"""Whether the waves that the terminals send back to the fault bear a place out.

A terminal reflects the first wave, and then passes on the echoes of the lines behind it, which are
often the larger. All of these reach the fault. Each comes back inverted, and goes on upright to the
far end, a round trip to the fault after it left. A neighbouring line's echo that is taken for the
fault's has no such returns.

Each echo that is due counts by how unlikely it is to have come by chance, and against the place if
it is missing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors import Arrival, Echo, Trace
from locator.echoes.lattice import stretch_range
from locator.echoes.views import CLEAR_RATIO, View
from locator.measured.end import Floats

# An echo that is due is found this often, and is the nth largest with a chance of 1/(RANKS·n).
FOUND, RANKS = 0.5, 3.0
# A bus's capacitance holds an echo up by about this much, and wear by this share of its delay.
HELD_UP_NS, WEAR = 3_000.0, 0.002
# Smaller echoes do not come back above the noise. Only the largest few are followed.
LEAST_SENT, MOST_SENT = 0.12, 3
# Bound the grid of places and speeds, whatever the line and the rate.
MOST_STEPS, SPEEDS = 1_500, 15
# Places within this share of the line are one, since its length and its speed are no surer.
BLUR = 0.004


@dataclass(frozen=True, slots=True)
class Odds:
    distances_km: Floats
    logs: Floats
    """The logarithm of how much likelier the echoes are from a fault there than by chance."""
    blur_km: float

    def at(self, distance_km: float) -> float:
        return float(self.logs[np.abs(self.distances_km - distance_km) <= self.blur_km].max())

    def lead(self, distance_km: float) -> float:
        """Return a place's lead over all but its mirror image, whose echoes have its delays."""
        places_km = np.c_[[distance_km, self.distances_km[-1] - distance_km]]
        others = (np.abs(self.distances_km - places_km) > 4 * self.blur_km).all(axis=0)
        return self.at(distance_km) - float(self.logs[others].max(initial=0))


def odds_of(views: Sequence[View]) -> Odds:
    line, scale_ns = views[0].line, min(t.scale_ns for view in views for t in view.traces)
    round_trip_ns = 2 * line.transit_ns()
    step_ns = max(scale_ns / 2, round_trip_ns / MOST_STEPS)
    distances_km = np.linspace(0, line.length_km, math.ceil(round_trip_ns / step_ns) + 1)
    stretches = np.linspace(*stretch_range(line, views)[:2], SPEEDS)
    slack_ns = round_trip_ns * (stretches[1] - stretches[0]) / 2
    found = {view.end: _found(view.arrival, round_trip_ns, step_ns, slack_ns) for view in views}
    sent = {view.end: _passed_on(view.arrival) for view in views}
    logs = np.zeros((SPEEDS, distances_km.size))
    for end, own_km in enumerate((distances_km, line.length_km - distances_km)):
        due_ns = np.outer(stretches, own_km / line.km_per_ns())
        # Until the wave that left is over, it hides its own return.
        apart = due_ns > 4 * scale_ns + 2 * HELD_UP_NS
        # The terminal's own reflection leaves at once, with a sign that is not known.
        for delay_ns, sign in ((0.0, 0), *sent.get(end, ())):
            at = np.rint((due_ns + delay_ns + HELD_UP_NS) / step_ns).astype(np.intp)
            for other, by_sign in found.items():
                logs += apart * by_sign[-sign if other == end else sign].take(at, mode="clip")
    blur_km = (_reach_ns(scale_ns, round_trip_ns / 2) + step_ns) * line.km_per_ns() / 2
    return Odds(distances_km, logs.max(axis=0), blur_km + BLUR * line.length_km)


def _reach_ns(scale_ns: float, delay_ns: float) -> float:
    return math.hypot(1.2 * scale_ns, HELD_UP_NS, WEAR * delay_ns)


def _found(arrival: Arrival, round_trip_ns: float, step_ns: float, slack_ns: float) -> Floats:
    """What a wave from the line counts for at each delay, by its sign. Row 0 is for either."""
    count = math.ceil(arrival.traced_ns / step_ns)
    ratios = np.zeros((2, count + 1))
    for trace in arrival.traces or ():
        ranks = [0, 0]
        for echo in sorted(trace.echoes, key=lambda each: -abs(each.size)):
            if _twin_sign(arrival, trace, echo) < 0:
                continue
            ranks[side := int(echo.size < 0)] += 1
            share = echo.delay_ns / round_trip_ns
            reach_ns = max(_reach_ns(trace.scale_ns, echo.delay_ns), share * slack_ns, step_ns)
            ratio = round_trip_ns / (2 * reach_ns) / (RANKS * ranks[side])
            low, high = (round((echo.delay_ns + n * reach_ns) / step_ns) for n in (-1, 1))
            own = ratios[side, max(0, low) : high + 1]
            np.maximum(own, ratio, out=own)
    logs = np.log(1 - FOUND + FOUND * np.vstack([ratios.sum(axis=0) / 2, ratios]))
    logs[:, count] = 0  # nothing is known of later times
    return np.asarray(logs)


def _passed_on(arrival: Arrival) -> Iterator[tuple[float, int]]:
    """The delay and the voltage's sign of the largest echoes that may have come from behind."""
    echoes = [
        (abs(echo.size), echo, trace)
        for trace in arrival.traces or ()
        for echo in trace.echoes
        if abs(echo.size) >= max(LEAST_SENT, CLEAR_RATIO * echo.noise)
        and _twin_sign(arrival, trace, echo) <= 0
    ]
    taken: list[float] = []
    coarsest_ns = max(trace.scale_ns for trace in arrival.traces or ())
    for _, echo, trace in sorted(echoes, key=lambda each: -each[0]):
        if len(taken) < MOST_SENT and all(
            abs(echo.delay_ns - ns) > 3 * coarsest_ns for ns in taken
        ):
            taken.append(echo.delay_ns)
            # Such a wave runs the other way than the first, so its current is inverted.
            yield echo.delay_ns, 1 if (echo.size > 0) == (trace.quantity == "voltage") else -1


def _twin_sign(arrival: Arrival, trace: Trace, echo: Echo) -> int:
    """1 if the other quantity shows that it came from the line, −1 from behind, and else 0."""
    twins = [
        twin
        for other in arrival.traces or ()
        if other.quantity != trace.quantity
        for twin in other.echoes
        if abs(twin.delay_ns - echo.delay_ns) < 1.5 * max(trace.scale_ns, other.scale_ns)
    ]
    twin = max(twins, key=lambda each: abs(each.size), default=None)
    return 0 if twin is None else 1 if twin.size * echo.size > 0 else -1
