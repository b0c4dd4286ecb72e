"""Runs the protection over records, as if they were played together."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from detectors.protection.frames import Frames
from detectors.protection.operations import Trip
from detectors.protection.signals import Told
from ied.settings.line import LineSettings
from ied.terminal.guard import Guard
from ied.terminal.reporter import Reporter
from locator.event import Action
from sim_sources.block import Block
from sim_sources.records.stream import Poles, cut

# The records advance together by this much, which is less than any terminal waits for another.
STRIDE_NS = 100_000_000


@dataclass(slots=True)
class Played:
    """What the protection did at one terminal."""

    terminal: str
    signals: tuple[str, ...]
    told: list[Told] = field(default_factory=list)
    frames: list[Frames] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)

    def trips(self) -> list[Trip]:
        return sorted((t for t in self.told if isinstance(t, Trip)), key=lambda t: t.time_ns)

    def actions(self, stream: str) -> list[Action]:
        ids = (f"{stream or self.terminal[:60]}-a{n}" for n in itertools.count(1))
        return Reporter(self.terminal, ids.__next__).take(self.told, stream, math.inf)


def play(
    settings: LineSettings, records: Mapping[str, tuple[Block, Poles | None]], block_ms: float
) -> dict[str, Played]:
    guard = Guard(settings)
    played = {name: Played(name, guard.signals) for name in records}
    strides: dict[int, list[tuple[str, Block]]] = {}
    for name, (whole, poles) in records.items():
        size = max(1, round(min(block_ms / 1e3, STRIDE_NS / 1e9) * whole.rate_hz))
        for block in cut(replace(whole, samples=whole.values()), size, poles):
            strides.setdefault(block.time_ns // STRIDE_NS, []).append((name, block))
    for stride in sorted(strides):
        for name, block in strides[stride]:
            played[name].frames += guard.feed(name, block)
        for name, told in guard.decide():
            played[name].told.append(told)
        for name, own in played.items():
            own.warnings |= dict.fromkeys(guard.warnings(name))
    return played
