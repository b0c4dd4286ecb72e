"""The boundary of a dc line: a fault on it sends a step, and a smoothing reactor lets none in."""

import math
from collections.abc import Iterator

import numpy as np

from detectors import Measurement
from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.line import Line
from locator.measured.direct_current import is_full_band
from locator.measured.profile import is_rated, rated_v
from locator.reasons import reason
from locator.route import is_cable

# A step is whole within this time, however far it has come.
STEP_NS = 200_000
# In that time, 1,650 simulated faults on a line all made over 0.4 of their largest change, and
# moved the voltage by over 0.15 of its rating.
OF_CHANGE, OF_RATING = 0.3, 0.12
# A reactor of 50 mH keeps a front that rises within this time below this share of the rating.
FRONT_NS, FRONT_OF_RATING = 20_000, 0.2
# In times the noise's rms value: the step that noise makes, and the least change that counts.
NOISE_STEPS, CLEAR = 5.0, 8.0


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line = disturbance.line
    if not line.dc or disturbance.operation:
        return
    if _sent_a_front(disturbance):
        allows, because = Hypotheses.of(line).on_line, reason("step_from_line")
        # Where no other terminal bears out the currents' polarity, it counts as much as they do.
        alone = len([*filter(None, disturbance.measured)]) == 1
        if _is_a_fault(disturbance):
            strength = Strength.FAIR if alone else Strength.WEAK
            yield Evidence(strength=strength, allows=allows, because=because)
        return
    moves = [move for each in disturbance.measured if each and (move := _move(line, each))]
    if not moves or len(moves) < len([*filter(None, disturbance.measured)]):
        return
    cabled = any(is_cable(each.km_per_s or line.velocity.km_per_s) for each in line.route.sections)
    if cabled and len(moves) < len(line.terminals):
        return  # a cable's capacitance smooths the step of a fault beyond it
    step_v, change_v = np.max(moves, axis=0)
    if not cabled:
        step_v = min(step_v, _sharp_step_v(disturbance))
    if step_v < min(OF_CHANGE * change_v, OF_RATING * rated_v(line)):
        allows, because = Hypotheses.of(line).off_line, reason("no_step")
        yield Evidence(strength=Strength.WEAK, allows=allows, because=because)


def _sent_a_front(disturbance: Disturbance) -> bool:
    """By the largest front, since noise can make a part of a slow one look steep."""
    least_v = FRONT_OF_RATING * (rated_v(disturbance.line) or math.inf)
    fronts = (f for each in disturbance.arrivals if each for f in each.fronts)
    front = max((f for f in fronts if f.quantity == "voltage"), key=lambda f: f.size, default=None)
    return bool(front and front.rise_ns < FRONT_NS and front.size > least_v)


def _sharp_step_v(disturbance: Disturbance) -> float:
    """The largest front, if the recorders are fast enough to tell one from a reactor's ramp."""
    arrivals = [each for each in disturbance.arrivals if each]
    if any(each.rate_hz * FRONT_NS < 2e9 for each in arrivals):
        return math.inf
    fronts = [f for each in arrivals for f in each.fronts if f.quantity == "voltage"]
    return max((max(f.size, abs(f.main_size)) for f in fronts), default=math.inf)


def _is_a_fault(disturbance: Disturbance) -> bool:
    """A stroke sends such a front too. So does a breaker, but to a dead line and on both poles."""
    live = is_full_band(disturbance.line, disturbance.measured)
    earthed = disturbance.earthed and any(each and each.earth for each in disturbance.arrivals)
    return (live or earthed) and not disturbance.fleeting


def _move(line: Line, measurement: Measurement) -> tuple[float, float] | None:
    """The poles' largest step beyond their noise, and their largest change if that is clear."""
    swing, transient = measurement.swing("voltage"), measurement.transient
    if not (swing and transient and is_rated(line, swing)):
        return None
    volts = transient.excerpt.values()[measurement.rows("voltage")]
    apart = max(2, round(STEP_NS / transient.period_ns))
    if volts.shape[1] <= 2 * apart:
        return None
    noise_v, change_v = float(np.sqrt(np.diag(swing.noise).max())), float(np.abs(volts).max())
    step_v = float(np.abs(volts[:, apart:] - volts[:, :-apart]).max()) - NOISE_STEPS * noise_v
    return max(0.0, step_v), change_v * (change_v > CLEAR * noise_v)
