"""A record in memory, whatever file it came from."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sim_sources.records.labels import name_and_unit
from sim_sources.records.nameplate import Nameplate, nameplate_of
from sim_sources.text import misreadings

# A simulation or an oscilloscope counts from zero, and a clock that was never set from 1970.
UNDATED_NS = 366 * 86_400 * 10**9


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
    circuit: str = ""
    """The line or plant that it measures, if the file says."""
    ratio: float = 1.0
    """The transformer's, as the file states it. The values already allow for it."""
    flaw: str = ""
    """Why its values cannot be used as they are. It spoils no other channel."""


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
    """The first sample's time since 1970, in UTC."""
    clock_quality: int
    rate_hz: float | None
    """None when the samples are not evenly spaced."""
    times_s: NDArray[np.float64]
    """Each sample's time, counted from the first."""
    channels: tuple[Channel, ...]
    warnings: tuple[str, ...] = ()
    statuses: tuple[Status, ...] = ()
    frequency_hz: float | None = None
    """The power system's frequency, if the file states it."""
    header: str = ""
    """The text of the recorder's own .hdr file."""
    simulated: bool = False
    """Only a simulator writes this format, so its times are exact."""
    device: str = ""
    utc_offset_ns: int | None = None
    """How far its times, as they were written, are ahead of UTC. None if it does not say."""
    in_leap_second: bool = False
    """It starts at the 60th second, which `start_ns` cannot tell from the second after."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @property
    def nameplate(self) -> Nameplate:
        return nameplate_of(self.header)

    @property
    def dated(self) -> bool:
        return self.start_ns > UNDATED_NS

    def in_zone(self, offset_ns: int) -> "Record":
        """With its times as they were written taken to be this far ahead of UTC."""
        start_ns = self.start_ns + (self.utc_offset_ns or 0) - offset_ns
        return replace(self, start_ns=start_ns, utc_offset_ns=offset_ns)

    def names_by_id(self) -> dict[int, str]:
        """What the settings must write to get each channel, by the channel's `id`."""
        return dict(zip(map(id, self.channels), told_apart(self.names), strict=True))

    def names_of(self, channels: Sequence[Channel]) -> list[str]:
        """A channel that is not the record's own, such as a sum, keeps its name."""
        by_id = self.names_by_id()
        return [by_id.get(id(channel), channel.name) for channel in channels]

    def channel(self, name: str) -> Channel:
        """The channel of this name. Case and spacing count only where they tell two apart.

        Of several with one name, `VA #2` is the second.
        """
        if (channel := self.named(self.channels, name, "channel")).flaw:
            raise RecordError(channel.flaw)
        return channel

    def status(self, name: str) -> Status:
        """The status channel of this name, found as `channel` finds one."""
        return self.named(self.statuses, name, "status channel")

    def named(self, among: tuple[_Named, ...], name: str, kind: str) -> _Named:
        found = places_of(name, [each.name for each in among])
        if len(found) > 1:
            raise RecordError(
                f"{self.source}: {len(found)} {kind}s are named {name!r}; "
                f"write {name + ' #2'!r} for the second"
            )
        if not found:
            names = ", ".join(repr(c.name) for c in among) or "none"
            notes = "".join(f"\n{warning}" for warning in self.warnings)
            raise RecordError(f"{self.source}: no {kind} is named {name!r}; it has {names}{notes}")
        return among[found[0]]


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """Where this name is among a record's, by the strictest reading that finds it at all."""
    if exact := [n for n, each in enumerate(names) if each == name]:
        return exact
    if numbered := re.fullmatch(r"(.*) #([1-9]\d{0,4})", name, re.DOTALL):
        alike = [n for n, each in enumerate(names) if each == numbered[1]]
        if 1 < len(alike) >= int(numbered[2]):
            return [alike[int(numbered[2]) - 1]]
    for spellings in ({name}, misreadings(name), {name_and_unit(name)[0]}):
        words = [spelling.casefold().split() for spelling in spellings]
        if found := [n for n, each in enumerate(names) if each.casefold().split() in words]:
            return found
    return []


def told_apart(names: Sequence[str]) -> list[str]:
    """A name that repeats gets #1, #2 and so on, so that the settings can choose."""
    totals, seen, found = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(name + f" #{seen[name]}" * (totals[name] > 1))
    return found
