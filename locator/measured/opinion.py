"""What the phasors say of a fault's place, before any wave is considered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from locator.event import Estimate
from locator.line import Line
from locator.measured import impedance
from locator.measured.end import End
from locator.measured.impedance import Meeting, Profile

# Of the current that the ends carry, a fault on the line takes at least this share.
FED = 0.4
# The two ends' power and voltage before the fault agree within these shares, if wired right.
POWER_SLACK, VOLTAGE_SLACK = 0.3, 0.25


@dataclass(frozen=True, slots=True)
class Opinion:
    estimates: tuple[Estimate, ...] = ()
    best: Estimate | None = None
    """The one that may be relied on."""
    outside: str | None = None
    """Why there is no fault on the line, if that is what they show."""
    warnings: tuple[str, ...] = ()
    both_ends: bool = False


def opinion(line: Line, ends: Sequence[End], fault_type: str | None) -> Opinion:
    """On the uniform line."""
    ends = [end for end in ends if end.volts and end.amperes]
    if len(ends) == 2 and (mismatch := _mismatch(*ends)):
        return Opinion(warnings=(f"{mismatch}, so the phasors were not used to locate it",))
    compensated = bool(line.impedance and line.impedance.series_compensated)
    # A series capacitor can turn a current round, and with it the direction.
    if not compensated and (behind := [end for end in ends if end.forward is False]):
        name = line.terminals[behind[0].number]
        reason = f"the phasors put it behind {name}, if currents count into the line"
        return Opinion(outside=reason, both_ends=len(ends) == 2)
    if not ends or not line.impedance:
        return Opinion()
    if unscaled := _unscaled(line, ends):
        return Opinion(warnings=(unscaled,))
    km_per_s = line.velocity.km_per_s
    if line.route.rings(km_per_s):
        return Opinion(warnings=("one [impedance] cannot stand for both line and cable",))
    length_km = line.route.real_km(line.length_km, km_per_s)
    profile = Profile.of(line.impedance, length_km, ends[0].measurement.nominal_hz, km_per_s)
    singles = [
        estimate
        for end in ends
        if fault_type
        and (estimate := impedance.takagi(profile, end, fault_type, line.terminals[end.number]))
    ]
    if len(ends) == 2:
        found = _of_both(
            length_km, impedance.two_ended(profile, ends[0], ends[1], fault_type), singles
        )
    else:
        found = _of_one(line, length_km, ends[0], singles)
    if compensated:
        found = Opinion(found.estimates, both_ends=found.both_ends)

    def placed(estimate: Estimate) -> Estimate:
        km = line.uniform_km(min(max(estimate.distance_km, 0.0), length_km))
        return replace(estimate, distance_km=round(km, 4))

    listed = tuple(placed(e) for e in found.estimates if _reaches(e, length_km))
    return replace(found, estimates=listed, best=found.best and placed(found.best))


def _reaches(estimate: Estimate, length_km: float) -> bool:
    return abs(estimate.distance_km - length_km / 2) <= length_km / 2 + estimate.uncertainty_km


def _of_both(length_km: float, meeting: Meeting, singles: Sequence[Estimate]) -> Opinion:
    if meeting.fed < FED:
        return Opinion(outside="the phasors show no fault current on the line", both_ends=True)
    if meeting.reactive:
        reason = "the phasors show a reactor or a capacitor switched on the line, and no fault"
        return Opinion(outside=reason, both_ends=True)
    best = meeting.estimate
    if not (best and _reaches(best, length_km)):
        return Opinion(tuple(singles), warnings=("the two ends' phasors meet nowhere on the line",))
    # A wrong impedance or a series capacitor shows only here.
    excess_km = max(
        (abs(e.distance_km - best.distance_km) - e.uncertainty_km for e in singles), default=0.0
    )
    warnings: tuple[str, ...] = ()
    if excess_km > best.uncertainty_km:
        warnings = ("the impedance methods disagree: check [impedance], and for series capacitors",)
        best = replace(best, uncertainty_km=round(best.uncertainty_km + excess_km, 4))
    return Opinion((best, *singles), best, warnings=warnings, both_ends=True)


def _of_one(line: Line, length_km: float, end: End, singles: Sequence[Estimate]) -> Opinion:
    if not singles:
        return Opinion()
    (best,) = singles
    along_km = length_km - best.distance_km if end.number else best.distance_km
    if along_km + best.uncertainty_km > length_km:
        reason = f"by its impedance it may lie beyond {line.terminals[1 - end.number]}"
        return Opinion((best,), warnings=(reason,))
    return Opinion((best,), best if _reaches(best, length_km) else None)


def _unscaled(line: Line, ends: Sequence[End]) -> str | None:
    """Per-unit or secondary values would give an impedance, and a wrong one."""
    for end in ends:
        assert end.volts
        kv = 3**0.5 * float(np.abs([end.volts.before, end.volts.after]).max()) / 1e3
        if line.nominal_kv and not 0.5 < kv / line.nominal_kv < 2:
            return (
                f"{line.terminals[end.number]} reads {kv:.3g} kV on a line of "
                f"{line.nominal_kv:g} kV: the impedance methods need primary values"
            )
    return None


def _mismatch(first: End, second: End) -> str | None:
    assert first.volts and first.amperes and second.volts and second.amperes
    volts = [np.linalg.norm(v.before[0]) for v in (first.volts, second.volts)]
    if min(volts) < (1 - VOLTAGE_SLACK) * max(volts):
        return "the ends' voltages differed before the fault: check their ratios"
    pairs = ((first.amperes, first.volts), (second.amperes, second.volts))
    powers = np.array([np.vdot(amperes.before[0], v.before[0]) for amperes, v in pairs])
    # On a line with next to no load, the losses and the transformers' errors are all there is.
    faint = 0.01 * max(volts) * np.linalg.norm(first.amperes.change[0])
    if abs(powers.real.sum()) > POWER_SLACK * np.abs(powers).max() + faint:
        return "the ends' power differed before the fault: check the currents' polarity and ratios"
    return None
