"""Matches events with the faults that were applied, and times each first answer."""

import bisect
import time
from collections import deque
from dataclasses import dataclass

from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage
from locator.graph import Position
from sim_sources.block import Block
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.live import Applied

# An event from just before a fault's start to the end of its fading is that fault's.
EARLIEST_NS, LATEST_NS = -20_000_000, 150_000_000
# Ten seconds of blocks for each terminal.
REMEMBERED_BLOCKS = 10_000


@dataclass(slots=True)
class Truth:
    fault: Fault
    time_ns: int
    applied_s: float
    """This is on the steady clock."""
    latency_ms: float | None = None
    """The time from publishing the block with the later front to the first event."""
    flags_heard: int = 0
    """The number of flags in the fullest event."""


class Tally:
    def __init__(self, settings: LineSettings, longer_s: float = 0.0) -> None:
        """Each fault burns for `longer_s` more than usual."""
        self.longer_s = longer_s
        self._line = settings.line()
        self._ns_per_km = self._line.uniform().transit_ns() / self._line.uniform().length_km
        self._sent: dict[str, deque[tuple[int, int]]] = {
            name: deque(maxlen=REMEMBERED_BLOCKS) for name in self._line.terminals
        }
        self.blocks = dict.fromkeys(self._line.terminals, 0)
        self.truths: list[Truth] = []
        self.sparks_ns: list[int] = []

    def applied(self, applied: Applied) -> None:
        if isinstance(applied.disturbance, Fault):
            self.truths.append(Truth(applied.disturbance, applied.time_ns, time.monotonic()))
        else:
            self.sparks_ns.append(applied.time_ns)

    def is_spark(self, time_ns: int) -> bool:
        return any(EARLIEST_NS < time_ns - at_ns < LATEST_NS for at_ns in self.sparks_ns)

    def sent(self, terminal: str, block: Block, sent_ns: int) -> None:
        self.blocks[terminal] += 1
        self._sent[terminal].append((block.time_ns, sent_ns))

    def truth_at(self, time_ns: int) -> Truth | None:
        at = bisect.bisect(self.truths, time_ns - EARLIEST_NS, key=lambda truth: truth.time_ns)
        return (
            self.truths[at - 1]
            if at and time_ns - self.truths[at - 1].time_ns < LATEST_NS + 1e9 * self.longer_s
            else None
        )

    def heard(self, event: EventMessage) -> Truth | None:
        heard_ns = time.time_ns()
        if truth := self.truth_at(event.time_ns):
            truth.flags_heard = max(truth.flags_heard, len(event.flag_ids))
            if truth.latency_ms is None:
                truth.latency_ms = round((heard_ns - self._front_sent_ns(truth)) / 1e6, 3)
        return truth

    def fronts_ns(self, truth: Truth) -> dict[str, int]:
        """When its first front reaches each terminal."""
        line, graph, fault = self._line, self._line.graph(), truth.fault
        if fault.behind:
            at, behind_km = graph.to_node(line.terminals.index(fault.behind)), fault.distance_km
        else:
            at, behind_km = graph.to(self._position(fault.section, fault.distance_km)), 0.0
        ways_km = [
            float(abs(at - graph.to_node(n)) @ line.stretches()) for n in range(len(line.terminals))
        ]
        times_ns = (truth.time_ns + round(self._ns_per_km * (behind_km + km)) for km in ways_km)
        return dict(zip(line.terminals, times_ns, strict=True))

    def error_km(self, fault: Fault, section: str | None, distance_km: float) -> float:
        """The way along the line from a fault to where it was located."""
        if not self._line.teed:
            return abs(distance_km - fault.distance_km)
        found = self._position(section, distance_km)
        return self._line.graph().apart_km(self._position(fault.section, fault.distance_km), found)

    def _position(self, section: str | None, distance_km: float) -> Position:
        graph = self._line.graph()
        return graph.place(section, distance_km) if self._line.teed else graph.position(distance_km)

    def _front_sent_ns(self, truth: Truth) -> int:
        terminal, front_ns = max(self.fronts_ns(truth).items(), key=lambda item: item[1])
        sent = self._sent[terminal]
        return next((at for first_ns, at in reversed(sent) if first_ns <= front_ns), sent[0][1])
