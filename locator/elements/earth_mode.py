"""The earth mode's delay, as a coarse distance from one end.

Its bounds lie too far apart to send a crew by, so it is only listed. The echoes are screened by it.
"""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.echoes import earth_mode
from locator.evidence import Evidence


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    for view in disturbance.views:
        estimate = earth_mode.estimate(disturbance.line, view.end, view.arrival)
        if estimate and disturbance.earthed:
            yield Evidence(listed=(estimate,))
