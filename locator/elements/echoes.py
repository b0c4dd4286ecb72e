"""The echoes: they locate where the ends' times cannot be compared, and else check those times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from locator.disturbance import Disturbance
from locator.echoes import published
from locator.echoes.finding import SUPPORT, Finder, Finding
from locator.event import Estimate
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.lags import clock_has_failed
from locator.line import Line
from locator.methods import UNSYNCHRONISED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, views, crossing = disturbance.line, disturbance.views, disturbance.crossing
    if not views:
        return
    lag = crossing.best if crossing else None
    if disturbance.settings.reflections == "largest":
        found = (published.estimates(line, published.by_largest(line, v), lag) for v in views)
        yield Evidence(listed=tuple(estimate for each in found for estimate in each))
        return

    singles, joint = Finder.of(line).find(views, disturbance.earthed)
    sound = [finding.estimate for finding in singles if finding.estimate and not finding.doubt]
    listed = list(sound)
    if joint.estimate and not joint.doubt and joint.estimate.method == UNSYNCHRONISED:
        listed.insert(0, joint.estimate)
    for view, single in zip(views, singles, strict=True):
        source = single if joint.doubt else joint
        own = [s for s in source.sightings if s.view is view and not source.doubt]
        listed += published.estimates(line, own, lag)
    evidence = Evidence(listed=tuple(listed), candidates=joint.candidates)
    if joint.doubt or not joint.estimate:
        doubt = joint.doubt or reason("no_echo")
        yield evidence if crossing else replace(evidence, rivals=joint.rivals, notes=(doubt,))
        return
    both = joint.estimate.method == UNSYNCHRONISED
    if not crossing:
        strength = Strength.FAIR if both else Strength.WEAK
        yield from _locating(line, evidence, joint, strength, strength)
    elif not (apart_km := _contradiction_km(line, joint, crossing.estimates[0])):
        yield evidence
    elif both and len(sound) == 2 and not crossing.may_have_passed(line):
        # A clock that is wrong and does not know it shows only here.
        note = reason("echoes_overrule", km=apart_km, out_us=apart_km / line.km_per_ns() / 1e3)
        evidence = replace(evidence, notes=(note,))
        yield from _locating(line, evidence, joint, Strength.FAIR, Strength.PROOF)
    elif not crossing.may_have_passed(line):
        yield replace(evidence, notes=(reason("echoes_elsewhere", km=apart_km),))
    else:
        yield evidence


def _locating(
    line: Line, evidence: Evidence, finding: Finding, inside: Strength, place: Strength
) -> Iterator[Evidence]:
    """A fault on a parallel circuit has the same echoes, so they say more of where than of what."""
    assert finding.estimate
    view = min(
        (s.view for s in finding.sightings), key=lambda v: (clock_has_failed(v.arrival), v.end)
    )
    travel_ns = line.travel_ns(view.along(finding.estimate.distance_km)) + line.delays_ns[view.end]
    began_ns = view.arrival.time_ns - round(travel_ns)
    yield replace(evidence, strength=place, estimate=finding.estimate, began_ns=began_ns)
    places = Hypotheses.of(line)
    allows = places.between
    yield Evidence(strength=inside, allows=allows, because=reason("echoes_inside"))


def _contradiction_km(line: Line, joint: Finding, timed: Estimate) -> float:
    """How far the echoes' place is from that of the first waves, or 0 if they bear it out."""
    assert joint.estimate
    apart_km = abs(joint.estimate.distance_km - timed.distance_km)
    blur_km = min(s.trace.scale_ns for s in joint.sightings) * line.km_per_ns()
    if apart_km <= 1.5 * (timed.uncertainty_km + joint.estimate.uncertainty_km) + blur_km:
        return 0.0
    ranking = joint.ranking
    reach_km = timed.uncertainty_km + ranking.distances_km[1]
    there = np.abs(ranking.distances_km - timed.distance_km) <= reach_km
    same_echoes = apart_km < 0.01 * line.length_km
    if not same_echoes and ranking.scores[there].max(initial=0) >= SUPPORT * ranking.scores.max():
        return 0.0
    return apart_km
