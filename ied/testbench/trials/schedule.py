"""When a simulated source applies its disturbances."""

import itertools
from collections.abc import Iterable, Iterator

from sim_sources.emt.disturbances import Disturbance

FIRST_S = 0.5
# The last needs this long to play out.
TAIL_S = 0.1


def schedule(
    disturbances: Iterable[Disturbance], every_s: float, seconds: float
) -> Iterator[tuple[float, Disturbance]]:
    times_s = itertools.count(FIRST_S, every_s)
    in_time = itertools.takewhile(lambda at_s: at_s < seconds - TAIL_S, times_s)
    return zip(in_time, disturbances, strict=False)
