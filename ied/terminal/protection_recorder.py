"""The protection's own record: its frames, long enough to show the clearing, and its signals."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from detectors.protection.frames import FRAME_NS, Frames
from detectors.protection.operations import Edge
from detectors.protection.signals import Indication, in_order
from ied.settings.line import LineSettings
from ied.terminal.oscillograph import Oscillograph
from ied.wire.waveforms import MOST_EDGES, Waveform
from locator import Flag, Report
from locator.event import Action
from sim_sources.block import Block

# Three cycles and more before, and after it a slow breaker's time and that of its back-up.
BEFORE_S, AFTER_S = 0.06, 0.3


class ProtectionRecorder:
    def __init__(self, line: LineSettings, terminal: str, signals: Sequence[str]) -> None:
        own = line.terminal(terminal)
        self._rows = [*range(len(own.voltages)), *range(3, 3 + len(own.currents))]
        self._middle_ns = round(own.delay_ns) - FRAME_NS // 2
        self._steps = np.zeros(len(self._rows), np.float32)
        self._oscillograph = Oscillograph(line, terminal, (BEFORE_S, AFTER_S))
        self._signals = tuple(signals)
        self._edges: deque[Edge] = deque(maxlen=4 * MOST_EDGES)

    @property
    def dropped(self) -> int:
        return self._oscillograph.dropped

    def note(self, trigger: Flag | Report | Action) -> None:
        if isinstance(trigger, Action):
            # A delayed trip belongs to its fault's time, but needs a record of its own.
            trips = tuple(replace(trip, delay_ns=0) for trip in trigger.trips)
            trigger = replace(trigger, trips=trips)
        self._oscillograph.note(trigger)

    def hear(self, told: Iterable[Indication]) -> None:
        self._edges += (each for each in told if isinstance(each, Edge))

    def feed(self, runs: Sequence[Frames], stream: str, clock_quality: int) -> list[Waveform]:
        """The records that these frames complete."""
        waveforms = []
        for frames in runs:
            block = Block(
                time_ns=frames.first * FRAME_NS + self._middle_ns,
                index=0,
                rate_hz=1e9 / FRAME_NS,
                samples=frames.rows["values"].T[self._rows],
                steps=self._steps,
                clock_quality=clock_quality,
            )
            waveforms += self._oscillograph.feed(block, stream, ())
        return self._finished(waveforms)

    def flush(self) -> list[Waveform]:
        return self._finished(self._oscillograph.flush())

    def cut_from(
        self, runs: Sequence[Frames], clock_quality: int, triggers: Sequence[Flag | Report | Action]
    ) -> list[Waveform]:
        """Cut the waveforms from all the frames of a file."""
        waveforms = self.feed(runs[:1], "file", clock_quality)
        for trigger in triggers:
            self.note(trigger)
        return waveforms + self.feed(runs[1:], "file", clock_quality) + self.flush()

    def with_signals(self, waveform: Waveform) -> Waveform:
        """Any waveform of this terminal, with the signals as its status channels."""
        block = waveform.block
        start_ns, stop_ns = block.time_ns, block.time_after(block.samples.shape[1])
        every = in_order(self._edges)
        before = {edge.signal: edge for edge in every if edge.time_ns <= start_ns}
        edges = [edge for edge in before.values() if edge.on]
        edges += (edge for edge in every if start_ns < edge.time_ns < stop_ns)
        own = {"signals": self._signals, "edges": tuple(edges[:MOST_EDGES])}
        return replace(waveform, header=waveform.header.model_copy(update=own))

    def _finished(self, waveforms: list[Waveform]) -> list[Waveform]:
        """The fronts are marked on the fast record."""
        return [replace(w, header=w.header.model_copy(update={"marks": ()})) for w in waveforms]
