"""Puts a link's packets in order and gathers them into blocks.

Whatever breaks the order reaches the detector as a gap or as a new stream, and never as a wave.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_sources.block import CLOCK_LOCKED, Block

# A block costs the same whatever it holds, and a slow stream gains nothing from short ones.
BLOCK_S, LEAST_BLOCK = 1e-3, 18
UNHURRIED_S = 0.01
# How many packets wait for a missing one.
PATIENCE = 8
# This many old packets in a row, or a jump of this long, is a case that has started again.
MOST_LATE, LONGEST_JUMP_S = 16, 10.0
# A stamp within this many samples of the count is only jitter.
JITTER = 1.5
COUNTS = ("lost_samples", "reordered", "stale_packets", "time_jumps", "pauses", "restarts")

Blocks = list[tuple[str, Block]]


@dataclass(slots=True)
class Piece:
    """One packet's samples. To freeze it would cost more than all other work on a sample."""

    number: int
    """The number of its first sample."""
    time_ns: int | None
    values: NDArray[np.float64]
    clock_quality: int = CLOCK_LOCKED
    open_breakers: frozenset[str] = frozenset()


class Sequencer:
    """`terminals` has the rows of each terminal's channels."""

    def __init__(
        self, rate_hz: float, terminals: Mapping[str, Sequence[int]], counts: Counter[str]
    ) -> None:
        self.rate_hz, self._counts = rate_hz, counts
        self.terminals = {name: list(rows) for name, rows in terminals.items()}
        self._size = max(LEAST_BLOCK, round(BLOCK_S * rate_hz))
        self._waiting: dict[int, Piece] = {}
        self._gathered: list[NDArray[np.float64]] = []
        self._first: int | None = None
        self._next = self._late = 0
        self._anchor = (0, 0)
        self.open_poles: Mapping[str, int] = {}
        """Each terminal's contacts, where they come apart from the samples. Replace it whole."""
        self._state: tuple[int, frozenset[str], Mapping[str, int]] = (CLOCK_LOCKED, frozenset(), {})
        self._keeps_fresh, self._gathered_count, self.fresh_s = False, 0, 0.0
        self._fresh: list[NDArray[np.float64]] = []
        self._fresh_blocks: Blocks = []

    @property
    def running(self) -> bool:
        return self._first is not None

    def push(self, piece: Piece, now_ns: int) -> Blocks:
        """`now_ns` starts the time of a stream that brings none."""
        blocks, ahead = [], piece.number - self._next
        self._late = self._late + 1 if ahead < 0 else 0
        if self.running and (self._late > MOST_LATE or abs(ahead) > LONGEST_JUMP_S * self.rate_hz):
            blocks += self.end("restarts")
        if not self.running:
            self._first = self._next = piece.number
            self._anchor, self._late = (piece.number, piece.time_ns or now_ns), 0
        if piece.number < self._next or piece.number in self._waiting:
            self._counts["stale_packets"] += 1
            return blocks
        if piece.number == self._next and not self._waiting:
            return blocks + self._take(piece)
        self._counts["reordered"] += any(number > piece.number for number in self._waiting)
        self._waiting[piece.number] = piece
        while self._next in self._waiting or len(self._waiting) > PATIENCE:
            blocks += self._take(self._waiting.pop(min(self._waiting)))
        return blocks

    def end(self, cause: str | None = None) -> Blocks:
        """The stream stops here. `cause` is the counter that says why."""
        if not self.running:
            return []
        blocks = [b for n in sorted(self._waiting) for b in self._take(self._waiting.pop(n))]
        blocks += self._flush(last=True)
        self._close_fresh()
        self._first = None
        if cause:
            self._counts[cause] += 1
        return blocks

    def keep_fresh(self) -> None:
        """The protection takes each sample as it comes, so the blocks need not hurry."""
        self._keeps_fresh, self._size = True, max(self._size, round(UNHURRIED_S * self.rate_hz))

    def fresh(self) -> Blocks:
        """Return the samples since the last call at once. It needs `keep_fresh`."""
        self._close_fresh()
        blocks, self._fresh_blocks, self.fresh_s = self._fresh_blocks, [], 0.0
        return blocks

    def _close_fresh(self) -> None:
        if self._fresh:
            values = np.concatenate(self._fresh, axis=1) if len(self._fresh) > 1 else self._fresh[0]
            self._fresh_blocks += self._blocks(self._next - values.shape[1], values, False)
            self._fresh = []

    def _time_ns(self, number: int) -> int:
        return self._anchor[1] + round((number - self._anchor[0]) * 1e9 / self.rate_hz)

    def _take(self, piece: Piece) -> Blocks:
        blocks, state = [], (piece.clock_quality, piece.open_breakers, self.open_poles)
        if piece.number < self._next:
            return []  # it overlaps the one before
        off_ns = abs(piece.time_ns - self._time_ns(piece.number)) if piece.time_ns else 0
        jumped = off_ns > JITTER * 1e9 / self.rate_hz
        if jumped or piece.number != self._next or state != self._state:
            blocks += self._flush()
            self._close_fresh()
        self._counts["lost_samples"] += piece.number - self._next
        if jumped and piece.time_ns:
            self._counts["time_jumps"] += 1
            self._anchor = (piece.number, piece.time_ns)
        self._state, self._next = state, piece.number + piece.values.shape[1]
        self._gathered.append(piece.values)
        self._gathered_count += piece.values.shape[1]
        if self._keeps_fresh:
            self._fresh.append(piece.values)
            self.fresh_s += piece.values.shape[1] / self.rate_hz
        # One sample stays behind, so that the stream always has a last block to end with.
        if self._gathered_count > self._size:
            blocks += self._flush(keep=1)
        return blocks

    def _flush(self, keep: int = 0, last: bool = False) -> Blocks:
        if not self._gathered or self._first is None:
            return []
        values = np.concatenate(self._gathered, axis=1)
        number, count = self._next - values.shape[1], values.shape[1] - keep
        self._gathered, self._gathered_count = [values[:, count:]] * keep, keep
        return self._blocks(number, values[:, :count], last)

    def _blocks(self, number: int, values: NDArray[np.float64], last: bool) -> Blocks:
        assert self._first is not None
        clock_quality, open_breakers, open_poles = self._state
        with np.errstate(over="ignore"):
            samples = values.astype(np.float32)
        return [
            (
                name,
                Block(
                    time_ns=self._time_ns(number),
                    index=number - self._first,
                    rate_hz=self.rate_hz,
                    samples=samples[rows],
                    steps=np.zeros(len(rows), np.float32),
                    clock_quality=clock_quality,
                    last=last,
                    breaker_open=name in open_breakers or open_poles.get(name) == 0b111,
                    open_poles=open_poles.get(name),
                ),
            )
            for name, rows in self.terminals.items()
        ]
