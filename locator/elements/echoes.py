"""The echoes: they locate where the ends' times cannot be compared, and else check those times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from locator.disturbance import Disturbance
from locator.echoes import earth_mode, published
from locator.echoes.finding import SUPPORT, EchoResult, Finder
from locator.echoes.views import CLEAR_RATIO
from locator.event import Estimate
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.crossing import Crossing
from locator.fronts.lags import THREE_SIGMAS, clock_has_failed
from locator.line import Line
from locator.methods import UNSYNCHRONISED
from locator.reasons import reason

# On simulated lines, two right places in a hundred score less than this share of the best.
NO_SUPPORT = 0.1
# As logarithms of the odds that the returns give. By chance, one place in twenty reaches the first.
# A place that is behind another by the second is wrong about as often as it is right.
BORNE_OUT, LEAST_LEAD = 3.0, -2.0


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
    if crossing:
        yield from _checking(disturbance, crossing, evidence, joint, len(sound) == 2)
    elif joint.doubt or not joint.estimate:
        yield replace(evidence, rivals=joint.rivals, notes=(joint.doubt or reason("no_echo"),))
    elif not _returns_bear_out(disturbance, joint.estimate):
        yield Evidence(
            candidates=joint.candidates, rivals=joint.rivals, notes=(reason("no_returns"),)
        )
    else:
        strength = Strength.FAIR if joint.estimate.method == UNSYNCHRONISED else Strength.WEAK
        yield from _locating(line, evidence, joint, strength, strength)


def _checking(
    disturbance: Disturbance,
    crossing: Crossing,
    evidence: Evidence,
    joint: EchoResult,
    each_end: bool,
) -> Iterator[Evidence]:
    """`each_end` says that each end's echoes locate the fault by themselves."""
    line, timed = disturbance.line, crossing.estimates[0]
    if not joint.estimate or crossing.may_have_passed(line):
        yield evidence
        return
    check = replace(evidence, estimate=joint.estimate, checks_clocks=True)
    if not (apart_km := _contradiction_km(line, joint, timed)):
        near_km = timed.uncertainty_km + joint.estimate.uncertainty_km
        agrees = abs(joint.estimate.distance_km - timed.distance_km) <= near_km
        yield replace(check, estimate=timed) if agrees and not joint.doubt else evidence
    elif not line.dc and disturbance.odds.at(timed.distance_km) > BORNE_OUT:
        yield evidence
    elif (
        each_end
        and not joint.doubt
        and joint.estimate.method == UNSYNCHRONISED
        and _returns_bear_out(disturbance, joint.estimate)
    ):
        note = reason("echoes_overrule", km=apart_km, out_us=apart_km / line.km_per_ns() / 1e3)
        evidence = replace(evidence, notes=(note,))
        yield from _locating(line, evidence, joint, Strength.FAIR, Strength.PROOF)
    elif _is_ruled_out(disturbance, joint, timed):
        yield replace(check, notes=(reason("echoes_elsewhere", km=apart_km),))
    else:
        yield evidence


def _returns_bear_out(disturbance: Disturbance, estimate: Estimate) -> bool:
    """A dc line has no neighbours, and a calibration has shown which echoes are the line's own."""
    if disturbance.line.dc or disturbance.line.velocity.echo:
        return True
    return disturbance.odds.lead(estimate.distance_km) > LEAST_LEAD


def _is_ruled_out(disturbance: Disturbance, joint: EchoResult, timed: Estimate) -> bool:
    """Echoes that leave several places open can still show that the timed one is none of them."""
    if not joint.doubt or joint.doubt.code == "echo_mirror":
        return True
    support = _support(joint, timed)
    clear_ends = {s.view.end for s in joint.sightings if s.clearest >= CLEAR_RATIO}
    if len(clear_ends) == 2 and support < NO_SUPPORT:
        return True
    return (
        support < SUPPORT
        and disturbance.earthed
        and earth_mode.rules_out(disturbance.line, disturbance.arrivals, timed.distance_km)
    )


def _locating(
    line: Line, evidence: Evidence, finding: EchoResult, inside: Strength, place: Strength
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


def _contradiction_km(line: Line, joint: EchoResult, timed: Estimate) -> float:
    """How far the echoes' place is from that of the first waves, or 0 if they bear it out."""
    assert joint.estimate
    apart_km = abs(joint.estimate.distance_km - timed.distance_km)
    blur_km = min(s.trace.scale_ns for s in joint.sightings) * line.km_per_ns()
    if apart_km <= THREE_SIGMAS * (timed.uncertainty_km + joint.estimate.uncertainty_km) + blur_km:
        return 0.0
    same_echoes = apart_km < 0.01 * line.length_km
    return apart_km if same_echoes or _support(joint, timed) < SUPPORT else 0.0


def _support(joint: EchoResult, timed: Estimate) -> float:
    """The score of the timed place, as a share of the best."""
    ranking = joint.ranking
    reach_km = timed.uncertainty_km + ranking.distances_km[1]
    there = np.abs(ranking.distances_km - timed.distance_km) <= reach_km
    return float(ranking.scores[there].max(initial=0) / ranking.scores.max())
