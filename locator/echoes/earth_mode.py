"""A coarse distance from one end, by how far the earth mode has fallen behind the aerial mode.

The earth mode's speed depends on the soil, the tower and the shield wires, none of which the
settings give. So the delay only bounds the distance, to within about a factor of ten.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from detectors import Arrival
from locator.event import Estimate
from locator.line import Line
from locator.measured.end import Floats
from locator.methods import EARTH_MODE
from locator.velocity import LIGHT_KM_PER_S

# The delay for each kilometre lay between these on 97 in 100 simulated faults, over soils of 20 to
# 5,000 Ω·m and towers of 12 to 40 m with up to two shield wires. The least holds at a delay of
# 100 µs and grows with this power of it, since a front that has come far has lost its fastest part.
MOST_NS_PER_KM = 1_300.0
LEAST_NS_PER_KM, AT_NS, POWER = 130.0, 100_000.0, 0.2
# A front that rises within this share of its delay comes from a model with constant parameters.
# Its earth mode runs as at the power frequency, where it is up to this slow.
SHARP, CONSTANT_NS_PER_KM = 0.2, 2_400.0
# The two ends' delays give d/(L − d) = (τ₁/τ₂)^p with this power. The soil and the tower cancel.
RATIO_POWER = 0.85
# Real soil differs along a line, so the odds take a bell of this width.
# A place far from it, or out of reach, keeps these odds.
RATIO_WIDTH, OFF_RATIO, OUT_OF_REACH = 0.05, 0.03, 0.06


def reach_km(line: Line, arrival: Arrival) -> tuple[float, float] | None:
    """The least and the most way that the wave can have come, if its earth mode was timed."""
    earth = arrival.earth
    # In a cable the sheath carries the return, and the delay is not that of an overhead line.
    if earth is None or not _is_overhead(line):
        return None
    most = CONSTANT_NS_PER_KM if earth.rise_ns < SHARP * earth.delay_ns else MOST_NS_PER_KM
    least = LEAST_NS_PER_KM * (earth.delay_ns / AT_NS) ** POWER
    blur_ns = earth.scale_ns / 2
    return max(0.0, earth.delay_ns - blur_ns) / most, (earth.delay_ns + blur_ns) / least


def odds(line: Line, arrivals: Mapping[int, Arrival], distances_km: Floats) -> Floats:
    """The odds of these places, by each terminal's delay and by the ratio of the two."""
    found = np.ones(distances_km.size)
    for end, arrival in arrivals.items():
        if reach := reach_km(line, arrival):
            own_km = line.length_km - distances_km if end else distances_km
            found[(own_km < reach[0]) | (own_km > reach[1])] *= OUT_OF_REACH
    if (share := _share(line, [arrivals.get(0), arrivals.get(1)])) is not None:
        apart = (distances_km / line.length_km - share) / RATIO_WIDTH
        found *= OFF_RATIO + np.exp(-0.5 * apart**2)
    return found


def _share(line: Line, arrivals: Sequence[Arrival | None]) -> float | None:
    delays_ns = [each.earth.delay_ns for each in arrivals if each and each.earth]
    if len(delays_ns) != 2 or line.teed or not _is_overhead(line):
        return None
    return float(1 / (1 + (delays_ns[1] / delays_ns[0]) ** RATIO_POWER))


def estimate(line: Line, end: int, arrival: Arrival) -> Estimate | None:
    """The middle of the earth mode's reach, as far as that is on the line."""
    if arrival.earth is None or (reach := reach_km(line, arrival)) is None:
        return None
    least_km, most_km = reach[0], min(reach[1], line.length_km)
    if least_km >= most_km:
        return None
    own_km = (least_km + most_km) / 2
    return Estimate(
        method=EARTH_MODE,
        distance_km=round(line.length_km - own_km if end else own_km, 4),
        uncertainty_km=round(most_km - own_km, 4),
        quantity=arrival.earth.quantity,
        mode="earth",
        terminal=line.terminals[end],
    )


def _is_overhead(line: Line) -> bool:
    km_per_s = line.velocity.km_per_s
    return km_per_s > 0.9 * LIGHT_KM_PER_S and not line.route.rings(km_per_s)
