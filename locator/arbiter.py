"""Weighs the elements' evidence by one rule, which docs/arbiter.md sets out.

First what it was: from the strongest evidence down, each piece rules hypotheses out. Then, for a
fault on the line, where: the strongest estimate leads, and the others refine it or widen it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from locator import forks
from locator.event import Estimate, Status
from locator.evidence import Allowed, Evidence, Hypotheses
from locator.fronts.lags import THREE_SIGMAS
from locator.line import Line
from locator.reasons import Reason, reason

# A distance less sure than this share of the line is no help to a crew.
MOST_UNCERTAIN = 0.1
# One that is less sure than this share spans half the line, and cannot choose among the echoes.
CHOOSES = 0.25
# A chosen echo keeps this share of the doubt, since another line's may lie there by chance.
KEPT = 2 / 3
# An estimate that is this many times less certain than the best adds its bias and little else.
COMPARABLE = 2.0
# An estimate that is weaker than the lead is weighed as if it were this many times less certain.
WEAKER = 3.0
# Estimates of one fault share the line's data and its transformers, so together they are never
# counted as more than two independent ones.
MOST_GAIN = math.sqrt(2)


@dataclass(frozen=True, slots=True)
class Ruling:
    status: Status
    left: Allowed
    """The hypotheses that the evidence leaves open."""
    reasons: tuple[Reason, ...]
    method: str | None = None
    estimate: Estimate | None = None
    began_ns: int | None = None


def rule(line: Line, evidence: Sequence[Evidence], method: str = "auto") -> Ruling:
    """With a `method`, only the estimates of that name can give the distance."""
    on_line = Hypotheses.of(line).on_line
    left, accepted, overruled = _narrowed(Hypotheses.of(line).anything, evidence)
    notes = [note for each in evidence for note in each.notes]
    notes += [each.because for each in overruled if each.because and each.strength]
    grounds = [each.because for each in accepted if each.because]
    if not left & on_line:
        against = [each for each in accepted if each.allows and not each.allows & on_line]
        deciding = (against or accepted)[0]
        return Ruling("external", left, _once(notes + grounds), deciding.method)

    usable = [each for each in evidence if not any(each is other for other in overruled)]
    estimate, began_ns, remarks = None, None, list[Reason]()
    if method != "auto":
        estimate, began_ns, remarks = _named(line, evidence, method, left)
    elif left <= on_line:
        estimate, began_ns, remarks = _weighed(line, usable)
        if estimate and estimate.uncertainty_km > MOST_UNCERTAIN * line.length_km:
            estimate = forks.short_of_the_buses(line, estimate)
    if estimate and estimate.uncertainty_km > MOST_UNCERTAIN * line.length_km:
        remarks.append(reason("too_wide", method=estimate.method, km=estimate.uncertainty_km))
    elif estimate:
        return Ruling("located", left, _once(notes + remarks), estimate.method, estimate, began_ns)
    return Ruling("undetermined", left, _once(notes + grounds + remarks))


def _narrowed(
    left: Allowed, evidence: Sequence[Evidence]
) -> tuple[Allowed, list[Evidence], list[Evidence]]:
    """What is left, the evidence that was heard, and that which stronger evidence overruled."""
    heard: list[Evidence] = []
    overruled: list[Evidence] = []
    for strength in sorted({each.strength for each in evidence if each.allows}, reverse=True):
        options = []
        for each in evidence:
            if each.allows and each.strength == strength:
                (heard if (option := each.allows & left) else overruled).append(each)
                options += [option] if option else []
        if not (common := left.intersection(*options)):
            # Equals contradict each other, and nothing weaker may choose between them.
            left = frozenset().union(*options)
            break
        left = common
    return left, [each for each in evidence if any(each is h for h in heard)], overruled


def _weighed(
    line: Line, evidence: Sequence[Evidence]
) -> tuple[Estimate | None, int | None, list[Reason]]:
    offers = [(each, each.estimate) for each in evidence if each.estimate]
    if all(each.only_checks for each, _ in offers):
        return None, None, [reason("no_element_locates")]
    if len(offers) == 1 and not any(each.rivals for each in evidence):
        return offers[0][1], offers[0][0].began_ns, []
    # One that is too wide to send a crew by must not spoil another that would have done alone.
    most_km = MOST_UNCERTAIN * line.length_km
    able = [(each, e) for each, e in offers if e.uncertainty_km <= most_km and not each.only_checks]
    leader, lead = min(able or offers, key=lambda o: (-o[0].strength, o[1].uncertainty_km))
    remarks, agreeing, reach_km = list[Reason](), [], 0.0
    disputes: list[tuple[Estimate, float]] = []
    for each, estimate in offers:
        apart_km = forks.apart_km(line, estimate, lead)
        doubts_km = (estimate.uncertainty_km, lead.uncertainty_km)
        weaker = each.strength < leader.strength
        # A weaker reading of the same signals adds nothing to a stronger one.
        if weaker and _by_phasors(estimate) == _by_phasors(lead) and not each.checks_clocks:
            if apart_km > sum(doubts_km) and estimate.uncertainty_km < lead.uncertainty_km:
                reach_km = max(reach_km, apart_km)
            continue
        # Other signals err independently, while one wrong Z0 drives two equals apart.
        if apart_km <= (math.hypot(*doubts_km) if weaker else sum(doubts_km)):
            agreeing.append((each, estimate))
            continue
        first = lead.method if _by_phasors(lead) else "the waves"
        remarks = remarks or [reason("disagree", first=first, second=estimate.method, km=apart_km)]
        if not weaker:
            reach_km = max(reach_km, apart_km)
        elif each.checks_clocks and not _is_vague(line, estimate, apart_km):
            # Beyond three standard deviations the check may well be right, wherever in its range.
            firm = apart_km > THREE_SIGMAS * math.hypot(*doubts_km)
            disputes.append((estimate, apart_km + firm * estimate.uncertainty_km))
    # One check may fail by itself, so it counts unless another is sharp enough to side against it.
    checks = [estimate for each, estimate in agreeing if each.checks_clocks]
    for place, disputed_km in disputes:
        if not any(_rules_out(line, check, place) for check in checks):
            reach_km = max(reach_km, disputed_km)
    best = _combined(
        [(e, each.strength < leader.strength) for each, e in agreeing if not each.only_checks]
    )
    best = replace(best, uncertainty_km=round(max(best.uncertainty_km, reach_km), 4))

    rivals = [rival for each in evidence for rival in each.rivals]
    near = [
        r
        for r in rivals
        if abs(r.distance_km - best.distance_km) <= THREE_SIGMAS * best.uncertainty_km
    ]
    chooses = len(near) == 1 and best.uncertainty_km < CHOOSES * line.length_km
    if chooses and near[0].uncertainty_km < KEPT * best.uncertainty_km:
        moved_km = abs(near[0].distance_km - best.distance_km)
        unsure_km = max(KEPT * best.uncertainty_km, moved_km)
        chosen = replace(near[0], uncertainty_km=round(unsure_km, 4))
        return chosen, None, [*remarks, reason("chose_echo", method=best.method)]
    return best, next((each.began_ns for each, _ in agreeing if each.began_ns), None), remarks


def _rules_out(line: Line, check: Estimate, place: Estimate) -> bool:
    return forks.apart_km(line, check, place) > THREE_SIGMAS * check.uncertainty_km


def _is_vague(line: Line, check: Estimate, apart_km: float) -> bool:
    """One so wide comes from a model that hardly fits, and is often out by more than it states."""
    return MOST_UNCERTAIN * line.length_km < check.uncertainty_km > apart_km / WEAKER


def _combined(agreeing: Sequence[tuple[Estimate, bool]]) -> Estimate:
    """The mean with weights of 1/uncertainty², under the name of the one that weighs most.

    Each comes with whether it is weaker than the lead.
    """
    rated = [(e.uncertainty_km * (WEAKER if weaker else 1), e) for e, weaker in agreeing]
    least_km, best = min(rated, key=lambda each: each[0])
    alike = [
        (km**-2, e) for km, e in rated if km < COMPARABLE * least_km and e.section == best.section
    ]
    if len(alike) < 2:
        return best
    total = sum(weight for weight, _ in alike)
    km = sum(weight * e.distance_km for weight, e in alike) / total
    unsure_km = max(total**-0.5, least_km / MOST_GAIN)
    return replace(best, distance_km=round(km, 4), uncertainty_km=unsure_km)


def _named(
    line: Line, evidence: Sequence[Evidence], method: str, left: Allowed
) -> tuple[Estimate | None, int | None, list[Reason]]:
    """Nothing stands in for the method, but it cannot settle what was left open on purpose."""
    if line.parallel_circuit and left & Hypotheses.of(line).parallel:
        return None, None, []
    inside = left <= Hypotheses.of(line).on_line
    for each in evidence:
        # An element that also says where the fault is not must have been borne out.
        if each.estimate and each.estimate.method == method == each.method and not inside:
            continue
        own = None if each.only_checks else each.estimate
        offered = [own] if own and own.method == method else []
        if named := offered or [e for e in each.listed if e.method == method != each.method]:
            return named[0], each.began_ns, []
    return None, None, [reason("no_distance", method=method)]


def _by_phasors(estimate: Estimate) -> bool:
    return estimate.mode == "phasors"


def _once(reasons: list[Reason]) -> tuple[Reason, ...]:
    return tuple(dict.fromkeys(reasons))
