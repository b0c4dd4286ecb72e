"""The breakers: whether one began the disturbance, and whether they ended it.

A fault on the line burns until every terminal has opened, and any other ends with the line closed.
"""

import numpy as np

from locator import priors
from locator.disturbance import Disturbance
from locator.hypotheses import Causes, Likelihood
from locator.measured import direct_current, endings
from locator.measured.breakers import BreakerOperation
from locator.measured.profile import SURGE_OHM, UP, nominal_v
from locator.measured.signals import AMPERES, VOLTS
from locator.reasons import reason


def likelihood_of(disturbance: Disturbance) -> Likelihood:
    if not (operation := disturbance.operation):
        return _with_none_moved(disturbance)
    causes, name = Causes.of(disturbance.line), disturbance.line.terminals[operation.terminal]
    own = np.where(causes.ends == operation.terminal, 0.5, priors.OFTEN / 2)
    odds, others, code = (_of_closing if operation.closed else _of_opening)(disturbance, operation)
    found = np.where(causes.kinds == "breaker", own * odds, others)
    return Likelihood(found, notes=[reason(code, terminal=name)])


def _with_none_moved(disturbance: Disturbance) -> Likelihood:
    line, cycles, measured = disturbance.line, disturbance.cycles, disturbance.measured
    causes, ending = Causes.of(line), disturbance.ending
    live = (
        disturbance.snapshots or cycles or (line.dc and direct_current.is_full_band(line, measured))
    )
    watched = line.dc or any(m and (m.currents or m.breaker) for m in measured)
    unseen = priors.UNSEEN_BY_CURRENTS if live and watched else priors.UNSEEN_BY_VOLTAGES
    odds, grounds = causes.by_kind(breaker=unseen), []
    if cycles and cycles.was_open.any():
        # A secondary arc that goes out sends a wave, and changes no closed pole's current.
        odds, grounds = causes.by_kind(breaker=unseen, nothing=1 / priors.SELDOM), ["in_dead_time"]
    if ending:
        fits = causes.on_line if ending == "tripped" else causes.is_short & ~causes.on_line
        odds, grounds = odds * np.where(fits, 1.0, priors.AT_TIMES), [ending]
    return Likelihood(odds, grounds=[*map(reason, grounds)])


def _of_opening(
    disturbance: Disturbance, operation: BreakerOperation
) -> tuple[float, np.ndarray, str]:
    """No one switches a sound line by one pole, or at all its terminals within a few cycles."""
    cycles, causes = disturbance.cycles, Causes.of(disturbance.line)
    one_pole = tripped = False
    if cycles:
        opened = cycles.is_open[..., cycles.span].any(axis=2) & ~cycles.was_open
        one_pole = opened.any(axis=0).sum() == 1
        tripped = not cycles.was_open.any() and endings.was_tripped(
            cycles, cycles.course.has(VOLTS)
        )
    faulted = priors.ONLY_ITS_TRIP * (1 + (one_pole or tripped) / priors.OFTEN) / 2
    others = np.where(causes.on_line, 1.0, priors.OFTEN)
    others *= 1.0 if disturbance.ends_a_fault else faulted
    # A broken conductor looks like an open pole, but to the breaker's contacts.
    report = disturbance.measured[operation.terminal]
    may_be_broken = causes.is_open & (one_pole and not (report and report.breaker))
    others = np.where(may_be_broken, np.where(causes.on_line, 0.5, 0.05), others)
    return priors.TRIP_WITHOUT_FAULT if one_pole or tripped else 1.0, others, "opened"


def _of_closing(
    disturbance: Disturbance, operation: BreakerOperation
) -> tuple[float, np.ndarray, str]:
    """The differential says whether current is lost. A sound line also holds its voltage."""
    line, seen, causes = disturbance.line, disturbance.snapshots, Causes.of(disturbance.line)
    others = priors.ONTO_A_FAULT * np.where(causes.draws, 1.0, priors.SELDOM)
    held = line.dc and direct_current.holds_its_charge(line, disturbance.measured)
    if operation.sound or held:
        return 1.0, others * priors.SELDOM, "closed_sound"
    if not seen:
        return priors.OFTEN, others, "closed_unknown"
    end = operation.terminal
    volts = np.abs(seen.during[end, VOLTS])[~seen.is_open[end]]
    if (volts < UP * np.nanmax([*volts, nominal_v(line) * bool(seen.charging_a)])).any():
        return priors.AT_TIMES, others, "closed_unknown"
    if seen.charging_a and seen.has(AMPERES)[end]:
        # Few faults draw as little as a line's charging.
        drawn = np.abs(seen.during[end, AMPERES]).max() * SURGE_OHM / nominal_v(line)
        return 1.0, others * priors.SIZES["line"][1].below(drawn), "closed_unknown"
    return 1.0, others * (2 * priors.OFTEN if seen.has(VOLTS)[end] else 1.0), "closed_unknown"
