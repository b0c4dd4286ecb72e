"""Whether what two ends saw at different times is one happening, seen by clocks that disagree."""

from collections.abc import Sequence

from locator.echoes.finding import Finder
from locator.event import Flag, Report
from locator.fronts.lags import clock_deviation_ns
from locator.fronts.pairing import same_onset_ns, strongest_at_each_end
from locator.line import Line
from locator.measured.survey import Outage
from locator.methods import UNSYNCHRONISED
from locator.settings import LocatorSettings
from locator.splitting import Member, Splitter


def one_happening(
    line: Line, settings: LocatorSettings, members: Sequence[Member], clocks_ns: Sequence[int]
) -> bool:
    """Clocks that claim to be good are believed, unless both ends show the same fault.

    `clocks_ns` is how far each terminal's clock is known to be ahead.
    """
    ends = [[m for m in members if m.terminal == name] for name in line.terminals]
    first, *others = (end for end, own in enumerate(ends) if own)
    return all(
        _same(line, settings, (ends[first], ends[end]), clocks_ns[end] - clocks_ns[first])
        for end in others
    )


def _same(
    line: Line, settings: LocatorSettings, ends: Sequence[Sequence[Member]], offset_ns: int
) -> bool:
    members = [*ends[0], *ends[1]]
    apart_ns = min(abs(b.time_ns - offset_ns - a.time_ns) for a in ends[0] for b in ends[1])
    unsure_ns = max(2 * clock_deviation_ns(_clock_quality(m), 0) for m in members)
    if apart_ns <= same_onset_ns(line) + unsure_ns:
        return True
    # A fault that lasts at one end shows at the other, so a lone one is no coincidence.
    types = [_lasting(line, settings, own) for own in ends]
    if all(types) and len(set(types) - {"?"}) < 2:
        return True
    flags = strongest_at_each_end(line, [m for m in members if isinstance(m, Flag)])
    views = Finder.of(line).views([flag.arrival if flag else None for flag in flags])
    if len(views) < 2:
        return False
    singles, joint = Finder.of(line).find(views)
    if joint.doubt or not joint.estimate or joint.estimate.method != UNSYNCHRONISED:
        return False
    return all(
        abs(each.distance_km - joint.estimate.distance_km)
        <= 2 * each.uncertainty_km + 0.01 * line.length_km
        for single in singles
        if (each := single.estimate) and not single.doubt
    )


def _clock_quality(member: Member) -> int:
    return (member.measurement if isinstance(member, Report) else member.arrival).clock_quality


def _lasting(line: Line, settings: LocatorSettings, members: Sequence[Member]) -> str | None:
    """The type of one end's first lasting change, "?" if it has no type, or None for no change."""
    parts = Splitter(line, settings, members, None, Outage())
    for part in parts.parts((), ()) if parts.survey and parts.survey.stages else ():
        if part.disturbance.cycles and part.disturbance.cycles.ends:
            return part.disturbance.typed.fault_type or "?"
    return None
