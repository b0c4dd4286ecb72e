"""Turns one disturbance into its event: the elements examine it, and the arbiter rules."""

from collections.abc import Sequence

from locator import elements
from locator.arbiter import Ruling, rule
from locator.disturbance import Disturbance
from locator.event import Estimate, FaultEvent
from locator.event import Evidence as Completeness
from locator.evidence import Evidence, Hypotheses
from locator.fronts.lags import is_faint
from locator.measured.lookalikes import lookalike
from locator.methods import PLUGIN, TAKAGI, TWO_ENDED
from locator.reasons import Reason, reason, with_reasons

# A line of over 400 km rings near enough to the power frequency to draw as a fault does.
RESONANT_NS = 1_350_000


def by_waves(disturbance: Disturbance) -> list[Evidence]:
    """It is slow to work out with echoes, and holds while the measurements come in."""
    return [each for examine in elements.BY_WAVES for each in examine(disturbance)]


def event_of(disturbance: Disturbance, waves: Sequence[Evidence]) -> FaultEvent:
    line, method = disturbance.line, disturbance.settings.method
    evidence = [*waves, *(e for examine in elements.BY_MEASUREMENTS for e in examine(disturbance))]
    ruling = rule(line, evidence, line.plugins[0][0] if method == PLUGIN else method)
    fault_type, reasons = _type(disturbance, ruling)
    reasons = [*disturbance.notes, *ruling.reasons, *reasons]
    places = Hypotheses.of(line)
    if ruling.status == "undetermined" and ruling.left == places.on_line | places.parallel:
        reasons += [reason("parallel_circuit")] * line.parallel_circuit
    if line.series_compensated and ruling.method == TAKAGI:
        reasons.append(reason("series_capacitor", method=ruling.method))
    listed = [estimate for each in evidence for estimate in each.listed]
    if (chosen := ruling.estimate) and any(each.code == "chose_echo" for each in ruling.reasons):
        listed = [chosen, *listed]
    if external := ruling.status == "external":
        listed = []
    if not chosen and (source := _source_of_waves(disturbance, waves)):
        listed = [source, *(each for each in listed if each != source)]
        reasons.append(reason("no_fault_wave"))
    event = FaultEvent(
        line=line.name,
        time_ns=ruling.began_ns or disturbance.time_ns,
        status=ruling.status,
        distance_km=chosen.distance_km if chosen else None,
        uncertainty_km=chosen.uncertainty_km if chosen else None,
        section=chosen.section if chosen else None,
        method=ruling.method,
        fault_type=fault_type,
        evidence=_completeness(disturbance),
        estimates=tuple(listed),
        candidates=() if external else next((e.candidates for e in evidence if e.candidates), ()),
    )
    return with_reasons(event, reasons)


def _source_of_waves(disturbance: Disturbance, waves: Sequence[Evidence]) -> Estimate | None:
    """Where on the line waves began that left nothing lasting, as a sparking insulator's do."""
    if not disturbance.fleeting or any(
        each.may_have_passed(disturbance.line) and each.passes_through is not False
        for each in disturbance.crossings
    ):
        return None
    # With candidates, a junction stands for all of a leg whose terminal was silent.
    timed = (each for each in waves if each.method == TWO_ENDED and not each.candidates)
    return next(filter(None, (each.estimate for each in timed)), None)


def _type(disturbance: Disturbance, ruling: Ruling) -> tuple[str | None, list[Reason]]:
    """Only a fault has a type, and this line's currents do not show a parallel circuit's."""
    places, operation = Hypotheses.of(disturbance.line), disturbance.operation
    unproven = any(each.code == "closed_unknown" for each in ruling.reasons) if operation else False
    if ruling.left <= places.no_fault | places.parallel or unproven or disturbance.fleeting:
        return None, []
    if ruling.status != "located" and operation and disturbance.line.transit_ns() > RESONANT_NS:
        return None, [reason("may_resonate")]
    if ruling.status != "located" and _may_be_noise(disturbance):
        return None, [reason("may_be_noise")]
    typed = disturbance.typed
    if typed.fault_type and not ruling.left <= places.on_line:
        seen = (disturbance.measured, disturbance.cycles)
        if code := lookalike(disturbance.line, typed.fault_type, *seen):
            return None, [*typed.notes, reason(code)]
    return typed.fault_type, list(typed.notes)


def _may_be_noise(disturbance: Disturbance) -> bool:
    """A record's first milliseconds set a poor threshold, and give no sine to count from."""
    waves = [each for each in disturbance.arrivals if each]
    alone = len(waves) == len([*filter(None, disturbance.measured)]) == 1
    return alone and is_faint(waves[0]) and not (disturbance.cycles or disturbance.line.dc)


def _completeness(disturbance: Disturbance) -> Completeness:
    measured, cycles = disturbance.measured, disturbance.cycles
    if not any(measured):
        # A fault that evolves has no onset of its own, and is seen in the samples alone.
        return "phasors" if cycles and cycles.ends and not any(disturbance.arrivals) else "fronts"
    due = [m for m, arrival in zip(measured, disturbance.arrivals, strict=True) if m or arrival]
    if not all(due):
        return "fronts"
    return "phasors" if all(m and m.after for m in due) else "first_waves"
