"""The flags of one disturbance, and the events that they amount to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from detectors import Arrival, Measurement
from locator.event import FaultEvent, Flag, Report
from locator.fronts.lags import clock_has_failed
from locator.fronts.pairing import (
    ZONE_NS,
    Pair,
    candidate,
    pair_up,
    same_wave_ns,
    strongest_at_each_end,
    zone_offset_ns,
)
from locator.fronts.two_ended import unfit
from locator.fronts.xor_clock import State, XorClock
from locator.line import Line
from locator.measured.end import fault_among
from locator.settings import LocatorSettings
from locator.verdict import Verdict, of_ends, of_pair

# A fault, its precursors and the opening of the breakers all fall within this time.
EPISODE_NS = 250_000_000
# Far more than a hold-off lets through. It bounds the work of pairing.
MOST_FLAGS = 32
# Flags whose times are hours apart are one wave only if they were received about together.
ZONE_MEMORY_NS = 600 * 10**9


@dataclass(slots=True, eq=False)
class Episode:
    line: Line
    """Uniform."""
    settings: LocatorSettings
    opened_ns: int
    clock: XorClock
    flags: list[Flag] = field(default_factory=list)
    """One for each wave at each end, with its echoes once they have come."""
    reports: dict[tuple[str, int], Report] = field(default_factory=dict)
    """The fullest of each onset at each end."""
    ids: dict[tuple[str, int], list[str]] = field(default_factory=dict)
    verdicts: dict[tuple[str, ...], Verdict] = field(default_factory=dict)
    """By the ids of the flags that they rest on."""
    published: list[FaultEvent] = field(default_factory=list)
    guest: "Episode | None" = None
    host: "Episode | None" = None
    """Two episodes of opposite ends that timed out together are reported by the host, as one."""

    def claim(self, flag: Flag | Report, now_ns: int) -> int:
        """2 if the flag's partner or its own wave is here, 1 if it is of the same disturbance."""
        reach_ns = 3 * EPISODE_NS
        first = self.flags[0] if self.flags else next(iter(self.reports.values()))
        if (flag.time_ns - first.time_ns + reach_ns) % ZONE_NS > 2 * reach_ns:
            return 0
        own = [other for other in self._members() if other.terminal == flag.terminal]
        apart_ns = flag.time_ns - (own[0] if own else first).time_ns
        if not own and now_ns - self.opened_ns < ZONE_MEMORY_NS:
            apart_ns -= zone_offset_ns(apart_ns)
        if abs(apart_ns) > 2 * EPISODE_NS or (own and own[0].stream != flag.stream):
            return 0
        if _wave(flag) in self.ids:
            return 2 * (len(self.ids[_wave(flag)]) < MOST_FLAGS)
        if len(self.ids) >= MOST_FLAGS:
            return 0
        if isinstance(flag, Flag) and any(candidate(self.line, flag, f) for f in self.flags):
            return 2
        return int(abs(apart_ns) <= EPISODE_NS)

    def add(self, flag: Flag | Report) -> list[FaultEvent]:
        """The events that are new or changed by this flag."""
        self.ids.setdefault(_wave(flag), []).append(flag.id)
        if isinstance(flag, Report):
            known = self.reports.setdefault(_wave(flag), flag)
            self.reports[_wave(flag)] = max(known, flag, key=_completeness)
        elif not (same := [n for n, f in enumerate(self.flags) if _wave(f) == _wave(flag)]):
            self.flags.append(flag)
        elif flag.arrival.traces is not None:
            self.flags[same[0]] = flag
        pairs = pair_up(self.line, self.flags)
        self.clock.flag(paired=bool(pairs))
        # Once both ends have sent their phasors, no wave is still to come.
        measured = {r.terminal for r in self.reports.values() if r.measurement.after}
        if self.clock.state is State.COUNTING and len(measured) == 2:
            self.clock.time_out()
        if not pairs:
            return (
                (self.host or self).report_unpaired() if self.clock.state is State.TIMED_OUT else []
            )
        events = self._publish([self._event(pair, pairs) for pair in pairs])
        # It has found its real partner, so the one that it was put with stands alone again.
        if other := self.host or self.guest:
            self.host = self.guest = other.host = other.guest = None
            events += other.report_unpaired()
        return events

    def time_out(self, other: "Episode | None") -> list[FaultEvent]:
        """Give up waiting. `other` holds what the other end flagged meanwhile, at another time."""
        self.clock.time_out()
        if other:
            other.clock.time_out()
            self.guest, other.host = other, self
        return self.report_unpaired()

    def terminals(self) -> set[str]:
        return {terminal for terminal, _ in self.ids}

    def _members(self) -> list[Flag | Report]:
        return [*self.flags, *self.reports.values()]

    def _measured(self, members: Sequence[Flag | Report]) -> list[Measurement | None]:
        reports = [each for each in members if isinstance(each, Report)]
        return [
            fault_among([report.measurement for report in reports if report.terminal == terminal])
            for terminal in self.line.terminals
        ]

    def _event(self, pair: Pair, pairs: list[Pair]) -> FaultEvent:
        line = self.line
        members = [
            each
            for each in self._in_order(self._members())
            if pair is min(pairs, key=lambda other: abs(_after_ns(each, other)))
        ]
        key = (pair.first.id, pair.second.id)
        verdict = self.verdicts.get(key) or of_pair(line, self.settings, pair)
        event = self.verdicts.setdefault(key, verdict).completed(
            line, self.settings, self._measured(members)
        )
        warnings = list(event.warnings)
        if pair.offset_ns:
            side = "ahead of" if pair.offset_ns > 0 else "behind"
            warnings.append(
                f"the clock at {line.terminals[1]} is {abs(pair.offset_ns) / 3.6e12:g} h {side} "
                f"the clock at {line.terminals[0]}, and was corrected"
            )
        for flag in members:
            if isinstance(flag, Flag) and (after_ns := _after_ns(flag, pair)):
                when = "later" if after_ns > 0 else "earlier"
                warnings.append(
                    f"{flag.terminal} flagged another wave {abs(after_ns) / 1e6:.3g} ms {when}, "
                    "which was not used"
                )
        return replace(event, warnings=tuple(warnings), flag_ids=self._ids_of(members))

    def report_unpaired(self) -> list[FaultEvent]:
        members = self._in_order(self._members() + (self.guest._members() if self.guest else []))
        flags = [each for each in members if isinstance(each, Flag)]
        ends = strongest_at_each_end(self.line, flags)
        reasons = [
            reason
            for name, arrival in zip(self.line.terminals, ends, strict=True)
            if arrival
            for reason in unfit(name, arrival)
        ]
        if not flags:
            reasons = ["no wave was found"]
        elif not (ends[0] and ends[1]):
            reasons = [f"only {flags[0].terminal} flagged a wave", *reasons]
        elif not reasons:
            apart_s = abs(ends[1].time_ns - ends[0].time_ns) / 1e9
            reasons.append(
                f"the ends flagged waves {apart_s:.6g} s apart, "
                "too long for one wave: check the clocks, length_km and km_per_s"
            )
        measured, key = self._measured(members), ("", *(flag.id for flag in flags))
        if not flags or key not in self.verdicts:
            seen: Sequence[Arrival | Measurement]
            seen = [end for end in ends if end] or [each for each in measured if each]
            time_ns = min(seen, key=clock_has_failed).time_ns
            self.verdicts[key] = of_ends(self.line, self.settings, ends, time_ns, reasons)
        event = self.verdicts[key].completed(self.line, self.settings, measured)
        return self._publish([replace(event, flag_ids=self._ids_of(members))])

    def _ids_of(self, members: Sequence[Flag | Report]) -> tuple[str, ...]:
        ids = self.ids | (self.guest.ids if self.guest else {})
        waves = dict.fromkeys(map(_wave, members))
        return tuple(flag_id for wave in waves for flag_id in sorted(ids[wave]))

    def _name(self) -> str:
        """The same whichever end came first, so that a locator that starts again keeps the ids."""
        return self.ids[min(self.ids, key=lambda wave: wave[0] != self.line.terminals[0])][0]

    def _in_order(self, members: list[Flag | Report]) -> list[Flag | Report]:
        return sorted(members, key=lambda m: (m.terminal != self.line.terminals[0], m.time_ns))

    def _publish(self, events: list[FaultEvent]) -> list[FaultEvent]:
        """Give each event the id of the one that it revises, and return those that changed."""
        velocity = self.line.velocity
        events = [self.line.route.place(e, velocity.km_per_s, velocity.doubt()) for e in events]
        free = list(self.published)
        earlier: dict[int, FaultEvent] = {}
        for reach_ns in (same_wave_ns(self.line), float("inf")):
            for n, event in enumerate(events):
                near = [old for old in free if abs(old.time_ns - event.time_ns) <= reach_ns]
                if near and n not in earlier:
                    earlier[n] = near[0]
                    free.remove(near[0])
        changed = []
        for n, event in enumerate(events):
            if (old := earlier.get(n)) is None:
                event = replace(event, id=f"{self._name()}.{len(self.published)}")
                self.published.append(event)
            elif replace(event, id=old.id, revision=old.revision) != old:
                event = replace(event, id=old.id, revision=old.revision + 1)
                self.published[self.published.index(old)] = event
            else:
                continue
            changed.append(event)
        return changed


def _after_ns(flag: Flag | Report, pair: Pair) -> int:
    own = pair.first if flag.terminal == pair.first.terminal else pair.second
    return flag.time_ns - own.time_ns


def _completeness(report: Report) -> int:
    return len(report.measurement.swings) + len(report.measurement.after)


def _wave(flag: Flag | Report) -> tuple[str, int]:
    return flag.terminal, flag.time_ns
