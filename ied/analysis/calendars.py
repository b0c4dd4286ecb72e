"""Puts records on one time scale, across GPS roll-overs, leap seconds and unstated time zones."""

import bisect
import time
from collections.abc import Sequence
from typing import NamedTuple

from locator.association.clocks import SECOND_NS, WIDEST_ZONES_NS
from sim_sources import Record
from sim_sources.records.outline import Outline

# GPS counts weeks in ten bits, so an old receiver's date goes back by this much.
ROLLOVER_NS = 1024 * 7 * 86_400 * SECOND_NS
# Every time zone is a multiple of this from UTC.
QUARTER_NS = 900 * SECOND_NS
# Records that start later than this after a leap second share no fault with one that starts in it.
AFTER_LEAP_NS = 60 * SECOND_NS


class Start(NamedTuple):
    time_ns: int
    dated: bool
    utc_offset_ns: int | None
    in_leap_second: bool

    @classmethod
    def of(cls, made: Record | Outline) -> "Start":
        return cls(made.start_ns, made.dated, made.utc_offset_ns, made.in_leap_second)


def rolled_back_ns(starts: Sequence[Start]) -> list[int]:
    """For each, how far its date is behind another's for no reason but a roll-over."""
    times_ns = sorted(each.time_ns for each in starts if each.dated)
    # A receiver can also jump forward, which only the present shows.
    future_ns = time.time_ns() + ROLLOVER_NS // 2

    def has_another_at(time_ns: int) -> bool:
        n = bisect.bisect_left(times_ns, time_ns - WIDEST_ZONES_NS)
        return n < len(times_ns) and times_ns[n] <= time_ns + WIDEST_ZONES_NS

    def behind_ns(own_ns: int) -> int:
        steps_ns = (n * ROLLOVER_NS for n in (2, 1, 0, -1))
        fitting = (ns for ns in steps_ns if own_ns + ns < future_ns and has_another_at(own_ns + ns))
        return next(fitting, 0)

    return [behind_ns(each.time_ns) if each.dated else 0 for each in starts]


def leapt_ns(starts: Sequence[Start]) -> list[int]:
    """A second for each that starts just after a leap second in which another starts."""
    leaps_ns = {each.time_ns // SECOND_NS * SECOND_NS for each in starts if each.in_leap_second}

    def follows(own: Start, leap_ns: int) -> bool:
        after_ns = own.time_ns - leap_ns
        return abs(after_ns) < WIDEST_ZONES_NS and after_ns % QUARTER_NS < AFTER_LEAP_NS

    return [
        SECOND_NS * (not each.in_leap_second and any(follows(each, ns) for ns in leaps_ns))
        for each in starts
    ]


def corrections(starts: Sequence[Start]) -> list[tuple[int, str]]:
    """What to add to the times of each record of one disturbance, and any warning about that."""
    weeks_ns = rolled_back_ns(starts)
    starts = [s._replace(time_ns=s.time_ns + ns) for s, ns in zip(starts, weeks_ns, strict=True)]
    zoned = next((each for each in starts if each.dated and each.utc_offset_ns is not None), None)
    found = []
    for own, rolled_ns, leap_ns in zip(starts, weeks_ns, leapt_ns(starts), strict=True):
        zone_ns, words = 0, ""
        # A record that states no zone takes its hour from one that does.
        if zoned and own.dated and own.utc_offset_ns is None:
            zone_ns = round((zoned.time_ns - own.time_ns) / QUARTER_NS) * QUARTER_NS
            zone_ns *= abs(zone_ns) <= WIDEST_ZONES_NS
            if zone_ns not in (0, -(zoned.utc_offset_ns or 0)):
                words = f"states no time zone, and is taken to be {-zone_ns / 3.6e12:+g} h from UTC"
        if rolled_ns:
            weeks = 1024 * abs(rolled_ns) // ROLLOVER_NS
            words = f"its date is {weeks} weeks out, as after a GPS roll-over, and was corrected"
        found.append((rolled_ns + zone_ns + leap_ns, words))
    return found
