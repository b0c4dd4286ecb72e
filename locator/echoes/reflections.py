"""Takes echoes for the reflections of a fault, and works out its distance from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors import Echo, Trace
from locator.echoes.lattice import Place, echo_doubt
from locator.echoes.views import CLEAN, CLEAR_RATIO, HELD_UP_NS, WEAR, View, timing_ns
from locator.event import Estimate
from locator.fronts.lags import SIGMAS, THREE_SIGMAS
from locator.line import Line
from locator.methods import ONE_ENDED, UNSYNCHRONISED
from locator.velocity import LIGHT_KM_PER_S

# How far ringing or noise can move an echo that no calibration has measured.
RINGING_NS = 5_000.0


@dataclass(frozen=True)
class Sighting:
    """An echo that is taken for t₃ (near) or t₄."""

    view: View
    near: bool
    trace: Trace
    echo: Echo

    @property
    def ratio(self) -> float:
        return abs(self.echo.size) / self.echo.noise

    @property
    def clearest(self) -> float:
        """Its ratio to the noise in whichever trace shows it best."""
        return max(abs(echo.size) / echo.noise for _, echo in self.twins)

    def rivals(self, among: Sequence["Sighting"]) -> int:
        """How many other echoes of its sign and about its size could have fallen here by chance.

        Those that are taken for the same fault's are no rivals.
        """
        taken = [echo for s in (self, *among) for _, echo in s.twins]
        return min(
            sum(other.size / echo.size > 0.7 and other not in taken for other in trace.echoes)
            for trace, echo in self.twins
        )

    @cached_property
    def twins(self) -> list[tuple[Trace, Echo]]:
        return self.view.matches(self.echo.delay_ns, self.echo.size)

    def due_ns(self, distance_km: float) -> float:
        own_km = self.view.along(distance_km)
        return self.view.near_ns(own_km) if self.near else self.view.far_ns(own_km)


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
        if len(own) == 2 and _are_one_wave(*own):
            own = [own[0] if own[0].echo is own[1].echo else max(own, key=lambda s: s.ratio)]
        found += own
    # Among many echoes, noise offers one at about any delay. It must not pull on a clear one.
    return tuple([s for s in found if s.clearest >= CLEAR_RATIO] or found)


def _are_one_wave(one: Sighting, other: Sighting) -> bool:
    """Near the middle of the line, one wave's lobes or traces can pass for both t₃ and t₄."""
    scale_ns = max(one.trace.scale_ns, other.trace.scale_ns)
    return abs(one.echo.delay_ns - other.echo.delay_ns) < 2 * scale_ns


def uneven_km(line: Line, distance_km: float, transit_ns: float) -> float:
    """How far out a distance can be that takes one measured speed for the whole line.

    What a wave loses against light is mostly sag and slope, which no line has evenly. A share e of
    the time, lost wholly on one side of the fault, moves it by e·d·(L − d)/L.
    """
    lost = 1 - 1e9 * line.length_km / LIGHT_KM_PER_S / transit_ns
    share = min(max(lost, 0.0), THREE_SIGMAS * line.velocity.doubt())
    return share * distance_km * (1 - distance_km / line.length_km)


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
    if not calibrated:
        # In a crowd of echoes the weaker may fit by chance, and then the strongest stands alone.
        by_size = sorted(sightings, key=lambda s: abs(s.echo.size))
        weakest, strongest = by_size[0], by_size[-1]
        n = sightings.index(strongest)
        variance += min(1.0, weakest.rivals(()) / 3) * (misses[n] / slopes[n] / SIGMAS) ** 2
        if slopes.min() < 0 < slopes.max():
            transit_ns = (delays[slopes > 0].mean() + delays[slopes < 0].mean()) / 2
            variance += (uneven_km(line, distance_km, transit_ns) / SIGMAS) ** 2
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
    other = Sighting(sighting.view, not sighting.near, sighting.trace, sighting.echo)
    other_ns = max(1.0, other.due_ns(distance_km))
    repeats = max(1, round(sighting.echo.delay_ns / other_ns))
    return (
        repeats <= 3
        and abs(sighting.echo.delay_ns - repeats * other_ns) < 6 * sighting.trace.scale_ns
    )
