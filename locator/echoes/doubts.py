"""Whether the echoes of the best place are those of a fault there, or could have come otherwise."""

from collections.abc import Sequence

from locator.echoes import earth_mode
from locator.echoes.lattice import Place, echo_doubt, is_round_trip, priors, stretches_of
from locator.echoes.reflections import Sighting
from locator.echoes.screening import repeat_of, telling
from locator.echoes.views import CLEAR_RATIO, GUESSED, LARGEST, MATCHED, SEEN, SET, UNKNOWN, View
from locator.fronts.lags import THREE_SIGMAS, came_from_behind
from locator.line import Line
from locator.reasons import Reason, reason

# The most that the chance may be of some echo fitting by accident. It can be higher where a second
# end bears it out, or where no neighbouring line is there to mislead.
CHANCE, CHANCE_WHEN_BACKED = 0.08, 0.3
# An echo that is alone must stand this far above the noise, and above all that is unexplained.
LONE_RATIO, LONE_LEAD = 4.5, 1.3
# At a coarser scale than this, echoes run together.
LONE_SCALE_NS = 10_000.0
# After a round trip comes a wave of about t₄'s size squared, and one of t₃'s times t₄'s. Wear and
# unlike terminals make the first up to this many times larger.
ROUND_TRIP_EXCESS = 5.0


def doubt_about(
    line: Line, views: Sequence[View], place: Place, sightings: Sequence[Sighting], earthed: bool
) -> Reason | None:
    """Why the place is not to be relied on, if there is a reason."""
    if all(view.arrival.traced_ns < 2 * line.transit_ns() for view in views):
        return reason("echoes_cut_short")
    if line.route.rings(line.velocity.km_per_s):
        return reason("cable_echoes")
    if all(view.outgrown for view in views):
        return reason("later_wave_larger")
    likely = priors(line, views)
    if any(weight == MATCHED for _, weight in likely):
        return reason("matched_terminal")
    for s in sightings:
        sign, weight = likely[s.reflecting]
        if weight == SET and place.signs[s.reflecting] != sign:
            return reason("wrong_termination", terminal=line.terminals[s.reflecting])

    backed = len({s.view.end for s in sightings}) == 2 or all(sign > 0 for sign, _ in likely)
    chance = CHANCE_WHEN_BACKED if backed else CHANCE
    most_rivals = max(0, chance / _window(line, views, place) - 1)
    clear = [
        s for s in sightings if s.clearest >= CLEAR_RATIO and s.rivals(sightings) <= most_rivals
    ]
    if not (own := telling(clear)):
        return reason("lone_echo")
    if len({s.view.end for s in own}) == 2:
        return None if line.dc or _has_a_side(views, place, own, earthed) else reason("echo_mirror")

    view, pair = own[0].view, len(own) == 2
    reach = earth_mode.reach_km(line, view.arrival) if earthed else None
    # Here each counts against the other, since two echoes of one sign are what neighbours send.
    unrivalled = pair and not any(s.rivals(()) for s in own)
    # A wave that came along the line from short of its far end is from a fault on it.
    inside = _came_along_line(view) and (unrivalled or (reach and reach[1] < line.length_km))
    if not inside and _crosses_freely(own[0], sightings):
        return reason("crosses_freely")
    mirror_km = line.length_km - view.along(place.distance_km)
    repeats = any(repeat_of(s, sightings) > 0 for s in own)
    sided = repeats or bool(reach and not reach[0] <= mirror_km <= reach[1])
    expected = all(place.signs[s.reflecting] == likely[s.reflecting][0] for s in own)
    if not pair and not (len(clear) > 1 and repeats):
        known = expected and all(likely[end][1] <= SEEN for end in (view.end, own[0].reflecting))
        return _doubt_about_lone(own[0], known or (sided and line.dc))
    if pair and sum(_size(s) for s in own) > LARGEST:
        return reason("echoes_too_large")
    if not (line.dc or expected or (repeats and unrivalled)):
        return reason("echoes_by_chance")
    # Currents alone cannot tell a bus with other lines from one with a transformer.
    by_currents = all(trace.quantity == "current" for trace in view.traces)
    if not sided and all(weight >= (GUESSED if by_currents else UNKNOWN) for _, weight in likely):
        return reason("echoes_ambiguous")
    return None


def _has_a_side(
    views: Sequence[View], place: Place, sightings: Sequence[Sighting], earthed: bool
) -> bool:
    """Both ends hear the same two delays, whichever of the two ends the fault is nearer to."""
    line = views[0].line
    likely, mirror_km = priors(line, views), line.length_km - place.distance_km
    if any(
        weight <= SEEN and place.signs[end] == sign for end, (sign, weight) in enumerate(likely)
    ):
        return True
    if earthed and earth_mode.rules_out(line, [view.arrival for view in views], mirror_km):
        return True
    return any(repeat_of(s, sightings) > 0 for s in sightings)


def _doubt_about_lone(lone: Sighting, sided: bool) -> Reason | None:
    """`sided` says that it is known whether the echo is t₃ or t₄."""
    if not sided or lone.clearest < LONE_RATIO or lone.trace.scale_ns > LONE_SCALE_NS:
        return reason("lone_echo")
    # At a bus with other lines, only clean voltages and currents tell their echoes from ours.
    neighbours = lone.view.termination()[0] < 0 and lone.view.termination()[1] != SET
    if not _stands_alone(lone) or (neighbours and not lone.view.clean):
        return reason("foreign_echo")
    return None


def _came_along_line(view: View) -> bool:
    return view.clean and came_from_behind(view.arrival) is False


def _size(sighting: Sighting) -> float:
    """The least that any trace gives it, since ringing can swell it in one."""
    return min(abs(echo.size) for _, echo in sighting.twins)


def _window(line: Line, views: Sequence[View], place: Place) -> float:
    """The share of a round trip within which any echo would have fitted as well."""
    stretches = stretches_of(line, views)
    slowest = max(place.stretch, stretches[-1] - (THREE_SIGMAS - 1) * echo_doubt(line))
    return float(slowest - stretches[0] + views[0].best.scale_ns / line.transit_ns())


def _crosses_freely(one: Sighting, sightings: Sequence[Sighting]) -> bool:
    view = one.view
    far = next((s for s in sightings if s.view is view and not s.near), None)
    trace = far.trace if far else one.trace
    there_and_back = [
        abs(echo.size)
        for echo in trace.echoes
        if abs(echo.size) >= LONE_RATIO * echo.noise
        and is_round_trip(view, trace, echo.delay_ns)
        and not any(echo is s.echo for s in sightings)
        and not _is_repeat(one, echo.delay_ns)
    ]
    near = sum(abs(s.echo.size) for s in sightings if s.view is view and s.near)
    allowed = near / 10
    if far:
        size = abs(far.echo.size)
        allowed = size * min(1.1, ROUND_TRIP_EXCESS * size + 2 * near)
    return max(there_and_back, default=0.0) > allowed


def _is_repeat(sighting: Sighting, delay_ns: float) -> bool:
    times = round(delay_ns / sighting.echo.delay_ns)
    slack_ns = 4 * sighting.trace.scale_ns + 0.005 * delay_ns
    return times <= 4 and abs(delay_ns - times * sighting.echo.delay_ns) < slack_ns


def _stands_alone(lone: Sighting) -> bool:
    """One echo is enough only if it and its repeats are about all there is."""
    size = abs(lone.echo.size)
    return lone.view.behind <= size / 4 and not any(
        abs(echo.size) * (LONE_LEAD if echo.delay_ns > lone.echo.delay_ns else 10) > size
        for echo in lone.trace.echoes
        if abs(echo.size) >= LONE_RATIO * echo.noise
        and not _is_repeat(lone, echo.delay_ns)
        and not is_round_trip(lone.view, lone.trace, echo.delay_ns)
    )
