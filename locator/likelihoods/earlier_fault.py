"""The fault before it: a reclose nearly always meets that same fault, as a falling wire does."""

import numpy as np

from locator import priors
from locator.cells import Cells
from locator.disturbance import Disturbance
from locator.fronts.lags import SIGMAS
from locator.hypotheses import OPEN_TYPES, Causes, Likelihood, Parts
from locator.likelihoods import places
from locator.measured.breakers import DEAD_TIME_S, LEAST_DEAD_S
from locator.methods import PHASORS
from locator.placing import position_of

# The breakers of any line near by close again within this time.
RECLOSES_S = 3.0


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, earlier, operation = disturbance.line, disturbance.earlier, disturbance.operation
    if not earlier or (after_s := (disturbance.time_ns - earlier.time_ns) / 1e9) > DEAD_TIME_S:
        return None
    causes = Causes.of(line)
    again = (operation and operation.closed) or earlier.fault_type in OPEN_TYPES
    if earlier.status == "external" or not again:
        # Voltages alone show no pole's move, and no channel shows that of another circuit.
        due = LEAST_DEAD_S < after_s < RECLOSES_S and not operation
        return Likelihood(causes.by_kind(breaker=priors.RECLOSED)) if due else None
    named = (earlier.fault_type or "").replace("O", "G")
    same = causes.by_type({named: 1.0}, priors.OFTEN / 2 if named else 1.0)
    odds = np.where(causes.on_line, priors.RECLOSED_ONTO * same, 1.0)
    if earlier.distance_km is None or not earlier.uncertainty_km:
        return Likelihood(odds)
    position = position_of(line, earlier.distance_km, earlier.section)
    fits = places.about(position, earlier.uncertainty_km / SIGMAS)

    def there(cells: Cells) -> Parts:
        return {None: odds * places.odds_of(cells, fits)[None]}

    return Likelihood(there, [fits[0].peak], earlier.method or PHASORS)
