"""One-ended impedance: where along the line a loop's impedance is a fault's resistance.

It is Takagi's method, with the far side's current summed out instead of assumed. At the far bus the
same impedance is that of a fault behind it, so one formula also says if the fault is on the line.
"""

from collections.abc import Iterator

import numpy as np

from locator import priors
from locator.cells import Cells
from locator.disturbance import Disturbance
from locator.event import Estimate
from locator.graph import Floats, Position
from locator.hypotheses import AC_TYPES, Causes, Likelihood, Parts
from locator.likelihoods.loops import SINGLE, Loops
from locator.measured.carrying import Flow, into
from locator.measured.sections import Sections
from locator.measured.snapshots import Snapshots
from locator.methods import TAKAGI
from locator.placing import estimate_at


def likelihood_from(
    disturbance: Disturbance, sections: Sections, seen: Snapshots
) -> Likelihood | None:
    line, graph, causes = disturbance.line, disturbance.line.graph(), Causes.of(disturbance.line)
    terminals = _forward(disturbance, seen)
    views = [
        Loops(line, sections, seen, n, side, flow)
        for n in range(len(graph.branches))
        for side, flow in enumerate(into(graph, sections.modes, terminals, n)[0])
        if flow and np.isfinite(flow.amperes).all()
    ]
    if not views:
        return None
    types = causes.among(AC_TYPES)
    # An earth loop needs the voltage to earth.
    usable = causes.is_short & ~(line.line_to_line & SINGLE)[types, None]

    def beyond(node: int) -> Floats:
        """By the view that reaches nearest to this node, or else as a fault behind its own bus."""
        towards = [v for v in views if bool(graph.to_node(node)[v.section]) != v.side]
        nearest = min(towards, key=lambda v: graph.between(v.far, node).sum(), default=None)
        return nearest.beyond() if nearest else views[0].beyond(0)

    def odds(cells: Cells) -> Parts:
        found = np.empty((len(AC_TYPES), cells.sections.size))
        for n, branch in enumerate(graph.branches):
            km = cells.along_km[own := cells.sections == n]
            if each := [view.along(km) for view in views if view.section == n]:
                found[:, own] = np.mean(each, axis=0)
            else:
                nodes = (branch.start, branch.end)
                ways = [min(graph.between(v.far, node).sum() for v in views) for node in nodes]
                found[:, own] = beyond(nodes[int(np.argmax(ways))])[:, None]
        behind = np.array([beyond(end) for end in range(len(terminals))])[causes.ends[:, 0], types]
        others = np.where(causes.kinds == "behind", behind[:, None], 1.0)
        if seen.reference == "open":
            # The charging of a sound line would pass for a fault's current.
            found, others = found / np.c_[[*map(cells.mean, found)]], np.ones(1)
        return {None: np.where(usable, np.where(causes.on_line, found[types], others), 1.0)}

    def estimates(fault_type: str) -> Iterator[Estimate]:
        """Each terminal's, if it puts the fault on the line."""
        if fault_type not in AC_TYPES or (line.line_to_line and SINGLE[AC_TYPES.index(fault_type)]):
            return
        cells, n = Cells.of(line), AC_TYPES.index(fault_type)
        for end in np.flatnonzero(seen.whole).tolist():
            found = np.zeros(cells.sections.size)
            for view in (each for each in views if each.ends[0] == end):
                own = cells.sections == view.section
                found[own] = view.along(cells.along_km[own])[n] - priors.SELDOM
            if cells.mean(found) > priors.OFTEN:
                yield estimate_at(line, TAKAGI, *cells.middle(found * cells.widths_km), end)

    def fault_ohm(position: Position, fault_type: str) -> float | None:
        own = [view for view in views if view.section == position.branch]
        if not own or not usable[causes.types == fault_type].any():
            return None
        return round(float(np.mean([v.fault_ohm(position.along_km, fault_type) for v in own])), 2)

    return Likelihood(odds, method=TAKAGI, estimates=estimates, fault_ohm=fault_ohm)


def _forward(disturbance: Disturbance, seen: Snapshots) -> list[Flow]:
    """Each terminal's sequences, before and their changes, with its currents as if into a fault.

    Whichever way its CTs point, a fault on the line is fed by the source behind the terminal.
    """
    phasors = np.array([seen.before, seen.change + seen.slant]).reshape(2, -1, 2, 3)
    phasors = np.where(seen.whole[:, None, None], phasors @ seen.to_sequences, np.nan)
    moved = phasors[1, ..., 1 if seen.reference == "load" else 2 :]
    found = []
    for end, (volts, amperes) in enumerate(moved):
        ohm = disturbance.sources_ohm.get(end) or -np.vdot(amperes, volts).imag
        load_v, drawn_a = phasors[0, end, 0, 1], phasors[1, end, 1, 1]
        if np.abs(volts).max() < priors.WANDER * abs(load_v):
            # A stiff bus shows no source, but a fault's current lags the voltage by up to 90°.
            ohm = (load_v * np.conj(drawn_a) * (1 - 1j)).real
        sign = -1 if ohm < 0 and seen.reference != "open" else 1
        found.append(Flow(phasors[:, end, 0], sign * phasors[:, end, 1]))
    return found
