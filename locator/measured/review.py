"""Holds the waves' verdict against the measurements, and gives the event its fault type.

Clear waves keep the last word, and a disagreement is a warning. Where the waves are faint, less
certain or missing, the phasors decide. A breaker's own wave is no fault.
"""

from collections.abc import Sequence
from dataclasses import replace

from locator.event import Estimate, FaultEvent
from locator.fronts.two_ended import METHOD
from locator.line import Line
from locator.measured import switching
from locator.measured.classifiers import Measured, classify
from locator.measured.end import ends_of
from locator.measured.neural import inputs_of
from locator.measured.opinion import Opinion, opinion
from locator.outcomes import external, located, undetermined, warned
from locator.settings import LocatorSettings

PHASORS = "phasors"
# A breaker's wave is placed within this share of the line from its terminal.
AT_TERMINAL = 0.02


def reviewed(
    line: Line,
    settings: LocatorSettings,
    event: FaultEvent,
    measured: Measured,
    clear: bool,
    rivals: Sequence[Estimate],
) -> FaultEvent:
    """`clear` says that the waves were strong. `rivals` are places that the echoes leave open."""
    if not any(measured):
        return event
    ends = ends_of(measured)
    if (operation := switching.operation(line, measured, ends)) and _at(line, event, operation.end):
        event = replace(event, estimates=(), candidates=(), warnings=())
        if operation.healthy:
            return external(event, PHASORS, f"{operation.words}, and the line is sound")
        if operation.healthy is None:
            return undetermined(event, f"{operation.words}, so the wave is its own")
        event, rivals = undetermined(event, f"{operation.words} onto a fault"), ()
        ends = [end for end in ends if end.number == operation.end]

    inputs = inputs_of(measured)
    answer = line.model.answer(inputs) if line.model and inputs is not None else None
    neural = answer.fault_type if answer else None
    typed = classify(line, settings.classifier, measured, ends, neural)
    found = opinion(line, ends, typed.fault_type)
    if answer and not found.outside:
        found = replace(found, warnings=found.warnings + answer.warnings)
        if answer.estimate:
            km = line.uniform_km(answer.estimate.distance_km)
            found = _with(found, replace(answer.estimate, distance_km=round(km, 4)))
    event = replace(event, estimates=event.estimates + found.estimates)
    event = warned(_decided(line, event, found, clear, rivals), *found.warnings, *typed.warnings)
    inside = event.status == "located" or sum(end.forward is True for end in ends) == 2
    if typed.fault_type == "ABC" and not (inside or switching.deep(measured, ends)):
        return warned(event, "all three phases changed a little, as when a load is switched")
    return replace(event, fault_type=typed.fault_type)


def _at(line: Line, event: FaultEvent, end: int) -> bool:
    if event.distance_km is None or event.uncertainty_km is None or event.method != METHOD:
        return True
    apart_km = abs(event.distance_km - end * line.length_km)
    return apart_km <= event.uncertainty_km + AT_TERMINAL * line.length_km


def _with(found: Opinion, estimate: Estimate) -> Opinion:
    best = min(filter(None, (found.best, estimate)), key=lambda e: e.uncertainty_km)
    return replace(found, estimates=(*found.estimates, estimate), best=best, both_ends=True)


def _decided(
    line: Line, event: FaultEvent, found: Opinion, clear: bool, rivals: Sequence[Estimate]
) -> FaultEvent:
    firm = clear and (event.method == METHOD or not found.both_ends)
    if found.outside:
        if event.status == "external":
            return event
        if event.status == "located" and firm:
            return warned(event, found.outside)
        return external(event, PHASORS, found.outside)
    if not (best := found.best):
        return event
    if event.status == "external":
        event = warned(event, f"the waves came from outside, but {best.method} puts it on the line")
        return located(line, event, best) if found.both_ends else event
    if event.distance_km is None or event.uncertainty_km is None:
        near = [
            rival
            for rival in rivals
            if abs(rival.distance_km - best.distance_km) <= best.uncertainty_km
        ]
        if len(near) != 1 or near[0].uncertainty_km >= best.uncertainty_km:
            return located(line, event, best)
        event = replace(event, estimates=(*near, *(e for e in event.estimates if e != near[0])))
        return located(line, warned(event, f"{best.method} chose among the echoes"), near[0])
    apart_km, own_km = abs(best.distance_km - event.distance_km), event.uncertainty_km
    if apart_km > best.uncertainty_km + own_km:
        event = warned(event, f"the waves and {best.method} disagree by {apart_km:.3g} km")
        return event if firm else located(line, event, best)
    return located(line, event, best) if best.uncertainty_km < own_km else event
