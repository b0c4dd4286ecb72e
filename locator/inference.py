"""Turns one disturbance into its event: likelihoods, one posterior, and one decision.

docs/inference.md explains it. Nothing changes an event's verdict or its place after this.
"""

from collections.abc import Callable, Sequence

import numpy as np

from locator import plugins
from locator.decision import SURE, Decision, decide, why
from locator.disturbance import Disturbance
from locator.event import Estimate, FaultEvent
from locator.hypotheses import Likelihood
from locator.likelihoods import (
    arrival_times,
    breakers,
    dc_boundary,
    differential,
    directions,
    earlier_fault,
    fault_types,
    impedance,
    lasting_change,
    leg_reflections,
    networks,
    open_conductor,
    polarities,
    reflections,
)
from locator.methods import MOST_UNCERTAIN, ONE_ENDED, PLUGIN, TWO_ENDED, UNSYNCHRONISED
from locator.placing import Place, place_of, position_of
from locator.posterior import Posterior, posterior_of
from locator.reasons import NO_FAULT_WAVE, Reason, reason

# A method that the settings name gives its distance if a fault on the line is this likely.
LIKELY = 0.75
READERS: tuple[Callable[[Disturbance], Likelihood | None], ...] = (
    arrival_times.likelihood_of,
    reflections.likelihood_of,
    leg_reflections.likelihood_of,
    polarities.likelihood_of,
    directions.likelihood_of,
    differential.likelihood_of,
    fault_types.likelihood_of,
    lasting_change.likelihood_of,
    impedance.likelihood_of,
    open_conductor.likelihood_of,
    dc_boundary.likelihood_of,
    breakers.likelihood_of,
    earlier_fault.likelihood_of,
    networks.likelihood_of,
    plugins.likelihood_of,
)


def event_of(disturbance: Disturbance) -> FaultEvent:
    line = disturbance.line
    likelihoods = [each for read in READERS if (each := read(disturbance))]
    decision = decide(posterior := posterior_of(line, likelihoods))
    external, fault_type = decision.status == "external", decision.ours.fault_type
    estimates = [] if external else [e for own in likelihoods for e in own.estimates(fault_type)]
    notes = [*disturbance.notes, *disturbance.wiring_notes]
    notes += (each for own in likelihoods for each in own.notes)
    method = _weightiest(posterior, likelihoods, decision)
    if (
        method in (ONE_ENDED, UNSYNCHRONISED)
        and posterior.amiss.get(arrival_times.OVERRULED, 1.0) < 0.5
    ):
        method = TWO_ENDED  # the echoes only sharpen the waves' times
    if disturbance.settings.method != "auto" and not external:
        decision, method, said = _by_name(disturbance, posterior, decision, estimates)
        notes += said
    place, time_ns, ohm = Place(), disturbance.time_ns, None
    if decision.status == "located":
        place = place_of(line, decision.position, decision.uncertainty_km)
        time_ns = disturbance.began_ns(decision.position, method)
        found = (own.fault_ohm(decision.position, fault_type) for own in likelihoods)
        ohm = next((each for each in found if each is not None and decision.fault_type), None)
    else:
        notes += (each for own in likelihoods for each in own.grounds)
    if disturbance.crossings and posterior.chance(posterior.causes.kinds == "stroke") > 0.5:
        estimates = [*likelihoods[0].estimates(fault_type)][:1]
        notes.append(reason(NO_FAULT_WAVE))
    notes = list(dict.fromkeys([*notes, *why(posterior, decision), *place.notes]))
    named = _type_of(disturbance, posterior, decision)
    return FaultEvent(
        line=line.name,
        time_ns=time_ns,
        status=decision.status,
        distance_km=place.distance_km,
        uncertainty_km=place.uncertainty_km,
        method=None if decision.status == "undetermined" else method,
        fault_type=named,
        fault_ohm=ohm,
        terminals=disturbance.terminals(named),
        evidence=disturbance.evidence,
        estimates=tuple(estimates),
        candidates=() if external else tuple(c for own in likelihoods for c in own.candidates),
        section=place.section,
        span=place.span,
        coordinates=place.coordinates,
        warnings=tuple(each.sentence for each in notes),
        reasons=tuple(each.code for each in notes),
    )


def _weightiest(posterior: Posterior, likelihoods: Sequence[Likelihood], decision: Decision) -> str:
    """The method that did most to narrow the place, or else to put the cause off the line."""
    ours, rival = map(posterior.causes.all.index, (decision.ours, decision.rival))
    cells, there, gains = posterior.cells, posterior.chances[ours], []
    for odds in posterior.odds:
        own = np.broadcast_to(odds[0] if odds.ndim > 2 else odds, posterior.chances.shape)
        mean = cells.mean(own[ours])
        if decision.status == "external":
            gains.append(cells.mean(own[rival]) / mean)
        else:
            gains.append(float(there @ np.log(own[ours] / mean)))
    return likelihoods[int(np.argmax(gains))].method


def _by_name(
    disturbance: Disturbance, posterior: Posterior, decision: Decision, listed: Sequence[Estimate]
) -> tuple[Decision, str, list[Reason]]:
    """With `method =`, that method alone gives the distance, unless the rest speaks against it."""
    line, undetermined = disturbance.line, decision._replace(status="undetermined")
    method = line.plugins[0][0] if (name := disturbance.settings.method) == PLUGIN else name
    if not (found := next((each for each in listed if each.method == method), None)):
        return undetermined, method, [reason("no_distance", method=method)]
    if found.uncertainty_km > MOST_UNCERTAIN * line.length_km:
        return undetermined, method, [reason("too_wide", method=method, km=found.uncertainty_km)]
    # A method gives a distance for a fault on a parallel circuit too.
    beside = posterior.chance(posterior.causes.kinds == "parallel")
    if decision.on_line < LIKELY or beside > 1 - SURE:
        return undetermined, method, []
    position = position_of(line, found.distance_km, found.section)
    placed = decision._replace(position=position, uncertainty_km=found.uncertainty_km)
    return placed._replace(status="located"), method, []


def _type_of(disturbance: Disturbance, posterior: Posterior, decision: Decision) -> str | None:
    """With `classifier =`, that classifier alone names the type, if there was a fault."""
    if disturbance.settings.classifier in ("auto", "phasors"):
        return decision.fault_type if disturbance.names_its_phases else None
    is_fault = posterior.chance(posterior.causes.types != "") > 0.5
    return disturbance.typed.fault_type if is_fault else None
