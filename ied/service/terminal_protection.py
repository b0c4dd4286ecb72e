"""The protection in a terminal's process: blocks and frames in; frames, trips and records out."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from detectors.protection.alarms import ALARMS
from detectors.protection.frames import Frames, joined
from detectors.protection.operations import Pickup, Trip
from ied.service.metrics import Sample
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from ied.terminal.protection_recorder import ProtectionRecorder
from ied.terminal.reporter import Reporter
from ied.terminal.terminal import Terminal
from ied.wire import topics
from ied.wire.frames_codec import decode_frames, encode_frames
from ied.wire.waveforms import Waveform
from locator import Flag, Report
from locator.event import Action
from sim_sources.block import Block

log = logging.getLogger(__name__)

# A message costs more than its frames, so while nothing happens they go this many at a time.
QUIET_FRAMES = 100


def frame_topics(line: LineSettings, name: str) -> dict[str, str]:
    """The other terminals, by the topics of their frames."""
    others = [terminal.name for terminal in line.terminals if terminal.name != name]
    return {topics.frames(line.name, other): other for other in others if line.protection}


class TerminalProtection:
    """`offer` publishes frames at most once, and `send` publishes actions at least once."""

    def __init__(
        self,
        line: LineSettings,
        name: str,
        terminal: Terminal,
        offer: Callable[[str, bytes], object],
        send: Callable[[Sequence[Action]], None],
    ) -> None:
        self._line, self._name, self._terminal = line.name, name, terminal
        self._offer, self._send, self._topic = offer, send, topics.frames(line.name, name)
        self._protection = LineProtection(line)
        self._reporter = Reporter(name, lambda: terminal.new_id("actions"))
        self.recorder = ProtectionRecorder(line, name, self._protection.signals)
        self._sent: list[Frames] = []
        self._unsent: list[Frames] = []
        self._now_ns: float = -math.inf
        self._said: set[str] = set()
        self._counts = Counter(
            {(k, e): 0 for k in ("pickups", "trips") for e in self._protection.elements}
        )
        self.warnings()

    def feed(self, block: Block, values: NDArray[np.float32]) -> None:
        self._unsent += self._protection.feed(self._name, block, values)
        count = self._unsent[-1].stop - self._unsent[0].first if self._unsent else 0
        if not 0 <= count < QUIET_FRAMES or block.last or self._protection.is_awaited(self._name):
            self._send_frames()
        self._now_ns = math.inf if block.last else block.time_ns
        self._decide()

    def hear(self, other: str, payload: bytes) -> None:
        self._protection.hear(other, decode_frames(payload))
        self._decide()

    def records(self, block: Block, flags: Sequence[Flag | Report]) -> list[Waveform]:
        """Return the waveforms that the block completes, once `feed` has had that block."""
        runs, self._sent = self._sent, []
        waveforms = self.recorder.feed(runs, self._terminal.stream, block.clock_quality)
        for flag in flags:
            self.recorder.note(flag)
        return waveforms + (self.recorder.flush() if block.last else [])

    def flush(self) -> list[Waveform]:
        """The samples have stopped."""
        self._send_frames()
        self._now_ns = math.inf
        self._decide()
        return self.recorder.flush()

    def warnings(self) -> tuple[str, ...]:
        """Each is logged when it begins."""
        standing = self._protection.warnings(self._name)
        for words in (each for each in standing if each not in self._said):
            log.warning("%s: %s", self._line, words)
        self._said = set(standing)
        return tuple(standing)

    def counters(self) -> Iterable[Sample]:
        return [(kind, {"element": e}, count) for (kind, e), count in [*self._counts.items()]]

    def gauges(self) -> Iterable[Sample]:
        standing = self._protection.alarms(self._name)
        return [("protection_alarm", {"cause": cause}, cause in standing) for cause in ALARMS]

    def _send_frames(self) -> None:
        runs, self._unsent = joined(self._unsent), []
        self._sent += runs
        for frames in runs if self._protection.compares else ():
            for payload in encode_frames(frames):
                self._offer(self._topic, payload)

    def _decide(self) -> None:
        told = [each for _, each in self._protection.decide()]
        if not (told or self._reporter.waiting):
            return
        if actions := self._reporter.take(told, self._terminal.stream, self._now_ns):
            self._send(actions)
            for action in actions:
                self.recorder.note(action)
        self.recorder.hear(told)
        for each in told:
            if isinstance(each, Trip | Pickup):
                self._counts["trips" if isinstance(each, Trip) else "pickups", each.element] += 1
