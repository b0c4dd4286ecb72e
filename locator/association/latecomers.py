"""What a terminal reports when its samples come back in the middle of a disturbance.

It takes the fault for the steady state. So it flags the fault's reflections as a first wave, and
reports the fault's end as a new onset, with every change measured from the wrong level.
"""

from collections.abc import Sequence

from locator.association.onsets import Member
from locator.event import Flag, Report
from locator.fronts.crossing import unusable
from locator.fronts.pairing import Pair, same_onset_ns
from locator.line import Line

# A terminal needs two cycles of the steady state, at 50 Hz, to measure a change from.
STEADY_NS = 40_000_000
# Two reports of one run of samples agree this well on when it began.
SAME_RUN_NS = 100_000


def latecomers(
    line: Line, members: Sequence[Member], pairs: Sequence[Pair], clocks_ns: Sequence[int]
) -> list[Member]:
    """Return the members that show only an earlier member's disturbance.

    A well timed wave is a new one.
    """
    resumed = [(m, m.time_ns - ns) for m in members if (ns := _since_gap_ns(m)) is not None]
    if not resumed:
        return []
    ahead_ns = dict(zip(line.terminals, clocks_ns, strict=True))
    first_ns = min(m.time_ns - ahead_ns[m.terminal] for m in members)
    # One that reported the steady state before it lost samples goes on measuring from that.
    steady = {
        m.terminal
        for m, resumed_ns in resumed
        if isinstance(m, Report) and resumed_ns - ahead_ns[m.terminal] < first_ns - STEADY_NS
    }
    steady |= {m.terminal for m in members if isinstance(m, Report) and _since_gap_ns(m) is None}
    waves_ns = [pair.time_ns for pair in pairs if _is_timed(line, pair)]
    near_ns, late, runs = same_onset_ns(line), [], list[tuple[str, int]]()
    for member, resumed_ns in sorted(resumed, key=lambda each: each[0].time_ns):
        time_ns, began_ns = (ns - ahead_ns[member.terminal] for ns in (member.time_ns, resumed_ns))
        if began_ns < first_ns - STEADY_NS or member.terminal in steady:
            continue
        if isinstance(member, Report) and member.measurement.continues:
            own = (ns for terminal, ns in runs if terminal == member.terminal)
            is_late = not any(abs(ns - resumed_ns) < SAME_RUN_NS for ns in own)
        else:
            missed = began_ns > first_ns + line.transit_ns()
            later = time_ns > first_ns + near_ns
            is_wave = any(abs(time_ns - ns) <= near_ns and began_ns < ns for ns in waves_ns)
            is_late = (missed or later) and not is_wave
        if is_late and time_ns > first_ns:
            late.append(member)
        else:
            runs.append((member.terminal, resumed_ns))
    return late


def _since_gap_ns(member: Member) -> int | None:
    return (member.arrival if isinstance(member, Flag) else member.measurement).since_gap_ns


def _is_timed(line: Line, pair: Pair) -> bool:
    way = line.way(*pair.ends(line))
    return not unusable(way, pair.first.arrival, pair.second.arrival, pair.count.lag_ns)
