"""The figures that a study reports. A fault that is not located counts against every share."""

import itertools
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ied.testbench.studies.campaign import Outcome
from locator.neural import GROUP_OF, Group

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
    """Return the percentage of located faults that lie within their uncertainty."""
    hits = [abs(o.error_km) <= (o.uncertainty_km or 0) for o in outcomes if o.error_km is not None]
    return 100 * sum(hits) / len(hits) if hits else None


def right_type(outcomes: Outcomes) -> float:
    return 100 * sum(o.fault_type == o.fault.type for o in outcomes) / len(outcomes)


def wrong_type(outcomes: Outcomes) -> float:
    return 100 * sum(o.fault_type not in (None, o.fault.type) for o in outcomes) / len(outcomes)


def mean_of_groups(length_km: float, groups: Sequence[Group]) -> Callable[[Outcomes], float | None]:
    """Average the mean errors of these groups in each trial, in % of the line."""

    def measure(outcomes: Outcomes) -> float | None:
        means = [
            mean_m([o for o in outcomes if (o.trial, GROUP_OF[o.fault.type]) == key])
            for key in itertools.product({o.trial for o in outcomes}, groups)
        ]
        known = [mean for mean in means if mean is not None]
        return statistics.fmean(known) / (10 * length_km) if known else None

    return measure


def error_size(outcome: Outcome) -> float | None:
    return None if outcome.error_km is None else abs(outcome.error_km)


def missed_type(outcome: Outcome) -> float:
    return float(outcome.fault_type != outcome.fault.type)


def correlations(trial: str, words: str, of: Callable[[Outcome], float | None]) -> list[Figure]:
    """Pearson's r with the fault's angle, resistance and distance. None where nothing varies."""

    def against(field: str) -> Callable[[Outcomes], float | None]:
        def measure(outcomes: Outcomes) -> float | None:
            pairs = [(y, getattr(o.fault, field)) for o in outcomes if (y := of(o)) is not None]
            try:
                return statistics.correlation([y for y, _ in pairs], [x for _, x in pairs])
            except statistics.StatisticsError:
                return None

        return measure

    fields = {"angle": "angle_deg", "resistance": "ohm", "distance": "distance_km"}
    return [Figure(trial, f"r of {words} with {k}", "", against(v)) for k, v in fields.items()]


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
