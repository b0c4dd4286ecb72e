"""Finds which flags of the terminals belong to the same wave."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from locator.event import Flag
from locator.fronts.xor_clock import Count
from locator.line import Line

# Flags further apart than this many transits are not one wave, however wrong the speed is.
MOST_TRANSITS = 1.5
# Precursors and reflections lie within a round trip and this much more of the main wave.
SAME_WAVE_NS = 2_000_000
# A fault near a voltage zero, or a slow recorder, puts the ends' onsets this much further apart.
SAME_ONSET_NS = 4_000_000


@dataclass(frozen=True, slots=True)
class Pair:
    """One wave at two terminals, in the order of the settings."""

    first: Flag
    second: Flag
    offset_ns: int
    """How far the second terminal's clock is ahead of the first's."""
    ahead_ns: int = 0
    """How far the first terminal's clock is ahead of the events' time."""
    others: tuple[Flag, ...] = ()
    """The same wave's flags at the other terminals of a teed line."""

    @property
    def flags(self) -> tuple[Flag, ...]:
        return self.first, self.second, *self.others

    @property
    def time_ns(self) -> int:
        return self.first.time_ns - self.ahead_ns

    def ends(self, line: Line) -> tuple[int, int]:
        return line.terminals.index(self.first.terminal), line.terminals.index(self.second.terminal)

    @property
    def count(self) -> Count:
        return Count.between(self.first.time_ns, self.second.time_ns - self.offset_ns)

    @property
    def strength_db(self) -> float:
        return min(self.first.arrival.over_threshold_db, self.second.arrival.over_threshold_db)


def same_onset_ns(line: Line) -> float:
    return same_wave_ns(line) + SAME_ONSET_NS


def same_wave_ns(line: Line) -> float:
    return 2 * line.transit_ns() + SAME_WAVE_NS


def candidate(line: Line, one: Flag, other: Flag, clocks_ns: Sequence[int]) -> Pair | None:
    """The two as a pair, if they come from different terminals and could be one wave.

    `clocks_ns` is how far each terminal's clock is ahead.
    """
    a, b = line.terminals.index(one.terminal), line.terminals.index(other.terminal)
    if a == b:
        return None
    first, second, a, b = (one, other, a, b) if a < b else (other, one, b, a)
    pair = Pair(first, second, clocks_ns[b] - clocks_ns[a], clocks_ns[a])
    return pair if _transits(line, pair) <= MOST_TRANSITS else None


def pair_up(line: Line, flags: Sequence[Flag], clocks_ns: Sequence[int]) -> list[Pair]:
    """One pair for each wave, in order of time.

    A terminal flags again only for a far stronger front, which makes its earlier flag a likely
    precursor. So the pair whose weaker flag is the strongest wins, and the earlier in a tie.
    """
    twos = itertools.combinations(flags, 2)
    pairs = [pair for a, b in twos if (pair := candidate(line, a, b, clocks_ns))]
    pairs.sort(
        key=lambda pair: (
            _transits(line, pair) > 1.1,
            -pair.strength_db,
            pair.first.arrival.time_ns + pair.second.arrival.time_ns,
        )
    )
    chosen: list[Pair] = []
    for pair in pairs:
        if all(abs(pair.time_ns - other.time_ns) > same_wave_ns(line) for other in chosen):
            chosen.append(_completed(line, pair, flags, clocks_ns) if line.teed else pair)
    return sorted(chosen, key=lambda pair: pair.time_ns)


def _completed(line: Line, pair: Pair, flags: Sequence[Flag], clocks_ns: Sequence[int]) -> Pair:
    """Add each other terminal's strongest flag that could be the same wave."""
    fitting = [f for f in flags if all(candidate(line, f, own, clocks_ns) for own in pair.flags)]
    return replace(pair, others=tuple(filter(None, strongest_at_each_end(line, fitting))))


def strongest_at_each_end(line: Line, flags: Sequence[Flag]) -> list[Flag | None]:
    """What stands for each terminal when no two flags make a pair."""
    return [
        max(
            (flag for flag in flags if flag.terminal == terminal),
            key=lambda flag: flag.arrival.over_threshold_db,
            default=None,
        )
        for terminal in line.terminals
    ]


def _transits(line: Line, pair: Pair) -> float:
    """The lag in transit times, less what the fronts' own uncertainty explains."""
    line = line.way(*pair.ends(line))
    lag_ns = abs(pair.count.lag_ns - line.delays_ns[1] + line.delays_ns[0])
    unsure_ns = pair.first.arrival.uncertainty_ns + pair.second.arrival.uncertainty_ns
    return (lag_ns - 2 * unsure_ns) / line.transit_ns()
