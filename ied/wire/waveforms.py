"""An excerpt of a terminal's samples around a disturbance, and its form on the wire."""

from dataclasses import dataclass

from pydantic import Field, TypeAdapter

from ied.settings.line import LineSettings
from ied.wire.block_codec import MalformedError, decode_block, encode_block
from ied.wire.messages import Message, decode
from sim_sources.block import Block
from sim_sources.records.comtrade_write import comtrade_of

MOST_MARKS, MOST_TRIGGERS = 64, 64


@dataclass(frozen=True, slots=True)
class Mark:
    """A front that the detector timed."""

    time_ns: int
    quantity: str
    mode: str
    polarity: int
    echoes_ns: tuple[float, ...] = ()
    """The delays of its clearest echoes."""


MARKS = TypeAdapter(tuple[Mark, ...])


class WaveformHeader(Message):
    id: str = Field(min_length=1, max_length=100)
    line: str
    terminal: str
    flag_ids: tuple[str, ...] = Field(max_length=MOST_TRIGGERS)
    """The flags and measurements, of either end, that it was taken for."""
    marks: tuple[Mark, ...] = Field(max_length=MOST_MARKS)
    """Those of the strongest arrival come first."""


@dataclass(frozen=True, slots=True)
class Record:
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

    def record(self, settings: LineSettings) -> Record:
        terminal = settings.terminal(self.header.terminal)
        channels = [(n, "V") for n in terminal.voltages] + [(n, "A") for n in terminal.currents]
        if len(channels) != len(self.block.samples) or not 1 <= self.block.rate_hz <= 1e9:
            raise MalformedError("the waveform's channels or rate do not fit the settings")
        files = comtrade_of(self.block, terminal.name, channels, settings.frequency_hz)
        return Record(terminal.name, self.header.marks, *files)
