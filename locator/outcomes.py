"""The ways in which a method changes an event."""

from dataclasses import replace

from locator.event import Estimate, FaultEvent
from locator.fronts.two_ended import MOST_UNCERTAIN
from locator.line import Line


def warned(event: FaultEvent, *warnings: str) -> FaultEvent:
    return replace(event, warnings=event.warnings + warnings)


def located(line: Line, event: FaultEvent, estimate: Estimate) -> FaultEvent:
    if estimate.uncertainty_km > MOST_UNCERTAIN * line.length_km:
        return undetermined(
            event, f"{estimate.method} could be out by {estimate.uncertainty_km:.3g} km"
        )
    return replace(
        event,
        status="located",
        distance_km=estimate.distance_km,
        uncertainty_km=estimate.uncertainty_km,
        method=estimate.method,
    )


def undetermined(event: FaultEvent, reason: str) -> FaultEvent:
    event = replace(event, distance_km=None, uncertainty_km=None, method=None)
    return replace(warned(event, reason), status="undetermined")


def external(event: FaultEvent, method: str, reason: str) -> FaultEvent:
    return replace(undetermined(event, reason), status="external", method=method)
