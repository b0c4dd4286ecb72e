"""What a run of a plan came to, in memory or in its folder."""

import json
import statistics
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ied.common.errors import InputError
from ied.common.printing import headed, plain, table
from ied.common.web_text import escaped, html_table

VERSION = 1
FILE = "results.jsonl"
# The row of the tables for each terminal's first trip, by whichever element.
FIRST_TRIP = "first trip"
_KEYS = {"case", "name", "passed", "failures", "options", "trips_ms", "elements_ms", "error_km"}

Result = dict[str, Any]


@dataclass(slots=True)
class Results:
    """Iterate over it for each case's result, as `ied test --json` prints it."""

    name: str
    planned: int
    """How many cases the run was to have."""
    plugins: list[str] = field(default_factory=list)
    mode: str = "offline"
    other_relay: bool = False
    folder: Path | None = None
    count: int = 0
    failed: int = 0
    kept: list[Result] = field(default_factory=list, repr=False)
    """The results, if they are in no folder."""

    @property
    def passed(self) -> bool:
        return not self.failed and self.count == self.planned

    def head(self) -> dict[str, Any]:
        """The first line of its file."""
        keys = ("name", "planned", "plugins", "mode", "other_relay")
        return {"version": VERSION} | {key: getattr(self, key) for key in keys}

    @classmethod
    def read(cls, folder: Path) -> "Results":
        path = folder if folder.name == FILE else folder / FILE
        try:
            with path.open(encoding="utf-8") as file:
                head = json.loads(file.readline())
            if (version := head.pop("version")) != VERSION:
                raise InputError(f"this release reads version {VERSION}; got {version!r:.20}")
            results = cls(**head, folder=path.parent)
            for result in results:
                if lacking := _KEYS - result.keys():
                    raise InputError(f"a case lacks {min(lacking)}")
                results.note(result)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; give the folder of a run") from error
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: holds no results of `ied test`: {error}") from error
        return results

    def note(self, result: Result) -> None:
        self.count += 1
        self.failed += not result["passed"]
        if not self.folder:
            self.kept.append(result)

    def __iter__(self) -> Iterator[Result]:
        if not self.folder:
            yield from self.kept
            return
        with (self.folder / FILE).open(encoding="utf-8") as file:
            file.readline()
            yield from map(json.loads, file)

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `cases.csv`, as `pandas.DataFrame` takes them."""
        return [row_of(result) for result in self]

    def elements(self) -> list[dict[str, Any]]:
        """Each element's operating times for faults on the line, and its trips for the others."""
        times_ms: dict[str, array[float]] = defaultdict(lambda: array("d"))
        outside, faults = defaultdict[str, int](int), 0
        for name in (FIRST_TRIP, *self.plugins):
            times_ms[name] = array("d")
        for result in (each for each in self if each["trips_ms"]):
            faults += result["on_line"] is not False
            for element, ms in operating_times(result):
                times_ms[element].extend([ms] * (result["on_line"] is not False))
                outside[element] += result["on_line"] is False
        rows = [
            {"element": name, "kind": self._kind(name), "faults": faults, "tripped": len(own)}
            | _spread(own)
            | {"tripped_outside": outside[name]}
            for name, own in times_ms.items()
        ]
        rows[1:] = sorted(rows[1:], key=lambda row: (not row["tripped"], row["median_ms"] or 0))
        return rows if any(each["trips_ms"] for each in self) else []

    def _kind(self, element: str) -> str | None:
        if element == FIRST_TRIP or self.other_relay:
            return None
        return "plug-in" if element in self.plugins else "built-in"

    def verdict(self) -> str:
        words = f"{self.name}, {self.mode}: {self.count - self.failed} of {self.count} cases passed"
        words += f", and {self.planned - self.count} did not run" * (self.count < self.planned)
        errors_km = [each["error_km"] for each in self if each["error_km"] is not None]
        if errors_km:
            words += f". The median error was {statistics.median(errors_km):.3g} km"
            words += f", and the largest {max(errors_km):.3g} km"
        return f"{words}."

    def __str__(self) -> str:
        elements = headed(self.elements())
        return "\n".join([*([table(elements), ""] if elements else []), plain(self.verdict())])

    def _repr_html_(self) -> str:
        elements = headed(self.elements())
        return f"<p>{escaped(self.verdict())}</p>\n{html_table(elements) if elements else ''}"


def operating_times(result: Result) -> Iterator[tuple[str, float]]:
    """The first trip and each element's, at whichever terminal was first."""
    if times_ms := [ms for ms in result["trips_ms"].values() if ms is not None]:
        yield FIRST_TRIP, min(times_ms)
    yield from result["elements_ms"].items()


def _spread(times_ms: "array[float]") -> dict[str, float | None]:
    shares = {"fastest_ms": 0, "median_ms": 50, "p95_ms": 95, "slowest_ms": 100}
    return {
        key: round(float(np.percentile(times_ms, share)), 2) if times_ms else None
        for key, share in shares.items()
    }


def row_of(result: Result) -> dict[str, Any]:
    """With one value in each cell. The simulator's own `trip_ms` must not hide the relay's."""
    row = {key: result[key] for key in ("case", "name", "passed")}
    row["failures"] = "; ".join(result["failures"])
    for key, value in result["options"].items():
        cell = " ".join(map(str, value)) if isinstance(value, list | tuple) else value
        row[f"breaker_{key}" if key in result else key] = cell
    row |= {k: v for k, v in result.items() if k not in row and not isinstance(v, dict | list)}
    row |= {f"trip_{terminal}_ms": ms for terminal, ms in result["trips_ms"].items()}
    row |= {f"poles_{terminal}": poles for terminal, poles in result["poles"].items()}
    row |= {f"{element}_ms": ms for element, ms in result["elements_ms"].items()}
    return row | {"warnings": "; ".join(result["warnings"])}


def in_words(result: Result) -> str:
    """One line, and then one for each limit that it missed."""
    words = [f"case {result['case']}", "passed" if result["passed"] else "FAILED", result["name"]]
    if result["tripped"] is not None:
        by = f" by {result['element']}" if result["element"] else ""
        words.append(f"trip {result['trip_ms']:g} ms{by}" if result["tripped"] else "no trip")
    words += ["reclosed"] * bool(result["reclosed"]) + ["locked out"] * bool(result["lockout"])
    if result["error_km"] is not None:
        words.append(f"error {result['error_km']:.3f} km")
    elif result["status"]:
        words.append(result["status"])
    lines = [
        "  ".join(words),
        *(f"  case {result['case']} failed: {each}" for each in result["failures"]),
    ]
    return "\n".join(map(plain, lines))
