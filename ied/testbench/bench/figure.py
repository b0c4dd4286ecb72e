"""One measured figure, and how to time it."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Benchmark:
    name: str
    ours: float
    baseline: float | None
    """None when it has none, or that was skipped."""
    unit: str
    """Such as "us", "ms", "s" or "cores"."""
    skipped: str | None = None
    """Why, such as "comtrade is not installed"."""

    @property
    def ratio(self) -> float | None:
        return self.ours / self.baseline if self.baseline else None


def medians_s(*jobs: Callable[[], object], runs: int) -> list[float]:
    """The median time of each job. They take turns, so that a busy spell slows them alike."""
    times_s: list[list[float]] = [[] for _ in jobs]
    for _ in range(runs):
        for job, own in zip(jobs, times_s, strict=True):
            began = time.perf_counter()
            job()
            own.append(time.perf_counter() - began)
    return [statistics.median(own) for own in times_s]
