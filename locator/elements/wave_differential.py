"""The differential of the current waves: a wave that enters from outside leaves a transit later."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.methods import TWO_ENDED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    if not (crossing := disturbance.crossing):
        return
    lags = [g for g in crossing.lags if g.quantity == "current" and g.mode not in ("", "park")]
    if not lags:
        return
    line, places = disturbance.line, Hypotheses.of(disturbance.line)
    if sum(lag.first.main_size * lag.second.main_size for lag in lags) >= 0:
        allows = places.on_line | places.parallel | places.no_fault
        because = reason("wave_entered")
    elif crossing.may_have_passed(line):
        allows = places.behind[crossing.near] | places.parallel | places.no_fault
        because = reason("wave_left", terminal=line.terminals[crossing.near])
    else:
        # Opposite waves that are not a transit apart are not one wave, entering and leaving.
        strength = min(crossing.strength, Strength.FAIR)
        because = reason("through_polarity")
        yield Evidence(strength=strength, allows=places.off_line, because=because, method=TWO_ENDED)
        return
    yield Evidence(strength=crossing.strength, allows=allows, because=because, method=TWO_ENDED)
