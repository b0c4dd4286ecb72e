"""A distance from echoes alone: from one end, or from two that share no clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors import Echo, Trace
from locator.event import Candidate, Estimate
from locator.lattice import Place, Ranking, echo_doubt, priors, rank, stretches_of
from locator.line import Line
from locator.two_ended import SIGMAS
from locator.views import CLEAN, CLEAR_RATIO, MATCHED, SEEN, View, timing_ns

ONE_ENDED, UNSYNCHRONISED = "one_ended", "unsynchronised"
# The second-best place must score no more than this share of the best.
RIVAL = 0.7
# An echo that is alone must stand this far above the noise, and above all that is unexplained.
LONE_RATIO, LONE_LEAD = 4.5, 1.3
# At a coarser scale than this, echoes run together.
LONE_SCALE_NS = 10_000.0
# With no calibration: what a terminal holds an echo up by, and what wear adds to its delay.
HELD_UP_NS, WEAR = 1_000.0, 0.001
# How far ringing or noise can move an echo that no calibration has measured.
RINGING_NS = 5_000.0


@dataclass(frozen=True, slots=True)
class Sighting:
    """An echo that is taken for t₃ (near) or t₄."""

    view: View
    near: bool
    trace: Trace
    echo: Echo

    @property
    def ratio(self) -> float:
        return abs(self.echo.size) / self.echo.noise

    def due_ns(self, distance_km: float) -> float:
        own_km = self.view.along(distance_km)
        return self.view.near_ns(own_km) if self.near else self.view.far_ns(own_km)


@dataclass(frozen=True, slots=True)
class Finding:
    ranking: Ranking
    candidates: tuple[Candidate, ...] = ()
    sightings: tuple[Sighting, ...] = ()
    """Of the best candidate."""
    estimate: Estimate | None = None
    doubt: str | None = None
    """Why the estimate is not to be relied on, if there is a reason."""


def find(line: Line, views: Sequence[View]) -> Finding:
    ranking = rank(line, views)
    seen = [(place, found) for place in ranking.places if (found := sight(views, place))]
    if not seen:
        return Finding(ranking, doubt="no echo of the wave was found")
    estimates = [estimate(line, found, place.distance_km) for place, found in seen]
    top = seen[0][0].score
    candidates = tuple(
        Candidate(found.distance_km, round(place.score / top, 3))
        for (place, _), found in zip(seen, estimates, strict=True)
    )
    doubt = _doubt(line, views, *seen[0])
    if len(candidates) > 1 and candidates[1].score > RIVAL:
        doubt = "the echoes fit more than one place"
    return Finding(ranking, candidates, seen[0][1], estimates[0], doubt)


def sight(views: Sequence[View], place: Place) -> tuple[Sighting, ...]:
    found = []
    for view in views:
        own_km = view.along(place.distance_km)
        near = (True, view.near_ns(own_km), -place.signs[view.end])
        far = (False, view.far_ns(own_km), place.signs[1 - view.end])
        own = [
            Sighting(view, is_near, *match)
            for is_near, due_ns, sign in (near, far)
            if (match := view.match(due_ns * place.stretch, sign))
        ]
        found += own[:1] if len(own) == 2 and own[0].echo is own[1].echo else own
    # Among many echoes, noise offers one at about any delay. It must not pull on a clear one.
    return tuple([s for s in found if _clearest(s) >= CLEAR_RATIO] or found)


def estimate(line: Line, sightings: Sequence[Sighting], distance_km: float) -> Estimate:
    """Least squares, with the errors that all echoes share: the speed and the terminals' delay."""
    calibrated = line.velocity.echo
    delays = np.array([s.echo.delay_ns for s in sightings])
    own = np.array([timing_ns(s.trace, s.echo) for s in sightings]) ** 2
    scales = np.array([s.trace.scale_ns for s in sightings])
    finest = np.array([min(t.scale_ns for t in s.view.traces) for s in sightings])
    if calibrated:
        # A calibration is made at the finest scale, and a coarser one sees more of the wear.
        own += calibrated.scatter_ns**2 + (scales > finest) * (WEAR * delays) ** 2
        shared = 0.0
    else:
        ringing = [min(1.0, s.trace.noise / CLEAN) * RINGING_NS for s in sightings]
        own += (scales / 3) ** 2 + (WEAR * delays) ** 2 + np.square(ringing)
        shared = max(HELD_UP_NS, *(s.view.arrival.rise_ns for s in sightings), *(scales / 2)) ** 2
    own += [_crowded(s, distance_km) * (s.trace.scale_ns / 2) ** 2 for s in sightings]
    speed = (echo_doubt(line) / SIGMAS) ** 2 * np.outer(delays, delays)
    inverse = np.linalg.inv(np.diag(own) + speed + shared)
    for _ in range(2):
        due = np.array([s.due_ns(distance_km) for s in sightings])
        slopes = np.array([s.due_ns(distance_km + 1) for s in sightings]) - due
        variance = 1 / float(slopes @ inverse @ slopes)
        distance_km += variance * float(slopes @ inverse @ (delays - due))
    misses = delays - [s.due_ns(distance_km) for s in sightings]
    # Echoes that disagree by more than they should are each less sure than they seem.
    variance *= max(1.0, float(misses @ inverse @ misses) / (2 * len(sightings)))
    ends = {s.view.end for s in sightings}
    return Estimate(
        method=ONE_ENDED if len(ends) == 1 else UNSYNCHRONISED,
        distance_km=round(min(max(distance_km, 0.0), line.length_km), 4),
        uncertainty_km=round(SIGMAS * math.sqrt(variance), 4),
        quantity=sightings[0].trace.quantity,
        mode=sightings[0].trace.mode,
        terminal=line.terminals[ends.pop()] if len(ends) == 1 else None,
    )


def _crowded(sighting: Sighting, distance_km: float) -> bool:
    """Whether the other echo, or a repeat of it, comes so near as to pull on this one."""
    other_ns = max(1.0, replace(sighting, near=not sighting.near).due_ns(distance_km))
    repeats = max(1, round(sighting.echo.delay_ns / other_ns))
    return repeats <= 3 and abs(sighting.echo.delay_ns - repeats * other_ns) < 6 * sighting.trace.scale_ns


def _doubt(
    line: Line, views: Sequence[View], place: Place, sightings: Sequence[Sighting]
) -> str | None:
    if all(view.arrival.traced_ns < 2 * line.transit_ns() for view in views):
        return "the samples end before a wave can cross the line and come back"
    likely = priors(line, views)
    if any(weight == MATCHED for _, weight in likely):
        return "a terminal reflects too little for its echoes to be told apart"
    clear = [s for s in sightings if _clearest(s) >= CLEAR_RATIO]
    # Every wave that crosses the line comes back after a round trip, wherever the fault is.
    slack_ns = 2 * line.transit_ns() * (stretches_of(line, views)[-1] - 1)
    telling = [
        s
        for s in clear
        if s.echo.delay_ns < 2 * line.transit_ns() - slack_ns - 4 * s.trace.scale_ns
    ]
    repeated = any(s.view.match(2 * s.echo.delay_ns, 1 if s.near else -1) for s in telling)
    if len(telling) > 1 or (len(clear) > 1 and repeated):
        return None
    lone = max(telling or sightings, key=_clearest)
    reflecting = lone.view.end if lone.near else 1 - lone.view.end
    if (
        not telling
        or _clearest(lone) < LONE_RATIO
        or lone.trace.scale_ns > LONE_SCALE_NS
        or any(weight > SEEN for _, weight in (likely[lone.view.end], likely[reflecting]))
        or place.signs[reflecting] != likely[reflecting][0]
    ):
        return "only one echo fits, and it could be from the fault or from the far end"
    return _unexplained(line, lone)


def _clearest(sighting: Sighting) -> float:
    """Its ratio to the noise in whichever trace shows it best."""
    return max(
        abs(echo.size) / echo.noise
        for trace in sighting.view.traces
        for echo in trace.echoes
        if echo.size * sighting.echo.size > 0
        and abs(echo.delay_ns - sighting.echo.delay_ns) <= 2 * trace.scale_ns
    )


def _unexplained(line: Line, lone: Sighting) -> str | None:
    """One echo is enough only if it and its repeats are all there is."""
    view, size, delay_ns = lone.view, abs(lone.echo.size), lone.echo.delay_ns
    reason = "only one echo fits, and it may be from another line"
    if view.behind > size / 4:
        return reason
    round_trip_ns = view.near_ns(line.length_km / 2) + view.far_ns(line.length_km / 2)
    for echo in lone.trace.echoes:
        slack_ns = 4 * lone.trace.scale_ns + 0.005 * echo.delay_ns
        repeats = round(echo.delay_ns / delay_ns)
        if (
            abs(echo.size) < LONE_RATIO * echo.noise
            or abs(echo.delay_ns - repeats * delay_ns) < slack_ns
        ):
            continue
        if abs(echo.delay_ns - round_trip_ns) < slack_ns + echo_doubt(line) * round_trip_ns:
            # The far end answered, so the fault lets waves through, and t₄ should have shown.
            if lone.near and abs(echo.size) > size / 10:
                return "only one echo fits, as it would for a fault beyond the far end"
        elif abs(echo.size) * (LONE_LEAD if echo.delay_ns > delay_ns else 10) > size:
            return reason
    return None
