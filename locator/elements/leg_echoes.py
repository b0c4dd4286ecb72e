"""Checks the clocks of a teed line by the echoes on the leg where the times put the fault.

A wrong clock moves a fault along its own terminal's leg, and the other terminals' times still fit.
That leg is a line from the terminal to the junction, and whatever passes the junction is heard at
the other terminals with the same delays.
"""

from collections.abc import Iterator
from dataclasses import replace

from locator import forks
from locator.disturbance import Disturbance
from locator.echoes.odds import CLOCK_DOUBTED, odds_of
from locator.echoes.views import View, has_echoes
from locator.evidence import Evidence
from locator.fronts.tree_fit import MOST_MISFIT
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, fit = disturbance.line, disturbance.tree_fit
    if not fit or fit.misfit > MOST_MISFIT:
        return
    graph, stretches = line.graph(), line.stretches()
    branch, stretch = graph.branches[fit.position.branch], float(stretches[fit.position.branch])
    end, junction = sorted((branch.start, branch.end))
    heard = {n: a for n, a in enumerate(disturbance.arrivals) if a and has_echoes(line, a)}
    if not (own := heard.pop(end, None)) or not heard:
        return
    other = min(heard, key=lambda n: min(trace.noise for trace in heard[n].traces or ()))
    leg = replace(
        line.way(end, other),
        length_km=branch.length_km * stretch,
        terminations=(line.terminations[end], "low"),  # the other legs are in parallel
    )
    odds = odds_of([View.of(leg, 0, own), View.of(leg, 1, heard[other])], earthed=False)
    timed_km = float(graph.to_terminals(fit.position)[end] @ stretches)
    chance, there_km = odds.wrong_clock(timed_km, fit.uncertainty_km)
    if chance < CLOCK_DOUBTED:
        return
    there = replace(disturbance.crossings[0].estimates[0], uncertainty_km=round(odds.blur_km, 4))
    yield Evidence(
        estimate=forks.at(line, graph.position(there_km / stretch, end, junction), there),
        checks_clocks=True,
        notes=(reason("echoes_elsewhere", km=abs(there_km - timed_km) / stretch),),
    )
