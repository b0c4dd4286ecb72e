"""The transit time of a wave that passed through the whole line.

From a fault on the line, each end's bus holds up the front, and the two delays cancel. A wave from
behind has already crossed the near bus, so the far bus's delay stays in its lag. That bus's
capacitance makes the voltage's front late and the current's early. The wave itself is their sum,
so its time lies between the two.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from locator.fronts.lags import Lag

# One standard deviation of that delay: Z·C, for 300 Ω and a bus of a few nanofarads.
BUS_NS = 600.0
# The mean of the voltage's lag and the current's is within this share of their difference.
MEAN_SHARE = 0.15
# Two lags that differ by this many such deviations do so for their transformers, and not the bus.
MOST_APART = 8.0


def through(lags: Sequence[Lag], alone_ns: float = BUS_NS) -> tuple[tuple[Lag, ...], float]:
    """The lags without the far bus's delay, and one standard deviation of what may be left.

    A lag whose mode lacks the other quantity stays as it is, and may have `alone_ns` left in it.
    """
    named = {(lag.quantity, lag.mode): lag for lag in lags}
    found, left_ns = [], []
    for lag in lags:
        voltage, current = (named.get((each, lag.mode)) for each in ("voltage", "current"))
        apart_ns = abs(voltage.lag_ns - current.lag_ns) if voltage and current else math.inf
        if voltage and current and apart_ns < MOST_APART * alone_ns:
            noise_ns = math.hypot(voltage.noise_ns / 2, current.noise_ns / 2, MEAN_SHARE * apart_ns)
            mean_ns = (voltage.lag_ns + current.lag_ns) / 2
            found.append(replace(lag, lag_ns=mean_ns, noise_ns=noise_ns))
            left_ns.append(MEAN_SHARE * math.hypot(apart_ns, BUS_NS))
        else:
            found.append(replace(lag, noise_ns=math.hypot(lag.noise_ns, alone_ns)))
            left_ns.append(alone_ns)
    return tuple(found), min(left_ns)
