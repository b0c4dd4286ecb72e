"""Turns what a link brings into the terminals' blocks. It has no I/O and no clock."""

import math
import struct
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ied.settings.lab import ARM, BREAKER, DISTANCE, RESET, Gtnet, SampledValues, point_of
from ied.settings.line import LineSettings
from sim_sources.block import CLOCK_FAILED, CLOCK_LOCKED, CLOCK_MICROSECOND
from sim_sources.lab.errors import WireError
from sim_sources.lab.gtnet import PacketLayout
from sim_sources.lab.sample_counter import SampleCounter
from sim_sources.lab.sampled_values import GLOBAL_CLOCK, LOCAL_CLOCK, TEST, UNUSABLE, Asdu
from sim_sources.lab.sequencer import Blocks, Piece, Sequencer
from sim_sources.lab.slips import Slips


class PointMap:
    """Where a GTNET link's points are, and what one count of each is worth."""

    def __init__(self, line: LineSettings, link: Gtnet) -> None:
        self.rows = {point.name: row for row, point in enumerate(link.points)}
        self.terminals = {
            t.name: [self.rows[point_of(t.name, channel)] for channel in t.channels]
            for t in line.terminals
            if point_of(t.name, t.channels[0]) in self.rows
        }
        analogue = {row for rows in self.terminals.values() for row in rows}
        points = [(p, row in analogue) for row, p in enumerate(link.points)]
        self.scales = np.array([[p.scale or (link.scale if own else 1.0)] for p, own in points])
        integers = [p.type == "int" if p.type else not own for p, own in points]
        self.samples = PacketLayout(integers, link.samples_per_packet, link.prefix)
        self.outputs = PacketLayout(
            [p.type == "int" if p.type else p.name != DISTANCE for p in link.outputs]
        )
        self.output_scales = np.array([[point.scale or 1.0] for point in link.outputs])


class GtnetReceiver:
    def __init__(
        self, line: LineSettings, link: Gtnet, counts: Counter[str], command: Callable[[str], None]
    ) -> None:
        self.points = points = PointMap(line, link)
        self.sequencer = Sequencer(link.rate_hz, points.terminals, counts)
        self._counts, self._command, self._size = counts, command, link.samples_per_packet
        self._all_ends = len(points.terminals) == len(line.terminals)
        self._breakers = {
            name: points.rows[point]
            for name in points.terminals
            if (point := point_of(name, BREAKER)) in points.rows
        }
        sets = [
            [points.rows[point_of(t.name, channel)] for channel in channels]
            for t in line.terminals
            for channels in (t.voltages, t.currents)
            if t.name in points.terminals and len(channels) == 3
        ]
        self._slips = None
        if sets and line.frequency_hz and not link.prefix:
            turn_rad = 2 * math.pi * line.frequency_hz / link.rate_hz
            self._slips = Slips(sets, len(link.points), turn_rad)
        self._number = self._sequence = 0
        self._levels: dict[str, bool] = {}

    def feed(self, packet: bytes, now_ns: int) -> Blocks:
        sequence, time_ns, values = self.points.samples.decode(packet)
        values *= self.points.scales
        self._read_commands(values)
        if not self.points.terminals:
            return []
        if sequence is None:
            self._number += self._size + self._slipped(values)
        else:
            self._number += self._size * ((sequence - self._sequence + 2**31) % 2**32 - 2**31)
            self._sequence = sequence
        # Counted time starts when the first packet happens to come, so it serves only one link.
        quality = CLOCK_LOCKED if time_ns or self._all_ends else CLOCK_FAILED
        opened = frozenset(n for n, row in self._breakers.items() if not (values[row] > 0.5).all())
        return self.sequencer.push(Piece(self._number, time_ns, values, quality, opened), now_ns)

    def _slipped(self, values: NDArray[np.float64]) -> int:
        if not self._slips:
            return 0
        if not self.sequencer.running:
            self._slips.restart()
        slipped = self._slips.samples_slipped(values)
        self._counts["reordered"] += slipped < 0
        return slipped if slipped >= 0 else 1  # time cannot go back, but it must show a gap

    def _read_commands(self, values: NDArray[np.float64]) -> None:
        """Each acts when it changes, so that the same command by MQTT is not overruled."""
        for name in (RESET, ARM):
            if name in self.points.rows:
                level = bool((values[self.points.rows[name]] > 0.5).any())
                if level != self._levels.get(name) and (level or name == ARM):
                    self._command(name if level else "disarm")
                self._levels[name] = level


def counts_of(line: LineSettings, stream: SampledValues) -> tuple[list[int], NDArray[np.float64]]:
    """Where the terminal's channels are in the dataset, and what one count of each is worth."""
    terminal = line.terminal(stream.terminal)
    scales = [stream.volts_per_count] * len(terminal.voltages)
    scales += [stream.amperes_per_count] * len(terminal.currents)
    return [stream.channels.index(name) for name in terminal.channels], np.array(scales)


class SvReceiver:
    def __init__(self, line: LineSettings, stream: SampledValues, counts: Counter[str]) -> None:
        self.stream, self._counts = stream, counts
        rows, scales = counts_of(line, stream)
        # For one sample at a time, struct is several times as quick as NumPy.
        self._words = struct.Struct("!" + "iI" * len(stream.channels))
        self._own = [(2 * row, float(scale)) for row, scale in zip(rows, scales, strict=True)]
        self.sequencer = Sequencer(stream.rate_hz, {stream.terminal: range(len(rows))}, counts)
        self._counter = SampleCounter(stream.rate_hz, stream.modulus)
        self.simulating = False
        """Whether it has changed over to the simulated frames."""
        self._unusable = UNUSABLE if line.bridge.test_mode else UNUSABLE | TEST

    def feed(self, asdu: Asdu, simulated: bool, now_ns: int) -> Blocks:
        stream, blocks = self.stream, []
        if simulated and stream.simulation and not self.simulating:
            self.simulating = True
            blocks += self.sequencer.end("restarts")
        if simulated != self.simulating:
            self._counts["ignored_packets"] += 1
            return blocks
        if len(asdu.data) != self._words.size or asdu.count >= stream.modulus:
            raise WireError(
                f"{asdu.sv_id!r} has {asdu.pairs.size} channels and smpCnt {asdu.count}; the "
                f"settings have {len(stream.channels)}, and wrap the counter at {stream.modulus}"
            )
        words = self._words.unpack(asdu.data)
        unusable = self._unusable
        values = np.array(
            [math.nan if words[at + 1] & unusable else words[at] * scale for at, scale in self._own]
        )
        if any(words[1::2]):
            tested = any(words[at + 1] & unusable & TEST for at, _ in self._own)
            self._counts["test_samples"] += tested
        number = self._counter.number_of(asdu.count, now_ns, self.sequencer.running)
        local = asdu.synch == LOCAL_CLOCK or 5 <= asdu.synch <= 254
        trusted = asdu.synch == GLOBAL_CLOCK or (local and stream.shared_local_clock)
        time_ns = number * 10**9 // stream.rate_hz
        quality = CLOCK_MICROSECOND if trusted else CLOCK_FAILED
        piece = Piece(number, time_ns, values[:, None], quality)
        return blocks + self.sequencer.push(piece, now_ns)
