"""Holds what a case came to against what was expected of it."""

from collections.abc import Iterator
from typing import Any

from ied.terminal.plugged import OUT_OF_SERVICE
from ied.testbench.plans.cases import Case
from ied.testbench.plans.trial import Answer, Observed
from ied.testbench.verdicts import is_wrong


def result_of(case: Case, observed: Observed) -> dict[str, Any]:
    """A line of the results. docs/testing.md has its keys."""
    answer = observed.answer or Answer()
    error_km = _error_km(case, answer)
    failures = [observed.trouble] if observed.trouble else [*_of_the_trip(case, observed)]
    if observed.answer and not observed.trouble:
        failures += _of_the_answer(case, answer, error_km)
    failures += (words for words in observed.warnings if OUT_OF_SERVICE in words)
    times_ms = [ms for ms in observed.trips_ms.values() if ms is not None]
    return {
        "case": case.number,
        "name": case.name,
        "passed": not failures,
        "failures": failures,
        "options": case.options,
        "on_line": case.truth.on_line,
        "tripped": bool(times_ms) if observed.trips_ms else None,
        "trip_ms": max(times_ms, default=None),
        "trips_ms": observed.trips_ms,
        "poles": observed.poles,
        "element": next(iter(observed.elements_ms), None),
        "elements_ms": observed.elements_ms,
        "reclosed": observed.reclosed if times_ms else None,
        "lockout": observed.locked_out if times_ms else None,
        "status": answer.status,
        "located_type": answer.fault_type,
        "located_km": answer.distance_km,
        "uncertainty_km": answer.uncertainty_km,
        "error_km": error_km,
        "warnings": observed.warnings,
    }


def _error_km(case: Case, answer: Answer) -> float | None:
    truth = case.truth
    if truth.distance_km is None or answer.distance_km is None:
        return None
    if truth.section and answer.section:
        graph = case.settings.line().graph()
        true = graph.place(truth.section, truth.distance_km)
        return round(graph.apart_km(true, graph.place(answer.section, answer.distance_km)), 4)
    return round(abs(answer.distance_km - truth.distance_km), 4)


def _of_the_trip(case: Case, observed: Observed) -> Iterator[str]:
    expect, must_trip, times_ms = case.expect, case.must_trip, observed.trips_ms
    subjects = {f"terminal {name}": ms for name, ms in times_ms.items()}
    if expect.element:
        subjects = {expect.element: observed.elements_ms.get(expect.element)}
    for subject, ms in subjects.items():
        if ms is None:
            limit = "trip = true" if expect.trip_ms is None else f"trip_ms = {expect.trip_ms:g}"
            key = "element" if expect.element else limit
            if must_trip:
                yield f"{key}: {subject} had not tripped after {observed.watched_ms:g} ms"
        elif must_trip is False:
            yield f"trip = false: {subject} tripped after {ms:g} ms"
        elif expect.trip_ms is not None and ms > expect.trip_ms:
            yield f"trip_ms = {expect.trip_ms:g}: {subject} tripped after {ms:g} ms"
        elif expect.earliest_ms is not None and ms < expect.earliest_ms:
            yield f"earliest_ms = {expect.earliest_ms:g}: {subject} tripped after {ms:g} ms"
    if must_trip is not False and (wanted := _poles(case)):
        for name, poles in observed.poles.items():
            if {*poles} != {*wanted}:
                yield f"poles = {wanted}: terminal {name} tripped {poles}"
    if expect.reclose and not observed.reclosed and must_trip is not False:
        yield f"reclose = true: {'not every' if observed.closed else 'no'} terminal closed again"
    if expect.reclose is False and observed.closed:
        yield "reclose = false: the relay ordered a close"
    if expect.lockout not in (None, observed.locked_out):
        wanted, did = ("true", "did not lock") if expect.lockout else ("false", "locked")
        yield f"lockout = {wanted}: the relay {did} out"


def _poles(case: Case) -> str | None:
    if case.expect.poles is not True:
        return case.expect.poles
    phases, protection = (case.truth.fault_type or "").rstrip("GO"), case.settings.protection
    by_pole = len(phases) == 1 and (not protection or protection.single_pole)
    return phases if by_pole or not phases or case.settings.kind == "dc" else "ABC"


def _of_the_answer(case: Case, answer: Answer, error_km: float | None) -> Iterator[str]:
    expect, truth = case.expect, case.truth
    said = answer.status or "no distance"
    said += f" at {answer.distance_km:g} km" if answer.distance_km is not None else ""
    if expect.status not in (None, answer.status):
        yield f"status = {expect.status}: the answer was {said}"
    of_truth = truth.fault_type if truth.on_line is not False else None
    wanted = of_truth if expect.fault_type is True else expect.fault_type
    if wanted not in (None, answer.fault_type):
        yield f"fault_type = {wanted}: the answer was {answer.fault_type or 'no type'}"
    if (limit := expect.error_km) is not None:
        if error_km is not None and error_km > limit:
            yield f"error_km = {limit:g}: the answer was {error_km:g} km out"
        elif error_km is None and truth.on_line:
            yield f"error_km = {limit:g}: the answer was {said}"
        elif truth.on_line is False and answer.status == "located":
            yield f"error_km = {limit:g}: the answer was {said}, with no fault on the line"
    if not case.is_bare:
        return
    # A link carries no uncertainty to hold the error against.
    held_km = error_km if answer.uncertainty_km else None
    if truth.on_line is not None and is_wrong(
        truth.on_line, answer.status or "", held_km, answer.uncertainty_km
    ):
        where = f"at {truth.distance_km:g} km" if truth.on_line else "not on the line"
        yield f"the answer was {said}, and the fault was {where}"
    if of_truth and answer.fault_type not in (None, of_truth):
        yield f"the answer was {answer.fault_type}, and the fault was {of_truth}"
