"""The XOR clock's count for one wave, refined to each front, and whether it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from detectors import Arrival
from locator.event import Estimate
from locator.fronts.lags import (
    LOWEST_RATE_HZ,
    LOWEST_TIMED_HZ,
    QUANTITY_SKEW_NS,
    SIGMAS,
    THREE_SIGMAS,
    Lag,
    clock_deviation_ns,
    clock_has_failed,
    measure_lags,
)
from locator.fronts.pairing import Pair, candidate
from locator.line import Line
from locator.methods import MOST_UNCERTAIN, TWO_ENDED
from locator.reasons import Reason, reason

# A wave that passes through takes within this share of the transit time that the settings give.
TRANSIT_SLACK = 0.03
# A wave this far over its threshold began at a front, and not somewhere up a slope.
CLEAR_DB = 20.0
# A time is sharp if it is this good, as a share of the line.
SHARP = 0.01
# Voltage and current fronts wear differently, and so differ in speed by up to this share.
QUANTITY_SPEED = 0.002
# A breaker's wave is placed within this share of the line from its terminal.
AT_TERMINAL = 0.02
# Two modes of two quantities.
OUTVOTING = 4


class Strength(IntEnum):
    """A wave is fair if it is clear of its thresholds, and strong if it is sharply timed too."""

    WEAK = 0
    FAIR = 1
    STRONG = 2


# A first answer waits for it, so like `Lag` it is not frozen.
@dataclass(slots=True)
class Crossing:
    """Its distances are along the way from the first of its two terminals to the second."""

    ends: tuple[int, int]
    lags: tuple[Lag, ...]
    """One for each front that both ends saw, the best first."""
    estimates: tuple[Estimate, ...]
    """The distance by each of them."""
    spread_km: float
    """How far those estimates disagree."""
    timing_ns: float
    """What the best lag is within, 95 times in 100."""
    strength: Strength
    clocks_ns: float
    """One standard deviation of the two clocks."""
    ahead_ns: int
    """How far the first terminal's clock is ahead of the events' time."""

    @property
    def best(self) -> Lag:
        return self.lags[0]

    @property
    def near(self) -> int:
        """The end that the wave reached first."""
        return self.ends[self.best.lag_ns <= 0]

    @property
    def passes_through(self) -> bool | None:
        """Whether the currents' fronts are opposite. None if both ends have none in one mode."""
        lags = [g for g in self.lags if g.quantity == "current" and g.mode not in ("", "park")]
        return sum(g.first.main_size * g.second.main_size for g in lags) < 0 if lags else None

    def deviation_ns(self, line: Line, lag: Lag) -> float:
        return math.hypot(lag.deviation_ns(line.velocity.shape_share), self.clocks_ns)

    def side_terminals(self, line: Line) -> list[int]:
        """The other terminals from which a wave would give this lag, by joining at a junction."""
        way, found = line.way(*self.ends), []
        estimate = self.estimates[0]
        reach_km = THREE_SIGMAS * math.hypot(estimate.uncertainty_km, self.spread_km)
        for other in set(range(len(line.terminals))) - set(self.ends):
            first_km, second_km = (line.way(end, other).length_km for end in self.ends)
            if abs((way.length_km + first_km - second_km) / 2 - estimate.distance_km) <= reach_km:
                found.append(other)
        return found

    def transits(self, line: Line) -> tuple[float, float]:
        """The lag in transit times, and what that share is within if the speed is right."""
        line = line.way(*self.ends)
        transit_ns = line.transit_ns(self.best.mode)
        slack = self.timing_ns / transit_ns + 2 * line.velocity.scatter_km / line.length_km
        return abs(self.best.lag_ns) / transit_ns, slack

    def may_have_passed(self, line: Line) -> bool:
        """Whether the lag can be a whole transit, as from a terminal or from behind one."""
        share, slack = self.transits(line)
        return (
            share
            >= 1 - max(TRANSIT_SLACK, line.velocity.doubt(self.best.mode)) - THREE_SIGMAS * slack
        )

    def began_ns(self, line: Line, way_km: float) -> int:
        """When the wave left a place that is this far from the first of its terminals."""
        travel_ns = line.travel_ns(way_km, self.best.mode) + line.delays_ns[self.ends[0]]
        return self.best.first.time_ns - self.ahead_ns - round(travel_ns)

    def may_be_from(self, line: Line, end: int) -> bool:
        if end not in self.ends:
            return end in self.side_terminals(line)
        share, slack = self.transits(line)
        reach = line.velocity.doubt(self.best.mode) + slack + 2 * AT_TERMINAL
        return share * (1 if end == self.near else -1) >= 1 - reach


@dataclass(frozen=True, slots=True)
class _Speeds:
    """What timing needs of a line. It is looked up once, since a first answer waits for it."""

    by_mode: dict[str, tuple[float, float]]
    """How far a nanosecond of lag moves the fault, and the doubt of the speed."""
    common: tuple[float, float]
    shared_doubt: float
    shape_share: float
    scatter_km: float
    quantity: str

    @classmethod
    def of(cls, line: Line) -> "_Speeds":
        return line.kept(cls, lambda: cls._of(line))

    @classmethod
    def _of(cls, line: Line) -> "_Speeds":
        velocity = line.velocity
        by_mode = {m: (line.km_per_ns(m), velocity.doubt(m)) for m in ("alpha", "beta")}
        return cls(
            by_mode=by_mode,
            common=(line.km_per_ns(), velocity.doubt()),
            shared_doubt=min(doubt for _, doubt in by_mode.values()),
            shape_share=velocity.shape_share,
            scatter_km=velocity.scatter_km,
            quantity=velocity.quantity,
        )


def crossings_of(
    line: Line, pair: Pair, clocks_ns: Sequence[int], locked_ns: float
) -> tuple[list[Crossing], list[Reason]]:
    """Time the wave from the terminal that it reached first to each other that flagged it."""
    pairs = [pair]
    if pair.others:
        ahead_ns = dict(zip(line.terminals, clocks_ns, strict=True))
        hub = min(
            pair.flags,
            key=lambda f: (
                bool(unfit(line, f.terminal, f.arrival)),
                f.time_ns - ahead_ns[f.terminal],
            ),
        )
        pairs = [each for f in pair.flags if (each := candidate(line, hub, f, clocks_ns))]
    found = [crossing_of(line, each, locked_ns) for each in pairs]
    reasons = dict.fromkeys(each for _, own in found for each in own)
    return [crossing for crossing, _ in found if crossing], list(reasons)


def crossing_of(line: Line, pair: Pair, locked_ns: float) -> tuple[Crossing | None, list[Reason]]:
    """Return the wave's crossing, or the reasons why the two times cannot be compared.

    `locked_ns` is how good a locked clock is.
    """
    first, second, ends = pair.first.arrival, pair.second.arrival, pair.ends(line)
    # On a teed line, a time's sharpness is held against the longest way.
    length_km, line = line.length_km, line.way(*ends)
    counted_ns = pair.count.lag_ns - line.delays_ns[1] + line.delays_ns[0]
    transit_ns, speeds = line.transit_ns(), _Speeds.of(line)
    km_per_ns, doubt = speeds.common
    measured = measure_lags(first, second, counted_ns)
    lags = [lag.near_end(transit_ns, speeds.shape_share) for lag in measured]
    lags.sort(key=lambda lag: _rank(speeds, lag, transit_ns))
    best = lags[0]
    if reasons := unusable(line, first, second, best.lag_ns):
        return None, reasons
    clocks_ns = math.hypot(
        clock_deviation_ns(first.clock_quality, locked_ns),
        clock_deviation_ns(second.clock_quality, locked_ns),
    )
    fronts_ns = best.deviation_ns(speeds.shape_share)
    timing_ns = SIGMAS * math.hypot(fronts_ns, clocks_ns)
    timing_km = timing_ns * km_per_ns
    if timing_km > MOST_UNCERTAIN * length_km:
        cause = "clocks" if clocks_ns > fronts_ns else "fronts"
        slow = unfit(line, line.terminals[0], first) + unfit(line, line.terminals[1], second)
        return None, slow or [reason("too_uncertain", cause=cause, km=timing_km)]
    longest_ns = transit_ns * (1 + max(TRANSIT_SLACK, doubt))
    if abs(best.lag_ns) - timing_ns > longest_ns:
        times = {"lag_us": abs(best.lag_ns) / 1e3, "transit_us": transit_ns / 1e3}
        return None, [reason("lag_too_long", **times)]
    strength = Strength.WEAK
    if pair.strength_db >= CLEAR_DB and (line.dc or best.period_ns * LOWEST_RATE_HZ <= 1e9):
        strength = Strength.STRONG if timing_km <= SHARP * length_km else Strength.FAIR
    estimates = [_estimate(line, speeds, lag, clocks_ns) for lag in lags]
    spread_km = _spread_km(speeds, lags, estimates)
    timed = (spread_km, timing_ns, strength, clocks_ns, pair.ahead_ns)
    return Crossing(ends, tuple(lags), tuple(estimates), *timed), []


def _rank(speeds: _Speeds, lag: Lag, transit_ns: float) -> float:
    _, doubt = speeds.by_mode.get(lag.mode, speeds.common)
    speed_ns = doubt * min(abs(lag.lag_ns), transit_ns)
    # What all modes share must not drown the differences between them.
    own_ns = max(0.0, speed_ns - speeds.shared_doubt * abs(lag.lag_ns))
    return math.hypot(SIGMAS * lag.cost_ns(speeds.quantity), own_ns)


def unfit(
    line: Line, name: str, arrival: Arrival, lowest_hz: float = LOWEST_RATE_HZ
) -> list[Reason]:
    """What is wrong with one end's time by itself."""
    reasons = [reason("clock_failed", terminal=name)] if clock_has_failed(arrival) else []
    # A dc fault sends a step of the whole voltage, which even a slow recorder shows as a front.
    if arrival.rate_hz < lowest_hz and not line.dc:
        reasons.append(reason("too_slow", rate_hz=arrival.rate_hz, terminal=name))
    return reasons


def unusable(line: Line, first: Arrival, second: Arrival, lag_ns: float) -> list[Reason]:
    """Why the times of these arrivals cannot be compared, if there is a reason."""
    reasons = []
    transit_ns = line.transit_ns() * (1 + TRANSIT_SLACK)
    # A slow recorder's filter delays a front by a sample or more, which only its like cancels.
    lowest_hz = LOWEST_TIMED_HZ if first.rate_hz == second.rate_hz else LOWEST_RATE_HZ
    ends = zip(line.terminals, (first, second), (second, first), (-lag_ns, lag_ns), strict=True)
    for name, end, other, later_ns in ends:
        reasons += unfit(line, name, end, lowest_hz)
        if end.since_gap_ns is not None:
            # The first front came at most a transit before the other end's, if that is a first too.
            needed_ns = later_ns + transit_ns
            if other.since_gap_ns is not None:
                needed_ns = max(needed_ns, 2 * transit_ns)
            if end.since_gap_ns < needed_ns:
                reasons.append(reason("after_gap", terminal=name))
    return reasons


def _estimate(line: Line, speeds: _Speeds, lag: Lag, clocks_ns: float) -> Estimate:
    distance_km = line.distance_km(lag.lag_ns, lag.mode)
    km_per_ns, doubt = speeds.by_mode.get(lag.mode, speeds.common)
    uncertainty_km = math.hypot(
        SIGMAS * math.hypot(lag.deviation_ns(speeds.shape_share), clocks_ns) * km_per_ns,
        doubt * (line.length_km / 2 - distance_km),
        speeds.scatter_km,
    )
    return Estimate(
        method=TWO_ENDED,
        distance_km=round(distance_km, 4),
        uncertainty_km=round(uncertainty_km, 4),
        quantity=lag.quantity,
        mode=lag.mode,
    )


def _spread_km(speeds: _Speeds, lags: list[Lag], estimates: list[Estimate]) -> float:
    """The largest disagreement with the best lag that the other's own doubt does not explain.

    A mode that starts near its zero is a ramp, whose time can be far out. So where both modes of
    both quantities were timed, three lags outvote the fourth.
    """
    best, best_km, km_per_ns = lags[0], estimates[0].distance_km, speeds.common[0]
    beyond_km = [0.0]
    for lag, estimate in zip(lags[1:], estimates[1:], strict=True):
        explained_ns = SIGMAS * lag.deviation_ns(speeds.shape_share)
        if lag.quantity != best.quantity:
            explained_ns += QUANTITY_SKEW_NS + QUANTITY_SPEED * abs(lag.lag_ns)
        beyond_km.append(max(0.0, abs(estimate.distance_km - best_km) - explained_ns * km_per_ns))
    return sorted(beyond_km)[-2 if len(lags) >= OUTVOTING else -1]
