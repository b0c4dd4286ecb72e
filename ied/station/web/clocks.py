"""How far each record's clock is ahead of its event's, so that all are drawn on one time axis.

The records of one recorder share a clock, and keep their distances in time. A clock that is out by
whole seconds is put right by just those. Any other is set by the fault's front.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from detectors.protection.frames import FRAME_NS
from ied.station.store.event_report import EventReport
from ied.wire.waveforms import Mark, StoredRecord
from locator.association.clocks import seconds_offset_ns, zone_offset_ns
from locator.fronts.pairing import SAME_ONSET_NS
from locator.methods import UNSYNCHRONISED
from sim_sources import Record
from sim_sources.records.comtrade_cfg import parse_cfg
from sim_sources.records.comtrade_dat import parse_dat

# A record further from its event than this was stamped by another clock.
SAME_CLOCK_NS = 300_000_000
# A front's height is its largest step within this many samples.
FRONT_SAMPLES = 8


@dataclass(frozen=True, slots=True, eq=False)
class Cutting:
    """A stored record, parsed."""

    terminal: str
    marks: tuple[Mark, ...]
    record: Record

    @classmethod
    def of(cls, stored: StoredRecord) -> "Cutting":
        record = parse_dat(stored.dat, "record", parse_cfg(stored.cfg, "record"))
        return cls(stored.terminal, stored.marks, record)

    @property
    def rate_hz(self) -> float:
        return cast(float, self.record.rate_hz)  # a stored record is evenly sampled

    @property
    def is_protections(self) -> bool:
        return bool(self.record.statuses) and not self.marks and self.rate_hz == 1e9 / FRAME_NS

    @property
    def recorder(self) -> tuple[object, ...]:
        """The store does not name it."""
        return round(self.rate_hz, -2), *(each.name for each in self.record.channels)

    @property
    def leeway_ns(self) -> int:
        """With no front, the fault may be anywhere in it."""
        return 0 if self.marks else round(1e9 * self.record.times_s[-1] / 2)

    @property
    def onset_ns(self) -> int:
        return self.marks[0].time_ns if self.marks else self.record.start_ns + self.leeway_ns

    def front_height(self) -> float:
        at = round((self.onset_ns - self.record.start_ns) * self.rate_hz / 1e9)
        near = slice(max(at - FRONT_SAMPLES, 0), at + FRONT_SAMPLES)
        steps = np.diff([channel.values[near] for channel in self.record.channels])
        return float(np.abs(np.nan_to_num(steps)).max(initial=0))


def clocks_ahead_ns(report: EventReport, cuttings: Sequence[Cutting]) -> tuple[int, list[int]]:
    """For one terminal's cuttings: the clock of its protection, and that of each cutting."""
    # The protection runs on the clock of the fastest recorder that saw a front.
    ranked = sorted(cuttings, key=lambda e: (e.is_protections, not e.marks, -e.rate_hz))
    recorders: dict[object, list[Cutting]] = {}
    for each in ranked:
        recorders.setdefault((ranked[0] if each.is_protections else each).recorder, []).append(each)
    first, *others = recorders.values()
    main_ns = _ahead_ns(report, first, None)
    ahead_ns = dict.fromkeys(first, main_ns)
    for own in others:
        ahead_ns |= dict.fromkeys(own, _ahead_ns(report, own, main_ns))
    return main_ns, [ahead_ns[each] for each in cuttings]


def _ahead_ns(report: EventReport, own: Sequence[Cutting], main_ns: int | None) -> int:
    """`main_ns` is that of the terminal's main recorder, if these are of another."""
    event, layout = report.event, report.layout
    end, reasons = layout.terminals.index(own[0].terminal), set(event.get("reasons", ()))
    due_ns: int = event["time_ns"] + round(layout.delays_ns[end])
    if (km := event["distance_km"]) is not None:
        due_ns += round(layout.path(event["section"], km, end)[-1][1])
    marked, by_echoes = [each for each in own if each.marks], event["method"] == UNSYNCHRONISED
    # The echoes are those of the strongest front. Any other method may rest on a weaker one.
    fronts = [mark for each in marked for mark in each.marks[: 1 if by_echoes else None]]
    onsets = [(mark.time_ns, 0) for mark in fronts] or [(e.onset_ns, e.leeway_ns) for e in own]

    def nearest(base_ns: int) -> tuple[int, int, int]:
        """How near an onset comes to its due time, with which whole seconds, and that onset."""
        wholes = ((seconds_offset_ns(ns - base_ns - due_ns), ns, leeway) for ns, leeway in onsets)
        return min(
            (abs(ns - base_ns - whole - due_ns) - leeway, whole, ns) for whole, ns, leeway in wholes
        )

    for base_ns in (0, main_ns or 0):
        out_ns, seconds_ns, onset_ns = nearest(base_ns)
        if out_ns <= SAME_ONSET_NS + layout.way[-1][1]:
            return onset_ns - due_ns if fronts and by_echoes else base_ns + seconds_ns
    # A good clock whose terminal saw only a precursor, or the clearing.
    failed = by_echoes or reasons & {"clock_failed", "clock_contradicted", "clocks_differ"}
    explained = seconds_ns == zone_offset_ns(seconds_ns) or "clock_corrected" in reasons
    if out_ns <= SAME_CLOCK_NS and explained and not (failed and marked and main_ns is None):
        return base_ns + seconds_ns
    if marked:
        return max(marked, key=Cutting.front_height).onset_ns - due_ns
    return min(each.onset_ns for each in own) - due_ns
