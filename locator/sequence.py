"""Works out the events that one sequence amounts to. It reads nothing but its arguments."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from locator import inference
from locator.association.bursts import LONGEST_FAULT_NS
from locator.association.history import History, in_sequence, is_fault
from locator.association.latecomers import latecomers
from locator.association.ledger import Named
from locator.association.onsets import Member, Onset, name_of
from locator.association.segments import Segment, Segmenter
from locator.association.sequences import Sequence
from locator.association.trips import owner_of, with_actions
from locator.event import Action, FaultEvent, Flag
from locator.fronts.lags import clock_has_failed
from locator.line import Line
from locator.measured.breakers import LEAST_DEAD_S
from locator.reasons import Reason, reason, with_reasons
from locator.settings import LocatorSettings


class Outcome(NamedTuple):
    events: list[Named]
    history: History
    """What it leaves to the next sequence."""


def outcome_of(
    line: Line, settings: LocatorSettings, sequence: Sequence, before: History
) -> Outcome:
    """`line` is the uniform one, and `before` is what the sequence before this one left."""
    onsets = sorted(sequence.onsets, key=lambda o: (line.terminals.index(o.terminal), o.time_ns))
    clocks_ns, said = sequence.clocks_ns(line), [each.ids for each in onsets if each.ids]
    # A fault's pick-ups and trips come by the dozen, and change nothing that the inference reads.
    clocks = (clocks_ns, sequence.adrift, sequence.notes)
    read = (sequence.members(line), said, name_of(onsets[0]), clocks, before, settings)
    events, history = line.kept(
        Outcome, lambda: _judged(line, settings, sequence, onsets, before), read
    )
    return Outcome(_with_actions(line, events, onsets, clocks_ns), history)


def _judged(
    line: Line, settings: LocatorSettings, sequence: Sequence, onsets: list[Onset], before: History
) -> Outcome:
    members, clocks_ns = sequence.members(line), sequence.clocks_ns(line)
    late = _onsets_of(onsets, latecomers(line, members, sequence.pairs(line), clocks_ns))
    members = [each for each in members if not _onsets_of(late, [each])]
    events, fault, outage = list[Named](), before.fault, before.outage
    segmenter = Segmenter(line, settings, members, clocks_ns, outage) if members else None
    for segment in segmenter.segments() if segmenter else ():
        own, last = segment.disturbance, events[-1].event if events else fault
        amid = bool(last and own.time_ns - last.time_ns < 1e9 * LEAST_DEAD_S)
        own = replace(own, notes=_notes(segment, sequence), earlier=fault, amid_another=amid)
        event = in_sequence(inference.event_of(own), segment, fault)
        event = with_reasons(event, [*sequence.notes, *_unused_waves(segment)])
        held = _onsets_of(onsets, segment.members) + late * (not events)
        if amid and events and _goes_on(events[-1].event, event):
            events[-1] = _with_onsets(events[-1], held)
            continue
        # A fault that evolves has no report of its own, so it lists those that show it.
        shown = held or _onsets_of(onsets, segment.shown_by)
        event = replace(event, flag_ids=tuple(each for onset in shown for each in onset.ids))
        # The first event must have a name, since the others count on from it.
        names = tuple(map(name_of, held)) if held or events else (f"{name_of(onsets[0])}.0",)
        events.append(Named(event, names))
        fault = event if is_fault(event) else fault
    if segmenter and segmenter.survey:
        outage = segmenter.survey.outage(outage)
    return Outcome(events, History(outage, fault))


def _goes_on(fault: FaultEvent, later: FaultEvent) -> bool:
    """A fault's current steps in its own phases when the far breaker opens or a varistor fires."""
    alike = later.fault_type is not None and later.fault_type == fault.fault_type
    return alike and fault.status != "external" and _adds_no_place(fault, later)


def _adds_no_place(fault: FaultEvent, later: FaultEvent) -> bool:
    if later.distance_km is None or fault.distance_km is None:
        return later.status == "undetermined"
    near = abs(later.distance_km - fault.distance_km) <= (later.uncertainty_km or 0.0)
    return near and later.section == fault.section and later.evidence == "phasors"


def _with_onsets(named: Named, onsets: list[Onset]) -> Named:
    ids = (*named.event.flag_ids, *(each for onset in onsets for each in onset.ids))
    event = replace(named.event, flag_ids=tuple(dict.fromkeys(ids)))
    return Named(event, (*named.names, *map(name_of, onsets)))


def _onsets_of(onsets: Iterable[Onset], members: Iterable[Member]) -> list[Onset]:
    times = {(each.terminal, each.time_ns) for each in members}
    return [each for each in onsets if (each.terminal, each.time_ns) in times]


def _notes(segment: Segment, sequence: Sequence) -> tuple[Reason, ...]:
    """A clock that is adrift is treated as failed, but only its terminal can say that it has."""
    adrift = (o for o in sequence.onsets if o.ids and o.terminal in sequence.adrift)
    unsaid = {
        reason("clock_failed", terminal=o.terminal) for o in adrift if not clock_has_failed(o)
    }
    return tuple(each for each in segment.disturbance.notes if each not in unsaid)


def _unused_waves(segment: Segment) -> Iterator[Reason]:
    used = {flag.terminal: flag for flag in segment.pair.flags} if segment.pair else {}
    for flag in segment.members:
        own = used.get(flag.terminal, flag)
        if isinstance(flag, Flag) and (after_ns := flag.time_ns - own.time_ns):
            when = "later" if after_ns > 0 else "earlier"
            apart_ms = abs(after_ns) / 1e6
            yield reason("other_wave", terminal=flag.terminal, apart_ms=apart_ms, when=when)


def _with_actions(
    line: Line, events: list[Named], onsets: list[Onset], clocks_ns: list[int]
) -> list[Named]:
    """A trip that belongs to no event makes one of its own. A pick-up does not."""
    ahead_ns = dict(zip(line.terminals, clocks_ns, strict=True))
    acting = [(o.time_ns - ahead_ns[o.terminal], o) for o in onsets if o.actions]
    acting.sort(key=lambda each: each[0])
    events, times = list(events), [(event.time_ns, event.status) for event, _ in events]
    for time_ns, onset in acting:
        if (
            any(each.trips for each in onset.actions)
            and owner_of(time_ns, times, LONGEST_FAULT_NS) is None
        ):
            bare = FaultEvent(line=line.name, time_ns=time_ns, status="undetermined")
            events.append(Named(with_reasons(bare, [reason("trip_alone")]), ()))
            times.append((time_ns, bare.status))
    shares: list[list[Onset]] = [[] for _ in events]
    for time_ns, onset in acting:
        if (owner := owner_of(time_ns, times, LONGEST_FAULT_NS)) is not None:
            shares[owner].append(onset)
    return [
        Named(with_actions(event, _actions_of(own)), (*names, *_names_of_trips(own, names)))
        for (event, names), own in zip(events, shares, strict=True)
    ]


def _actions_of(onsets: Iterable[Onset]) -> list[Action]:
    return [action for onset in onsets for action in onset.actions]


def _names_of_trips(onsets: Iterable[Onset], names: tuple[str, ...]) -> Iterator[str]:
    tripping = (o for o in onsets if any(each.trips for each in o.actions))
    return (name_of(each) for each in tripping if not (each.ids and names))
