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


def through(lags: Sequence[Lag], alone_ns: float = BUS_NS) -> tuple[tuple[Lag, ...], float]:
    """The lags without the far bus's delay, and one standard deviation of what may be left.

    That is `alone_ns` if no mode has both a voltage and a current.
    """
    named = {(lag.quantity, lag.mode): lag for lag in lags}
    means, aparts_ns = [], []
    for lag in lags:
        voltage, current = (named.get((each, lag.mode)) for each in ("voltage", "current"))
        if voltage and current:
            aparts_ns.append(apart_ns := abs(voltage.lag_ns - current.lag_ns))
            noise_ns = math.hypot(voltage.noise_ns / 2, current.noise_ns / 2, MEAN_SHARE * apart_ns)
            mean_ns = (voltage.lag_ns + current.lag_ns) / 2
            means.append(replace(lag, lag_ns=mean_ns, noise_ns=noise_ns))
    if not means:
        return tuple(lags), alone_ns
    return tuple(means), MEAN_SHARE * math.hypot(min(aparts_ns), BUS_NS)
