"""Works out a sequence's course, poles and stages from the power frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors import Measurement
from locator.line import Line
from locator.measured.alignment import Clocks
from locator.measured.balance import Balance
from locator.measured.course import Course
from locator.measured.cycles import Cycles
from locator.measured.poles import Bools, carries_load, open_poles
from locator.measured.signals import AMPERES, SPREAD, known
from locator.measured.stages import Stage, stages_of
from locator.reasons import Reason


@dataclass(frozen=True, slots=True)
class Outage:
    """What a trip has left, for the sequences that follow it."""

    poles: int = 0
    """The most that are open at one terminal."""
    load_a: float = 0.0
    """What the line carried before, which tells an open pole's pick-up from a load."""
    clocks: Clocks | None = None
    mismatch: Reason | None = None
    """What that load showed to be miswired."""


@dataclass(frozen=True, slots=True)
class Survey:
    course: Course
    is_open: Bools
    balance: Balance | None
    stages: list[Stage]

    @classmethod
    def of(
        cls,
        line: Line,
        measured: Sequence[Sequence[Measurement]],
        clocks_ns: Sequence[int],
        before: Outage,
    ) -> "Survey | None":
        earlier = (before.clocks, before.mismatch)
        if line.dc or not (course := Course.of(line, measured, clocks_ns, *earlier)):
            return None
        is_open = open_poles(course, measured, before.load_a)
        balance = Balance.of(course, is_open)
        onsets = [
            course.sample_at(m.time_ns, end)
            for end in course.ends
            for m in measured[end]
            if not m.continues
        ]
        stages = stages_of(course, is_open, balance, onsets, tripped=before.poles > 0)
        idle = None if before.poles else _only_idle(course, is_open, stages, measured)
        if idle is not None:
            is_open[idle] &= ~np.logical_and.accumulate(is_open[idle], axis=-1)
            balance = Balance.of(course, is_open)
            stages = stages_of(course, is_open, balance, onsets, tripped=False)
        return cls(course, is_open, balance, stages)

    def cycles(self, stage: Stage | None, start: int, stop: int | None) -> Cycles:
        # A terminal whose breaker stays open has nothing to report, and is not waited for.
        later, is_open = self.course.samples[..., start:], self.is_open[..., start:]
        idle = [n for n in self.course.ends if np.isnan(later[n]).all() and is_open[n].all()]
        return Cycles(
            self.course.without(idle) if idle else self.course,
            self.is_open,
            None if idle else self.balance,
            start,
            stage.grown if stage else start,
            (stage and stage.answered) or (self.course.count if stop is None else stop),
            bool(stage and stage.kind == "inside"),
            stage.breaker if stage else None,
        )

    def open_poles(self, before: int) -> int:
        """The most that were open at one terminal just before this sample."""
        return int(self.is_open[..., max(0, before - 2 * SPREAD)].sum(axis=1).max())

    def stays_open(self) -> bool:
        return bool(self.is_open[self.course.ends].all())

    def outage(self, before: Outage) -> Outage:
        """Return the poles that are open as the samples end.

        A pole that was never seen closed has not tripped.
        """
        tripped = self.is_open[..., -1] & (~self.is_open.all(axis=-1) | bool(before.poles))
        if not tripped.any():
            return Outage()
        load_a = float(known(np.abs(self.course.steady[:, AMPERES, 0])).max())
        clocks = before.clocks if before.poles else self.course.clocks()
        poles = int(tripped.sum(axis=1).max())
        return Outage(poles, max(load_a, before.load_a), clocks, self.course.miswired)


def _only_idle(
    course: Course,
    is_open: Bools,
    stages: Sequence[Stage],
    measured: Sequence[Sequence[Measurement]],
) -> int | None:
    """A terminal that seemed to close, but had only carried next to no load.

    Had a fault been there before, a terminal that was closed would have fed it.
    """
    if not stages or stages[0].kind == "opening" or (end := stages[0].breaker) is None:
        return None
    if stages[0].kind != "inside" and not carries_load(course, end):
        return None
    live = any(
        own and own[0].currents and not is_open[n, :, 0].any() for n, own in enumerate(measured)
    )
    return end if live and not any(m.breaker for m in measured[end]) else None
