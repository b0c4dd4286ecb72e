"""Gives the likelier reading of a lag of about one transit, from voltages alone.

No polarity tells a fault on the bus from one in the last spans of the line. The bus and all behind
it are far likelier, but only while the lag leaves next to no line between the fault and the bus.
"""

from collections.abc import Iterator

import numpy as np

from locator.disturbance import Disturbance
from locator.echoes import earth_mode
from locator.evidence import Evidence, Hypotheses
from locator.fronts.crossing import Crossing
from locator.measured.cycles import Cycles
from locator.measured.profile import UP
from locator.measured.signals import SPREAD, VOLTS, known
from locator.methods import TWO_ENDED
from locator.reasons import reason
from locator.velocity import LIGHT_KM_PER_S

# Light is this much faster than the usual guess, so no wave crosses the line sooner by more.
SPEED_SLACK = 0.006
# A vague time is no evidence, so it makes up for no more than this share of a transit.
MOST_SLACK = 0.006
# So many faults lie behind a terminal that a lag must fall short by this many uncertainties.
SLACKS = 2.0
# A vaguer time takes too much of the line for the bus, unless the voltages could show its trip.
VAGUE = 0.04


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    for crossing in disturbance.fitting_crossings:
        by_voltages = not any(lag.quantity == "current" for lag in crossing.lags)
        if by_voltages and crossing.may_have_passed(disturbance.line):
            yield _by_crossing(disturbance, crossing)


def _by_crossing(disturbance: Disturbance, crossing: Crossing) -> Evidence:
    line, lag, cycles = disturbance.line, crossing.best, disturbance.cycles
    places, (share, slack), way = (
        Hypotheses.of(line),
        crossing.transits(line),
        line.way(*crossing.ends),
    )
    doubt, transit_ns = line.velocity.doubt(lag.mode), way.transit_ns(lag.mode)
    soonest = max(1 - doubt, min(1.0, 1e9 * way.length_km / LIGHT_KM_PER_S / transit_ns))
    if share < soonest - SLACKS * slack - SPEED_SLACK:
        return Evidence(allows=places.anything - places.behind[crossing.near], method=TWO_ENDED)
    zone_km = (max(0.0, 1 - share) + doubt + slack) * way.length_km / 2
    outside = share >= 1 - SPEED_SLACK - min(slack, MOST_SLACK)
    outside &= slack < VAGUE or bool(cycles)
    # An earth mode that has fallen behind at the nearer terminal has come a long way.
    arrival = disturbance.arrivals[crossing.near]
    if arrival and disturbance.earthed and (reach := earth_mode.reach_km(line, arrival)):
        outside = outside or reach[0] > 2 * zone_km
    # After a fault such a wave is a breaker's, which may be closing onto that fault.
    outside = outside and not (cycles and _was_down(cycles))
    return Evidence(
        allows=places.off_line if outside else places.anything,
        because=reason("end_zone", km=zone_km, terminal=line.terminals[crossing.near]),
        method=TWO_ENDED,
    )


def _was_down(cycles: Cycles) -> bool:
    course = cycles.course
    ends, at = course.has(VOLTS), max(0, cycles.start - 2 * SPREAD)
    volts = known(np.abs(course.phasors[ends, VOLTS, at]))
    return bool(((volts > 0) & (volts < UP * volts.max(initial=0))).any())
