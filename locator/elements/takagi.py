"""One-ended impedance by Takagi's method: the x at which Im(V(x)·ΔI(x)*) = 0.

The fault is a resistance, whose current ΔI follows. On a short line x = Im(V·ΔI*) / Im(z·I·ΔI*).
Any loop fits some place at the power frequency, but only the right one fits the transient too: a
loop that holds a series capacitor or its varistor does not, and its misfit widens the uncertainty.

It is solved for one stretch of line at a time, up to a junction or to a section with other
constants. It goes on past those only towards a terminal that is silent.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detectors.excerpt import CYCLE
from locator.arbiter import MOST_UNCERTAIN
from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Hypothesis, Strength
from locator.line import Line
from locator.measured import infeed, junction
from locator.measured.cycles import Cycles
from locator.measured.end import Complexes, Floats
from locator.measured.locating import LEAST_DOUBT, LINE_DOUBT, SPAN_KM, offered, sections_for
from locator.measured.profile import Profile, Signal
from locator.measured.reaches import Reach, onward_reaches, own_reach
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, SPREAD, VOLTS, brief_phasors, slope, without_earth
from locator.methods import TAKAGI
from locator.reasons import reason

# What is known of a real line, 95 times in 100: its Z0, and so about that of a whole earth loop.
Z0_DOUBT, EARTH_DOUBT = 0.15, 0.1
# How far the fault's current leads or lags one end's share of it, where that cannot be worked out.
ANGLE_DOUBT = 0.1
# With the far end open, this end's current is the fault's, and only its transformer turns it. A
# worked-out lead also misses what goes round by the rest of the grid.
TRANSFORMER_DOUBT, LEAD_DOUBT = 0.02, 0.03
# A parallel circuit's earth current moves an earth loop's place by these shares. It is largest with
# the far end open, when all that the far bus feeds comes round by that circuit.
COUPLING, RADIAL_COUPLING = 0.1, 0.4
# As shares of the line: the places that are tried, which reach past both ends.
PLACES = np.linspace(-0.1, 3.9, 201)
# A fault is past the far bus if it is so by this many uncertainties, since Z0 can be far out.
BEYOND_DOUBTS = 2.5
# A varistor that conducts all the time still leaves this share of its capacitor as misfit.
LEAST_CAPACITOR_MISFIT = 0.05


class _Signals(NamedTuple):
    """The phasors at the start of a stretch, whole and as changes."""

    windows: np.ndarray
    after: Complexes
    change: Complexes
    lead: int
    """How many samples before its place a window begins to count."""


class _Solution(NamedTuple):
    km: float
    """It counts from the start of the stretch."""
    doubt_km: float
    misfit_km: float


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, cycles, fault_type = disturbance.line, disturbance.cycles, disturbance.typed.fault_type
    if not (cycles and cycles.whole_ends and fault_type):
        return
    if line.line_to_line and _loops(fault_type).sum():
        return  # an earth loop needs the voltage to earth
    sections, notes = sections_for(line, cycles)
    yield Evidence(notes=notes)
    if not sections:
        return
    within = False
    for end in cycles.whole_ends:
        for evidence in _from_terminal(disturbance, sections, cycles, end, fault_type):
            within |= bool(evidence.estimate)
            yield evidence
    ohms = disturbance.sources_ohm.values()
    if within or disturbance.miswired or not ohms or min(ohms) < 0:
        return
    for reach in onward_reaches(sections, cycles):
        if evidence_there := _further_on(line, sections, cycles, reach, fault_type):
            yield evidence_there
            return


def _from_terminal(
    disturbance: Disturbance, sections: Sections, cycles: Cycles, end: int, fault_type: str
) -> Iterator[Evidence]:
    line, reach = disturbance.line, own_reach(sections, cycles, end)
    if not (signals := _signals(cycles, reach, [end], fault_type)):
        return
    if tee := _by_junction(disturbance, sections, cycles, end, signals):
        leg_only = frozenset(Hypothesis("section", n) for n in tee.sections)
        because = reason("junction_differs", terminal=line.terminals[end])
        yield Evidence(strength=Strength.FAIR, allows=leg_only, because=because)
    if not (found := _solved(line, cycles, reach, signals, fault_type, tee)):
        return
    if not sections.alike and 0 < found.km < reach.profile.length_km:
        position = sections.graph.position(found.km, end, reach.far)
        found = found._replace(doubt_km=sections.reach_km(position, found.doubt_km))
    alone = len(cycles.whole_ends) == 1
    evidence = _evidence(line, reach.profile, end, reach.far, *found, alone=alone, on_leg=bool(tee))
    # A fault on the bus shows at no distance too, so only the direction tells them apart.
    forward = disturbance.sources_ohm.get(end, 0.0) > 0 or cycles.breaker == end
    if found.km < found.doubt_km and not forward:
        evidence = replace(evidence, allows=None, because=None)
    yield evidence
    if alone and forward and cycles.breaker is None and _is_beyond(line, reach, found):
        allows = Hypotheses.of(line).through_bus[reach.far] | Hypotheses.of(line).no_fault
        because = reason("beyond_line", terminal=line.terminals[reach.far])
        yield Evidence(strength=Strength.WEAK, allows=allows, because=because)


def _further_on(
    line: Line, sections: Sections, cycles: Cycles, reach: Reach, fault_type: str
) -> Evidence | None:
    """Locate on a stretch that starts at a junction or a joint, if the fault is on it."""
    signals = _signals(cycles, reach, cycles.whole_ends, fault_type)
    found = _solved(line, cycles, reach, signals, fault_type, None) if signals else None
    last, length_km = reach.far < len(line.terminals), reach.profile.length_km
    if not found or not -found.doubt_km <= found.km <= length_km + last * found.doubt_km:
        return None
    position = sections.graph.position(found.km, reach.near, reach.far)
    doubt_km = sections.reach_km(position, found.doubt_km)
    place = position if line.teed else sections.graph.distance_km(position)
    evidence = offered(line, TAKAGI, place, doubt_km, Evidence(strength=Strength.WEAK), reach.end)
    if not evidence.estimate or doubt_km > MOST_UNCERTAIN * sections.length_km:
        return Evidence(listed=evidence.listed)
    if found.km + found.doubt_km > length_km:
        return evidence
    places = Hypotheses.of(line)
    return replace(
        evidence, allows=places.on_line | places.no_fault, because=reason("within_reach")
    )


def _by_junction(
    disturbance: Disturbance, sections: Sections, cycles: Cycles, end: int, signals: _Signals
) -> junction.FaultCurrent | None:
    """A current that passes through makes the voltages differ too, by the line data's errors."""
    behind = min(disturbance.sources_ohm.values(), default=0.0) < 0
    if behind or not signals.lead or disturbance.line.series_compensated:
        return None
    return junction.fault_current(sections, cycles, end, signals.windows)


def _is_beyond(line: Line, reach: Reach, found: _Solution) -> bool:
    plain = not (line.teed or line.series_compensated) and reach.far < len(line.terminals)
    return plain and found.km - BEYOND_DOUBTS * found.doubt_km > reach.profile.length_km


def _signals(cycles: Cycles, reach: Reach, ends: list[int], fault_type: str) -> _Signals | None:
    """`ends` are the terminals whose poles must be closed."""
    _, increments, steady, change = reach.signals
    windows = cycles.windows(closed_at=ends, phases=fault_type.removesuffix("G"))
    lead = 3 * CYCLE // 4
    if not windows.size:
        windows, change, lead = cycles.brief_windows(), brief_phasors(increments), 0
    if reach.near != reach.end:
        # Each stretch that the signals were carried along has cost them their first and last.
        windows = windows[np.isfinite(slope(change)[:, windows]).all(axis=0)]
    return _Signals(windows, steady + change, change, lead) if windows.size else None


def _evidence(
    line: Line,
    profile: Profile,
    end: int,
    far: int,
    km: float,
    doubt_km: float,
    misfit_km: float,
    alone: bool,
    on_leg: bool,
) -> Evidence:
    graph, length_km = line.graph(), profile.length_km
    if not -doubt_km <= km <= length_km + doubt_km:
        return Evidence()
    whole = not line.teed and far < len(line.terminals)
    start_km = float(graph.to_node(end).sum())
    place = graph.position(km, end, far) if line.teed else start_km - km if end else km
    found = offered(line, TAKAGI, place, doubt_km, Evidence(strength=Strength.WEAK), end)
    capacitor_km = line.capacitors_behind_ohm[far] / profile.aerial.x if whole else 0.0
    most_km = MOST_UNCERTAIN * (length_km if whole else line.length_km)
    if not found.estimate or doubt_km > most_km:
        if not (alone and found.estimate):
            return Evidence(listed=found.listed)
        # Once other evidence has put the fault on the line, the line's end bounds its place.
        if whole and _half_on_line_km(km, doubt_km, length_km) <= most_km:
            return found
        return Evidence(
            listed=found.listed, notes=(reason("too_wide", method=TAKAGI, km=doubt_km),)
        )
    if km + doubt_km > length_km and not on_leg:
        node = graph.nodes[far] if far < len(graph.nodes) else "the joint of two sections"
        notes = (reason("beyond_reach", terminal=node),) * alone
        # Past a junction it could be on any leg, and past a joint the constants are others.
        return replace(found, notes=notes) if whole else Evidence(notes=notes)
    if (
        km + doubt_km > length_km - capacitor_km
        and misfit_km > LEAST_CAPACITOR_MISFIT * capacitor_km
    ):
        return replace(
            found, notes=(reason("capacitor_shadow", terminal=graph.nodes[far]),) * alone
        )
    places = Hypotheses.of(line)
    return replace(found, allows=places.on_line | places.no_fault, because=reason("within_reach"))


def _half_on_line_km(km: float, doubt_km: float, length_km: float) -> float:
    km = min(max(km, 0.0), length_km)
    return (min(km + doubt_km, length_km) - max(km - doubt_km, 0.0)) / 2


def _solved(
    line: Line,
    cycles: Cycles,
    reach: Reach,
    signals: _Signals,
    fault_type: str,
    tee: junction.FaultCurrent | None,
) -> _Solution | None:
    course, loops, windows = cycles.course, _loops(fault_type), signals.windows
    profile, end, far = reach.profile, reach.end, reach.far
    span = slice(windows[0] - SPREAD, windows[-1] + SPREAD + 1)
    after, change = signals.after[:, span], signals.change[:, span]
    km, at = PLACES * profile.length_km, windows - span.start
    volts = loops @ profile.volts_at(km[:, None, None], after[VOLTS], after[AMPERES])[..., at]
    aerial = without_earth(change[VOLTS]), without_earth(change[AMPERES])
    drawn = loops @ profile.aerial.amperes_at(km[:, None, None], *aerial)[..., at]
    tee = tee if tee and tee.doubt_rad < ANGLE_DOUBT else None
    if tee:
        drawn = np.broadcast_to(loops @ tee.amperes, drawn.shape)
    products = _along(volts, drawn)
    if not (root := _falling_root(km, products.imag)):
        return None
    distance_km, spread_km, fall, near = root
    misfit_km = _misfit_km(reach, signals, loops, distance_km)
    # The sound line on the way here is no better known than this stretch.
    carried_km, apart_km = _carried_km(cycles, reach, windows, loops)
    radial = far in course.has(AMPERES) and cycles.is_open[far][:, windows].all()
    # A fault's resistance moves the place by this much for each radian that its current is turned.
    km_per_rad = float(products[near].real.mean()) / fall
    angle_rad = TRANSFORMER_DOUBT if radial else tee.doubt_rad if tee else ANGLE_DOUBT
    changes = (each[:, at] for each in aerial)
    if not (radial or tee) and (lead := infeed.lead_of(line, cycles, reach, distance_km, *changes)):
        distance_km -= lead.rad * km_per_rad
        angle_rad = math.hypot(lead.doubt_rad, LEAD_DOUBT)
    # The change in a line that is being energised holds the line's charging current too.
    charging_a = course.charging_a * bool(radial or cycles.was_open[end].any())
    angle_rad = math.hypot(angle_rad, charging_a / max(float(np.abs(drawn[near]).mean()), 1e-30))
    earthed = bool(loops.sum())
    coupled = earthed * line.parallel_circuit * (RADIAL_COUPLING if radial else COUPLING)
    earth_drop = loops @ _earth_drop(profile, distance_km, after)[:, at]
    doubt_km = math.hypot(
        angle_rad * km_per_rad,
        Z0_DOUBT * _along(earth_drop, drawn[near]).imag.mean() / fall,
        math.hypot(LINE_DOUBT, coupled) * distance_km
        + math.hypot(EARTH_DOUBT if earthed else LINE_DOUBT, coupled) * carried_km,
        spread_km,
        2 * misfit_km,
        2 * apart_km,
        LEAST_DOUBT * line.length_km,
        SPAN_KM,
    )
    return _Solution(distance_km, doubt_km, misfit_km)


def _along(volts: Signal, amperes: Signal) -> Complexes:
    """The loops' voltage, with its angle counted from their current, in each window."""
    sizes = np.maximum(np.linalg.norm(amperes, axis=-2), 1e-30)
    return np.asarray((volts * amperes.conj()).sum(axis=-2) / sizes)


def _earth_drop(profile: Profile, km: float, signals: Complexes) -> Complexes:
    """The part of the drop that rests on Z0. A weak earth behind the terminal makes it small."""
    volts, amperes = (signals[rows] - without_earth(signals[rows]) for rows in (VOLTS, AMPERES))
    return np.asarray(volts - profile.earth.volts_at(km, volts, amperes))


def _carried_km(
    cycles: Cycles, reach: Reach, windows: np.ndarray, loops: Floats
) -> tuple[float, float]:
    """The drop from the terminal to a stretch, and by how much the legs that meet there disagree.

    Both are lengths of that stretch.
    """
    if reach.near == reach.end:
        return 0.0, 0.0
    own = reach.signals.change

    def size(volts: Complexes) -> float:
        return float(np.linalg.norm(np.nan_to_num(loops @ volts[:, windows])))

    per_km = size(own[VOLTS] - reach.profile.volts_at(1.0, own[VOLTS], own[AMPERES])) or math.nan
    apart = (size(without_earth(each.change[VOLTS] - own[VOLTS])) for each in reach.others)
    drop = size(cycles.course.change[reach.end, VOLTS] - own[VOLTS])
    return drop / per_km, max(apart, default=0.0) / per_km


def _misfit_km(reach: Reach, signals: _Signals, loops: Floats, km: float) -> float:
    """What no resistance near this place explains of the samples, as a length of line."""
    windows = signals.windows
    first, last = windows[0] - signals.lead, windows[-1] + (0 if signals.lead else SPREAD + 1)
    span = slice(first - SPREAD - 1, min(last, first + 2 * CYCLE) + SPREAD)
    samples, increments = reach.signals.samples[:, span], reach.signals.increments[:, span]
    ends = samples[VOLTS], samples[AMPERES]
    volts, further = (reach.profile.volts_at(at, *ends) for at in (km, km + 1))

    def smoothed(values: np.ndarray) -> Floats:
        """The line's own ringing is above what the model holds for."""
        inner = (loops @ values)[:, SPREAD:-SPREAD]
        return np.asarray(inner[:, :-2] + 2 * inner[:, 1:-1] + inner[:, 2:]).ravel()

    terms = np.array([smoothed(further - volts), smoothed(without_earth(increments[AMPERES]))]).T
    there = smoothed(volts)
    if not (np.isfinite(terms).all() and terms[:, 0].any()):
        return math.inf
    left = there - terms @ np.linalg.lstsq(terms, there)[0]
    return float(np.linalg.norm(left) / np.linalg.norm(terms[:, 0]))


def _loops(fault_type: str) -> Floats:
    """A row of weights on the phases for each loop that the fault closes."""
    unit = np.eye(3)[["ABC".index(phase) for phase in fault_type.removesuffix("G")]]
    return np.asarray(unit if len(unit) == 1 else unit - np.roll(unit, 1, axis=0))


def _falling_root(km: Floats, values: Floats) -> tuple[float, float, float, int] | None:
    """Where the windows' mean falls through zero: the place, the windows' spread about it, the
    slope, and the nearest place that was tried. Of several, the one nearest the line's middle."""
    mean = values.mean(axis=1)
    falls = np.flatnonzero((mean[:-1] > 0) & (mean[1:] <= 0))
    if not falls.size:
        return None
    at = int(falls[np.abs(PLACES[falls] - 0.5).argmin()])
    fall = float((mean[at] - mean[at + 1]) / (km[1] - km[0]))
    roots = np.sort(km[at] + values[at] / fall)
    middle = roots[roots.size // 4 : roots.size - roots.size // 4]
    return float(middle.mean()), float(roots.std()), fall, at
