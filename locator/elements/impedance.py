"""Two-ended impedance: the x at which both ends' phasors give one voltage, V_A(x) = V_B(L − x).

The ends are aligned, so the equation is complex and holds whatever lies behind the terminals. It is
solved for the aerial modes, which know nothing of Z0 or of a parallel circuit's earth current, and
for the earth mode, which counts as far as errors in those two cancel between the ends.

Where the line forks or its sections differ, each section is tried in turn, with the terminals'
phasors carried to its two ends.

The same equation is fitted to the samples themselves where the phasors give no sharp answer: on a
dc line, past a series capacitor, and where they meet badly or too uncertainly.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detectors import Measurement
from detectors.excerpt import CYCLE
from locator.arbiter import MOST_UNCERTAIN
from locator.disturbance import Disturbance
from locator.evidence import Evidence, Strength
from locator.graph import Position
from locator.line import Line
from locator.measured import transients
from locator.measured.cycles import Cycles
from locator.measured.end import Complexes
from locator.measured.locating import LEAST_DOUBT, LINE_DOUBT, SPAN_KM, offered, sections_for
from locator.measured.meeting import RIVAL_COST, Meeting, meeting
from locator.measured.profile import Constants, Profile, Signal
from locator.measured.reduction import Reduced, reduced
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, SPREAD, VOLTS, brief_phasors, without_earth
from locator.methods import IMPEDANCE_TWO_ENDED
from locator.reasons import reason

# What is known of a real line, 95 times in 100. Each end's transformers have their own errors, and
# so has each side of the fault: by its phases' places on the tower, and by its soil.
VOLTAGE_DOUBT, AERIAL_SIDE_DOUBT, EARTH_SIDE_DOUBT = 0.01, 0.04, 0.1
# Z0 may be 30 % off, and a parallel circuit's coupling adds up to 70 % of it without showing.
EARTH_DOUBT = 1.0
# The earth mode counts if it carries this share of the fault's current.
EARTHED = 0.1
# Ends that are aligned no better than this give no distance.
MOST_DOUBT_RAD = 0.3
# Where the equation leaves more than this share of the line unexplained, the model lacks something.
FITS = 0.01
# The fit of the samples is never surer than this share of the line.
TRANSIENT_DOUBT = 0.01
# On a dc line it has no clock and only a guess at the skin effect, which adds this at any length.
DC_DOUBT_KM = 2.0
# It has the better model, and so stands for the phasors unless it is this much less sure.
WIDER = 1.5
# Shorter lines have too little reactance to be worth a series capacitor.
LEAST_COMPENSATED_KM = 100.0


class _Solution(NamedTuple):
    km: float
    doubt_km: float
    misfit_km: float

    def miss_ohm(self, section: Profile) -> float:
        """Return the misfit in ohms, which includes how far the place lies outside the section."""
        outside_km = max(0.0, -self.km, self.km - section.length_km)
        return section.aerial.ohm * math.hypot(self.misfit_km, outside_km)


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, cycles = disturbance.line, disturbance.cycles
    # The fit of the samples is slow, and is left out where it could not give the distance.
    wanted = disturbance.settings.method in ("auto", IMPEDANCE_TWO_ENDED)
    if not disturbance.comparable:
        return
    if line.dc and wanted and not disturbance.operation:
        yield _of_dc(line, disturbance.measured)
    if not cycles or len(cycles.whole_ends) < len(line.terminals):
        return
    sections, notes = sections_for(line, cycles)
    if not sections:
        yield Evidence(notes=notes)
        return
    found = Evidence() if line.series_compensated else _by_phasors(line, sections, cycles)
    sound = found.strength == Strength.FAIR and _doubt_km(found) <= MOST_UNCERTAIN * line.length_km
    if cycles.inside and wanted and not sound:
        fitted = _of_ac(line, sections, cycles)
        most_km = min(MOST_UNCERTAIN * line.length_km, WIDER * _doubt_km(found))
        if not found.estimate or _doubt_km(fitted) <= most_km:
            found = replace(fitted, notes=fitted.notes if fitted.estimate else found.notes)
    yield found


def _doubt_km(evidence: Evidence) -> float:
    return evidence.estimate.uncertainty_km if evidence.estimate else math.inf


def _of_dc(line: Line, measured: tuple[Measurement | None, ...]) -> Evidence:
    """The fit is slow, and holds while the echoes come in."""
    kept: tuple[object, Evidence] = line.memo.get(Meeting, (None, Evidence()))
    if kept[0] != measured:
        problem = transients.of_dc(line, measured)
        found = meeting(problem) if problem else None
        line.memo[Meeting] = kept = measured, _at(line, found) if found else Evidence()
    return kept[1]


def _of_ac(line: Line, sections: Sections, cycles: Cycles) -> Evidence:
    """A long line may have a capacitor that its settings do not name, if that fits far better."""
    found, named = list[Meeting](), line.series_compensated
    for compensated in {named, named or line.length_km > LEAST_COMPENSATED_KM}:
        problem = transients.of_ac(line, sections, cycles, compensated)
        if problem and (own := meeting(problem)):
            found.append(own._replace(cost=own.cost + RIVAL_COST * compensated))
    if not found:
        return Evidence()
    best = min(found, key=lambda each: each.cost)
    other_km = LINE_DOUBT * line.length_km * _share_of_another(cycles)
    return _at(line, best._replace(doubt_km=math.hypot(best.doubt_km, other_km)))


def _share_of_another(cycles: Cycles) -> float:
    """The current that passes through to another fault, as a share of this fault's own.

    The line's data misjudge its drop, which the fit takes for a part of the way to this fault.
    """
    if not cycles.balance or cycles.was_open.any():
        return 0.0
    span = slice(cycles.grown, min(cycles.stop, cycles.grown + 2 * CYCLE))
    restraint, operate = cycles.balance.restraint[:, span], cycles.balance.operate[:, span]
    earlier = cycles.balance.restraint[:, max(0, cycles.start - SPREAD)] > cycles.balance.floor
    through_a = (restraint - operate)[earlier].max(initial=0) / 2
    return float(through_a / max(operate.max(initial=0), through_a, 1e-30))


def _at(line: Line, found: Meeting) -> Evidence:
    place = found.position if line.teed else line.graph().distance_km(found.position)
    doubt_km = math.hypot(found.doubt_km, TRANSIENT_DOUBT * line.length_km, DC_DOUBT_KM * line.dc)
    return offered(line, IMPEDANCE_TWO_ENDED, place, doubt_km, Evidence(strength=Strength.FAIR))


def _by_phasors(line: Line, sections: Sections, cycles: Cycles) -> Evidence:
    windows, values = _signals(cycles)
    if cycles.course.doubt_rad > MOST_DOUBT_RAD or not windows.size:
        return Evidence()
    graph, branch, length_km = sections.graph, None, sections.length_km
    if line.line_to_line:
        values = np.concatenate([without_earth(values[:, rows]) for rows in (VOLTS, AMPERES)], 1)
    solved = functools.partial(_solved, values, cycles.course.doubt_rad, sections, windows)
    if line.teed or not sections.alike:
        tried = {n: solved(n) for n in graph.spanned(cycles.whole_ends)}
        branch = min(tried, key=lambda n: tried[n].miss_ohm(sections.profiles[n]))
        found, length_km = tried[branch], graph.branches[branch].length_km
    else:
        found = solved(None)
    if not abs(found.km - length_km / 2) <= length_km / 2 + found.doubt_km:
        return Evidence(notes=(reason("meet_nowhere"),) if cycles.inside else ())
    fits = found.misfit_km < FITS * sections.length_km
    evidence = Evidence(strength=Strength.FAIR if fits else Strength.WEAK)
    if branch is None:
        return offered(line, IMPEDANCE_TWO_ENDED, found.km, found.doubt_km, evidence)
    position = Position(branch, min(max(found.km, 0.0), length_km))
    place = position if line.teed else graph.distance_km(position)
    doubt_km = sections.reach_km(position, found.doubt_km)
    return offered(line, IMPEDANCE_TWO_ENDED, place, doubt_km, evidence)


def _signals(cycles: Cycles) -> tuple[np.ndarray, Complexes]:
    """The windows that it can use, and every terminal's phasors."""
    course, windows = cycles.course, cycles.windows(closed_at=cycles.whole_ends)
    if not windows.size and cycles.inside:
        return cycles.brief_windows(), brief_phasors(course.increments)
    # The change leaves out the load, and most of the transformers' errors with it. A leak at the
    # same place drops out too. Across an open pole the state before was not the line's.
    return windows, course.phasors if cycles.is_open[..., 0].any() else course.change


def _solved(
    values: Complexes,
    doubt_rad: float,
    sections: Sections,
    windows: np.ndarray,
    branch: int | None,
) -> _Solution:
    """Solve for the place on one section, or else on the whole of a uniform line.

    Its misfit is that of the aerial modes, which need the least of the line's data.
    """
    span = slice(windows[0] - SPREAD, windows[-1] + SPREAD + 1)
    volts, amperes, at = values[:, VOLTS, span], values[:, AMPERES, span], windows - span.start
    modes = [
        (
            without_earth(volts),
            without_earth(amperes),
            [each.aerial for each in sections.profiles],
            LINE_DOUBT,
            AERIAL_SIDE_DOUBT,
        )
    ]
    earth = (volts - modes[0][0], amperes - modes[0][1])
    if np.linalg.norm(earth[1].sum(axis=0)) > EARTHED * np.linalg.norm(amperes.sum(axis=0)):
        modes.append(
            (*earth, [each.earth for each in sections.profiles], EARTH_DOUBT, EARTH_SIDE_DOUBT)
        )
    found = []
    for own_volts, own_amperes, constants, *doubts in modes:
        ends, length_km = Reduced(own_volts, own_amperes), sections.length_km
        if branch is not None:
            ends = reduced(sections.graph, branch, constants, own_volts, own_amperes)
            length_km = sections.profiles[branch].length_km
        if not sections.alike:
            # Each kind of section has data of its own, whose errors do not cancel.
            doubts[1] = math.hypot(*doubts)
        found.append(_meeting(length_km, at, doubt_rad, ends, constants[branch or 0], *doubts))
    # A mode that misfits by so much is, 95 times in 100, out by up to twice that.
    weights = np.array([1 / (each.doubt_km**2 + 3 * each.misfit_km**2) for each in found])
    shares = weights / weights.sum()
    doubt_km = float(np.linalg.norm(shares * [each.doubt_km for each in found]))
    aerial, other = found[0], found[-1]
    # Where the modes agree within their noise, Z0 is not far off and the earth mode steadies x.
    apart_km = other.km - aerial.km
    by_noise = aerial.misfit_km**2 / (
        aerial.misfit_km**2 + other.misfit_km**2 + apart_km**2 + 1e-12
    )
    km = aerial.km + max(float(shares[-1]), by_noise) * apart_km
    return _Solution(km, max(doubt_km, LEAST_DOUBT * sections.length_km, SPAN_KM), aerial.misfit_km)


def _meeting(
    length_km: float,
    windows: np.ndarray,
    doubt_rad: float,
    ends: Reduced,
    constants: Constants,
    line_doubt: float,
    side_doubt: float,
) -> _Solution:
    """Least squares over the phases and the windows. Each error's effect on x follows from it."""
    volts, amperes = ends.volts, ends.amperes

    def there(km: float) -> Signal:
        ways = (km, length_km - km)
        return np.array([constants.volts_at(ways[n], volts[n], amperes[n]) for n in (0, 1)])[
            ..., windows
        ]

    km = length_km / 2
    for _ in range(4):
        found = there(km)
        apart = found[0] - found[1]
        slope = np.subtract(*there(km + 1)) - apart
        energy = max(float(np.vdot(slope, slope).real), 1e-30)
        km = min(max(km - np.vdot(slope, apart).real / energy, -length_km), 2 * length_km)

    def moves(error: Complexes) -> complex:
        """In km, for a real error of 1 in this voltage; the imaginary part is for one of 1 rad."""
        return complex(np.vdot(slope, error) / energy)

    drops = found - volts[..., windows]
    apart_v = math.hypot(
        np.linalg.norm(apart), *(np.linalg.norm(v[..., windows]) for v in ends.apart)
    )
    misfit_km = apart_v / math.sqrt(energy)
    doubt_km = math.hypot(
        *(VOLTAGE_DOUBT * abs(moves(each[..., windows])) for each in volts),
        *(side_doubt * abs(moves(each)) for each in drops),
        line_doubt * abs(moves(drops[0] - drops[1])),
        *(side_doubt * abs(moves(each[..., windows])) for each in ends.drops),
        doubt_rad * moves(found[1]).imag,
        misfit_km,
        1e-6,
    )
    return _Solution(float(km), doubt_km, misfit_km)
