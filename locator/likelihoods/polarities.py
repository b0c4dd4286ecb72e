"""The first waves' polarities: one from the bus moves voltage and current alike.

Currents alone show the same between two terminals. A wave that passes through the line enters at
one and leaves at the other, and a fault on a parallel circuit sends one in at each.
"""

import math

import numpy as np

from locator import priors
from locator.disturbance import Disturbance
from locator.echoes.views import CLEAR_RATIO
from locator.fronts.crossing import Crossing, Strength
from locator.fronts.lags import LOWEST_RATE_HZ, came_from_behind, may_be_an_echo
from locator.hypotheses import Causes, Likelihood
from locator.likelihoods import sides
from locator.measured.direct_current import is_full_band
from locator.measured.end import has_power_frequency
from locator.methods import ONE_ENDED, TWO_ENDED
from locator.reasons import reason

MISREAD = {Strength.STRONG: priors.SELDOM, Strength.FAIR: priors.AT_TIMES}
# The correlation of voltage and current that bears a front out, and that stands without one.
LEAST_FLOW, CLEAR_FLOW = 0.1, 0.7


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, crossings = disturbance.line, disturbance.crossings
    if disturbance.put_right or disturbance.scrambled or not any(disturbance.arrivals):
        return None
    causes, ends = Causes.of(line), range(len(line.terminals))
    seen = {end: behind for end in ends if (behind := _from_behind(disturbance, end)) is not None}
    shown, notes = sides.shown(causes), []
    odds = np.ones(shown.shape[:2])
    for end, behind in seen.items():
        odds *= np.where((shown[..., end] < 0) == behind, 1.0, priors.SELDOM)
    for each in crossings:
        if each.passes_through is not None and not {*each.ends} <= {*seen}:
            misread = MISREAD.get(each.strength, priors.OFTEN)
            if _passes_only_waves(disturbance):
                misread = priors.REVERSED_WAVE_CHANNEL
            opposite = shown[..., each.ends].prod(axis=-1) < 0
            odds *= np.where(opposite == each.passes_through, 1.0, misread)
        if each.passes_through and not (line.teed or each.may_have_passed(line)):
            notes.append(reason("through_polarity"))
    found = sides.by_cause(causes, odds, parallel=odds[:, -1])
    if crossings and not line.teed and _both_left(disturbance, crossings[0]):
        found = found * causes.by_kind(priors.SELDOM * priors.OFTEN, parallel=1.0)
    return Likelihood(found, method=TWO_ENDED if crossings else ONE_ENDED, notes=notes)


def _passes_only_waves(disturbance: Disturbance) -> bool:
    line, measured = disturbance.line, disturbance.measured
    if line.dc:
        return all(measured) and not is_full_band(line, measured)
    return all(m and not has_power_frequency(m) for m in measured)


def _from_behind(disturbance: Disturbance, end: int) -> bool | None:
    """Ringing can turn a front's polarity, so one end's fronts count only if they are borne out."""
    arrival, measurement = disturbance.arrivals[end], disturbance.measured[end]
    if not arrival or may_be_an_echo(arrival, disturbance.line.transit_ns()):
        return None
    if disturbance.cycles and disturbance.cycles.was_open[end].any():
        return None
    by_fronts, flow = came_from_behind(arrival), measurement.flow if measurement else None
    if flow is not None and abs(flow) >= LEAST_FLOW and arrival.rate_hz >= LOWEST_RATE_HZ:
        if by_fronts is None:
            return flow > 0 if abs(flow) >= CLEAR_FLOW else None
        return by_fronts if by_fronts == (flow > 0) else None
    clean = any(view.end == end and view.clean for view in disturbance.views)
    return by_fronts if clean or disturbance.crossings else None


def _both_left(disturbance: Disturbance, crossing: Crossing) -> bool:
    """Whether each end's first wave left at the other end, a transit later and at full size.

    What comes then from a fault on the line has been reflected at a bus and weakened by the fault.
    """
    line = disturbance.line
    first, second = (
        next((t for t in arrival.traces or () if t.quantity == "current"), None)
        for arrival in filter(None, disturbance.arrivals)
    )
    if crossing.passes_through is not False or not (first and second and first.mode == second.mode):
        return False
    transit_ns, lag_ns = line.transit_ns(first.mode), crossing.best.lag_ns
    sizes = (
        max(
            (
                -echo.size
                for echo in own.echoes
                if abs(echo.delay_ns - due_ns)
                <= line.velocity.doubt() * transit_ns + 2 * own.scale_ns
                and -echo.size >= CLEAR_RATIO * echo.noise
            ),
            default=0.0,
        )
        for own, due_ns in ((first, transit_ns + lag_ns), (second, transit_ns - lag_ns))
    )
    # Each is a share of its own end's first wave, so their product needs no ratio.
    return math.prod(sizes) >= 1
