"""What a study is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from ied.testbench.studies.campaign import DEFAULT, RECIPE, Trial
from ied.testbench.studies.figures import Figure


@dataclass(frozen=True, slots=True)
class Run:
    """What the command line chose."""

    seed: int
    faults: int | None
    jobs: int | None
    seeds: int = 1
    """How many seeds, from that one on, are taken together."""


@dataclass(frozen=True)
class Study:
    COLUMNS: ClassVar[dict[str, str]] = {"recipe": RECIPE, "default": DEFAULT}

    trials: list[Trial]
    figures: list[Figure]
    columns: Mapping[str, str] = field(default_factory=COLUMNS.copy)
    """The pipelines in the table, by their keys in its rows."""
    pools: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Names for several trials taken together."""
    typed: tuple[str, ...] = ()
    """The trials or pools that get a confusion matrix."""
