"""Reads a plan, and finds every mistake in it before anything runs."""

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from detectors.table import Table
from ied.common.errors import InputError
from ied.settings.goose_inputs import GoosePoints, Subscription, subscriptions_of
from ied.settings.line import LineSettings, with_its_files
from ied.settings.toml_files import read_toml, validated
from ied.testbench.plans.cases import Case
from ied.testbench.plans.groups import Context, Group, Keys, read_keys
from ied.testbench.plans.lines import TABLES, Lines
from ied.testbench.plans.recorded_cases import RecordedGroup
from ied.testbench.plans.simulated_cases import SimulatedGroup

VERSION = 1
MOST_CASES = 100_000
# One list with many wrong values must not bury the other mistakes.
MOST_PROBLEMS_A_GROUP = 20
SHIPPED = {path.stem: path for path in sorted((Path(__file__).parents[2] / "plans").glob("*.toml"))}


class OtherRelay(GoosePoints):
    interface: str | None = Field(default=None, min_length=1)
    dead_ms: float | None = Field(default=None, ge=0, le=5000)
    rest_ms: float | None = Field(default=None, ge=0, le=600_000)


class _Head(Table):
    version: int = VERSION
    name: str | None = Field(default=None, min_length=1, max_length=200)
    locate: bool = True
    relay: OtherRelay = OtherRelay()


@dataclass(slots=True)
class Plan:
    """Its cases are made one at a time, so a long plan takes no more memory than a short one."""

    path: Path
    name: str
    groups: list[Group]
    relay: OtherRelay = field(default_factory=OtherRelay)
    subscriptions: list[Subscription] = field(default_factory=list)
    chosen: frozenset[int] | None = None
    """The numbers of the cases to run, if not all."""

    @property
    def total(self) -> int:
        return sum(group.count for group in self.groups)

    def __len__(self) -> int:
        return self.total if self.chosen is None else len(self.chosen)

    def __iter__(self) -> Iterator[Case]:
        return (case for _, case in self.with_places())

    def with_places(self) -> Iterator[tuple[str, Case]]:
        numbers = itertools.count(1)
        for group in self.groups:
            for make, number in zip(group.makers(), numbers, strict=False):
                if self.chosen is None or number in self.chosen:
                    yield group.place, make(number)

    def plugins(self) -> list[str]:
        """The protection elements of other packages."""
        lines = (next(group.makers())(0).settings for group in self.groups)
        return list({p.name: None for line in lines for p in line.plugged("protection_elements")})

    def choose(self, numbers: frozenset[int]) -> None:
        if wrong := [n for n in numbers if not 1 <= n <= self.total]:
            raise InputError(f"{self.path}: has cases 1 to {self.total}; got {wrong[0]}")
        self.chosen = numbers


def load_plan(
    given: str | os.PathLike[str], tables: dict[str, Any] | None = None, offline: bool = True
) -> Plan:
    """Read a file, or a shipped plan by its name. `tables` are laid over its settings."""
    path = Path(given) if Path(given).is_file() else SHIPPED.get(os.fspath(given), Path(given))
    if not path.is_file() and not path.suffix:
        raise InputError(f"{path}: is neither a file nor a shipped plan ({' '.join(SHIPPED)})")
    document, problems = read_toml(path), list[str]()
    if (version := document.get("version", VERSION)) != VERSION:
        raise InputError(f"{path}: version: this release reads {VERSION}; got {version!r:.20}")
    if "terminals" in document:
        raise InputError(f"{path}: is a line's settings or a system; a plan is in docs/testing.md")
    head, subscriptions = _Head(), list[Subscription]()
    own = {key: document.pop(key) for key in _Head.model_fields if key in document}
    try:
        head = validated(path, own, _Head)
        subscriptions = subscriptions_of(head.relay, path, "relay")
    except InputError as error:
        problems += str(error).splitlines()
    laid_over = {key: document.pop(key) for key in TABLES if key in document} | (tables or {})
    context = Context(path, Lines(path, laid_over), head.locate, offline)
    listed = document.pop("cases", None)
    shared = read_keys(path, "", document, Keys(), problems)
    if not (isinstance(listed, list) and listed and all(type(each) is dict for each in listed)):
        raise InputError(
            "\n".join([*problems, f"{path}: cases: needs one [[cases]] table or more"])
        )
    groups, total = list[Group](), 0
    for n, table in enumerate(listed, 1):
        keys = read_keys(path, place := f"cases[{n}]", table, shared, problems)
        try:
            kind = RecordedGroup if keys.is_recorded else SimulatedGroup
            groups.append(kind(context, place, keys))
        except InputError as error:
            problems += _placed(path, place, error)
            continue
        if (total := total + groups[-1].count) > MOST_CASES:
            words = f"brings the plan to {total:,} cases, and the limit is {MOST_CASES:,}"
            raise InputError("\n".join([*problems, f"{path}: {place}: {words}"]))
    for group in groups:
        problems += _problems_of(path, group)
    if offline and head.relay.points:
        problems.append(f"{path}: relay: is somebody else's, so the plan needs --lab")
    if problems:
        raise InputError("\n".join(sorted(dict.fromkeys(problems), key=_table_number)))
    return Plan(path, head.name or path.stem, groups, head.relay, subscriptions)


def _table_number(problem: str) -> int:
    found = re.search(r": cases\[(\d+)\]", problem)
    return int(found[1]) if found else 0


def read_links(path: Path, plan: Plan) -> LineSettings:
    """Read the file of `--lab`: a line's settings, or tables to lay over those of the plan.

    Its `[relay]` takes the place of the plan's.
    """
    document = read_toml(path)
    if "relay" in document:
        plan.relay = validated(path, {"relay": document.pop("relay")}, _Head).relay
        plan.subscriptions = subscriptions_of(plan.relay, path, "relay")
    if "terminals" in document:
        return with_its_files(validated(path, document, LineSettings), path)
    own = next(iter(plan)).settings.model_dump(exclude_unset=True, by_alias=True)
    return validated(path, own | document, LineSettings)


def _problems_of(path: Path, group: Group) -> list[str]:
    found: dict[str, None] = {}
    for make in group.makers():
        try:
            group.check(make(0))
        except ValueError as error:
            found |= dict.fromkeys(_placed(path, group.place, error))
        if len(found) >= MOST_PROBLEMS_A_GROUP:
            break
    return [problem for problem in group.problems | found if not group.keys.explains(problem)]


def _placed(path: Path, place: str, error: Exception) -> list[str]:
    lines = str(error).splitlines()
    return [line if line.startswith(f"{path}: ") else f"{path}: {place}: {line}" for line in lines]
