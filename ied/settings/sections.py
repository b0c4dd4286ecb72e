"""The `[[sections]]` of a line: a chain from the first terminal to the second, or a tree."""

import unicodedata
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from detectors.table import Table
from ied.common.errors import InputError
from ied.settings.tables import Row, inert
from locator import Route, Section
from locator.graph import Graph, Position
from locator.impedance import Impedance
from locator.velocity import FASTEST_KM_PER_S, SLOWEST_KM_PER_S

MOST_TERMINALS = 6


def _printable(name: str) -> str:
    if not name.strip():
        raise ValueError("must not be blank")
    if any(unicodedata.category(letter) == "Cc" for letter in name):
        raise ValueError(f"must not hold control characters; got {name!r}")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]


class SectionSettings(Table):
    model_config = ConfigDict(serialize_by_alias=True)

    name: Name
    start: Name | None = Field(default=None, alias="from")
    to: Name | None = None
    length_km: float = Field(ge=0.001, le=10_000)
    km_per_s: float | None = Field(default=None, ge=SLOWEST_KM_PER_S, le=FASTEST_KM_PER_S)
    impedance: Impedance | None = None


def route_of(terminals: Sequence[str], sections: Sequence[SectionSettings]) -> Route:
    """Raises ValueError, with the reason, unless the sections join the terminals into one line."""
    plain = tuple(Section(s.name, s.length_km, s.km_per_s, s.impedance) for s in sections)
    if not any(s.start or s.to for s in sections):
        if len(terminals) > 2:
            raise ValueError(f"a line of {len(terminals)} terminals needs them, with from and to")
        return Route(plain)
    names, joins = [s.name for s in sections], []
    for section in sections:
        if not (section.start and section.to):
            raise ValueError(f"{section.name!r} needs from and to, since a section has them")
        if names.count(section.name) > 1:
            raise ValueError(f"two are named {section.name!r}")
        joins.append((section.start, section.to))
    joined = zip(plain, joins, strict=True)
    graph = Graph.tree(terminals, [(s.name, *ends, s.length_km) for s, ends in joined])
    if len(terminals) > 2 or graph.taps():
        return Route(plain, joins=tuple(joins))
    return Route(tuple(plain[n] for n in sorted(range(len(plain)), key=graph.span_km)))


def position_of(row: Row, graph: Graph, slack: float = 1e-6) -> tuple[str, Position]:
    """A table's `section` and `distance_km`, which may overrun it by this share of the distance."""
    names, km = [branch.name or "" for branch in graph.branches], row.number("distance_km")
    cell = row.cells.get("section", "")
    if not (name := next((each for each in names if cell in (each, inert(each))), None)):
        raise InputError(f"{row.place}: section must be one of {names}; got {cell!r:.60}")
    start_km, end_km = graph.span_km(names.index(name))
    if not (1 - slack) * start_km <= km <= (1 + slack) * end_km:
        raise InputError(
            f"{row.place}: {km:g} km is not in {name!r}, which runs from {start_km:g} to "
            f"{end_km:g} km from {graph.terminals[0]}"
        )
    return name, graph.place(name, km)
