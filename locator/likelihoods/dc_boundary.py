"""A dc line's boundary: a fault on it sends a step, and a smoothing reactor lets none in.

The load that enters the line also leaves it, which checks the wiring.
"""

import math

import numpy as np

from detectors import Measurement
from locator import priors
from locator.disturbance import Disturbance
from locator.fronts.crossing import Strength
from locator.hypotheses import Causes, Likelihood
from locator.line import Line
from locator.measured import direct_current
from locator.measured.end import Measured
from locator.measured.profile import is_rated, rated_v
from locator.reasons import reason

# A step is whole within this time, however far it has come.
STEP_NS = 200_000
# In that time, 1,650 simulated faults on a line all made over 0.4 of their largest change, and
# moved the voltage by over 0.15 of its rating.
OF_CHANGE, OF_RATING = 0.3, 0.12
# A reactor of 50 mH keeps a front that rises within this time below this share of the rating.
FRONT_NS, FRONT_OF_RATING = 20_000, 0.2
# In times the noise's rms value: the step that noise makes, and the least change that counts.
NOISE_STEPS, CLEAR = 5.0, 8.0


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, measured, causes = disturbance.line, disturbance.measured, Causes.of(disturbance.line)
    if not line.dc or disturbance.operation:
        return None
    odds, grounds = np.ones((len(causes.signs), 1, 1)), []
    loads = direct_current.loads_of(line, measured)
    if loads is not None and loads.all() and direct_current.is_full_band(line, measured):
        odds[np.abs(causes.signs @ loads).max(axis=1) > np.abs(loads).min()] = priors.SELDOM / 4
    through_a_reactor = ~causes.placed & (causes.kinds != "breaker")
    moves = [_move(line, each) for each in measured if each]
    if _sent_a_front(disturbance):
        odds = odds * np.where(through_a_reactor, priors.SELDOM / 4, 1.0)
    elif moves and all(moves):
        step_v, change_v = np.max([*filter(None, moves)], axis=0)
        cabled = any(each.is_cable(line.velocity.km_per_s) for each in line.route.sections)
        least_v = sorted((OF_CHANGE * change_v, OF_RATING * rated_v(line)))
        # A cable's capacitance smooths the step of a fault beyond it.
        if min(step_v, math.inf if cabled else _sharp_step_v(disturbance)) < least_v[0]:
            if all(measured) or not cabled:
                odds = odds * np.where(causes.placed, priors.AT_TIMES / 2, 1.0)
                grounds.append(reason("no_step"))
        elif step_v > least_v[1] and _is_fast(measured):
            # A fault on the bus may pass a small reactor, but no converter's control is as quick.
            others = np.where(causes.is_short, 2 * priors.OFTEN, priors.AT_TIMES)
            odds = odds * np.where(through_a_reactor, others, 1.0)
    elif any(each.strength == Strength.STRONG for each in disturbance.crossings):
        odds = odds * np.where(through_a_reactor, priors.OFTEN, 1.0)
    return Likelihood(odds, grounds=grounds)


def _is_fast(measured: Measured) -> bool:
    """To a slow recorder a ramp through a reactor is a step too."""
    return any(m and m.transient and 2 * m.transient.period_ns <= STEP_NS for m in measured)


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
