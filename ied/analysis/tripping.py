"""Runs the protection over records, as if they were played together."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from detectors.protection.frames import ARMED, FRAME_NS, Frames
from detectors.protection.operations import Trip
from detectors.protection.signals import Indication
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from ied.terminal.reporter import Reporter
from locator.association.clocks import zone_offset_ns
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
    told: list[Indication] = field(default_factory=list)
    frames: list[Frames] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)

    def trips(self) -> list[Trip]:
        return sorted((t for t in self.told if isinstance(t, Trip)), key=lambda t: t.time_ns)

    def too_early(self, time_ns: int) -> list[str]:
        """A warning, if the elements ran but had not yet armed by this time."""
        armed = (f.first + np.flatnonzero(f.rows["word"] & ARMED) for f in self.frames)
        armed_ns = next((int(each[0]) * FRAME_NS for each in armed if each.size), math.inf)
        words = "the record begins too late to arm, which takes a cycle and 5 ms, or 5 ms on dc"
        return [f"protection at {self.terminal}: {words}"] * (
            bool(self.frames) and time_ns < armed_ns
        )

    def actions(self, stream: str) -> list[Action]:
        ids = (f"{stream or self.terminal[:60]}-a{n}" for n in itertools.count(1))
        return Reporter(self.terminal, ids.__next__).take(self.told, stream, math.inf)


def play(
    settings: LineSettings, records: Mapping[str, tuple[Block, Poles | None]], block_ms: float
) -> dict[str, Played]:
    protection = LineProtection(settings)
    played = {name: Played(name, protection.signals) for name in records}
    strides: dict[int, list[tuple[str, Block]]] = {}
    # Recorders that keep different time zones still share a clock.
    first_ns = next(iter(records.values()))[0].time_ns
    zones_ns = {name: zone_offset_ns(own.time_ns - first_ns) for name, (own, _) in records.items()}
    for name, (whole, poles) in records.items():
        values = replace(whole, samples=whole.values(), time_ns=whole.time_ns - zones_ns[name])
        size = max(1, round(min(block_ms / 1e3, STRIDE_NS / 1e9) * whole.rate_hz))
        for block in cut(values, size, poles):
            strides.setdefault(block.time_ns // STRIDE_NS, []).append((name, block))
    shared = {n for n, own in strides.items() if len({name for name, _ in own}) == len(records)}
    for stride in sorted(strides):
        for name, block in strides[stride]:
            ahead = zones_ns[name] // FRAME_NS
            played[name].frames += (
                Frames(f.first + ahead, f.rows) for f in protection.feed(name, block)
            )
        for name, told in protection.decide():
            played[name].told.append(replace(told, time_ns=told.time_ns + zones_ns[name]))
        for name, own in played.items():
            # One record that runs on after another is no lost channel.
            if stride in shared or not shared:
                own.warnings |= dict.fromkeys(protection.warnings(name))
    return played
