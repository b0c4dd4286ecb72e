"""The first waves' times: a wave that set out at x reaches terminal k at t₀ + travel(x, k).

Each count of the XOR clock is turned into a length by the velocity function, and held against the
ways from every cell and every bus. Any one terminal's time may be far out, by a clock that claims
to be good or by a front that was timed late.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from locator import priors
from locator.cells import Cells, Peak
from locator.disturbance import Disturbance
from locator.event import Candidate, Estimate
from locator.fronts.crossing import Crossing, Strength
from locator.fronts.lags import LENGTH_DOUBT, SIGMAS, is_faint
from locator.graph import Floats, Position
from locator.hypotheses import Causes, Likelihood, Parts, step
from locator.line import Line
from locator.methods import TWO_ENDED
from locator.placing import estimate_at, length_doubt, on_the_ground, sensors_km
from locator.reasons import Reason, reason
from locator.velocity import LIGHT_KM_PER_S

# How often every error is so many times larger, by how clear the waves are.
ROUGH = {Strength.STRONG: 0.02, Strength.FAIR: 0.03, Strength.WEAK: 0.08}
ROUGHER = 4.0
# Noise flags two terminals within a transit this seldom.
BY_CHANCE = 1e-4
OVERRULED = reason("echoes_overrule")


def likelihood_of(disturbance: Disturbance) -> Likelihood:
    line, crossings = disturbance.line, disturbance.crossings
    if not crossings:
        return _without_times(disturbance)
    graph, causes, count = line.graph(), Causes.of(line), len(line.terminals)
    # Each row takes the first terminal's way from the second's.
    rows = np.array([np.eye(count)[c.ends[1]] - np.eye(count)[c.ends[0]] for c in crossings])
    lags_km = np.array([_lag_km(line, each) for each in crossings])
    noise = _noise(line, crossings)
    position = _best(line, _fits(line, rows, lags_km, noise))
    usual = noise + _line_errors(line, crossings, rows @ graph.to_terminals(position), lags_km)
    fits = _fits(line, rows, lags_km, usual)

    rough = ROUGH[min(each.strength for each in crossings)]
    # Faint fronts of opposite signs that are no transit apart are often not the same wave.
    odd = (c for c in crossings if c.passes_through and not c.may_have_passed(line))
    out = (
        0.5
        if not line.teed and any(c.strength == Strength.WEAK for c in odd)
        else priors.WRONG_CLOCK
    )
    outs_km = 2 * line.km_per_ns() * priors.CLOCK_OUT_NS
    heard = rows.T[np.abs(rows).any(axis=0)]
    covariances = np.array(
        [
            usual,
            usual * ROUGHER**2,
            *(usual + np.outer(r, r) * km**2 for r in heard for km in outs_km),
        ]
    )
    chances = [1 - rough, rough, *[out / outs_km.size] * (len(covariances) - 2)]
    heights = chances / np.sqrt(np.linalg.det(2 * np.pi * covariances))
    inverses, stretches = np.linalg.inv(covariances), line.stretches()
    buses_km = [[graph.between(a, b) @ stretches for b in range(count)] for a in range(count)]
    nowhere = BY_CHANCE * (2 * line.length_km) ** -len(crossings)

    flagged = _flagged(causes, [end for each in crossings for end in each.ends])
    # Whatever the speed, no wave from a bus comes sooner than light.
    due_km, light = buses_km @ rows.T, min(1.0, line.velocity.km_per_s / LIGHT_KM_PER_S)
    leeway_km = np.hypot(np.sqrt(np.diag(noise)), LENGTH_DOUBT / SIGMAS * line.length_km)
    spare = (np.sign(due_km) * lags_km - light * np.abs(due_km)) / leeway_km
    is_whole = np.abs(due_km) > np.abs(due_km).max(axis=0) - 1e-6
    in_time = [np.where(is_whole, step(2 + spare / k), 1.0).prod(axis=1) for k in (1, ROUGHER / 2)]

    def by_origin(found: Floats) -> Floats:
        at_buses = np.where(causes.at_a_bus, found[-count:][causes.ends], nowhere)
        return np.asarray(flagged * np.where(causes.placed, found[:-count], at_buses))

    def odds(cells: Cells) -> Parts:
        missed = np.vstack([cells.ways_km, buses_km]) @ rows.T - lags_km
        found = heights[:, None] * np.exp(-((missed @ inverses) * missed).sum(axis=-1) / 2)
        found[:2, -count:] *= in_time
        good, out = by_origin(found[:2].sum(axis=0)), by_origin(found[2:].sum(axis=0))
        return {None: good, OVERRULED: out}

    def estimates(_: str) -> list[Estimate]:
        if not line.teed:
            return [on_the_ground(line, each) for each in crossings[0].estimates]
        place, lag = _best(line, fits), crossings[0].best
        sigma_km = next(peak.sigma_km for _, peak in fits if peak.section == place.branch)
        found = estimate_at(line, TWO_ENDED, place, SIGMAS * sigma_km)
        return [replace(found, quantity=lag.quantity, mode=lag.mode)]

    hidden = [*_hidden_legs(line, crossings, position, float(np.sqrt(usual.max())))]
    inside = not any(each.may_have_passed(line) for each in crossings)
    spread_km = max(c.spread_km * (c.spread_km > c.estimates[0].uncertainty_km) for c in crossings)
    return Likelihood(
        odds,
        [peak for _, peak in fits],
        TWO_ENDED,
        estimates,
        candidates=[Candidate(round(graph.distance_km(position), 4), 1.0)] * bool(hidden),
        notes=[*hidden, *[reason("modes_disagree", km=spread_km)] * (spread_km > 0)],
        grounds=[reason("times_inside")] * (inside and not line.teed),
    )


def _without_times(disturbance: Disturbance) -> Likelihood:
    """Noise seldom makes a clear front, and a stroke seldom makes none."""
    causes = Causes.of(disturbance.line)
    if not (waves := {end: each for end, each in enumerate(disturbance.arrivals) if each}):
        return Likelihood(causes.by_kind(stroke=priors.OFTEN, nothing=3.0))
    noise = causes.by_kind(nothing=1.0 if all(map(is_faint, waves.values())) else priors.AT_TIMES)
    return Likelihood(noise * _flagged(causes, [*waves]))


def _flagged(causes: Causes, ends: Sequence[int]) -> Floats:
    """The chance that a cause's wave is flagged at these terminals."""
    beyond = (causes.ends != np.array(ends)).any(axis=1, keepdims=True)
    found = np.where(beyond, causes.by_kind(**priors.FLAGGED_BEYOND), 1.0)
    return found * np.where(causes.is_open, priors.BREAK_FLAGGED, 1.0)


def _lag_km(line: Line, crossing: Crossing) -> float:
    """How much further the wave went to the second terminal. It may be more than the line."""
    way, lag, km = line.way(*crossing.ends), crossing.best, crossing.estimates[0].distance_km
    beyond_ns = lag.lag_ns - way.lag_ns(km, lag.mode)
    return way.length_km - 2 * km + 2 * way.km_per_ns(lag.mode) * beyond_ns


def _noise(line: Line, crossings: Sequence[Crossing]) -> Floats:
    """The lags' covariance. They share half of it, by the terminal that is common to them."""
    km_per_ns, every_km = line.km_per_ns(), math.hypot(line.velocity.scatter_km, sensors_km(line))
    own = [
        2 / SIGMAS * math.hypot(c.timing_ns * km_per_ns, c.spread_km, every_km) for c in crossings
    ]
    hub = min(set.intersection(*(set(each.ends) for each in crossings)))
    shared = min(own) / math.sqrt(2) * np.array([1 if c.ends[0] == hub else -1 for c in crossings])
    return np.asarray(np.diag(np.square(own) - shared**2) + np.outer(shared, shared))


def _line_errors(
    line: Line, crossings: Sequence[Crossing], parts_km: Floats, lags_km: Floats
) -> Floats:
    """What the speed and the sections' lengths add. `parts_km` are by lag and section."""
    doubts = np.array([line.velocity.doubt(each.best.mode) for each in crossings])
    apart = [
        line.velocity.doubt()
        if each.km_per_s
        else min(line.velocity.doubt(), LENGTH_DOUBT) * line.teed
        for each in line.route.sections
    ] or [0.0]
    own_km = parts_km * line.stretches()
    has_speed = [bool(each.km_per_s) for each in line.route.sections] or [False]
    errors = np.c_[(lags_km - own_km @ has_speed) * doubts, own_km * apart] / SIGMAS
    # The line's whole length moves a distance near its start too, which the decision leaves out.
    from_start_km = min(line.length_km, max(0.0, line.length_km - lags_km[0])) / 2
    length_km2 = max(0.0, (line.length_km / 2) ** 2 - from_start_km**2) * (not line.teed)
    return np.asarray(errors @ errors.T + length_km2 * (2 * length_doubt(line) / SIGMAS) ** 2)


def _fits(
    line: Line, rows: Floats, lags_km: Floats, covariance: Floats
) -> list[tuple[float, Peak]]:
    """Along a section each lag is a straight line, so least squares give its misfit and place."""
    graph, inverse, found = line.graph(), np.linalg.inv(covariance), []
    for n, branch in enumerate(graph.branches):
        start, end = (
            rows @ graph.to_terminals(Position(n, km)) @ line.stretches()
            for km in (0.0, branch.length_km)
        )
        slopes = (end - start) / branch.length_km
        # No lag changes along a leg whose terminal is silent.
        if np.abs(slopes).max() > 1e-6:
            sharpness = float(slopes @ inverse @ slopes)
            along_km = float(slopes @ inverse @ (lags_km - start)) / sharpness
            missed = lags_km - start - slopes * min(max(along_km, 0), branch.length_km)
            found.append((float(missed @ inverse @ missed), Peak(n, along_km, sharpness**-0.5)))
    return found


def _best(line: Line, fits: Sequence[tuple[float, Peak]]) -> Position:
    return min(fits)[1].position(line)


def _hidden_legs(
    line: Line, crossings: Sequence[Crossing], position: Position, sigma_km: float
) -> Iterator[Reason]:
    """A fault on a leg that lies between no two of the terminals heard shows at its junction."""
    graph = line.graph()
    spanned = graph.spanned({end for each in crossings for end in each.ends})
    seen = {node for n in spanned for node in (graph.branches[n].start, graph.branches[n].end)}
    for leg in (each for n, each in enumerate(graph.branches) if n not in spanned):
        node = min(seen, key=lambda node: graph.between(node, leg.end).sum())
        if graph.away_km(position, node) < SIGMAS * sigma_km:
            facts = {"junction": graph.nodes[node], "km": graph.to_node(node).sum()}
            yield reason("hidden_leg", section=leg.name, first=line.terminals[0], **facts)
