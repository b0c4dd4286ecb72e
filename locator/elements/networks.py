"""The neural networks, for lines on which a series capacitor misleads the impedance."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.measured.locating import phasor_estimate
from locator.methods import NEURAL
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, answer = disturbance.line, disturbance.network_answer
    if answer is None:
        return
    if answer.distance_km is None:
        yield Evidence(notes=(reason("untrained"),))
        return
    estimate = phasor_estimate(line, NEURAL, answer.distance_km, answer.uncertainty_km)
    yield Evidence(strength=Strength.FAIR, estimate=estimate, listed=(estimate,))
    allows = Hypotheses.of(line).on_line
    yield Evidence(strength=Strength.WEAK, allows=allows, because=reason("networks_inside"))
