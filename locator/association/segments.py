"""Cuts a sequence into segments, each with the flags and reports of one disturbance.

Each stage of the course is one, with the waves that came as it began. So is each other wave that
both ends saw, unless it came from a fault's clearing or while the line was out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors import Measurement
from detectors.excerpt import CYCLE
from locator.association.onsets import Member
from locator.disturbance import Disturbance
from locator.event import Flag, Report
from locator.fronts.crossing import Crossing, Strength, crossings_of, unfit
from locator.fronts.lags import clock_has_failed
from locator.fronts.pairing import SAME_WAVE_NS, Pair, pair_up, strongest_at_each_end
from locator.line import Line
from locator.measured import breakers, charging, rewiring_dc, snapshots
from locator.measured.breakers import LEAST_DEAD_S, BreakerOperation
from locator.measured.end import Measured, fault_among
from locator.measured.endings import LEAST_LASTING
from locator.measured.signals import AMPERES, SPREAD, known
from locator.measured.stages import TOGETHER, Stage
from locator.measured.survey import Outage, Survey
from locator.reasons import Reason, reason
from locator.settings import LocatorSettings

# Clearing a fault never raises its current by this factor.
STEP_UP = 1.3


@dataclass(frozen=True, slots=True)
class Segment:
    disturbance: Disturbance
    members: tuple[Member, ...]
    shown_by: tuple[Member, ...]
    """Each terminal's last report from before it."""
    pair: Pair | None
    open_poles: int
    """The most that were open at one terminal just before it."""


@dataclass(frozen=True, slots=True)
class _Anchor:
    time_ns: int
    stage: Stage | None = None
    pair: Pair | None = None


class Segmenter:
    """`clocks_ns` is how far each terminal's clock is ahead of the events' time."""

    def __init__(
        self,
        line: Line,
        settings: LocatorSettings,
        members: Sequence[Member],
        clocks_ns: Sequence[int],
        before: Outage,
    ) -> None:
        self._line, self._settings, self._members = line, settings, members
        self._measured = [
            [m.measurement for m in members if isinstance(m, Report) and m.terminal == terminal]
            for terminal in line.terminals
        ]
        self._before, self._clocks_ns = before, clocks_ns
        self.survey = Survey.of(line, self._measured, clocks_ns, before)
        self._ahead_ns = self._aheads()

    def segments(self) -> list[Segment]:
        flags = [each for each in self._members if isinstance(each, Flag)]
        anchors = self._anchors(pair_up(self._line, flags, self._clocks_ns))
        shares: list[list[Member]] = [[] for _ in anchors]
        for member in self._members if anchors else ():
            shares[self._owner(anchors, member)].append(member)
        segments: list[Segment] = []
        for number, share in enumerate(shares):
            segment = self._segment(anchors, number, share)
            if segments and _is_its_trip(segments[-1], segment):
                segments[-1] = replace(segments[-1], members=(*segments[-1].members, *share))
            else:
                segments.append(segment)
        return segments

    def _aheads(self) -> list[int]:
        """Return each clock's lead over that of the course, or else over the events' time."""
        if not self.survey:
            return list(self._clocks_ns)
        course, clocks_ns = self.survey.course, self._clocks_ns
        return [
            course.alignments[n].ahead_ns if n in course.ends else ns - clocks_ns[course.base]
            for n, ns in enumerate(clocks_ns)
        ]

    def _events_ns(self, member: Member) -> int:
        return member.time_ns - self._clocks_ns[self._line.terminals.index(member.terminal)]

    def _time_ns(self, member: Member) -> int:
        return member.time_ns - self._ahead_ns[self._line.terminals.index(member.terminal)]

    def _anchors(self, pairs: Sequence[Pair]) -> list[_Anchor]:
        anchors, free, survey = [], list(pairs), self.survey
        stages = survey.stages if survey else []
        reported = {m.terminal for m in self._members if isinstance(m, Report)}
        if any(member.terminal not in reported for member in self._members):
            stages = stages[:1]  # the rest may look different once the other end has reported
        for stage in stages:
            assert survey
            near = [pair for pair in free if self._during(stage, pair.first, TOGETHER)]
            best = max(near, key=lambda pair: pair.strength_db, default=None)
            if not best and (found := self._flashover(stage, free)):
                best, stage = found
                near = [best]
            free = [pair for pair in free if pair not in near]
            anchors.append(_Anchor(survey.course.time_ns(stage.grown), stage, best))
        for pair in free:
            time_ns = self._time_ns(pair.first)
            if not (self._is_out() or any(self._may_have_sent(e, time_ns) for e in anchors)):
                anchors.append(_Anchor(time_ns, None, pair))
        if not (anchors or pairs or self._is_out() or self._is_dead()):
            anchors.append(_Anchor(min(map(self._time_ns, self._members))))
        return sorted(anchors, key=lambda anchor: anchor.time_ns)

    def _may_have_sent(self, anchor: _Anchor, time_ns: int) -> bool:
        """Whether a later wave may be that of a stage's clearing, or of its own echoes.

        A stage with no wave has no echoes, and no breaker opens in its first cycles.
        """
        if not (self.survey and (stage := anchor.stage) and anchor.time_ns < time_ns):
            return False
        soonest_ns = self.survey.course.time_ns(stage.start + LEAST_LASTING)
        return bool(anchor.pair) or stage.breaker is not None or time_ns >= soonest_ns

    def _flashover(self, stage: Stage, pairs: Sequence[Pair]) -> tuple[Pair, Stage] | None:
        """A fault that began with no wave has one later, if its current then steps up."""
        assert self.survey
        course, balance = self.survey.course, self.survey.balance
        if stage.kind not in ("inside", "change"):
            return None
        stop = min(
            (s.start for s in self.survey.stages if s.start > stage.start), default=course.count
        )
        drawn = known(np.abs(course.increments[:, AMPERES])).max(axis=(0, 1))
        if balance and stage.kind == "inside":
            drawn = np.abs(balance.sums).max(axis=0)
        for pair in pairs:
            at = round(course.sample_at(self._time_ns(pair.first), course.base))
            before, after = drawn[stage.start : at - SPREAD], drawn[at : at + CYCLE]
            if stage.grown < at < stop and after.max(initial=0) > STEP_UP * before.max(initial=0):
                return pair, replace(stage, grown=at)
        return None

    def _is_out(self) -> bool:
        """Whether a pole is still open after a trip, as far as the currents or contacts show."""
        if any(m.breaker for own in self._measured for m in own) and not self.survey:
            return breakers.all_stay_open(self._measured)
        return self._before.poles > 0 and (not self.survey or self.survey.open_poles(0) > 0)

    def _is_dead(self) -> bool:
        """Tell whether the line is dead. With no trip, that takes no wave and no current."""
        if self._line.dc or any(isinstance(member, Flag) for member in self._members):
            return False
        return self.survey.stays_open() if self.survey else not breakers.any_live(self._measured)

    def _during(self, stage: Stage, member: Member, slack: int) -> bool:
        assert self.survey
        course = self.survey.course
        return (
            course.time_ns(stage.start - slack)
            <= self._time_ns(member)
            <= course.time_ns(stage.grown + slack)
        )

    def _is_before(self, stage: Stage, member: Member) -> bool:
        assert self.survey
        return self._time_ns(member) < self.survey.course.time_ns(stage.start - TOGETHER)

    def _owner(self, anchors: Sequence[_Anchor], member: Member) -> int:
        """The latest disturbance that had begun, or the nearest where there are only waves."""
        time_ns = self._time_ns(member)
        if not self.survey:
            return min(range(len(anchors)), key=lambda n: abs(anchors[n].time_ns - time_ns))
        at = self.survey.course.sample_at(time_ns, self.survey.course.base) + TOGETHER
        return max([0, *(n for n, anchor in enumerate(anchors) if self._start(anchor) <= at)])

    def _start(self, anchor: _Anchor) -> int:
        assert self.survey
        course = self.survey.course
        at = anchor.stage.start if anchor.stage else course.sample_at(anchor.time_ns, course.base)
        return min(max(round(at), 0), course.count)

    def _showing(self, sample: int) -> list[Member]:
        """Each terminal's last report from before this sample."""
        assert self.survey
        time_ns = self.survey.course.time_ns(sample)
        reports = (m for m in self._members if isinstance(m, Report))
        return list({m.terminal: m for m in reports if self._time_ns(m) <= time_ns}.values())

    def _segment(self, anchors: Sequence[_Anchor], number: int, members: list[Member]) -> Segment:
        line, anchor, survey = self._line, anchors[number], self.survey
        stage, pair = anchor.stage, anchor.pair
        own = [m for m in members if not stage or self._during(stage, m, CYCLE)]
        if stage and stage.kind == "inside" and not pair:
            # What came well before the line lost any current was another fault's wave.
            own = [m for m in own if not self._is_before(stage, m)]
        flags = strongest_at_each_end(line, [m for m in own if isinstance(m, Flag)])
        crossings, notes = list[Crossing](), list[Reason]()
        if pair:
            used = {f.terminal: f for f in pair.flags}
            locked_ns = self._settings.clock_uncertainty_ns
            flags = [used.get(name) for name in line.terminals]
            crossings, notes = crossings_of(line, pair, self._clocks_ns, locked_ns)
            notes += [
                reason("silent", terminal=name) for name in line.terminals if name not in used
            ]
        elif any(flags) or not number:
            notes = _why_no_pair(line, flags)
        measured: Measured = tuple(
            _measurement(own, name, flag) for name, flag in zip(line.terminals, flags, strict=True)
        )
        measured, rewired = rewiring_dc.put_right(line, measured)

        cycles, open_poles, showing = None, self._before.poles, []
        if survey:
            start = self._start(anchor)
            stop = self._start(anchors[number + 1]) if anchor is not anchors[-1] else None
            cycles, open_poles = survey.cycles(stage, start, stop), survey.open_poles(start)
            if contradiction := survey.course.contradiction:
                crossings = []
                notes.append(contradiction)
            showing, operation = self._showing(start), None
            if stage and stage.breaker is not None:
                operation = BreakerOperation(stage.breaker, stage.kind != "opening")
        else:
            operation = breakers.operation(measured)
            # Channels that hold only the change look dead too, so the waves must agree.
            closing = breakers.energisation(line, measured)
            if closing and (
                closing.sound or all(each.may_be_from(line, closing.terminal) for each in crossings)
            ):
                operation = operation or closing
        faulted = cycles and cycles.inside
        if not faulted and (end := charging.charged_from(line, measured)) is not None:
            operation = BreakerOperation(operation.terminal if operation else end, True, sound=True)
        phasors = snapshots.of_cycles(cycles) if cycles else None
        if not (survey or operation):
            phasors = snapshots.of_reports(line, measured, self._clocks_ns)
        is_breakers = operation and not any(
            each.strength > Strength.WEAK and not each.may_be_from(line, operation.terminal)
            for each in crossings
        )
        if is_breakers or (phasors and phasors.ended):
            flags, crossings, notes = [None] * len(flags), [], []
        seen: list[Member] = [flag for flag in flags if flag]
        seen = seen or [m for m in own if isinstance(m, Report) and m.measurement in measured]
        time_ns = anchor.time_ns - (self._clocks_ns[survey.course.base] if survey else 0)
        if pair and not any(map(clock_has_failed, pair.flags)):
            time_ns = min(map(self._events_ns, pair.flags))
        elif seen:
            time_ns = self._events_ns(min(seen, key=clock_has_failed))
        disturbance = Disturbance(
            line=line,
            settings=self._settings,
            time_ns=time_ns,
            clocks_ns=tuple(self._clocks_ns),
            arrivals=tuple(flag.arrival if flag else None for flag in flags),
            crossings=tuple(crossings),
            measured=tuple(measured),
            cycles=cycles,
            snapshots=phasors,
            operation=operation,
            rewired=rewired,
            notes=tuple(notes),
        )
        return Segment(disturbance, tuple(members), tuple(showing), pair, open_poles)


def _is_its_trip(fault: Segment, later: Segment) -> bool:
    """Voltages alone show no poles, so there a trip and the dead line's ringing are stages too."""
    own, cycles = fault.disturbance, fault.disturbance.cycles
    if not cycles or cycles.course.has(AMPERES) or own.ending != "tripped":
        return False
    return later.disturbance.time_ns - own.time_ns < 1e9 * LEAST_DEAD_S


def _measurement(members: Sequence[Member], terminal: str, wave: Flag | None) -> Measurement | None:
    """A precursor's first waves can hold the fault's too, and the fault's own are then better."""
    own = [m.measurement for m in members if isinstance(m, Report) and m.terminal == terminal]
    first = fault_among(own)
    if first and wave and 0 < wave.time_ns - first.time_ns < SAME_WAVE_NS:
        return next((each for each in own if each.time_ns == wave.time_ns), first)
    return first


def _why_no_pair(line: Line, flags: Sequence[Flag | None]) -> list[Reason]:
    present = [flag for flag in flags if flag]
    reasons = [each for flag in present for each in unfit(line, flag.terminal, flag.arrival)]
    if not present:
        return [reason("no_wave")]
    if len(present) == 1:
        return [reason("one_end", terminal=present[0].terminal), *reasons]
    apart_s = abs(present[1].time_ns - present[0].time_ns) / 1e9
    return reasons or [reason("not_one_wave", apart_s=apart_s)]
