"""Puts a miswired terminal right, where the load before the fault shows just one way to do so."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from detectors.excerpt import CYCLE
from locator.fronts.lags import clock_has_failed
from locator.line import Line
from locator.measured.alignment import Alignment
from locator.measured.signals import AMPERES, STEP_RAD, VOLTS, known, slope, without_earth
from locator.measured.terminal_log import TerminalLog
from locator.reasons import Reason

Logs = Mapping[int, TerminalLog]
Aligned = dict[int, Alignment]


def put_right(
    line: Line, logs: Logs, aligning: Callable[[Logs, None], tuple[Aligned, Reason | None]]
) -> tuple[dict[int, TerminalLog], Aligned] | None:
    """The one rewiring of a terminal with which the load is that of one line, and the clocks agree.

    A wrong clock turns the angles as an exchange of phases does, so that needs good clocks.
    """
    if len(logs) < len(line.terminals):
        return None
    timed = not any(clock_has_failed(log.onset) for log in logs.values())
    forward = {end: _forward(log) for end, log in logs.items()}
    found: list[tuple[dict[int, TerminalLog], Aligned]] = []
    for end in sorted(logs, key=forward.__getitem__):
        for log in _rewirings(logs[end], behind=forward[end] <= 0, exchanges=timed):
            aligned, mismatch = aligning(tried := {**logs, end: log}, None)
            if not (mismatch or any(each.contradicted_ns for each in aligned.values())):
                found.append((tried, aligned))
        # Of two terminals either will do. Of more, only the voltages can single one out.
        if found and (forward[end] or not line.teed):
            break
    return found[0] if len(found) == 1 else None


def _rewirings(log: TerminalLog, behind: bool, exchanges: bool) -> Iterator[TerminalLog]:
    """Yield the log with one or three currents reversed, and in each other phase order.

    The load cannot tell which terminal has all three reversed, nor that from a load on the line.
    But a fault on the line is forward at every terminal that is wired right.
    """
    for signs in 1 - 2 * np.eye(3):
        yield _rewired(log, np.arange(6), np.r_[1, 1, 1, signs])
    if behind:
        yield _rewired(log, np.arange(6), np.repeat([1.0, -1.0], 3))
    for order in [*itertools.permutations(range(3))][1:] if exchanges else ():
        yield _rewired(log, np.r_[order, np.add(order, 3)], np.ones(6))


def _rewired(log: TerminalLog, rows: np.ndarray, signs: np.ndarray) -> TerminalLog:
    pieces = tuple((start_ns, values[rows] * signs[:, None]) for start_ns, values in log.pieces)
    return replace(log, pieces=pieces, steady=log.steady[rows] * signs, noise=log.noise[rows])


def _forward(log: TerminalLog) -> float:
    """The correlation of −Δv with dΔi/dt, which is near 1 for a change that came from the line."""
    start_ns = log.onset.time_ns - round(4 * log.period_ns)
    steady = np.outer(log.steady_at(start_ns, log.hertz), np.exp(1j * STEP_RAD * np.arange(CYCLE)))
    change = log.samples(start_ns, CYCLE) - np.sqrt(2) * steady.real
    drop, rise = known(without_earth(change[VOLTS])), known(slope(without_earth(change[AMPERES])))
    return -float(np.vdot(drop, rise) / (np.linalg.norm(drop) * np.linalg.norm(rise) + 1e-30))
