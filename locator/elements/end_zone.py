"""Gives the likelier reading of a lag of about one transit, from voltages alone.

No polarity tells a fault on the bus from one in the last spans of the line. The bus and all behind
it are far likelier, but only while a sharp lag leaves next to no line short of the bus.
"""

import math
from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.echoes import earth_mode
from locator.evidence import Evidence, Hypotheses
from locator.fronts.crossing import Crossing
from locator.fronts.lags import SIGMAS
from locator.methods import TWO_ENDED
from locator.reasons import reason
from locator.velocity import LIGHT_KM_PER_S

# Light is this much faster than the usual guess, so no wave crosses the line sooner by more.
SPEED_SLACK = 0.006
# So many faults lie behind a terminal that a lag must fall short by this many uncertainties.
SLACKS = 2.0
# A front crosses an overhead line in this many times light's transit of its stated length, with
# this standard deviation. A line whose settings are slower than the last factor is not overhead.
OF_LIGHT, OF_LIGHT_DOUBT, OVERHEAD = 1.005, 0.006, 1.03
# The bus is chosen while it stands for no more than this share of the line. If half of all
# disturbances are on the line, that choice is right 97 times in 100.
MOST_HIDDEN = 0.0075
# Further out than this many standard deviations, a lag's errors are not normal.
FURTHEST_Z = 5.0


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    found = [
        _by_crossing(disturbance, crossing)
        for crossing in disturbance.fitting_crossings
        if crossing.by_voltages and crossing.may_have_passed(disturbance.line)
    ]
    # On a teed line, every lag must speak for the bus.
    outside = Hypotheses.of(disturbance.line).off_line
    yield from [each for each in found if each.allows != outside] or found


def _by_crossing(disturbance: Disturbance, crossing: Crossing) -> Evidence:
    line, lag, cycles = disturbance.line, crossing.best, disturbance.cycles
    places, (share, slack), way = (
        Hypotheses.of(line),
        crossing.transits(line),
        line.way(*crossing.ends),
    )
    doubt, transit_ns = line.velocity.doubt(lag.mode), way.transit_ns(lag.mode)
    light = 1e9 * way.length_km / LIGHT_KM_PER_S / transit_ns
    soonest = max(1 - doubt, min(1.0, light))
    if share < soonest - SLACKS * slack - SPEED_SLACK:
        return Evidence(allows=places.anything - places.behind[crossing.near], method=TWO_ENDED)
    zone_km = (max(0.0, 1 - share) + doubt + slack) * way.length_km / 2
    # No front passes a dc line's reactor, so there the lag alone says nothing for the bus.
    outside = not line.dc and _hidden_share(share, slack, doubt, light) < MOST_HIDDEN
    # An earth mode that has fallen behind at the nearer terminal has come a long way.
    arrival = disturbance.arrivals[crossing.near]
    if arrival and disturbance.earthed and (reach := earth_mode.reach_km(line, arrival)):
        outside = outside or reach[0] > 2 * zone_km
    # After a fault such a wave is a breaker's, which may be closing onto that fault.
    outside = outside and not (cycles and cycles.was_down)
    return Evidence(
        allows=places.off_line if outside else places.anything,
        because=reason("end_zone", km=zone_km, terminal=line.terminals[crossing.near]),
        method=TWO_ENDED,
    )


def _hidden_share(share: float, slack: float, doubt: float, light: float) -> float:
    """How much of the line gives this lag as often as the bus does. All count in set transits.

    The true transit is normal about μ, and the lag errs by σ with it. With z = (share − μ)/σ, a
    fault somewhere on the line is σ·(1 − Φ(z)) / 2φ(z) times as likely to give it as the bus.
    """
    mean, variance = 1.0, (doubt / SIGMAS) ** 2
    if light * OVERHEAD > 1:
        weight = variance / (variance + OF_LIGHT_DOUBT**2)
        mean, variance = mean + weight * (OF_LIGHT * light - mean), (1 - weight) * variance
    sigma = math.sqrt(variance + (slack / SIGMAS) ** 2)
    z = min(max((share - mean) / sigma, -FURTHEST_Z), FURTHEST_Z)
    return sigma * math.erfc(z / math.sqrt(2)) * math.exp(z**2 / 2) * math.sqrt(math.pi / 8)
