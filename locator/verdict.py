"""Brings the methods together into one event.

Two synchronised ends decide, and the echoes check them. Where an end is silent or the clocks
cannot be compared, the echoes decide. The published formulas are listed beside the result,
which the measurements then review.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors import Arrival
from locator.echoes import earth_mode, published, speed
from locator.echoes.finding import SUPPORT, Finder, Finding
from locator.echoes.reflections import ONE_ENDED, UNSYNCHRONISED
from locator.echoes.views import View
from locator.event import Estimate, FaultEvent
from locator.fronts.direction import came_from_behind
from locator.fronts.lags import Lag, clock_has_failed
from locator.fronts.pairing import Pair
from locator.fronts.two_ended import LOWEST_RATE_HZ, METHOD, judge
from locator.line import Line
from locator.measured.classifiers import Measured
from locator.measured.impedance import METHODS as IMPEDANCE
from locator.measured.review import reviewed
from locator.outcomes import external, located, undetermined, warned
from locator.settings import LocatorSettings

# A wave this far over its threshold began at a front, and not somewhere up a slope.
CLEAR_DB = 20.0

Ends = Sequence[Arrival | None]


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the waves come to. It is slow to work out, and holds while measurements come in."""

    event: FaultEvent
    clear: bool
    rivals: Sequence[Estimate]
    flagged: tuple[bool, ...]

    def completed(self, line: Line, settings: LocatorSettings, measured: Measured) -> FaultEvent:
        event = reviewed(line, settings, self.event, measured, self.clear, self.rivals)
        due = [m for m, flagged in zip(measured, self.flagged, strict=True) if m or flagged]
        if all(due):
            whole = all(m and m.after for m in due)
            event = replace(event, evidence="phasors" if whole else "first_waves")
        return event if event.status == "external" else _chosen(line, settings, event)


def of_pair(line: Line, settings: LocatorSettings, pair: Pair) -> Verdict:
    """Both ends saw one wave."""
    ends = (pair.first.arrival, pair.second.arrival)
    event, lag = judge(line, *ends, pair.offset_ns, settings.clock_uncertainty_ns)
    return _verdict(line, settings, event, ends, lag)


def of_ends(
    line: Line, settings: LocatorSettings, ends: Ends, time_ns: int, reasons: Sequence[str]
) -> Verdict:
    """The ends' times cannot be compared, for these reasons, or not both have a wave."""
    event = FaultEvent(
        line=line.name, time_ns=time_ns, status="undetermined", warnings=tuple(reasons)
    )
    return _verdict(line, settings, event, ends, None)


def _verdict(
    line: Line, settings: LocatorSettings, event: FaultEvent, ends: Ends, lag: Lag | None
) -> Verdict:
    rivals: Sequence[Estimate] = ()
    if event.status != "external":
        event, rivals = _add_echoes(line, settings, event, ends, lag)
    clear = all(end.over_threshold_db >= CLEAR_DB for end in ends if end)
    return Verdict(event, clear, rivals, tuple(map(bool, ends)))


def _views(line: Line, ends: Ends) -> list[View]:
    return [
        Finder.of(line).view(end, arrival)
        for end, arrival in enumerate(ends)
        if arrival and arrival.traces and arrival.rate_hz >= LOWEST_RATE_HZ
        # After a gap, what it took for the first front may itself be an echo.
        if arrival.since_gap_ns is None or arrival.since_gap_ns >= 2.1 * line.transit_ns()
    ]


def _add_echoes(
    line: Line, settings: LocatorSettings, event: FaultEvent, ends: Ends, lag: Lag | None
) -> tuple[FaultEvent, Sequence[Estimate]]:
    """The event, and the places that the echoes leave open."""
    views = _views(line, ends)
    if not views:
        return event, ()
    behind = [view for view in views if came_from_behind(view.arrival)] if lag is None else []
    if behind:
        name = line.terminals[behind[0].end]
        reason = f"the wave seems to come from behind {name}, if currents count into the line"
        if behind[0].clean:
            return external(event, ONE_ENDED, reason), ()
        return undetermined(event, reason), ()
    if settings.reflections == "largest":
        listed = [
            e for v in views for e in published.estimates(line, published.by_largest(line, v), lag)
        ]
        return replace(event, estimates=(*event.estimates, *listed)), ()

    singles, joint = Finder.of(line).find(views)
    sound = [finding for finding in singles if finding.estimate and not finding.doubt]
    listed = [finding.estimate for finding in sound if finding.estimate]
    if joint.estimate and not joint.doubt and joint.estimate.method == UNSYNCHRONISED:
        listed.insert(0, joint.estimate)
    for view, single in zip(views, singles, strict=True):
        source = single if joint.doubt else joint
        own = [s for s in source.sightings if s.view is view and not source.doubt]
        listed += published.estimates(line, own, lag)
    listed += filter(None, (earth_mode.estimate(line, v.end, v.arrival) for v in views))
    event = replace(event, estimates=(*event.estimates, *listed), candidates=joint.candidates)
    if event.status == "located":
        event = _cross_checked(line, event, joint, len(sound))
        if lag and event.method == METHOD and settings.method == "auto":
            event = _with_echo_speed(line, event, views, lag)
    elif lag is None:
        event = _by_echoes(line, event, joint)
    return event, joint.rivals


def _with_echo_speed(line: Line, event: FaultEvent, views: list[View], lag: Lag) -> FaultEvent:
    assert event.uncertainty_km is not None
    two_ended = replace(event.estimates[0], uncertainty_km=event.uncertainty_km)
    if (found := speed.estimate(line, views, lag, two_ended)) is None:
        return event
    event = replace(event, estimates=(*event.estimates, found))
    apart_km = abs(found.distance_km - two_ended.distance_km)
    if apart_km > found.uncertainty_km:
        return located(line, event, found)
    # The echoes bear the speed out, so the first fronts' sharper distance stands.
    return replace(event, uncertainty_km=round(found.uncertainty_km + apart_km, 4))


def _by_echoes(line: Line, event: FaultEvent, finding: Finding) -> FaultEvent:
    if finding.doubt or not finding.estimate:
        return undetermined(event, finding.doubt or "")
    view = min(
        (s.view for s in finding.sightings), key=lambda v: (clock_has_failed(v.arrival), v.end)
    )
    travel_ns = line.travel_ns(view.along(finding.estimate.distance_km)) + line.delays_ns[view.end]
    return located(
        line, replace(event, time_ns=view.arrival.time_ns - round(travel_ns)), finding.estimate
    )


def _cross_checked(line: Line, event: FaultEvent, joint: Finding, sound_ends: int) -> FaultEvent:
    """A clock that is wrong and does not know it shows only here."""
    assert event.distance_km is not None and event.uncertainty_km is not None
    if joint.doubt or not joint.estimate:
        return event
    apart_km = abs(joint.estimate.distance_km - event.distance_km)
    blur_km = min(s.trace.scale_ns for s in joint.sightings) * line.km_per_ns()
    if apart_km <= 1.5 * (event.uncertainty_km + joint.estimate.uncertainty_km) + blur_km:
        return event
    ranking = joint.ranking
    there = (
        np.abs(ranking.distances_km - event.distance_km)
        <= event.uncertainty_km + ranking.distances_km[1]
    )
    same_echoes = apart_km < 0.01 * line.length_km
    if not same_echoes and ranking.scores[there].max(initial=0) >= SUPPORT * ranking.scores.max():
        return event
    if sound_ends == 2 and joint.estimate.method == UNSYNCHRONISED:
        reason = (
            f"the first waves and both ends' echoes disagree by {apart_km:.3g} km, "
            f"as if a clock were out by {apart_km / line.km_per_ns() / 1e3:.0f} µs"
        )
        return _by_echoes(line, warned(event, reason), joint)
    reason = f"the echoes point to a place {apart_km:.3g} km away: check the clocks"
    return warned(event, reason)


def _chosen(line: Line, settings: LocatorSettings, event: FaultEvent) -> FaultEvent:
    """The method that the settings name decides, and nothing stands in for it."""
    if settings.method == "auto" or settings.method == event.method == METHOD:
        return event
    named = [e for e in event.estimates if e.method == settings.method != METHOD]
    if not named:
        return undetermined(event, f"{settings.method} gives no distance")
    if line.impedance and line.impedance.series_compensated and settings.method in IMPEDANCE:
        event = warned(event, f"a series capacitor misleads {settings.method}")
    return located(line, event, named[0])
