"""One terminal alone on long records, in which nothing clears the fault.

`make accuracy` prints the table, from a seed that was not used in development.
"""

from collections import Counter

import numpy as np

from ied.common.printing import table
from ied.testbench.blind.disturbances import AC_TYPES
from sim_sources.emt.disturbances import Fault
from tests.false_trips import line_of, rate_of, wide
from tests.ied.protection.cases import Case

SEED, SCENARIOS = 6113, 1000


def played(rng):
    """The fault, of up to 100 Ω anywhere on a random line, and the trips at A."""
    km, shares = wide(rng, 15, 250), np.array([*AC_TYPES.values(), 1])
    fault = Fault(
        type=str(rng.choice([*AC_TYPES, "ABC"], p=shares / shares.sum())),
        distance_km=rng.uniform(0, km),
        ohm=wide(rng, 0.5, 100),
        angle_deg=rng.uniform(0, 360),
    )
    system = line_of(rng, km, (0.08 * km, 3 * km), "line")
    return fault, Case(fault, system, after_s=0.7, rate_hz=rate_of(rng)).trips(ends=1)


def outcome(fault, trips):
    """The first element to trip, if the trips name one pole just for a fault of one phase."""
    named = {phase for trip in trips for phase in trip[2]}
    if not trips:
        return f"no trip for {fault.type}"
    right = named == {fault.phases} if len(fault.phases) == 1 else len(named) > 1
    return trips[0][1] if right else "wrong pole"


if __name__ == "__main__":
    found = Counter(outcome(*played(np.random.default_rng([SEED, n]))) for n in range(SCENARIOS))
    print(table([("first trip at A alone", "faults"), *found.most_common()]))
