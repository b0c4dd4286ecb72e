"""Matches the fronts of two ends, and measures the time between them."""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

from detectors import Arrival, Front

SIGMAS = 2.0  # 95 in 100
# Three standard deviations, in units of a stated uncertainty.
THREE_SIGMAS = 3 / SIGMAS
# IEEE C37.118's time quality states an error up to this code, which stands for 10 s, or a failure.
WORST_STATED_QUALITY, FAILED_QUALITY = 11, 15
# Below the first rate a sample is over 15 km of line, and shows neither a front's shape nor its
# echoes. Down to the second, its time still places a fault on a long line.
LOWEST_RATE_HZ, LOWEST_TIMED_HZ = 10_000.0, 5_000.0
# Below this a front's polarity may be that of a precursor or of noise.
POLARITY_DB = 20.0
# If all its fronts are this near the noise, a slow wave's start may not have shown. On simulated
# lines that is so one time in ten, and the fronts are then some hundreds of microseconds late.
FAINT_DB, FAINT_NS = 18.0, 60_000.0
# A mode this much smaller than the other may hold only what leaks across.
LEAK_SHARE = 0.25
# A voltage and a current of one wave pass their half heights up to this far apart.
QUANTITY_SKEW_NS = 1_000.0
# Two stations' transformers and secondary cables differ in delay by this much, 95 times in 100.
SENSORS_NS = 1_000.0
# A section's stated length is within this share of its conductor's, 95 times in 100.
LENGTH_DOUBT = 0.005
# A speed that is no surer than this share is a guess, on a line that has had no calibration.
GUESSED = 0.01
# The quantities differ a little in speed, so the other one must be this many times sharper to win.
OTHER_QUANTITY = 4.0
# An echo within so many samples of its front moves it by about this share of one. The nearer runs
# into the front itself, and the further changes the height whose half is timed.
MERGED = ((2.2, 0.6), (3.6, 0.2))
# It moves the fault towards the bus, so most of that shows within this many samples of a transit.
AT_THE_BUS = 0.8


# It is not frozen, since a first answer waits for four of them, and freezing triples their cost.
@dataclass(slots=True)
class Lag:
    first: Front
    second: Front
    lag_ns: float
    """t₂ − t₁, with the clocks' corrections."""
    noise_ns: float
    """One standard deviation of the two fronts' times, without the clocks."""
    period_ns: float
    rise_ns: float = field(init=False)
    mode: str = field(init=False)
    quantity: str = field(init=False)

    def __post_init__(self) -> None:
        first, second = self.first, self.second
        self.rise_ns = math.hypot(first.rise_ns, second.rise_ns)
        self.mode = first.mode if first.mode == second.mode else ""
        self.quantity = first.quantity if first.quantity == second.quantity else "mixed"

    def near_end(self, transit_ns: float, shape_share: float = 0.0) -> "Lag":
        """Less sure if the fault is so near a terminal that its echo runs into the front.

        That changes the front's shape, so `shape_share` has allowed for a part of it.
        """
        gap = (transit_ns - abs(self.lag_ns)) / self.period_ns
        for samples, share in MERGED:
            if gap < samples:
                allowed_ns = shape_share * self.rise_ns * (gap > AT_THE_BUS)
                extra_ns2 = max(0.0, (share * self.period_ns) ** 2 - allowed_ns**2)
                return replace(self, noise_ns=math.sqrt(self.noise_ns**2 + extra_ns2))
        return self

    def deviation_ns(self, shape_share: float) -> float:
        """The ends see different shapes, which moves a half height by a share of the rise."""
        return math.hypot(self.noise_ns, shape_share * self.rise_ns)

    def cost_ns(self, quantity: str) -> float:
        """Its deviation, counted more if it is not of the quantity that the speed holds for."""
        return self.deviation_ns(0.1) * (1.0 if self.quantity == quantity else OTHER_QUANTITY)


def driven(arrival: Arrival) -> list[Front]:
    """The fronts of the modes that the fault itself drives."""
    fronts = arrival.fronts or (arrival,)
    largest = {"voltage": 0.0, "current": 0.0}
    for front in fronts:
        if (size := abs(front.main_size)) > largest[front.quantity]:
            largest[front.quantity] = size
    return [f for f in fronts if abs(f.main_size) >= LEAK_SHARE * largest[f.quantity]]


def may_be_an_echo(arrival: Arrival, transit_ns: float) -> bool:
    """Within a round trip after a gap, what passes for the first front may be a later one."""
    return arrival.since_gap_ns is not None and arrival.since_gap_ns < 2.1 * transit_ns


def came_from_behind(arrival: Arrival) -> bool | None:
    """A wave from the bus moves voltage and current alike. None if the fronts do not agree."""
    sizes: dict[str, dict[str, float]] = {"voltage": {}, "current": {}}
    for front in driven(arrival):
        if front.snr_db >= POLARITY_DB:
            sizes[front.quantity][front.mode] = front.main_size
    volts, amperes = sizes.values()
    votes = {volts[mode] * amperes[mode] > 0 for mode in volts if mode in amperes}
    return votes.pop() if len(votes) == 1 else None


def measure_lags(first: Arrival, second: Arrival, counted_ns: float) -> list[Lag]:
    """The lag between the two arrivals, refined to each front that both ends saw.

    Where they saw none alike, the nearest thing to one stands in.
    """
    own, others = driven(first), driven(second)
    by_label = {(b.quantity, b.mode): b for b in others}
    alike = [(a, b) for a in own if (b := by_label.get((a.quantity, a.mode)))]
    pairs = alike or [(a, b) for a in own for b in others if a.mode == b.mode]
    unlike_ns = 0.0 if alike else QUANTITY_SKEW_NS
    faint_ns = [FAINT_NS for each in (first, second) if is_faint(each)]
    period_ns = 1e9 / min(first.rate_hz, second.rate_hz)
    return [
        Lag(
            a,
            b,
            counted_ns + (b.time_ns - second.time_ns) - (a.time_ns - first.time_ns),
            math.hypot(a.uncertainty_ns, b.uncertainty_ns, unlike_ns, *faint_ns),
            period_ns,
        )
        for a, b in pairs or [(first, second)]
    ]


def is_faint(arrival: Arrival) -> bool:
    return max([front.snr_db for front in arrival.fronts or (arrival,)]) < FAINT_DB


class Timed(Protocol):
    @property
    def clock_quality(self) -> int: ...


def clock_has_failed(timed: Timed) -> bool:
    return timed.clock_quality > WORST_STATED_QUALITY


def clock_deviation_ns(quality: int, locked_ns: float) -> float:
    """One standard deviation, from a quality code and what a locked clock is within."""
    return max(locked_ns, 10.0 ** (quality - 1) if quality else 0.0) / 2
