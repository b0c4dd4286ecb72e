"""Holds the places that the lattice offers against the earth mode and the echoes' polarities.

The lattice alone cannot tell a place from its mirror image, at L − d, unless the terminals' signs
are known. Nor can it tell a fault close to a terminal from what follows any front there.
"""

from collections.abc import Sequence

from detectors.echoes import TEMPLATE_SCALES
from locator.echoes import earth_mode
from locator.echoes.lattice import Place, is_round_trip
from locator.echoes.reflections import Sighting
from locator.echoes.views import CLEAR_RATIO, RINGS_FOR_NS, View
from locator.reasons import Reason, reason

# A place that something speaks against keeps this share of its score.
OBJECTED = 0.3

Seen = tuple[Place, tuple[Sighting, ...]]


def objections(views: Sequence[View], seen: Sequence[Seen], earthed: bool) -> list[Reason | None]:
    """Give for each place the reason why the fault is unlikely to be there, or None."""
    paired = any(_is_paired(sightings) for _, sightings in seen)
    found: list[Reason | None] = []
    for place, sightings in seen:
        own = telling(sightings)
        apart = earth_mode.rules_out(views[0].line, [v.arrival for v in views], place.distance_km)
        if earthed and (apart or any(_out_of_reach(v, place) for v in views)):
            found.append(reason("earth_mode_disagrees"))
        elif any(repeat_of(s, sightings) < 0 for s in own):
            found.append(reason("echo_polarity"))
        elif own and all(map(_is_in_wake, own)) and (paired or not any(map(_has_train, own))):
            found.append(reason("echo_in_wake"))
        else:
            found.append(None)
    return found


def telling(sightings: Sequence[Sighting]) -> list[Sighting]:
    """The clear ones, but for the round trip, which comes wherever the fault is."""
    return [
        s
        for s in sightings
        if s.clearest >= CLEAR_RATIO and not is_round_trip(s.view, s.trace, s.echo.delay_ns)
    ]


def repeat_of(sighting: Sighting, sightings: Sequence[Sighting]) -> int:
    """1 if the echo clearly comes again as its kind should, −1 if as the other kind, or else 0.

    Whatever the terminals, t₃ comes again upright and t₄ inverted.
    """
    view, votes = sighting.view, set()
    for trace, first in sighting.twins:
        due_ns, lobes_ns = 2 * first.delay_ns, 2 * TEMPLATE_SCALES * trace.scale_ns
        if is_round_trip(view, trace, due_ns) or any(
            s.view is view and s is not sighting and abs(s.echo.delay_ns - due_ns) < lobes_ns
            for s in sightings
        ):
            return 0
        # A side lobe has the other sign, so only the largest peak counts, and only if on time.
        reach_ns = min(lobes_ns, first.delay_ns / 4)
        near = [echo for echo in trace.echoes if abs(echo.delay_ns - due_ns) <= reach_ns]
        again = max(near, key=lambda echo: abs(echo.size), default=None)
        if (
            again
            and abs(again.delay_ns - due_ns) < trace.scale_ns
            and CLEAR_RATIO * again.noise <= abs(again.size) < abs(first.size)
        ):
            votes.add(1 if (again.size > 0) == sighting.near else -1)
    return votes.pop() if len(votes) == 1 else 0


def _out_of_reach(view: View, place: Place) -> bool:
    reach = earth_mode.reach_km(view.line, view.arrival)
    return reach is not None and not reach[0] <= view.along(place.distance_km) <= reach[1]


def _is_in_wake(sighting: Sighting) -> bool:
    return sighting.echo.delay_ns < sighting.view.wake_ns(sighting.view.line.length_km)


def _is_paired(sightings: Sequence[Sighting]) -> bool:
    own = telling(sightings)
    return len(own) > 1 and not all(map(_is_in_wake, own))


def _has_train(sighting: Sighting) -> bool:
    """Whether it comes a second and a third time, as it does between a terminal and a fault."""
    delay_ns, sign = sighting.echo.delay_ns, 1 if sighting.echo.size > 0 else -1
    # Ringing is a train too, and one conductor has no earth mode of its own to tell them apart.
    if delay_ns < RINGS_FOR_NS and sighting.trace.mode == "single":
        return False
    second = 1 if sighting.near else -1
    return all(sighting.view.matches(n * delay_ns, s) for n, s in ((2, second), (3, sign)))
