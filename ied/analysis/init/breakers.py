"""At a ring or a breaker and a half, the line's current is the sum of two breakers'."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from ied.analysis.init.channel_sets import ChannelSet
from sim_sources import Channel, Record
from sim_sources.records.labels import unit_scale


@dataclass(frozen=True, slots=True, kw_only=True)
class Sum(Channel):
    """No channel of the record. Its name is the sum as the settings write it."""

    first: Channel


def sums_of(record: Record, sets: Sequence[ChannelSet]) -> list[ChannelSet]:
    """Add each two neighbouring sets of phases whose names differ in one character at most."""
    names = record.names_by_id()

    def added(one: Channel, other: Channel) -> Channel:
        values = one.values + other.values * unit_scale(other.unit) / unit_scale(one.unit)
        name, flaw = f"{names[id(one)]} + {names[id(other)]}", one.flaw or other.flaw
        return Sum(name=name, unit=one.unit, values=values, ratio=one.ratio, flaw=flaw, first=one)

    return [
        list(map(added, one, other))
        for one, other in itertools.pairwise(sets)
        if len(one) == len(other) == 3
        if sum(a != b for a, b in itertools.zip_longest(one[0].name, other[0].name)) <= 1
    ]


def place_of(record: Record, channels: ChannelSet) -> int:
    """Where a set begins among the record's channels. A sum stands where its first breaker does."""
    first = channels[0].first if isinstance(channels[0], Sum) else channels[0]
    return next(n for n, channel in enumerate(record.channels) if channel is first)


def is_sum(channels: ChannelSet) -> bool:
    return any(isinstance(channel, Sum) for channel in channels)
