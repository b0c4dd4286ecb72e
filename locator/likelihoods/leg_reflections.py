"""The reflections on a teed line's legs, which check the clocks.

A wrong clock moves a fault along its own terminal's leg, and the other terminals' times still fit.
That leg is a line from the terminal to the junction, and whatever passes the junction is heard at
the other terminals with the same delays.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from detectors import Arrival
from locator.cells import Cells
from locator.disturbance import Disturbance
from locator.echoes.odds import Odds, odds_of
from locator.echoes.views import View, has_echoes
from locator.hypotheses import Causes, Likelihood, Parts, bell
from locator.likelihoods.reflections import ANYWHERE
from locator.line import Line
from locator.methods import UNSYNCHRONISED


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, causes = disturbance.line, Causes.of(disturbance.line)
    arrivals = enumerate(disturbance.arrivals if line.teed and disturbance.crossings else ())
    heard = {end: each for end, each in arrivals if each and has_echoes(line, each)}
    if len(heard) < 2:
        return None
    # The odds are slow to work out, and hold while the measurements come in.
    legs = line.kept(Odds, lambda: {end: _of_leg(line, end, heard) for end in heard}, heard)

    def odds(cells: Cells) -> Parts:
        found = np.ones(cells.sections.size)
        for end, (section, own) in legs.items():
            on_it = cells.sections == section
            sigmas_km = np.hypot(own.blur_km, cells.widths_km[on_it, None] / 2)
            near = bell(cells.ways_km[on_it, end, None] - own.distances_km, sigmas_km) @ own.shares
            # A junction's own echoes are in no model, so these never say which leg it is.
            found[on_it] = (ANYWHERE + own.mean * near * own.distances_km[-1]) / (
                ANYWHERE + own.mean
            )
        at_buses = found[cells.ways_km.argmin(axis=0)][causes.ends]
        return {None: np.where(causes.placed, found, np.where(causes.at_a_bus, at_buses, 1.0))}

    return Likelihood(odds, method=UNSYNCHRONISED)


def _of_leg(line: Line, end: int, heard: Mapping[int, Arrival]) -> tuple[int, Odds]:
    """The terminal's section, and the odds along it by its echoes and the quietest other's."""
    branches = line.graph().branches
    section = next(n for n, each in enumerate(branches) if end in (each.start, each.end))
    others = (n for n in heard if n != end)
    other = min(others, key=lambda n: min(trace.noise for trace in heard[n].traces or ()))
    leg = replace(
        line.way(end, other),
        length_km=branches[section].length_km * float(line.stretches()[section]),
        terminations=(line.terminations[end], "low"),  # the other legs are in parallel
    )
    views = [View.of(leg, 0, heard[end]), View.of(leg, 1, heard[other])]
    return section, odds_of(views, earthed=False)
