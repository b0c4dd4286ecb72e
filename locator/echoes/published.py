"""The published methods: each of the six formulas and the velocity function, as estimates."""

import math
from collections.abc import Callable, Sequence

from locator import formulas
from locator.echoes.lattice import priors
from locator.echoes.reflections import Sighting
from locator.echoes.views import HELD_UP_NS, WEAR, View, timing_ns
from locator.event import Estimate
from locator.fronts.lags import SIGMAS, Lag
from locator.line import Line

# The second reflection is looked for this near to where the first puts it, as a share of 2L/v.
SEARCH = 0.01

_Formula = Callable[[dict[str, float]], float]


def by_largest(line: Line, view: View) -> tuple[Sighting, ...]:
    """Take the largest echo, tell t₃ from t₄ by its polarity, then look for the other."""
    trace, round_trip_ns = view.best, 2 * line.transit_ns(view.best.mode)
    echoes = [e for e in trace.echoes if e.delay_ns < (1 - SEARCH / 2) * round_trip_ns]
    if not echoes:
        return ()
    largest = max(echoes, key=lambda echo: abs(echo.size))
    signs = [sign for sign, _ in priors(line, [view])]
    near = largest.size * signs[view.end] < 0
    wanted = signs[1 - view.end] if near else -signs[view.end]
    others = [
        echo
        for echo in echoes
        if echo is not largest
        and echo.size * wanted > 0
        and abs(echo.delay_ns + largest.delay_ns - round_trip_ns) < SEARCH * round_trip_ns
    ]
    found = [Sighting(view, near, trace, largest)]
    if others:
        found.append(Sighting(view, not near, trace, max(others, key=lambda e: abs(e.size))))
    return tuple(found)


def estimates(line: Line, sightings: Sequence[Sighting], lag: Lag | None) -> list[Estimate]:
    """Each formula for which one end's sightings, and the lag between the ends, give the times."""
    if not sightings:
        return []
    view, trace = sightings[0].view, sightings[0].trace
    # Each input, and one standard deviation of it.
    speed = line.velocity.at(1.0, trace.mode)
    known = {"v": (speed, speed * line.velocity.doubt(trace.mode) / SIGMAS)}
    for s in sightings:
        unsure_ns = math.hypot(timing_ns(s.trace, s.echo), HELD_UP_NS, WEAR * s.echo.delay_ns)
        known["t3" if s.near else "t4"] = (s.echo.delay_ns / 1e9, unsure_ns / 1e9)
    if lag:
        t2_s = (-lag.lag_ns if view.end else lag.lag_ns) / 1e9
        known["t2"] = (t2_s, lag.deviation_ns(line.velocity.shape_share) / 1e9)
    values = {name: value for name, (value, _) in known.items()}
    found = []
    for method, formula in _formulas(line).items():
        try:
            own_km = formula(values)
            moves = [formula(values | {k: v + s}) - own_km for k, (v, s) in known.items()]
        except (KeyError, ZeroDivisionError):
            continue
        if 0 <= own_km <= line.length_km:
            found.append(
                Estimate(
                    method=method,
                    distance_km=round(view.along(own_km), 4),
                    uncertainty_km=round(SIGMAS * math.hypot(*moves), 4),
                    quantity=trace.quantity,
                    mode=trace.mode,
                    terminal=line.terminals[view.end],
                )
            )
    return found


def _formulas(line: Line) -> dict[str, _Formula]:
    km = line.length_km
    table: dict[str, _Formula] = {
        "near_reflection": lambda x: formulas.near_reflection(x["v"], 0, x["t3"]),
        "far_reflection": lambda x: formulas.far_reflection(km, x["v"], 0, x["t4"]),
        "both_reflections": lambda x: formulas.both_reflections(km, 0, x["t3"], x["t4"]),
        "two_ended_near": lambda x: formulas.two_ended_near(km, 0, x["t2"], x["t3"]),
        "two_ended_far": lambda x: formulas.two_ended_far(km, 0, x["t2"], x["t4"]),
    }
    if curve := line.velocity.published:
        table["velocity_function"] = lambda x: (
            curve.distance_km(x["t3"]) if "t3" in x else km - curve.distance_km(x["t4"])
        )
    return table
