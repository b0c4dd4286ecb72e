"""The echoes: they locate where the ends' times cannot be compared, and else check those times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from locator.disturbance import Disturbance
from locator.echoes import published
from locator.echoes.finding import SUPPORT, EchoResult, Finder
from locator.echoes.odds import CLOCK_DOUBTED
from locator.elements.timing import widened
from locator.event import Estimate
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.crossing import Crossing
from locator.fronts.lags import THREE_SIGMAS, clock_has_failed
from locator.line import Line
from locator.methods import UNSYNCHRONISED
from locator.reasons import Reason, reason

# A place is dropped below the first odds, and above the second it is taken in spite of a doubt.
LEAST_ODDS, SURE_ODDS = 0.75, 0.98
# At the line's middle the two echoes can cancel, so it takes more there to doubt a clock.
CLOCK_DOUBTED_MIDWAY = 0.05
# A place must have this share of the odds that it and its mirror image have together.
OVER_MIRROR = 2 / 3
# The odds allow for neighbouring lines, so they understate those of a dc line, which has none.
SURE_DC_ODDS = 0.7
# The doubts that the odds can settle. The others are about echoes that the odds would misread too.
SETTLED = {
    "echoes_ambiguous",
    "echo_mirror",
    "lone_echo",
    "matched_terminal",
    "echoes_by_chance",
    "foreign_echo",
    "crosses_freely",
}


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
        yield _in_doubt(disturbance, evidence, joint, joint.doubt or reason("no_echo"))
    elif not _returns_bear_out(disturbance, joint.estimate):
        yield Evidence(
            candidates=joint.candidates, rivals=joint.rivals, notes=(reason("no_returns"),)
        )
    elif _mirror_fits(disturbance, joint.estimate):
        notes = (reason("echo_mirror"),)
        yield Evidence(candidates=joint.candidates, rivals=joint.rivals, notes=notes)
    else:
        strength = Strength.FAIR if joint.estimate.method == UNSYNCHRONISED else Strength.WEAK
        yield from _locating(disturbance, evidence, joint, strength, strength)


def _in_doubt(
    disturbance: Disturbance, evidence: Evidence, joint: EchoResult, doubt: Reason
) -> Evidence:
    """The odds take the fault to be on the line, so they can say where it is but not that it is."""
    line, best = disturbance.line, joint.estimate
    cabled = line.route.rings(line.velocity.km_per_s)
    if best and best in joint.rivals and doubt.code in SETTLED and not cabled:
        chance = disturbance.odds.within([best.distance_km], best.uncertainty_km)
        if chance >= (SURE_DC_ODDS if line.dc else SURE_ODDS):
            listed = (best, *evidence.listed)
            return replace(evidence, strength=Strength.WEAK, estimate=best, listed=listed)
    return replace(evidence, rivals=joint.rivals, notes=(doubt,))


def _checking(
    disturbance: Disturbance,
    crossing: Crossing,
    evidence: Evidence,
    joint: EchoResult,
    each_end: bool,
) -> Iterator[Evidence]:
    """`each_end` says that each end's echoes locate the fault by themselves."""
    line, timed = disturbance.line, widened(crossing)
    if crossing.may_have_passed(line):
        yield evidence
        return
    chance, there_km = disturbance.odds.wrong_clock(timed.distance_km, timed.uncertainty_km)
    found = None if joint.doubt else joint.estimate
    midway = abs(timed.distance_km - line.length_km / 2) <= disturbance.odds.blur_km
    if chance < (CLOCK_DOUBTED_MIDWAY if midway else CLOCK_DOUBTED):
        agrees = found and abs(found.distance_km - timed.distance_km) <= (
            timed.uncertainty_km + found.uncertainty_km
        )
        check = replace(evidence, estimate=crossing.estimates[0], checks_clocks=True)
        yield check if agrees else evidence
    elif (
        each_end
        and found
        and found.method == UNSYNCHRONISED
        and _returns_bear_out(disturbance, found)
        and (apart_km := _contradiction_km(line, joint, timed))
    ):
        note = reason("echoes_overrule", km=apart_km, out_us=apart_km / line.km_per_ns() / 1e3)
        evidence = replace(evidence, notes=(note,))
        yield from _locating(disturbance, evidence, joint, Strength.FAIR, Strength.PROOF)
    else:
        unsure_km = round(disturbance.odds.blur_km, 4)
        there = replace(timed, distance_km=round(there_km, 4), uncertainty_km=unsure_km)
        note = reason("echoes_elsewhere", km=abs(there_km - timed.distance_km))
        yield replace(evidence, estimate=there, checks_clocks=True, notes=(note,))


def _returns_bear_out(disturbance: Disturbance, estimate: Estimate) -> bool:
    """A dc line has no neighbours, and a calibration has shown which echoes are the line's own."""
    if disturbance.line.dc or disturbance.line.velocity.echo:
        return True
    places_km = estimate.distance_km, disturbance.line.length_km - estimate.distance_km
    return disturbance.odds.within(places_km, estimate.uncertainty_km) > LEAST_ODDS


def _mirror_fits(disturbance: Disturbance, estimate: Estimate) -> bool:
    """The lattice tells the two by an echo's sign, which a bus's capacitance can turn.

    A second end shows that sign again, and on real lines the two are then surer than the odds.
    """
    line, km, reach_km = disturbance.line, estimate.distance_km, estimate.uncertainty_km
    if line.dc or line.velocity.echo or len(disturbance.views) > 1:
        return False
    either = disturbance.odds.within([km, line.length_km - km], reach_km)
    return disturbance.odds.within([km], reach_km) < OVER_MIRROR * either


def _locating(
    disturbance: Disturbance,
    evidence: Evidence,
    finding: EchoResult,
    inside: Strength,
    place: Strength,
) -> Iterator[Evidence]:
    """A fault on a parallel circuit has the same echoes, so they say more of where than of what."""
    assert finding.estimate
    line = disturbance.line
    view = min(
        (s.view for s in finding.sightings), key=lambda v: (clock_has_failed(v.arrival), v.end)
    )
    travel_ns = line.travel_ns(view.along(finding.estimate.distance_km)) + line.delays_ns[view.end]
    began_ns = view.arrival.time_ns - disturbance.clocks_ns[view.end] - round(travel_ns)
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
