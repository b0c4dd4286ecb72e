"""Keeps a terminal's latest blocks, and cuts a waveform out of them around each disturbance.

It holds the blocks themselves and copies nothing until a waveform is due. The other end's
measurements trigger it too, so an end that saw nothing still shows what it had.
"""

import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from detectors import Arrival
from ied.settings.line import LineSettings
from ied.wire.waveforms import MOST_MARKS, MOST_TRIGGERS, Mark, Waveform, WaveformHeader
from locator import Flag, Report
from locator.event import Action
from sim_sources.block import Block

# How late the other end's word may come.
MEMORY_S, MEMORY_BYTES = 0.75, 24 << 20
# Always the first front, a round trip and the first waves. A slow stream also gets whole cycles.
BEFORE_S, AFTER_S = 2e-3, 6e-3
CYCLES_BEFORE, CYCLES_AFTER, USUAL_SAMPLES = 3.5, 4.0, 8_000
# With its header, a waveform fits the default payload limit of every common broker.
MOST_BYTES = 960_000
# By then the echoes are in, and the first answer is long gone.
DELAY_NS = 30_000_000
MOST_WANTED, SHOWN_ECHOES = 16, 6


@dataclass(slots=True)
class _Wanted:
    time_ns: int
    flag_ids: list[str] = field(default_factory=list)
    arrivals: dict[int, Arrival] = field(default_factory=dict)


class Oscillograph:
    def __init__(
        self, settings: LineSettings, terminal: str, span_s: tuple[float, float] | None = None
    ) -> None:
        """`span_s` is the time before and after, in place of what suits the rate."""
        self._settings, self._terminal, self._span_s = settings, terminal, span_s
        self._round_trip_s = settings.echo_window_s()
        self._blocks: deque[Block] = deque()
        self._wanted: deque[_Wanted] = deque(maxlen=MOST_WANTED)
        self._taken_ns: deque[int] = deque(maxlen=MOST_WANTED)
        self._stream, self._whole_cycles = "", False
        self.dropped = 0
        """Waveforms that were wanted and not cut: too many at once, or their samples were gone."""
        self._bytes = self._most_bytes = self._before_ns = self._after_ns = 0

    def feed(self, block: Block, stream: str, flags: Sequence[Flag | Report]) -> list[Waveform]:
        """`flags` are what the block gave. Returns the waveforms that it completes."""
        done = []
        if stream != self._stream:
            done = self.flush()
            self._start(block, stream)
        self._blocks.append(block)
        self._bytes += block.samples.nbytes
        while self._bytes - self._blocks[0].samples.nbytes > self._most_bytes:
            self._bytes -= self._blocks.popleft().samples.nbytes
        for flag in flags:
            self.note(flag)
        if not self._wanted:
            return done
        if block.last:
            return done + self.flush()
        reached_ns = block.time_ns - self._after_ns - DELAY_NS
        due = [wanted for wanted in self._wanted if wanted.time_ns < reached_ns]
        return done + self._take(due)

    def note(self, flag: Flag | Report | Action) -> None:
        """Take note of a flag from any terminal."""
        # Such a report has no onset, so a waveform of a few milliseconds would show nothing of it.
        if isinstance(flag, Report) and flag.measurement.continues and not self._whole_cycles:
            return

        def shows(time_ns: int) -> bool:
            return -self._before_ns * 0.8 <= flag.time_ns - time_ns <= self._after_ns * 0.8

        wanted = next((each for each in self._wanted if shows(each.time_ns)), None)
        if wanted is None:
            if any(map(shows, self._taken_ns)):
                return
            self.dropped += len(self._wanted) == MOST_WANTED
            self._wanted.append(wanted := _Wanted(flag.time_ns))
        if len(wanted.flag_ids) < MOST_TRIGGERS:
            wanted.flag_ids.append(flag.id)
            if isinstance(flag, Flag):
                wanted.arrivals[flag.time_ns] = flag.arrival

    def flush(self) -> list[Waveform]:
        """The samples stop here."""
        return self._take(list(self._wanted))

    def _start(self, block: Block, stream: str) -> None:
        self._stream, self._bytes = stream, 0
        self._blocks.clear()
        self._taken_ns.clear()
        rate_hz, cycle_s = block.rate_hz, 1 / (self._settings.frequency_hz or 50)
        before_s = max(BEFORE_S, self._round_trip_s)
        after_s = max(AFTER_S, 2 * self._round_trip_s)
        share = min(1.0, USUAL_SAMPLES / rate_hz / ((CYCLES_BEFORE + CYCLES_AFTER) * cycle_s))
        self._whole_cycles = share == 1
        before_s = max(before_s, share**2 * CYCLES_BEFORE * cycle_s)
        after_s = max(after_s, share * CYCLES_AFTER * cycle_s)
        before_s, after_s = self._span_s or (before_s, after_s)
        bytes_per_s = rate_hz * len(block.samples) * block.samples.itemsize
        share = min(1.0, MOST_BYTES / bytes_per_s / (before_s + after_s))
        self._before_ns = round(1e9 * share * before_s)
        self._after_ns = round(1e9 * share * after_s)
        # Each block also costs some hundred bytes, which matters when blocks are tiny.
        most_blocks = 20_000 * block.samples.nbytes
        self._most_bytes = min(MEMORY_BYTES, round(MEMORY_S * bytes_per_s), most_blocks)

    def _take(self, due: list[_Wanted]) -> list[Waveform]:
        waveforms = []
        for wanted in due:
            self._wanted.remove(wanted)
            if block := self._cut(wanted.time_ns):
                self._taken_ns.append(wanted.time_ns)
                strongest = sorted(wanted.arrivals.values(), key=lambda a: -a.over_threshold_db)
                marks = [mark for arrival in strongest for mark in _marks(arrival)]
                header = WaveformHeader(
                    id=secrets.token_hex(8),
                    line=self._settings.name,
                    terminal=self._terminal,
                    flag_ids=tuple(wanted.flag_ids),
                    marks=tuple(marks[:MOST_MARKS]),
                    trigger_ns=wanted.time_ns,
                )
                waveforms.append(Waveform(header, block))
            else:
                self.dropped += 1
        return waveforms

    def _cut(self, time_ns: int) -> Block | None:
        """Samples that never came are marked as missing."""
        start_ns, stop_ns = time_ns - self._before_ns, time_ns + self._after_ns
        blocks: list[Block] = []
        for block in reversed(self._blocks):
            if block.time_ns < stop_ns:
                if block.time_after(block.samples.shape[1]) > start_ns:
                    blocks.append(block)
                elif blocks:
                    break
        if not blocks:
            return None
        anchor = next((block for block in blocks if block.time_ns <= time_ns), blocks[-1])

        def place(at_ns: int) -> int:
            return round((at_ns - anchor.time_ns) * anchor.rate_hz / 1e9)

        start = max(place(start_ns), min(place(block.time_ns) for block in blocks))
        stop = min(place(stop_ns), max(place(b.time_ns) + b.samples.shape[1] for b in blocks))
        if stop - start < 2:
            return None
        form = (anchor.samples.dtype, anchor.steps.tobytes())
        counted = form[0] == np.int16 and all(
            (block.samples.dtype, block.steps.tobytes()) == form for block in blocks
        )
        stop = min(stop, start + MOST_BYTES // len(anchor.samples) // (2 if counted else 4))
        shape = (len(anchor.samples), stop - start)
        samples = (
            np.full(shape, -32768, np.int16) if counted else np.full(shape, np.nan, np.float32)
        )
        for block in blocks:
            at = place(block.time_ns) - start
            part = (block.samples if counted else block.values())[
                :, max(0, -at) : max(0, shape[1] - at)
            ]
            samples[:, max(0, at) : max(0, at) + part.shape[1]] = part
        return replace(
            anchor, time_ns=anchor.time_after(start), index=0, samples=samples, last=True
        )


def _marks(arrival: Arrival) -> list[Mark]:
    """The front that stands for the arrival comes first, and has the echoes."""
    traces = [trace for trace in arrival.traces or () if trace.quantity == arrival.quantity]
    echoes = sorted(traces[0].echoes, key=lambda echo: -abs(echo.size)) if traces else []
    delays_ns = tuple(sorted(echo.delay_ns for echo in echoes[:SHOWN_ECHOES]))
    best = (arrival.quantity, arrival.mode)
    others = [front for front in arrival.fronts if (front.quantity, front.mode) != best]
    return [
        Mark(f.time_ns, f.quantity, f.mode, f.polarity, echoes_ns, f.uncertainty_ns, f.rise_ns)
        for f, echoes_ns in [(arrival, delays_ns), *((front, ()) for front in others)]
    ]
