"""Sets two runs side by side. Cases are matched by their names."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from ied.testbench.plans.results import Result, Results

COLUMNS = ("passed", "trip_ms", "error_km")


def _keyed(results: Results) -> Iterator[tuple[tuple[str, int], Result]]:
    seen = Counter[str]()
    for result in results:
        seen[result["name"]] += 1
        yield (result["name"], seen[result["name"]]), result


def cases(before: Results, after: Results) -> Iterator[dict[str, Any]]:
    """A row for each case of either run."""
    earlier: dict[tuple[str, int], list[Any]] = {
        key: [r["case"], *map(r.get, COLUMNS)] for key, r in _keyed(before)
    }
    absent = (None,) * len(COLUMNS)
    for key, result in _keyed(after):
        old = tuple(earlier.pop(key)[1:]) if key in earlier else absent
        yield _row(result["case"], key[0], old, tuple(result.get(column) for column in COLUMNS))
    for (name, _), (number, *values) in earlier.items():
        yield _row(number, name, tuple(values), absent)


def _row(number: int, name: str, old: tuple[Any, ...], new: tuple[Any, ...]) -> dict[str, Any]:
    row = {"case": number, "name": name, "changed": old[0] != new[0]}
    for column, one, other in zip(COLUMNS, old, new, strict=True):
        row |= {f"{column}_before": one, f"{column}_after": other}
    return row


def changed(before: Results, after: Results) -> list[dict[str, Any]]:
    """The cases whose verdict differs, or that only one run has."""
    return [
        {key: value for key, value in row.items() if key != "changed"}
        for row in cases(before, after)
        if row["changed"]
    ]


def elements(before: Results, after: Results) -> list[dict[str, Any]]:
    old, new = ({row["element"]: row for row in each.elements()} for each in (before, after))
    return [
        {"element": name}
        | {
            f"{key}_{when}": own.get(name, {}).get(key)
            for key in ("tripped", "median_ms", "slowest_ms")
            for when, own in (("before", old), ("after", new))
        }
        for name in new | old
    ]


def sentences(before: Results, after: Results, count: int) -> list[str]:
    """`count` is that of the cases that have changed."""
    differ = "Every case has the same verdict." if not count else f"Verdicts that differ: {count}."
    return [f"Before: {before.verdict()}", f"After: {after.verdict()}", differ]
