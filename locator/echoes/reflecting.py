"""Whether the place that the first waves came from goes on reflecting, as a fault does.

A stroke of lightning sends the same first waves, and leaves the line as it was.
"""

from collections.abc import Sequence

from detectors import Arrival
from locator.echoes.views import CLEAR_RATIO
from locator.line import Line

# An echo is looked for within this share of its delay, and within the stations' own delays.
DELAY_SLACK, STATIONS_NS = 0.02, 4_000.0
# A fault's echo is usually a third of its wave or more, and so shows through noise of this share.
QUIET = 0.08
# A smaller one is the stations' ringing, or a wave that changed its mode on the way.
LEAST_ECHO = 0.15


def is_unreflected(
    line: Line, arrivals: Sequence[Arrival | None], ways_km: Sequence[float]
) -> bool:
    """Whether no terminal heard an echo from the place, though one could have.

    `ways_km` are from each terminal to the place.
    """
    listened = False
    for arrival, way_km in zip(arrivals, ways_km, strict=True):
        due_ns = 2 * line.travel_ns(way_km)
        if arrival and arrival.traces is None:
            return False
        for trace in arrival.traces or () if arrival and arrival.traced_ns > due_ns else ():
            reach_ns = 2 * trace.scale_ns + DELAY_SLACK * due_ns + STATIONS_NS
            # The sound line sends the wave back too, after a round trip.
            if not line.teed and 2 * line.transit_ns() - due_ns < 2 * reach_ns:
                continue
            if any(
                abs(echo.delay_ns - due_ns) < reach_ns
                and abs(echo.size) > max(LEAST_ECHO, CLEAR_RATIO * echo.noise)
                for echo in trace.echoes
            ):
                return False
            listened |= trace.noise < QUIET
    return listened
