"""An excerpt of a terminal's samples around a disturbance, and its form on the wire."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, TypeAdapter

from detectors.protection.operations import Edge
from ied.settings.line import LineSettings
from ied.wire.block_codec import LATEST_NS, MalformedError, decode_block, encode_block
from ied.wire.messages import Message, decode
from sim_sources.block import Block
from sim_sources.records.comtrade_write import comtrade_of

MOST_MARKS, MOST_TRIGGERS, MOST_SIGNALS, MOST_EDGES = 64, 64, 64, 256


@dataclass(frozen=True, slots=True)
class Mark:
    """A front that the detector timed."""

    time_ns: int
    quantity: str
    mode: str
    polarity: int
    echoes_ns: tuple[float, ...] = ()
    """The delays of its clearest echoes."""
    uncertainty_ns: float | None = None
    rise_ns: float | None = None


MARKS = TypeAdapter(tuple[Mark, ...])


class WaveformHeader(Message):
    id: str = Field(min_length=1, max_length=100)
    line: str
    terminal: str
    flag_ids: tuple[str, ...] = Field(max_length=MOST_TRIGGERS)
    """The flags and measurements, of either end, that it was taken for."""
    marks: tuple[Mark, ...] = Field(max_length=MOST_MARKS)
    """Those of the strongest arrival come first."""
    signals: tuple[Annotated[str, Field(max_length=200)], ...] = Field(
        default=(), max_length=MOST_SIGNALS
    )
    edges: tuple[Edge, ...] = Field(default=(), max_length=MOST_EDGES)
    """The edges of the protection's signals, each of which is off until it has one."""
    trigger_ns: int | None = Field(default=None, gt=-LATEST_NS, lt=LATEST_NS)
    """The time of the flag or measurement that it was cut around."""


@dataclass(frozen=True, slots=True)
class StoredRecord:
    """What is kept of a waveform."""

    terminal: str
    marks: tuple[Mark, ...]
    cfg: bytes
    dat: bytes


@dataclass(frozen=True, slots=True)
class Waveform:
    header: WaveformHeader
    block: Block

    def encode(self) -> bytes:
        return self.header.encode() + b"\n" + encode_block(self.block, 0)

    @classmethod
    def decode(cls, payload: bytes) -> "Waveform":
        header, _, block = payload.partition(b"\n")
        return cls(decode(WaveformHeader, header), decode_block(block)[0])

    def record(self, settings: LineSettings) -> StoredRecord:
        terminal = settings.terminal(self.header.terminal)
        channels = [(n, "V") for n in terminal.voltages] + [(n, "A") for n in terminal.currents]
        if len(channels) != len(self.block.samples) or not 1 <= self.block.rate_hz <= 1e9:
            raise MalformedError("the waveform's channels or rate do not fit the settings")
        hertz, trigger_ns = settings.frequency_hz, self.header.trigger_ns
        files = comtrade_of(self.block, terminal.name, channels, hertz, self._states(), trigger_ns)
        return StoredRecord(terminal.name, self.header.marks, *files)

    def _states(self) -> dict[str, NDArray[np.bool_]]:
        """A signal changes at the first sample that is not before its edge."""
        block = self.block
        states = {name: np.zeros(block.samples.shape[1], bool) for name in self.header.signals}
        for edge in (each for each in self.header.edges if each.signal in states):
            after_s = min(max(edge.time_ns - block.time_ns - 1, 0), 10**12) / 1e9
            states[edge.signal][math.ceil(after_s * block.rate_hz) :] = edge.on
        return states
