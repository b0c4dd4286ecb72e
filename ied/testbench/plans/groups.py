"""The keys of one `[[cases]]` table, which stands for a group of cases."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from detectors.table import Table
from ied.analysis.known_faults import RECORDS
from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.toml_files import validated
from ied.testbench.options import OPTIONS, Pair, checked, name_of, unknown
from ied.testbench.plans.cases import OF_THE_LOCATOR, Case, Expect
from ied.testbench.plans.lines import Choice, Lines
from sim_sources.fault_types import EVERY_TYPE

TEXTS = ("name", "settings", "records", *RECORDS)
# Each has a least value.
WHOLE_NUMBERS = {"seed": 0, "count": 1, "inception_ns": 0}


class _Expecting(Table):
    expect: Expect


@dataclass(slots=True)
class Keys:
    """A table's keys over those at the top of the plan, each with all its values."""

    values: dict[str, list[Any]] = field(default_factory=dict)
    own: list[str] = field(default_factory=list)
    """Those that the table itself has."""
    expect: Expect = field(default_factory=Expect)
    refused: set[str] = field(default_factory=set)

    def one(self, key: str) -> Any:
        return self.values.get(key, [None])[0]

    @property
    def is_recorded(self) -> bool:
        return any(key in self.values or key in self.refused for key in ("records", *RECORDS))

    def explains(self, problem: str) -> bool:
        """Whether it follows only from a key that was refused."""
        return "needs" in problem and bool(
            self.refused & {*re.split(r"\W+", problem.rpartition("needs")[2])}
        )


def read_keys(
    path: Path, place: str, table: dict[str, Any], shared: Keys, problems: list[str]
) -> Keys:
    """A wrong value is added to `problems` and left out, so that the rest can be checked."""
    keys = Keys(dict(shared.values), [], shared.expect, set(shared.refused))
    start = f"{path}: {place}{'.' * bool(place)}"
    for written, given in table.items():
        if (key := name_of(written)) == "expect":
            keys.expect = _expect(path, start, given, shared.expect, problems)
            continue
        if key in keys.own:
            problems.append(f"{start}{written}: is given twice")
        values = []
        for value in _listed(key, given):
            try:
                values.append(_checked(key, value))
            except ValueError as error:
                problems.append(f"{start}{written}: {error}")
                keys.refused.add(key)
        if key == "trip_ms" and "trip" not in table and "trip" not in shared.values and place:
            problems.append(f"{start}{key}: needs trip; a limit on the relay's time goes in expect")
        elif values:
            keys.values[key] = values
            keys.own.append(key)
    return keys


def _listed(key: str, given: object) -> list[Any]:
    if not (isinstance(given, list) and given) or key in (*TEXTS, "count", "inception_ns"):
        return [given]
    is_one_pair = isinstance(OPTIONS.get(key), Pair) and not any(type(v) is list for v in given)
    return [given] if is_one_pair else given


def _checked(key: str, value: object) -> Any:
    if key in (*TEXTS, "system"):
        if not (isinstance(value, str) and value):
            raise ValueError(f"must be one name in quotes; got {value!r:.60}")
        return value
    if key in WHOLE_NUMBERS:
        if type(value) is not int or value < WHOLE_NUMBERS[key]:
            raise ValueError(f"must be a whole number from {WHOLE_NUMBERS[key]}; got {value!r:.60}")
        return value
    if (key in Expect.model_fields and key not in OPTIONS) or (key == "trip" and value is True):
        raise ValueError(f"belongs in expect, as in expect = {{ {key} = … }}")
    if key not in OPTIONS:
        raise ValueError(unknown(key, "system", "expect", "cases", *TEXTS, *WHOLE_NUMBERS))
    return value if key == "distance_km" and value in ("external", "none") else checked(key, value)


def _expect(path: Path, start: str, given: object, shared: Expect, problems: list[str]) -> Expect:
    stated: dict[str, Any] = {}
    for part in [{key: value} for key, value in given.items()] if type(given) is dict else [given]:
        try:
            read = validated(path, {"expect": part}, _Expecting).expect
            stated |= read.model_dump(exclude_unset=True)
        except InputError as error:
            problems += (start + line.removeprefix(f"{path}: ") for line in str(error).splitlines())
    own, merged = Expect(**stated), shared.model_copy(update=stated)
    if merged.trip is False and own.has("trip_ms", "earliest_ms", "poles"):
        problems.append(f"{start}expect: trip is false, and so it has no time or poles")
    return merged


@dataclass(frozen=True, slots=True)
class Context:
    """What all groups of a plan share."""

    path: Path
    lines: Lines
    locates: bool
    offline: bool


class Group(ABC):
    count: int

    def __init__(self, context: Context, place: str, keys: Keys) -> None:
        self.path, self.locates, self._context = context.path, context.locates, context
        self.place, self.keys, self.lines = place, keys, context.lines
        self.problems: dict[str, None] = {}

    @abstractmethod
    def makers(self) -> Iterator[Callable[[int], Case]]:
        """Each takes its case's number, and raises `InputError` if the case cannot be."""

    @abstractmethod
    def check(self, case: Case) -> None:
        """Raise `InputError` if the case could not be played."""

    def complain(self, key: str, cause: str) -> None:
        self.problems[f"{self.path}: {self.place}.{key}: {cause}"] = None

    def settings(self, file: Path | None, choice: Choice = ()) -> LineSettings:
        """It also notes what could never be expected of a relay with these settings."""
        expect = self.keys.expect
        settings = self.lines.settings(file, choice, expect)
        kind, phases = settings.kind, "ABC" if settings.kind == "ac" else "PN"
        choices = {
            "fault_type": EVERY_TYPE[kind],
            "terminal": [terminal.name for terminal in settings.terminals],
        }
        # In a lab, the relay's points say which elements there are.
        for key, known in (
            choices | ({"element": settings.elements()} if self._context.offline else {})
        ).items():
            if (value := getattr(expect, key)) not in (None, True, *known):
                self.complain(
                    f"expect.{key}", f"must be one of {', '.join(known)}; got {value!r:.60}"
                )
        if isinstance(expect.poles, str) and not (expect.poles and {*expect.poles} <= {*phases}):
            self.complain("expect.poles", f"must be some of {phases}; got {expect.poles!r:.60}")
        if kind == "dc" and expect.has("reclose", "lockout"):
            self.complain("expect.reclose", "is for an ac line")
        for key in (key for key in OF_THE_LOCATOR if expect.has(key) and not self.locates):
            self.complain(f"expect.{key}", "cannot be judged with locate = false")
        return settings

    def name_of(self, words: str) -> str:
        return f"{name}: {words}" if (name := self.keys.one("name")) else words
