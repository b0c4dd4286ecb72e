"""The flags and reports that follow each other closely, and the events that they amount to."""

import statistics
from collections.abc import Iterable, Iterator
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
from locator.fronts.xor_clock import ClockState, XorClock
from locator.history import History, in_sequence, is_fault, placed_after
from locator.kinship import one_happening
from locator.latecomers import latecomers
from locator.line import Line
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
    """The history that the sequence before this one left."""
    history: History = field(default_factory=History)
    clocks_ns: tuple[int, ...] = ()
    """How far each terminal's clock is ahead of the events' time."""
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
    revisions: Revisions = field(init=False)
    terminals: set[str] = field(default_factory=set)
    """The terminals that it has heard from."""
    postponed: list[Pair] | None = None
    """Its pairs, while its events are out of date."""

    def __post_init__(self) -> None:
        self.revisions = Revisions(same_wave_ns(self.line))
        self.clocks_ns = (0,) * len(self.line.terminals)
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
        clocks_ns = self._clocks_with(flag, now_ns)
        time_ns = self._time_ns(flag, clocks_ns)
        times_ns = [self._time_ns(m, clocks_ns) for m in own or self._members()]
        if abs(time_ns - times_ns[0]) > 8 * SEQUENCE_NS:
            return 0
        if clocks_ns != self.clocks_ns and any(ahead_ns % ZONE_NS for ahead_ns in clocks_ns):
            return 2
        partners = self.flags if abs(time_ns - times_ns[0]) <= 2 * SEQUENCE_NS else []
        if isinstance(flag, Flag) and any(
            candidate(self.line, flag, f, clocks_ns) for f in partners
        ):
            return 3
        return int(times_ns[0] - SEQUENCE_NS <= time_ns <= self._end_ns(times_ns[0], clocks_ns))

    def add(self, flag: Member, now_ns: int, postpone: bool = False) -> list[FaultEvent]:
        """The events that are new or changed by this flag, unless their revision is postponed."""
        self.clocks_ns = self._clocks_with(flag, now_ns)
        self.terminals.add(flag.terminal)
        self.ids.setdefault(_wave(flag), []).append(flag.id)
        if isinstance(flag, Report):
            known = self.reports.setdefault(_wave(flag), flag)
            self.reports[_wave(flag)] = max(known, flag, key=_completeness)
        elif not (same := [n for n, f in enumerate(self.flags) if _wave(f) == _wave(flag)]):
            self.flags.append(flag)
        elif flag.arrival.traces is not None:
            self.flags[same[0]] = flag
        pairs = pair_up(self.line, self.flags, self.clocks_ns)
        self.clock.flag(paired=bool(pairs))
        # Once both ends have sent their phasors, no wave is still to come.
        measured = {r.terminal for r in self.reports.values() if r.measurement.after}
        complete = self.clock.state is ClockState.COUNTING and len(measured) == len(
            self.line.terminals
        )
        if complete and one_happening(self.line, self.settings, self._members(), self.clocks_ns):
            self.clock.time_out()
        if not pairs:
            return (self.host or self).events() if self.clock.state is ClockState.TIMED_OUT else []
        # It has found its real partner, so the one that it was put with stands alone again.
        if other := self.host or self.guest:
            self.host = self.guest = other.host = other.guest = None
        elif postpone:
            self.postponed = pairs
            return []
        return self.events(pairs) + (other.events() if other else [])

    def time_out(self, others: "list[Sequence]") -> list[FaultEvent]:
        """Give up waiting. `others` hold what the other end flagged meanwhile, at other times."""
        self.clock.time_out()
        for other in others:
            members = self._members() + other._members()
            if one_happening(self.line, self.settings, members, [0] * len(self.clocks_ns)):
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

    def last_claim_ns(self, terminal: str) -> int:
        """Return the time on that terminal's clock after which no new wave is claimed as near."""
        own = next(member for member in self._members() if member.terminal == terminal)
        ahead_ns = self.clocks_ns[self.line.terminals.index(terminal)]
        return self._end_ns(own.time_ns - ahead_ns, self.clocks_ns) + ahead_ns

    def is_level(self) -> bool:
        """Whether every terminal has sent as many messages as every other."""
        counts = dict.fromkeys(self.line.terminals, 0)
        for (terminal, _), ids in self.ids.items():
            counts[terminal] += len(ids)
        return len(set(counts.values())) == 1

    def events(self, pairs: list[Pair] | None = None) -> list[FaultEvent]:
        """Return the events that are new or changed."""
        line, events, fault = self.line, [], self.before.fault
        by_waves, self._by_waves = self._by_waves, {}
        self.postponed = None
        late = latecomers(line, self._members(), pairs or [], self.clocks_ns)
        for part, notes in self._parts(pairs or [], {*map(_wave, late)}):
            own = part.disturbance
            key = (*part.wave_ids, str((own.earthed, own.miswired, own.may_be_anothers)))
            self._by_waves[key] = waves = by_waves.get(key) or verdict.by_waves(own)
            event = in_sequence(verdict.event_of(own, waves), part, fault)
            event = verdict.with_reasons(event, [*notes, *self._unused_waves(part)])
            event = replace(event, flag_ids=self._ids_of(part.members))
            events.append(placed_after(line, event, fault))
            fault = events[-1] if is_fault(event, part) else fault
            if part.pair:
                self._announced.add(_times(part.pair))
        if late and events:
            events[0] = replace(events[0], flag_ids=events[0].flag_ids + self._ids_of(late))
        self.history.fault = fault
        if self.guest:
            self.guest.history.outage, self.guest.history.fault = self.history.outage, fault
        return self.revisions.changed(events, self._name())

    def _parts(
        self, pairs: list[Pair], late: set[tuple[str, int]]
    ) -> Iterator[tuple[Part, list[Reason]]]:
        line, before = self.line, self.before.outage
        members = self._members() + (self.guest._members() if self.guest else [])
        if late:
            members = [member for member in members if _wave(member) not in late]
            pairs = pair_up(line, [f for f in self.flags if _wave(f) not in late], self.clocks_ns)
        members.sort(key=lambda m: (line.terminals.index(m.terminal), m.time_ns))
        groups = [(members, [self._stranger] if self._stranger else [])]
        if not (pairs or self.guest or one_happening(line, self.settings, members, self.clocks_ns)):
            ends = [
                own
                for name in line.terminals
                if (own := [m for m in members if m.terminal == name])
            ]
            groups = [(own, [_unrelated(own[0], ends[n - 1][0])]) for n, own in enumerate(ends)]
        else:
            groups[0][1].extend(self._corrections())
        announced = [pair for pair in pairs if _times(pair) in self._announced]
        for own, notes in groups:
            clocks_ns = None if self.guest else self.clocks_ns
            splitter = Splitter(line, self.settings, own, clocks_ns, before)
            self.history.outage = splitter.survey.outage(before) if splitter.survey else before
            yield from ((part, notes) for part in splitter.parts(pairs, announced))

    def _end_ns(self, first_ns: int, clocks_ns: tuple[int, ...]) -> int:
        continued = (m for m in self.reports.values() if m.measurement.continues)
        ends_ns = [self._time_ns(m, clocks_ns) + CONTINUED_NS for m in continued]
        return max([first_ns + SEQUENCE_NS, *ends_ns])

    def _members(self) -> list[Member]:
        return [*self.flags, *self.reports.values()]

    def _time_ns(self, member: Member, clocks_ns: tuple[int, ...]) -> int:
        return member.time_ns - clocks_ns[self.line.terminals.index(member.terminal)]

    def _clocks_with(self, flag: Member, now_ns: int) -> tuple[int, ...]:
        """A terminal's offset is settled when its first flag comes.

        The events' time is that of most of the terminals, and in a tie that of the first.
        """
        if not self.ids or flag.terminal in (heard := self.terminals):
            return self.clocks_ns
        own_ns = self._ahead_ns(flag, abs(now_ns - self.opened_ns))
        if not own_ns:
            return self.clocks_ns
        known = zip(self.line.terminals, self.clocks_ns, strict=True)
        ahead = {
            name: ns if name in heard else own_ns
            for name, ns in known
            if name in heard or name == flag.terminal
        }
        usual_ns = statistics.mode(ahead.values())
        return tuple(ahead.get(name, usual_ns) - usual_ns for name in self.line.terminals)

    def _ahead_ns(self, flag: Member, waited_ns: int) -> int:
        for other in self._members():
            apart_ns = flag.time_ns - self._time_ns(other, self.clocks_ns)
            seconds_ns = seconds_offset_ns(apart_ns)
            if (
                abs(apart_ns - seconds_ns) <= same_onset_ns(self.line)
                and max(waited_ns, _sent_apart_ns(flag, other))
                < min(SECONDS_MEMORY_NS, abs(seconds_ns) / 2)
                and all(_has_true_onset(each) for each in (flag, other))
            ):
                return seconds_ns
        apart_ns = flag.time_ns - self._time_ns(self._members()[0], self.clocks_ns)
        return zone_offset_ns(apart_ns) if waited_ns < ZONE_MEMORY_NS else 0

    def _corrections(self) -> list[Reason]:
        ahead = dict(zip(self.line.terminals, self.clocks_ns, strict=True))
        right = (name for name, ns in ahead.items() if not ns and name in self.terminals)
        other = next(right) if any(self.clocks_ns) else ""
        return [_corrected(name, other, ns) for name, ns in ahead.items() if ns]

    def _unused_waves(self, part: Part) -> Iterator[Reason]:
        used = {flag.terminal: flag for flag in part.pair.flags} if part.pair else {}
        for flag in part.members:
            own = used.get(flag.terminal, flag)
            if isinstance(flag, Flag) and (after_ns := flag.time_ns - own.time_ns):
                when = "later" if after_ns > 0 else "earlier"
                apart_ms = abs(after_ns) / 1e6
                yield reason("other_wave", terminal=flag.terminal, apart_ms=apart_ms, when=when)

    def _ids_of(self, members: Iterable[Member]) -> tuple[str, ...]:
        ids = self.ids | (self.guest.ids if self.guest else {})
        waves = dict.fromkeys(map(_wave, members))
        return tuple(flag_id for wave in waves for flag_id in sorted(ids[wave]))

    def _name(self) -> str:
        """Choose one name whichever end came first, so that a restarted locator keeps the ids."""
        return self.ids[min(self.ids, key=lambda wave: self.line.terminals.index(wave[0]))][0]


def _sent_apart_ns(one: Member, other: Member) -> int:
    """After an outage the flags of many faults come together, but their blocks did not."""
    known = one.block_sent_ns and other.block_sent_ns
    return abs(one.block_sent_ns - other.block_sent_ns) if known else 0


def _has_true_onset(member: Member) -> bool:
    """Tell whether it has an onset of its own, on a clock that has not failed."""
    if isinstance(member, Flag):
        return not clock_has_failed(member.arrival)
    return not (member.measurement.continues or clock_has_failed(member.measurement))


def _corrected(terminal: str, other: str, offset_ns: int) -> Reason:
    zone_ns = zone_offset_ns(offset_ns)
    parts = [(zone_ns / 3.6e12, "h"), ((offset_ns - zone_ns) / 1e9, "s")]
    sign = 1 if offset_ns > 0 else -1
    offset = " ".join(f"{sign * value:+g} {unit}" for value, unit in parts if value)
    side = "ahead of" if offset_ns > 0 else "behind"
    return reason("clock_corrected", terminal=terminal, offset=offset[1:], side=side, other=other)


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
