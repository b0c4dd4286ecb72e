"""The flags and reports that follow each other closely, and the events that they amount to."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from locator import verdict
from locator.event import FaultEvent, Flag, Report
from locator.evidence import Evidence
from locator.fronts.lags import clock_has_failed
from locator.fronts.pairing import (
    SECOND_NS,
    ZONE_NS,
    Pair,
    candidate,
    pair_up,
    same_onset_ns,
    same_wave_ns,
    seconds_offset_ns,
    zone_offset_ns,
)
from locator.fronts.xor_clock import State, XorClock
from locator.history import History, in_sequence, is_fault
from locator.kinship import one_happening
from locator.line import Line
from locator.placing import placed
from locator.reasons import Reason, reason
from locator.revisions import Revisions
from locator.settings import LocatorSettings
from locator.splitting import Member, Part, Splitter

# A fault, its precursors and the opening of the breakers all fall within this time.
SEQUENCE_NS = 250_000_000
# It stays open for this long after a report that continues it, which spans the next such report.
CONTINUED_NS = 150_000_000
# Far more than a hold-off lets through. It bounds the work of pairing.
MOST_FLAGS = 48
# Flags whose times are hours apart are one wave only if they were received within this time, and
# those that are other whole seconds apart within the next, and within half of those seconds.
ZONE_MEMORY_NS, SECONDS_MEMORY_NS = 600 * SECOND_NS, 5 * SECOND_NS


@dataclass(slots=True, eq=False)
class Sequence:
    line: Line
    """Uniform."""
    settings: LocatorSettings
    opened_ns: int
    clock: XorClock
    before: History
    """That of the sequence before this one."""
    history: History = field(default_factory=History)
    offset_ns: int = 0
    """How far the second terminal's clock is ahead."""
    flags: list[Flag] = field(default_factory=list)
    """One for each wave at each end, with its echoes once they have come."""
    reports: dict[tuple[str, int], Report] = field(default_factory=dict)
    """The fullest of each onset at each end."""
    ids: dict[tuple[str, int], list[str]] = field(default_factory=dict)
    guest: "Sequence | None" = None
    host: "Sequence | None" = None
    """Two sequences of opposite ends that timed out together are reported by the host, as one."""
    _stranger: Reason | None = None
    _announced: set[tuple[int, int]] = field(default_factory=set)
    """The times of the pairs that have been published."""
    _by_waves: dict[tuple[str, ...], list[Evidence]] = field(default_factory=dict)
    _revisions: Revisions = field(init=False)

    def __post_init__(self) -> None:
        self._revisions = Revisions(same_wave_ns(self.line))
        self.history.outage, self.history.fault = self.before.outage, self.before.fault

    def claim(self, flag: Member, now_ns: int) -> int:
        """3 for its own wave or its partner, 2 for a partner by whole seconds, 1 if it is near."""
        own = [other for other in self._members() if other.terminal == flag.terminal]
        if own and own[0].stream != flag.stream:
            return 0
        if _wave(flag) in self.ids:
            return 3 * (len(self.ids[_wave(flag)]) < MOST_FLAGS)
        if len(self.ids) >= MOST_FLAGS:
            return 0
        offset_ns = self._offset_with(flag, now_ns)
        time_ns = flag.time_ns - self._ahead_ns(flag, offset_ns)
        times_ns = [m.time_ns - self._ahead_ns(m, offset_ns) for m in own or self._members()]
        if abs(time_ns - times_ns[0]) > 8 * SEQUENCE_NS:
            return 0
        if not own and offset_ns % ZONE_NS:
            return 2
        partners = self.flags if abs(time_ns - times_ns[0]) <= 2 * SEQUENCE_NS else []
        if isinstance(flag, Flag) and any(
            candidate(self.line, flag, f, offset_ns) for f in partners
        ):
            return 3
        continued = (m for m in self.reports.values() if m.measurement.continues)
        ends_ns = [m.time_ns - self._ahead_ns(m, offset_ns) + CONTINUED_NS for m in continued]
        return int(
            times_ns[0] - SEQUENCE_NS <= time_ns <= max([times_ns[0] + SEQUENCE_NS, *ends_ns])
        )

    def add(self, flag: Member, now_ns: int) -> list[FaultEvent]:
        """The events that are new or changed by this flag."""
        self.offset_ns = self._offset_with(flag, now_ns)
        self.ids.setdefault(_wave(flag), []).append(flag.id)
        if isinstance(flag, Report):
            known = self.reports.setdefault(_wave(flag), flag)
            self.reports[_wave(flag)] = max(known, flag, key=_completeness)
        elif not (same := [n for n, f in enumerate(self.flags) if _wave(f) == _wave(flag)]):
            self.flags.append(flag)
        elif flag.arrival.traces is not None:
            self.flags[same[0]] = flag
        pairs = pair_up(self.line, self.flags, self.offset_ns)
        self.clock.flag(paired=bool(pairs))
        # Once both ends have sent their phasors, no wave is still to come.
        measured = {r.terminal for r in self.reports.values() if r.measurement.after}
        complete = self.clock.state is State.COUNTING and len(measured) == len(self.line.terminals)
        if complete and one_happening(self.line, self.settings, self._members(), self.offset_ns):
            self.clock.time_out()
        if not pairs:
            return (self.host or self).events() if self.clock.state is State.TIMED_OUT else []
        # It has found its real partner, so the one that it was put with stands alone again.
        if other := self.host or self.guest:
            self.host = self.guest = other.host = other.guest = None
        return self.events(pairs) + (other.events() if other else [])

    def time_out(self, others: "list[Sequence]") -> list[FaultEvent]:
        """Give up waiting. `others` hold what the other end flagged meanwhile, at other times."""
        self.clock.time_out()
        for other in others:
            if one_happening(self.line, self.settings, self._members() + other._members(), 0):
                other.clock.time_out()
                self.guest, other.host = other, self
                return self.events()
        if others:
            first, second = self._members()[0], others[0]._members()[0]
            self._stranger, others[0]._stranger = (
                _unrelated(first, second),
                _unrelated(second, first),
            )
        return self.events()

    def precedes(self, flag: Member) -> bool:
        return any(
            (own.terminal, own.stream) == (flag.terminal, flag.stream)
            and own.time_ns < flag.time_ns
            for own in self._members()
        )

    def terminals(self) -> set[str]:
        return {terminal for terminal, _ in self.ids}

    def events(self, pairs: list[Pair] | None = None) -> list[FaultEvent]:
        """Those that are new or changed."""
        line, events, fault = self.line, [], self.before.fault
        by_waves, self._by_waves = self._by_waves, {}
        for part, notes in self._parts(pairs or []):
            key = (*part.wave_ids, str(part.disturbance.earthed))
            self._by_waves[key] = waves = by_waves.get(key) or verdict.by_waves(part.disturbance)
            event = in_sequence(verdict.event_of(part.disturbance, waves), part, fault)
            event = verdict.with_reasons(event, [*notes, *self._unused_waves(part)])
            events.append(placed(line, replace(event, flag_ids=self._ids_of(part))))
            fault = events[-1] if is_fault(event, part) else fault
            if part.pair:
                self._announced.add(_times(part.pair))
        self.history.fault = fault
        if self.guest:
            self.guest.history.outage, self.guest.history.fault = self.history.outage, fault
        return self._revisions.changed(events, self._name())

    def _parts(self, pairs: list[Pair]) -> Iterator[tuple[Part, list[Reason]]]:
        line, before = self.line, self.before.outage
        members = self._members() + (self.guest._members() if self.guest else [])
        members.sort(key=lambda m: (m.terminal != line.terminals[0], m.time_ns))
        groups = [(members, [self._stranger] if self._stranger else [])]
        if not (pairs or self.guest or one_happening(line, self.settings, members, self.offset_ns)):
            ends = [[m for m in members if m.terminal == name] for name in line.terminals]
            groups = [(own, [_unrelated(own[0], other[0])]) for own, other in (ends, ends[::-1])]
        elif self.offset_ns:
            groups[0][1].append(_corrected(line, self.offset_ns))
        announced = [pair for pair in pairs if _times(pair) in self._announced]
        for own, notes in groups:
            clocks_ns = None if self.guest else (0, self.offset_ns)
            splitter = Splitter(line, self.settings, own, clocks_ns, before)
            self.history.outage = splitter.survey.outage(before) if splitter.survey else before
            yield from ((part, notes) for part in splitter.parts(pairs, announced))

    def _members(self) -> list[Member]:
        return [*self.flags, *self.reports.values()]

    def _ahead_ns(self, member: Member, offset_ns: int) -> int:
        return offset_ns if member.terminal != self.line.terminals[0] else 0

    def _offset_with(self, flag: Member, now_ns: int) -> int:
        """The clocks' offset, which is settled when a second terminal's first flag comes."""
        if not self.ids or flag.terminal in self.terminals():
            return self.offset_ns
        sign, waited_ns = self._ahead_ns(flag, 2) - 1, abs(now_ns - self.opened_ns)
        for other in self._members():
            apart_ns = flag.time_ns - other.time_ns
            seconds_ns = seconds_offset_ns(apart_ns)
            if (
                abs(apart_ns - seconds_ns) <= same_onset_ns(self.line)
                and waited_ns < min(SECONDS_MEMORY_NS, abs(seconds_ns) / 2)
                and all(_has_true_onset(each) for each in (flag, other))
            ):
                return sign * seconds_ns
        apart_ns = flag.time_ns - self._members()[0].time_ns
        return sign * zone_offset_ns(apart_ns) if waited_ns < ZONE_MEMORY_NS else 0

    def _unused_waves(self, part: Part) -> Iterator[Reason]:
        for flag in part.members if part.pair else ():
            assert part.pair
            own = part.pair.first if flag.terminal == part.pair.first.terminal else part.pair.second
            if isinstance(flag, Flag) and (after_ns := flag.time_ns - own.time_ns):
                when = "later" if after_ns > 0 else "earlier"
                apart_ms = abs(after_ns) / 1e6
                yield reason("other_wave", terminal=flag.terminal, apart_ms=apart_ms, when=when)

    def _ids_of(self, part: Part) -> tuple[str, ...]:
        ids = self.ids | (self.guest.ids if self.guest else {})
        waves = dict.fromkeys(map(_wave, part.members))
        return tuple(flag_id for wave in waves for flag_id in sorted(ids[wave]))

    def _name(self) -> str:
        """The same whichever end came first, so that a locator that starts again keeps the ids."""
        return self.ids[min(self.ids, key=lambda wave: wave[0] != self.line.terminals[0])][0]


def _has_true_onset(member: Member) -> bool:
    """On a clock that has not failed."""
    if isinstance(member, Flag):
        return not clock_has_failed(member.arrival)
    return not (member.measurement.continues or clock_has_failed(member.measurement))


def _corrected(line: Line, offset_ns: int) -> Reason:
    zone_ns = zone_offset_ns(offset_ns)
    parts = [(zone_ns / 3.6e12, "h"), ((offset_ns - zone_ns) / 1e9, "s")]
    sign = 1 if offset_ns > 0 else -1
    offset = " ".join(f"{sign * value:+g} {unit}" for value, unit in parts if value)
    side = "ahead of" if offset_ns > 0 else "behind"
    first, second = line.terminals
    return reason("clock_corrected", terminal=second, offset=offset[1:], side=side, other=first)


def _unrelated(own: Member, other: Member) -> Reason:
    apart_s = abs(other.time_ns - own.time_ns) / 1e9
    return reason("unrelated_wave", terminal=other.terminal, apart_s=apart_s)


def _times(pair: Pair) -> tuple[int, int]:
    return pair.first.time_ns, pair.second.time_ns


def _completeness(report: Report) -> tuple[int, int]:
    measurement = report.measurement
    samples = len(measurement.excerpt.counts) if measurement.excerpt else 0
    return len(measurement.swings) + len(measurement.after), samples


def _wave(flag: Member) -> tuple[str, int]:
    return flag.terminal, flag.time_ns
