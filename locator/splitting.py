"""Splits a sequence's flags and reports into its disturbances.

Each stage of the course is one, with the waves that came as it began. So is each other wave that
both ends saw, unless it came from a fault's clearing or while the line was out.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors import Arrival, Measurement
from detectors.excerpt import CYCLE
from locator.disturbance import Disturbance
from locator.event import Flag, Report
from locator.evidence import Strength
from locator.fronts.crossing import Crossing, crossings_of, unfit
from locator.fronts.lags import clock_has_failed
from locator.fronts.pairing import SAME_WAVE_NS, Pair, strongest_at_each_end
from locator.line import Line
from locator.measured import breakers, charging, rewiring_dc
from locator.measured.breakers import BreakerOperation
from locator.measured.cycles import Cycles
from locator.measured.end import Measured, fault_among
from locator.measured.endings import LEAST_LASTING
from locator.measured.signals import AMPERES, SPREAD, known
from locator.measured.stages import TOGETHER, Stage
from locator.measured.survey import Outage, Survey
from locator.reasons import Reason, reason
from locator.settings import LocatorSettings

# Clearing a fault never raises its current by this factor.
STEP_UP = 1.3
# No line is closed again sooner than this after its fault began.
LEAST_DEAD_S = 0.2

Member = Flag | Report


@dataclass(frozen=True, slots=True)
class Part:
    disturbance: Disturbance
    members: tuple[Member, ...]
    pair: Pair | None
    wave_ids: tuple[str, ...]
    """The flags that its arrivals are from."""
    open_poles: int
    """The most that were open at one terminal just before it."""


@dataclass(frozen=True, slots=True)
class _Anchor:
    time_ns: int
    stage: Stage | None = None
    pair: Pair | None = None
    clearing: bool = False


class Splitter:
    """`clocks_ns` is how far each terminal's clock is ahead, if they can be compared."""

    def __init__(
        self,
        line: Line,
        settings: LocatorSettings,
        members: Sequence[Member],
        clocks_ns: Sequence[int] | None,
        before: Outage,
    ) -> None:
        self._line, self._settings, self._members = line, settings, members
        self._measured = [
            [m.measurement for m in members if isinstance(m, Report) and m.terminal == terminal]
            for terminal in line.terminals
        ]
        self._before, self._clocks_ns = before, clocks_ns or [0] * len(line.terminals)
        self.survey = Survey.of(line, self._measured, clocks_ns, before)
        self._ahead_ns = self._aheads(clocks_ns)

    def parts(self, pairs: Sequence[Pair], announced: Collection[Pair]) -> list[Part]:
        """A pair that has been `announced` stays an event, whatever it turns out to be."""
        anchors = self._anchors(pairs, announced)
        shares: list[list[Member]] = [[] for _ in anchors]
        for member in self._members if anchors else ():
            shares[self._owner(anchors, member)].append(member)
        parts: list[Part] = []
        for number, share in enumerate(shares):
            part = self._part(anchors, number, share)
            if parts and part.pair not in announced and _is_its_trip(parts[-1], part):
                parts[-1] = replace(parts[-1], members=(*parts[-1].members, *share))
            else:
                parts.append(part)
        return parts

    def _aheads(self, clocks_ns: Sequence[int] | None) -> list[int]:
        """Return each clock's lead over that of the course, or else of the first terminal."""
        names, course = self._line.terminals, self.survey and self.survey.course
        if clocks_ns is None:
            firsts = [[m.time_ns for m in self._members if m.terminal == name] for name in names]
            clocks_ns = [min(own or [self._members[0].time_ns]) for own in firsts]
        if not course:
            return [ns - clocks_ns[0] for ns in clocks_ns]
        return [
            course.alignments[n].ahead_ns if n in course.ends else ns - clocks_ns[course.base]
            for n, ns in enumerate(clocks_ns)
        ]

    def _time_ns(self, member: Member) -> int:
        return member.time_ns - self._ahead_ns[self._line.terminals.index(member.terminal)]

    def _anchors(self, pairs: Sequence[Pair], announced: Collection[Pair]) -> list[_Anchor]:
        anchors, free, survey = [], list(pairs), self.survey
        stages = survey.stages if survey else []
        reported = {m.terminal for m in self._members if isinstance(m, Report)}
        if any(member.terminal not in reported for member in self._members):
            stages = stages[:1]  # the rest may look different once the other end has reported
        for stage in stages:
            assert survey
            near = [pair for pair in free if self._during(stage, pair.first, TOGETHER)]
            best = max(near, key=lambda p: (p in announced, p.strength_db), default=None)
            if not best and (found := self._flashover(stage, free)):
                best, stage = found
                near = [best]
            free = [pair for pair in free if pair not in near]
            anchors.append(_Anchor(survey.course.time_ns(stage.grown), stage, best))
        for pair in free:
            time_ns = self._time_ns(pair.first)
            earlier = [each.stage for each in anchors if each.stage and each.time_ns < time_ns]
            if pair in announced or not (earlier or self._is_out()):
                clearing = any(self._may_be_cleared(stage, time_ns) for stage in earlier)
                anchors.append(_Anchor(time_ns, None, pair, clearing))
        if not (anchors or pairs or self._is_out() or self._is_dead()):
            anchors.append(_Anchor(min(map(self._time_ns, self._members))))
        return sorted(anchors, key=lambda anchor: anchor.time_ns)

    def _may_be_cleared(self, stage: Stage, time_ns: int) -> bool:
        """A wave that comes sooner than any breaker can open is a fault's own."""
        assert self.survey
        soonest_ns = self.survey.course.time_ns(stage.start + LEAST_LASTING)
        return stage.breaker is not None or time_ns >= soonest_ns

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

    def _part(self, anchors: Sequence[_Anchor], number: int, members: list[Member]) -> Part:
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

        cycles, open_poles = None, self._before.poles
        if survey:
            start = self._start(anchor)
            stop = self._start(anchors[number + 1]) if anchor is not anchors[-1] else None
            cycles, open_poles = survey.cycles(stage, start, stop), survey.open_poles(start)
            if contradiction := survey.course.contradiction:
                # A terminal whose clock is early can make the fault's own wave seem a later one.
                crossings, anchor = [], replace(anchor, clearing=False)
                notes.append(contradiction)
            # A fault that evolves has no report of its own, so it names those that show it.
            members = members or self._showing(start)
            operation = None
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
        if operation and not any(
            each.strength > Strength.WEAK and not each.may_be_from(line, operation.terminal)
            for each in crossings
        ):
            flags, crossings, notes = [None] * len(flags), [], []
        seen: Sequence[Arrival | Measurement]
        seen = [flag.arrival for flag in flags if flag] or [each for each in measured if each]
        time_ns = min(seen, key=clock_has_failed).time_ns if seen else anchor.time_ns
        if pair and not any(clock_has_failed(each.arrival) for each in pair.flags):
            time_ns = min(
                f.time_ns - self._clocks_ns[line.terminals.index(f.terminal)] for f in pair.flags
            )
        disturbance = Disturbance(
            line=line,
            settings=self._settings,
            time_ns=time_ns,
            arrivals=tuple(flag.arrival if flag else None for flag in flags),
            crossings=tuple(crossings),
            measured=tuple(measured),
            cycles=cycles,
            operation=operation,
            clearing=anchor.clearing and not _began_on_a_live_line(line, cycles, crossings),
            rewired=rewired,
            notes=tuple(notes),
        )
        wave_ids = (
            *(flag.id if flag else "" for flag in flags),
            *(str(each.strength) for each in crossings),
        )
        return Part(disturbance, tuple(members), pair, wave_ids, open_poles)


def _is_its_trip(fault: Part, later: Part) -> bool:
    """Voltages alone show no poles, so there a trip and the dead line's ringing are stages too."""
    own, cycles = fault.disturbance, fault.disturbance.cycles
    if not cycles or cycles.course.has(AMPERES) or own.ending != "tripped":
        return False
    return later.disturbance.time_ns - own.time_ns < 1e9 * LEAST_DEAD_S


def _began_on_a_live_line(line: Line, cycles: Cycles | None, crossings: Sequence[Crossing]) -> bool:
    """No breaker sends a wave from between the terminals, but a fault that spreads does."""
    if not (cycles and cycles.course.has(AMPERES) and crossings):
        return False
    if cycles.was_open[cycles.course.has(AMPERES)].any(axis=1).all():
        return False  # a secondary arc that goes out sends one too
    if all(each.passes_through is False for each in crossings):
        return True  # a breaker's current wave leaves at the other ends
    ends = range(len(line.terminals))
    return not any(all(each.may_be_from(line, end) for each in crossings) for end in ends)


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
