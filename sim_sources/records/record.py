"""A record in memory, whatever file it came from."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sim_sources.text import misreadings


class RecordError(ValueError):
    """A record cannot be used. The message names the file and the cause."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Channel:
    name: str
    unit: str
    values: NDArray[np.float64]
    """Primary values, with NaN for those that are missing."""
    step: float = 0.0
    """The value of one count, or 0 if the file holds no counts."""
    skew_s: float = 0.0
    phase: str = ""


@dataclass(frozen=True, slots=True)
class Status:
    name: str
    values: NDArray[np.bool_]


_Named = TypeVar("_Named", Channel, Status)


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    source: str
    """The file, for messages."""
    station: str
    start_ns: int
    """Of the first sample, since 1970 in UTC."""
    clock_quality: int
    rate_hz: float | None
    """None when the samples are not evenly spaced."""
    times_s: NDArray[np.float64]
    """Of each sample, from the first."""
    channels: tuple[Channel, ...]
    warnings: tuple[str, ...] = ()
    statuses: tuple[Status, ...] = ()
    frequency_hz: float | None = None
    """Of the power system, if the file states it."""

    def channel(self, name: str) -> Channel:
        """The channel of this name. Case and spacing count only where they tell two apart."""
        return self._named(self.channels, name, "channel")

    def status(self, name: str) -> Status:
        """The status channel of this name, found as `channel` finds one."""
        return self._named(self.statuses, name, "status channel")

    def _named(self, among: tuple[_Named, ...], name: str, kind: str) -> _Named:
        found = [c for c in among if c.name == name] or [
            c for c in among if c.name.casefold().split() == name.casefold().split()
        ]
        if not found:
            spellings = misreadings(name)
            found = [c for c in among if c.name in spellings]
        if len(found) > 1:
            raise RecordError(f"{self.source}: {len(found)} {kind}s are named {name!r}")
        if not found:
            names = ", ".join(repr(c.name) for c in among) or "none"
            notes = "".join(f"\n{warning}" for warning in self.warnings)
            raise RecordError(f"{self.source}: no {kind} is named {name!r}; it has {names}{notes}")
        return found[0]
