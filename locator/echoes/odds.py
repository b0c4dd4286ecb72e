"""The odds of each place by all the echoes, which need no clock and so can check one.

Whatever a terminal sends to the fault comes back inverted, one round trip τ later, and reaches the
other terminal upright at that same delay. So each side of the fault has its own τ, at which both
terminals hear that side's reflection and its returns. The two add up to the line's round trip.

An echo that is due counts by how unlikely it is to have come by chance, and against the place if it
is missing. The shares below were fitted on simulated lines, as docs/methods.md says.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locator.echoes import earth_mode, returns
from locator.echoes.lattice import echo_doubt, priors, stretch_range
from locator.echoes.views import HELD_UP_NS, WEAR, View
from locator.fronts.lags import SIGMAS
from locator.measured.end import Floats

# How often a quiet trace shows a side's reflection, its repeat, and a neighbour's echo returning.
REFLECTION, REPEAT, RETURN = 0.9, 0.3, 0.5
# In a trace with this much noise, half of them are lost.
HALF_LOST = 0.1
# How often a terminal reflects too little to be heard, and an echo's lobes give it the wrong sign.
MATCHED_SHARE, WRONG_SIGN = 0.04, 0.02
# A termination's weight is for the lattice's scores, and is raised to this power to give odds.
SIGN_POWER = 4.0
# One standard deviation of the round trip, beyond the speed's.
ROUND_TRIP_DOUBT = 0.002
# A cable's joints, or the earth mode in one conductor's channel, add echoes that no place explains.
# The odds are then taken to this power.
CLUTTERED = 0.5
# This share of the records has no echo that can be read, so a lack of echoes proves little.
UNREADABLE = 0.02
MOST_FOR_A_STROKE = 3.0
# Bound the grid of delays, whatever the line and the rate.
MOST_STEPS = 1_200
# Places within this share of the line are one, since its length and its speed are no surer.
BLUR = 0.004


@dataclass(frozen=True, slots=True)
class Odds:
    distances_km: Floats
    shares: Floats
    """The chance of each place, if the fault is on the line. They add up to 1."""
    blur_km: float
    mean: float
    """The odds of a fault anywhere on the line, against echoes that came by chance."""
    stroke: Floats
    """The odds of a place that reflects nothing, against a fault there."""


class _Heard(NamedTuple):
    """What one terminal heard, at each delay."""

    ratios: Floats
    """How much likelier than chance an upright and an inverted wave from the line are."""
    shown: Floats
    """The share of the waves that the traces could have shown."""

    def factor(self, sign: int, found: float, steps: NDArray[np.intp]) -> Floats:
        """The odds from a wave that is due after so many steps, and is usually `found` so often."""
        chance = found * self.shown.take(steps, mode="clip")
        return np.asarray(1 - chance + chance * self.ratios[int(sign < 0)].take(steps, mode="clip"))


def odds_of(views: Sequence[View], earthed: bool) -> Odds:
    """Only an `earthed` fault has an earth mode, whose delays then count too."""
    line, scale_ns = views[0].line, min(t.scale_ns for view in views for t in view.traces)
    round_trip_ns = views[0].far_ns(0.0) + HELD_UP_NS
    step_ns = max(scale_ns / 2, round_trip_ns / MOST_STEPS)
    doubt_ns = math.hypot(
        round_trip_ns * math.hypot(echo_doubt(line) / SIGMAS, ROUND_TRIP_DOUBT), scale_ns
    )
    soonest_ns = max(round_trip_ns - 3 * doubt_ns, stretch_range(line, views)[0] * round_trip_ns)
    longest_ns = round_trip_ns + 3 * doubt_ns
    trips = np.arange(max(2, int(soonest_ns / step_ns)), int(longest_ns / step_ns) + 4)
    # The sound line sends the wave back after a round trip, wherever the fault is.
    blind_ns = (soonest_ns - 2 * scale_ns, longest_ns + 2 * scale_ns)
    heard = {view.end: _heard(view, step_ns, 3 * int(trips[-1]), blind_ns) for view in views}
    steps = np.arange(trips[-1] + 1)

    along = np.linspace(0, 1, int(round_trip_ns / step_ns) + 2)
    near = np.rint(np.outer(trips, along)).astype(np.intp)
    weights = np.exp(-0.5 * ((trips * step_ns - round_trip_ns) / doubt_ns) ** 2)
    both = []
    for reflects in (True, False):
        first, second = (_side(views, heard, end, steps, step_ns, reflects) for end in (0, 1))
        odds = weights @ (first[near] * second[trips[:, None] - near]) / weights.sum()
        if line.route.rings(line.velocity.km_per_s) or views[0].best.mode == "single":
            odds **= CLUTTERED
        both.append(UNREADABLE + (1 - UNREADABLE) * odds)
    odds, passing = both
    distances_km, mean, stroke = along * line.length_km, float(odds.mean()), passing / odds
    # A fault's echo is often lost, as in the middle of the line, where two cancel.
    stroke = np.minimum(stroke, MOST_FOR_A_STROKE)
    if earthed:
        odds *= earth_mode.odds(line, {view.end: view.arrival for view in views}, distances_km)
    blur_km = math.hypot(BLUR * line.length_km, (scale_ns + 2 * HELD_UP_NS) * line.km_per_ns())
    return Odds(distances_km, odds / odds.sum(), blur_km, mean, stroke)


def _side(
    views: Sequence[View],
    heard: dict[int, _Heard],
    end: int,
    steps: NDArray[np.intp],
    step_ns: float,
    reflects: bool,
) -> Floats:
    """The odds of each round trip between this terminal and the fault."""

    def both(sign: int, found: float, due: NDArray[np.intp]) -> Floats:
        """From a wave of this sign that the terminal has sent to the fault."""
        each = (
            own.factor(-sign if n == end else sign, found, due)
            for n, own in heard.items()
            if reflects or n != end
        )
        return np.asarray(math.prod(each, start=np.ones(due.size)))

    sign, weight = priors(views[0].line, views)[end]
    other = weight**SIGN_POWER
    reflected = both(sign, REFLECTION, steps) + other * both(-sign, REFLECTION, steps)
    odds = both(-1, REPEAT * reflects, 2 * steps) * reflected / (1 + other)
    odds = MATCHED_SHARE + (1 - MATCHED_SHARE) * odds
    for view in (each for each in views if each.end == end):
        # Until the wave that left is over, it hides its own return.
        apart = steps * step_ns > 4 * min(t.scale_ns for t in view.traces) + 6 * HELD_UP_NS
        for delay_ns, sent in returns.passed_on(view.arrival):
            odds *= np.where(apart, both(sent, RETURN, steps + round(delay_ns / step_ns)), 1.0)
    return np.asarray(odds)


def _heard(view: View, step_ns: float, count: int, blind_ns: tuple[float, float]) -> _Heard:
    """Each echo is the one that is due with a chance that goes by its share of all their sizes."""
    arrival, round_trip_ns = view.arrival, view.far_ns(0.0)
    traces, ratios = arrival.traces or (), np.zeros((2, count))
    # One conductor's channel shows the earth mode as if it were an echo.
    wake_ns = view.wake_ns(view.line.length_km) * (view.best.mode == "single")
    for trace in traces:
        echoes = [e for e in returns.along_the_first(arrival, trace) if e.delay_ns > wake_ns]
        if not echoes:
            continue
        delays_ns, sizes = np.array([(each.delay_ns, each.size) for each in echoes]).T[..., None]
        shares = np.abs(sizes) / np.abs(sizes).sum()
        widths_ns = np.hypot(math.hypot(trace.scale_ns, HELD_UP_NS, step_ns / 2), WEAR * delays_ns)
        reach = int(3 * widths_ns.max() / step_ns) + 1
        at = np.rint(delays_ns / step_ns).astype(np.intp) + np.arange(-reach, reach + 1)
        bells = np.exp(-0.5 * ((at * step_ns - delays_ns) / widths_ns) ** 2) / widths_ns
        bells *= shares * round_trip_ns / math.sqrt(2 * math.pi)
        np.maximum.at(ratios, ((sizes < 0).astype(np.intp), at.clip(0, count - 1)), bells)
    times_ns = np.arange(count) * step_ns
    hidden_ns = max(4 * min(t.scale_ns for t in traces), wake_ns)
    shown = (hidden_ns < times_ns) & (times_ns < arrival.traced_ns)
    shown &= (times_ns < blind_ns[0]) | (blind_ns[1] < times_ns)
    quiet = 1 / (1 + (min(t.noise for t in traces) / HALF_LOST) ** 2)
    ratios = (1 - WRONG_SIGN) * ratios + WRONG_SIGN * ratios[::-1]
    return _Heard(ratios, np.where(shown, quiet, 0.0))
