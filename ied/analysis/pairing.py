"""Sorts the records of all terminals into sets, each of one disturbance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ied.analysis.calendars import QUARTER_NS, Start, leapt_ns, rolled_back_ns
from ied.analysis.catalogue import Entry
from ied.analysis.rivals import parted
from locator.association.clocks import SECOND_NS, WIDEST_ZONES_NS, ZONE_NS, zone_offset_ns
from sim_sources.block import CLOCK_FAILED

# Two short records of one wave may miss each other by its transit.
NEAR_NS = 10_000_000
# A clock in GPS or atomic time is out by up to 37 s, and one that has run free by about as much.
ASTRAY_NS = 40 * SECOND_NS
# Every offset between two time zones, the smallest first.
_ZONES_NS = sorted(range(-WIDEST_ZONES_NS, WIDEST_ZONES_NS + 1, QUARTER_NS), key=abs)
# A message names no more files than this.
MOST_NAMED = 6


@dataclass(slots=True)
class RecordSet:
    start_ns: int
    stop_ns: int
    """On one clock for all sets, as far as their records' zones are known."""
    entries: list[Entry]
    warnings: list[str] = field(default_factory=list)
    problem: str = ""
    """Why these records can give no event."""

    def recorders(self) -> set[tuple[object, ...]]:
        return {(entry.terminal, entry.recorder) for entry in self.entries}

    def take(self, other: "RecordSet", ahead_ns: int = 0) -> None:
        self.start_ns = min(self.start_ns, other.start_ns - ahead_ns)
        self.stop_ns = max(self.stop_ns, other.stop_ns - ahead_ns)
        self.entries += other.entries
        self.warnings += other.warnings


def record_sets(entries: Sequence[Entry]) -> list[RecordSet]:
    """Return the sets of records in order of time.

    Records with no date, which all begin near zero, go by their names.
    """
    by_recorder: dict[tuple[object, ...], list[RecordSet]] = {}
    dated = [entry for entry in entries if entry.outline.dated]
    starts = [Start.of(entry.outline) for entry in dated]
    for entry, *later_ns in zip(dated, rolled_back_ns(starts), leapt_ns(starts), strict=True):
        alone = _alone(entry, sum(later_ns))
        by_recorder.setdefault((entry.terminal, entry.recorder), []).append(alone)
    sets = list[RecordSet]()
    # The longest records come first, since one of them may span several short ones.
    for own in sorted(by_recorder.values(), key=lambda own: own[0].start_ns - own[0].stop_ns):
        sets = _overlaps_joined(sets + _unmatched(sets, _overlaps_joined(own)))
    sets = _strays_joined(sets) + _by_name([entry for entry in entries if not entry.outline.dated])
    return [own for each in _lone_ones_joined(sets) for own in _faults_in(each)]


def _alone(entry: Entry, later_ns: int) -> RecordSet:
    return RecordSet(entry.outline.start_ns + later_ns, entry.outline.stop_ns + later_ns, [entry])


def _faults_in(whole: RecordSet) -> list[RecordSet]:
    faults, in_doubt = parted(whole.entries)
    sets = [replace(whole, entries=own) for own in faults]
    if in_doubt:
        paths = [str(entry.outline.path) for entry in in_doubt]
        more = f" and {len(paths) - MOST_NAMED} more" * (len(paths) > MOST_NAMED)
        problem = (
            f"{', '.join(paths[:MOST_NAMED])}{more}: hold different faults with the same time, "
            "and their names do not say which belong together; name each fault's files alike, "
            "or state each recorder's `station` and `device` in the settings"
        )
        sets.append(replace(whole, entries=in_doubt, problem=problem))
    return sets


def _overlaps_joined(sets: Sequence[RecordSet]) -> list[RecordSet]:
    joined = list[RecordSet]()
    for each in sorted(sets, key=lambda each: each.start_ns):
        if joined and each.start_ns <= joined[-1].stop_ns + NEAR_NS:
            joined[-1].take(each)
        else:
            joined.append(each)
    return joined


def _unmatched(sets: Sequence[RecordSet], own: list[RecordSet]) -> list[RecordSet]:
    """Gives one recorder's records to the sets that they overlap, and returns the rest.

    Its time zone is the one that matches the most, and then summer time may match some more.
    """
    usual_ns = None
    while sets and own:
        known, spans = (np.array([(s.start_ns, s.stop_ns) for s in each]) for each in (sets, own))
        zone_ns = max(_ZONES_NS, key=lambda ns: np.count_nonzero(_places(known, spans - ns) >= 0))
        if (places := _places(known, spans - zone_ns)).max() < 0:
            break
        usual_ns = zone_ns if usual_ns is None else usual_ns
        for each, place in zip(own, places, strict=True):
            if place >= 0:
                sets[place].take(each, zone_ns)
        own = [each for each, place in zip(own, places, strict=True) if place < 0]
        taken = set(places.tolist())
        sets = [each for n, each in enumerate(sets) if n not in taken]
    ahead_ns = usual_ns or 0
    return [RecordSet(s.start_ns - ahead_ns, s.stop_ns - ahead_ns, s.entries) for s in own]


def _places(known: NDArray[np.int64], spans: NDArray[np.int64]) -> NDArray[np.intp]:
    """Which of the known spans, which are in order, each span overlaps. -1 for none."""
    places = np.searchsorted(known[:, 0], spans[:, 1] + NEAR_NS, "right") - 1
    return np.where(known[places, 1] + NEAR_NS >= spans[:, 0], places, -1)


def _strays_joined(sets: Sequence[RecordSet]) -> list[RecordSet]:
    """Two that lack each other's recorders and are seconds apart, if neither has another such."""
    every = set[tuple[object, ...]]().union(*(each.recorders() for each in sets))
    lacking = [
        (n, each, each.recorders()) for n, each in enumerate(sets) if each.recorders() != every
    ]
    starts_ns = np.array([each.start_ns for _, each, _ in lacking])
    near: dict[int, list[int]] = {}
    for n, each, own in lacking:
        apart_ns = starts_ns - each.start_ns
        close = np.abs((apart_ns + ZONE_NS // 2) % ZONE_NS - ZONE_NS // 2) < ASTRAY_NS
        # Over months, some two would be a zone and some seconds apart by chance.
        reach_ns = ASTRAY_NS + WIDEST_ZONES_NS * (len(lacking) == 2)
        found = (lacking[k] for k in np.flatnonzero(close & (np.abs(apart_ns) < reach_ns)))
        near[n] = [other for other, _, theirs in found if not own & theirs]
    gone = set()
    for n, others in near.items():
        if len(others) == 1 and near[other := others[0]] == [n] and n < other:
            apart_ns = sets[other].start_ns - sets[n].start_ns
            _join_astray(sets[n], sets[other], apart_ns - zone_offset_ns(apart_ns))
            gone.add(other)
    return [each for n, each in enumerate(sets) if n not in gone]


def _join_astray(first: RecordSet, second: RecordSet, apart_ns: int) -> None:
    one, other = (each.entries[0].outline.path for each in (first, second))
    first.take(second, second.start_ns - first.start_ns)
    first.warnings.append(
        f"{one} and {other} are taken together, {abs(apart_ns) / 1e9:.3g} s apart"
    )


def _by_name(entries: Sequence[Entry]) -> list[RecordSet]:
    """Files belong together if their names hold the same numbers, or else are the same."""
    named: dict[object, list[Entry]] = {}
    for entry in entries:
        stem = entry.outline.path.name.partition(".")[0].casefold()
        named.setdefault(tuple(map(int, re.findall(r"\d{1,18}", stem))) or stem, []).append(entry)
    return [
        RecordSet(own[0].outline.start_ns, own[0].outline.stop_ns, own) for own in named.values()
    ]


def _lone_ones_joined(sets: list[RecordSet]) -> list[RecordSet]:
    """If each recorder has one record, they are of one fault, whatever a bad clock says."""
    recorders = [recorder for each in sets for recorder in each.recorders()]
    if len(sets) < 2 or len(set(recorders)) < len(recorders):
        return sets
    timed = [s for s in sets if all(_keeps_time(entry) for entry in s.entries)]
    starts_ns = [each.start_ns for each in sets if each.entries[0].outline.dated]
    if len(timed) > 1 or max(starts_ns, default=0) - min(starts_ns, default=0) > WIDEST_ZONES_NS:
        return sets
    first, *others = sorted(sets, key=lambda each: each not in timed)
    for other in others:
        if other.entries[0].outline.dated:
            _join_astray(first, other, other.start_ns - first.start_ns)
        else:
            first.take(other, other.start_ns - first.start_ns)
    return [first]


def _keeps_time(entry: Entry) -> bool:
    return entry.outline.dated and entry.outline.clock_quality != CLOCK_FAILED
