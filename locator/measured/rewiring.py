"""Puts a miswired terminal right, where the load before the fault shows just one way to do so."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.signals import AMPERES, STEP_RAD, VOLTS, known, slope, without_earth
from locator.measured.terminal_log import TerminalLog

Logs = Mapping[int, TerminalLog]


def suspects(logs: Logs) -> list[int]:
    """The load cannot tell which of two terminals has all its currents reversed.

    A fault on the line is forward at both, so a terminal that sees it behind comes first.
    """
    return sorted(logs, key=lambda end: _forward(logs[end]))


def rewirings(log: TerminalLog, exchanges: bool) -> Iterator[TerminalLog]:
    """With one current reversed or all three, and with its phases in each other order."""
    for signs in (*(1 - 2 * np.eye(3)), -np.ones(3)):
        yield _rewired(log, np.arange(6), np.r_[1, 1, 1, signs])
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
