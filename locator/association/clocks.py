"""Whether two bursts at different terminals are one disturbance, though their clocks disagree.

A clock is out by some offset only if the senders' own times bear that out: the two bursts must have
been sent nearer to the same moment than to that offset apart.
"""

from typing import NamedTuple

from locator.association.bursts import Burst
from locator.association.latecomers import latecomers
from locator.association.likeness import lasting_change, same_change, same_echoes
from locator.fronts.lags import clock_deviation_ns, clock_has_failed
from locator.fronts.pairing import MOST_TRANSITS, same_onset_ns
from locator.line import Line

SECOND_NS = 10**9
# Recorders set to different time zones are a multiple of this apart, and at most the other.
ZONE_NS, WIDEST_ZONES_NS = 1_800 * SECOND_NS, 26 * 3_600 * SECOND_NS
# Where no whole seconds explain an offset, the two must also have been sent within this time.
TOGETHER_NS = 2 * SECOND_NS


class Link(NamedTuple):
    """Two bursts that may be one disturbance."""

    sent_apart_ns: int
    ahead_ns: int | None
    """How far the second's clock is ahead. None if the two seem unrelated."""
    by_onsets: bool = False
    """That offset only puts their main onsets together, so their times cannot be compared."""
    by_seconds: bool = False

    @property
    def rank(self) -> tuple[bool, bool, int]:
        """The lowest is the likeliest."""
        return self.ahead_ns is None, not self.by_seconds, self.sent_apart_ns


def zone_offset_ns(difference_ns: int) -> int:
    """The part of a difference between two clocks that time zones explain."""
    offset_ns = (difference_ns + ZONE_NS // 2) // ZONE_NS * ZONE_NS
    return offset_ns if abs(offset_ns) <= WIDEST_ZONES_NS else 0


def seconds_offset_ns(difference_ns: int) -> int:
    """The part that whole seconds explain: a time zone, leap seconds, or a wrong time message."""
    offset_ns = (difference_ns + SECOND_NS // 2) // SECOND_NS * SECOND_NS
    return offset_ns if abs(offset_ns) <= WIDEST_ZONES_NS else 0


def has_failed(burst: Burst) -> bool:
    return all(clock_has_failed(each) for each in burst.seen or burst.onsets)


def link_of(line: Line, one: Burst, other: Burst) -> Link | None:
    """Return None if the two came at different times, by the samples and by their senders."""

    def sent_apart_ns(offset_ns: int) -> int:
        return abs(offset_ns + other.lead_ns - one.lead_ns)

    def is_borne_out(offset_ns: int) -> bool:
        return sent_apart_ns(offset_ns) < abs(offset_ns) / 2

    apart_ns = other.main.time_ns - one.main.time_ns
    failed, sent_ns = has_failed(one) or has_failed(other), sent_apart_ns(apart_ns)
    if not failed and is_borne_out(seconds_ns := _whole_seconds_ns(line, one, other)):
        return Link(sent_apart_ns(seconds_ns), seconds_ns, by_seconds=True)
    zone_ns = zone_offset_ns(apart_ns) * is_borne_out(zone_offset_ns(apart_ns))
    near = other.first_ns - zone_ns <= one.end_ns and one.first_ns <= other.end_ns - zone_ns
    if not (near or (is_borne_out(apart_ns) and sent_ns <= TOGETHER_NS)):
        return None
    if near and not failed and _is_its_tail(line, one, other, zone_ns):
        return Link(sent_ns, zone_ns)
    if not (failed or _are_alike(line, one, other, zone_ns)):
        return Link(sent_ns, None)
    return (
        Link(sent_ns, zone_ns) if near and not failed else Link(sent_ns, apart_ns, by_onsets=True)
    )


def _whole_seconds_ns(line: Line, one: Burst, other: Burst) -> int:
    """The whole seconds that put their main onsets together, or two of their waves, or else 0.

    Any two onsets would fit too often, as when one end's clearing meets the other's fault.
    """
    ours, theirs = ([o.time_ns for o in each.onsets if o.flag] for each in (one, other))
    fits = [(other.main.time_ns - one.main.time_ns, same_onset_ns(line))]
    fits += ((b - a, MOST_TRANSITS * line.transit_ns()) for a in ours for b in theirs)
    wholes = ((ns, seconds_offset_ns(ns), within_ns) for ns, within_ns in fits)
    return next((whole for ns, whole, within_ns in wholes if abs(ns - whole) <= within_ns), 0)


def _is_its_tail(line: Line, one: Burst, other: Burst, ahead_ns: int) -> bool:
    """Whether one holds only the protection's actions, or came while the other's fault lasted."""
    earlier = one if one.first_ns <= other.first_ns - ahead_ns else other
    if not (one.seen and other.seen) or len(earlier.terminals) > 1:
        return True
    members = [member for each in one.seen + other.seen for member in each.members]
    clocks_ns = [ahead_ns * (name in other.terminals) for name in line.terminals]
    return lasting_change(earlier.main) is not None or bool(
        latecomers(line, members, [], clocks_ns)
    )


def _are_alike(line: Line, one: Burst, other: Burst, ahead_ns: int) -> bool:
    onsets = one.onsets + other.onsets
    gap_ns = min(abs(b.time_ns - ahead_ns - a.time_ns) for a in one.onsets for b in other.onsets)
    tolerance_ns = 2 * clock_deviation_ns(max(each.clock_quality for each in onsets), 0)
    return (
        gap_ns <= same_onset_ns(line) + tolerance_ns
        or same_change(one.main, other.main)
        or same_echoes(line, onsets)
    )
