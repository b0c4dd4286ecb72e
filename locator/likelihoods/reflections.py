"""The reflections: a fault goes on reflecting waves, and a stroke or a sound line does not.

`echoes/odds.py` gives the odds of each place against echoes that came by chance. Those about each
of the lattice's places are gathered at the distance that its own echoes give.
"""

import math
from collections.abc import Iterator

import numpy as np

from locator import priors
from locator.cells import Cells, Peak
from locator.disturbance import Disturbance
from locator.echoes import earth_mode, published
from locator.echoes.finding import Finder, Finding
from locator.echoes.lattice import is_round_trip
from locator.echoes.views import RINGS_FOR_NS, View
from locator.event import Candidate, Estimate
from locator.fronts.lags import SIGMAS
from locator.graph import Floats
from locator.hypotheses import Causes, Likelihood, Parts, bell
from locator.line import Line
from locator.methods import ONE_ENDED, UNSYNCHRONISED
from locator.placing import ground_km, on_the_ground
from locator.reasons import reason

# Every place keeps these odds, since the lattice ranks even echoes that came by chance.
ANYWHERE = 0.07


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, views = disturbance.line, disturbance.views
    if not views:
        return None
    earthed = (disturbance.typed.fault_type or "G").endswith("G")
    causes, finding = Causes.of(line), Finder.of(line).find(views, earthed)
    places_km, offers = finding.odds.distances_km, finding.offers
    edges_km = np.r_[0, (places_km[1:] + places_km[:-1]) / 2, line.length_km]
    below, outside = np.r_[0, finding.rest.cumsum()], math.prod(map(_if_sound, views))

    def odds(cells: Cells) -> Parts:
        km, half_km = cells.ways_km[:, 0], cells.widths_km * line.stretches()[cells.sections] / 2
        low, high = (np.interp(km + n * half_km, edges_km, below) for n in (-1, 1))
        found: Floats = np.maximum(high - low, 0) / (2 * half_km)
        for each in offers:
            miss_km, sigma_km = (
                km - each.estimate.distance_km,
                each.estimate.uncertainty_km / SIGMAS,
            )
            blurred = bell(miss_km, math.hypot(finding.odds.blur_km, SIGMAS * sigma_km))
            found += each.share * (bell(miss_km, sigma_km) + priors.OFTEN * blurred)
        found = ANYWHERE + finding.odds.mean * found / cells.mean(found)
        stroke = np.where(
            causes.kinds == "stroke", np.interp(km, places_km, finding.odds.stroke), 1
        )
        # At times a fault on a neighbouring line has echoes that fit a place on this one.
        alike = (causes.kinds == "behind") * priors.SELDOM / 2 * finding.odds.mean
        return {None: np.where(causes.placed, found * stroke, outside ** (1 / len(views)) + alike)}

    return Likelihood(
        odds,
        [_peak(line, each.estimate) for each in offers],
        ONE_ENDED if len(views) == 1 else UNSYNCHRONISED,
        lambda _: [on_the_ground(line, e) for e in _estimates(disturbance, finding, earthed)],
        candidates=[
            Candidate(ground_km(line, o.estimate.distance_km), round(o.share / offers[0].share, 3))
            for o in offers
            if o.share
        ],
        grounds=[] if finding.named else [reason("echoes_ambiguous" if offers else "no_echo")],
    )


def _estimates(disturbance: Disturbance, joint: Finding, earthed: bool) -> Iterator[Estimate]:
    """By both ends' echoes, by each end's, by the published formulas and by the earth mode."""
    line, views = disturbance.line, disturbance.views
    lag = disturbance.crossings[0].best if disturbance.crossings else None
    largest, both = disturbance.settings.reflections == "largest", joint.named
    if both and both.estimate.method == UNSYNCHRONISED and not largest:
        yield both.estimate
    for view in views:
        sightings = published.by_largest(line, view) if largest else ()
        if not largest and (source := (own := Finder.of(line).find([view], earthed).named) or both):
            yield from [own.estimate] if own else []
            sightings = tuple(each for each in (both or source).sightings if each.view is view)
        yield from published.estimates(line, sightings, lag)
        if earthed and (estimate := earth_mode.estimate(line, view.end, view.arrival)):
            yield estimate


def _peak(line: Line, estimate: Estimate) -> Peak:
    position = line.graph().position(ground_km(line, estimate.distance_km))
    sigma_km = estimate.uncertainty_km / SIGMAS / line.stretches()[position.branch]
    return Peak(position.branch, position.along_km, sigma_km)


def _if_sound(view: View) -> float:
    """A sound line sends a wave back whole after a round trip, and a fault takes most of it."""
    trace, round_trip_ns = view.best, 2 * view.line.transit_ns()
    sizes = {True: [trace.noise], False: [trace.noise]}
    for echo in trace.echoes:
        if RINGS_FOR_NS < echo.delay_ns < 1.05 * round_trip_ns:
            sizes[is_round_trip(view, trace, echo.delay_ns)].append(abs(echo.size))
    share = max(sizes[True]) / (max(sizes[True]) + max(sizes[False]) + 1e-30)
    return 0.5 + 2 * share**2 if view.arrival.traced_ns > round_trip_ns else 1.0
