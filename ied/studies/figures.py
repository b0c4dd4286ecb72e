"""The figures that a study reports. A fault that is not located counts against every share."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ied.studies.campaign import Outcome

Outcomes = Sequence[Outcome]


@dataclass(frozen=True, slots=True)
class Figure:
    trial: str
    name: str
    unit: str
    measure: Callable[[Outcomes], float | None]
    published: float | None = None


def _errors_m(outcomes: Outcomes) -> list[float]:
    return [1e3 * abs(outcome.error_km) for outcome in outcomes if outcome.error_km is not None]


def mean_m(outcomes: Outcomes) -> float | None:
    errors = _errors_m(outcomes)
    return sum(errors) / len(errors) if errors else None


def median_m(outcomes: Outcomes) -> float | None:
    errors = _errors_m(outcomes)
    return statistics.median(errors) if errors else None


def worst_m(outcomes: Outcomes) -> float | None:
    return max(_errors_m(outcomes), default=None)


def within(metres: float) -> Callable[[Outcomes], float]:
    return lambda outcomes: 100 * sum(e <= metres for e in _errors_m(outcomes)) / len(outcomes)


def located(outcomes: Outcomes) -> float:
    return 100 * len(_errors_m(outcomes)) / len(outcomes)


def covered(outcomes: Outcomes) -> float | None:
    """Of those that are located."""
    hits = [abs(o.error_km) <= (o.uncertainty_km or 0) for o in outcomes if o.error_km is not None]
    return 100 * sum(hits) / len(hits) if hits else None


def usual(
    trial: str, mean: float | None = None, worst: float | None = None, *more: Figure
) -> list[Figure]:
    """What every trial reports, given the published mean and worst error in metres."""
    return [
        Figure(trial, "located", "%", located),
        *more,
        Figure(trial, "mean error", "m", mean_m, mean),
        Figure(trial, "median error", "m", median_m),
        Figure(trial, "worst error", "m", worst_m, worst),
        Figure(trial, "within the stated uncertainty", "%", covered),
    ]
