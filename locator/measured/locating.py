"""What the elements that locate by phasors share: the line's model, and how they offer a place."""

from dataclasses import replace

import numpy as np

from locator import forks
from locator.event import Estimate
from locator.evidence import Evidence
from locator.graph import Position
from locator.line import Line
from locator.measured.cycles import Cycles
from locator.measured.profile import reads_primary
from locator.measured.sections import Sections
from locator.measured.signals import VOLTS, known
from locator.methods import TAKAGI
from locator.reasons import Reason, reason
from locator.route import Route

# A real line's positive sequence is known to this share, and no place is surer than the other
# share of the line, 95 times in 100.
LINE_DOUBT, LEAST_DOUBT = 0.06, 0.003
# However well the phasors fit, they do not tell one span of a short line from the next.
SPAN_KM = 0.2


def sections_for(line: Line, cycles: Cycles) -> tuple[Sections | None, tuple[Reason, ...]]:
    """The line's model, or else why it does not fit these signals."""
    course = cycles.course
    if not line.impedances() or course.mismatch:
        return None, ()
    for end in cycles.whole_ends:
        # Per-unit or secondary values would give an impedance, and a wrong one.
        volts = float(known(np.abs(course.phasors[end, VOLTS])).max(axis=0)[: cycles.stop].max())
        before = float(np.abs(course.steady[end, VOLTS, 0]).max())
        if not reads_primary(line, before, volts):
            read = {"kv": 3**0.5 * volts / 1e3, "nominal_kv": line.nominal_kv}
            return None, (reason("not_primary", terminal=line.terminals[end], **read),)
    sharing = tuple(section for section in line.route.sections if not section.impedance)
    if Route(sharing).rings(line.velocity.km_per_s):
        return None, (reason("line_and_cable"),)
    return Sections.of(line, course.hertz), ()


def offered(
    line: Line,
    method: str,
    place: float | Position,
    doubt_km: float,
    evidence: Evidence,
    end: int | None = None,
) -> Evidence:
    """Add an estimate at this distance along the ground, or this position on a teed line.

    Takagi's is only listed where a series capacitor may be in its loop.
    """
    if isinstance(place, Position):
        estimate = forks.at(line, place, phasor_estimate(line, method, 0.0, doubt_km, end))
        if end is None:
            estimate, notes = forks.with_hidden_legs(line, estimate, range(len(line.terminals)))
            evidence = replace(evidence, notes=notes)
    else:
        estimate = phasor_estimate(line, method, place, doubt_km, end)
    if line.series_compensated and method == TAKAGI:
        return Evidence(listed=(estimate,))
    return replace(evidence, estimate=estimate, listed=(estimate,), checks_clocks=end is None)


def phasor_estimate(
    line: Line, method: str, km: float, doubt_km: float, end: int | None = None
) -> Estimate:
    """Make an estimate on the uniform line. A teed line keeps its distances along the ground."""
    if not line.teed:
        here, *edges = (line.uniform_km(km + n * doubt_km) for n in (0, -1, 1))
        doubt_km = max(abs(edge - here) for edge in edges)
    return Estimate(
        method=method,
        distance_km=round(min(max(line.uniform_km(km), 0.0), line.length_km), 4),
        uncertainty_km=round(doubt_km, 4),
        quantity="mixed",
        mode="phasors",
        terminal=None if end is None else line.terminals[end],
    )
