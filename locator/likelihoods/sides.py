"""The side from which a disturbance came to each terminal: from the line, or from its bus.

A pattern has −1 for each terminal that it reached from the bus: for none, for each in turn, and
for all, as the wirings have. A terminal with reversed currents shows the opposite of the truth.
"""

import numpy as np

from locator.graph import Floats
from locator.hypotheses import Causes


def shown(causes: Causes) -> Floats:
    """By wiring, pattern and terminal."""
    return causes.signs[:, None] * causes.signs


def by_cause(causes: Causes, odds: Floats, parallel: Floats) -> Floats:
    """The odds are by wiring and pattern, and those of a parallel circuit's fault by wiring."""
    forward, own = odds[:, :1, None], odds[:, 1 + causes.ends]
    # What a breaker shows depends on which side of it the VTs are.
    found = np.where(causes.kinds == "breaker", (forward + own) / 2, own)
    found = np.where(causes.kinds == "nothing", odds.mean(axis=1)[:, None, None], found)
    return np.where(causes.kinds == "parallel", parallel[:, None, None], found)
