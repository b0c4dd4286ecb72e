"""What one terminal's echoes show of the line, and when a fault's echoes are due there."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from detectors import Arrival, Echo, Trace
from locator.echoes.earth_mode import MOST_NS_PER_KM
from locator.fronts.lags import LOWEST_RATE_HZ, may_be_an_echo
from locator.line import Line
from locator.measured.end import Floats as Floats
from locator.velocity import LIGHT_KM_PER_S

_Km = TypeVar("_Km", float, Floats)

# Traces quieter than this are equally good, and clean enough to give an echo's direction.
CLEAN = 0.025
# An echo is clear if it is this many times the noise of its trace.
CLEAR_RATIO = 4.0
# An echo's bell is cut off this many scales to either side.
BELL_SCALES = 10
# One standard deviation of an echo's delay beyond its scale: a station's, and a share of the delay.
HELD_UP_NS, WEAR = 1_000.0, 0.001
# No echo outgrows its wave.
LARGEST = 1.1
# A station rings for up to this long after a front: some ten periods of its lowest resonance.
RINGS_FOR_NS = 60_000.0
# An overhead line's surge impedance lies between these, so a first wave's V/I outside them tells
# on which side of it the terminal's own is.
LOW_OHM, HIGH_OHM = 170.0, 600.0
# What an echo counts for if it contradicts a termination that is set, seen, or only guessed.
SET, SEEN, GUESSED, UNKNOWN, MATCHED = 0.1, 0.45, 0.6, 0.85, 1.0


def has_echoes(line: Line, arrival: Arrival) -> bool:
    """Whether its traces can be read as the echoes of a first wave."""
    fast = arrival.rate_hz >= LOWEST_RATE_HZ
    return bool(arrival.traces) and fast and not may_be_an_echo(arrival, line.transit_ns())


@dataclass(frozen=True)
class View:
    line: Line
    end: int
    arrival: Arrival
    traces: tuple[Trace, ...]
    """They leave out the echoes that came from behind the terminal."""

    @classmethod
    def of(cls, line: Line, end: int, arrival: Arrival) -> "View":
        traces = []
        for trace in arrival.traces or ():
            own = (e for e in trace.echoes if not _from_behind(trace, e, arrival))
            real = tuple(each for each in own if not _is_edge(trace, each, arrival))
            traces.append(replace(trace, echoes=real))
        return cls(line, end, arrival, tuple(traces))

    @cached_property
    def best(self) -> Trace:
        return min(self.traces, key=lambda t: (max(t.noise, CLEAN), t.scale_ns, t.noise))

    @property
    def clean(self) -> bool:
        """Whether both quantities are so free of ringing that their polarities can be trusted."""
        return len({trace.quantity for trace in self.traces if trace.noise < CLEAN}) == 2

    @property
    def _voltage_rings(self) -> bool:
        """Whether only the current is clean, as behind a capacitive voltage transformer."""
        return {trace.quantity for trace in self.traces if trace.noise >= CLEAN} == {"voltage"}

    @property
    def _voltage_collapses(self) -> bool:
        """Whether the front is only a pulse at every scale, as before a small reactor."""
        return all(
            any(e.size < -1 and e.delay_ns < BELL_SCALES * trace.scale_ns for e in trace.echoes)
            for trace in self.arrival.traces or ()
            if trace.quantity == "voltage"
        )

    def along(self, distance_km: _Km) -> _Km:
        """Turn a distance from the first terminal into one from this terminal, or back."""
        return self.line.length_km - distance_km if self.end else distance_km

    def wake_ns(self, own_km: _Km) -> _Km:
        """Return how long a wave that came this far may be followed by fronts that are no echoes.

        The station rings, and one conductor's channel also shows the earth mode.
        """
        return RINGS_FOR_NS + own_km * (MOST_NS_PER_KM if self.best.mode == "single" else 0.0)

    def near_ns(self, own_km: _Km) -> _Km:
        """t₃ − t₁: the wave has come 3d by then."""
        way_ns = self._travel_ns(3 * own_km) - self._travel_ns(own_km)
        return way_ns + self.line.reflection_delays_ns[self.end]

    def far_ns(self, own_km: _Km) -> _Km:
        """t₄ − t₁: the wave has come 2L − d by then."""
        way_ns = self._travel_ns(2 * self.line.length_km - own_km) - self._travel_ns(own_km)
        return way_ns + self.line.reflection_delays_ns[1 - self.end]

    def _travel_ns(self, way_km: _Km) -> _Km:
        km_per_s, dispersion = self._speed
        if not dispersion:
            return 1e9 * way_km / km_per_s
        return 1e9 * way_km / km_per_s * (1 + dispersion * (way_km / self.line.length_km - 1))

    @cached_property
    def _speed(self) -> tuple[float, float]:
        """Return the echoes' speed in km/s, and their dispersion."""
        velocity = self.line.velocity
        km_per_s = velocity.at(1.0, self.best.mode)
        if velocity.echo is None:
            return km_per_s, 0.0
        return km_per_s * (velocity.echo.km_per_s / velocity.km_per_s), velocity.echo.dispersion

    def evidence(self, times_ns: Floats) -> Floats:
        """The signed size of what comes at each delay, with each trace weighted by its quiet.

        The times are evenly spaced from 0.
        """
        total, weights = np.zeros(times_ns.size), 0.0
        for trace in self.traces:
            weights += (weight := 1 / (trace.noise**2 + CLEAN**2))
            if trace.echoes:
                delays, sizes, noises = np.array(
                    [(e.delay_ns, e.size, e.noise) for e in trace.echoes]
                ).T
                # An echo near the noise is mostly noise.
                sure = sizes * np.maximum(0, 1 - (2.2 * noises / sizes) ** 2)
                reach = math.ceil(BELL_SCALES * trace.scale_ns / times_ns[1]) + 1
                near = (delays / times_ns[1]).astype(int)[:, None] + np.arange(-reach, reach + 1)
                apart = (near * times_ns[1] - delays[:, None]) / trace.scale_ns
                floor = math.exp(-0.5 * BELL_SCALES**2)
                bells = np.maximum(np.exp(-0.5 * apart**2) - floor, 0) * sure[:, None]
                inside = (near >= 0) & (near < total.size)
                summed = np.bincount(near[inside], bells[inside], total.size)
                total += weight * (summed + floor * sure.sum())
        return total / weights

    def matches(self, delay_ns: float, sign: float) -> list[tuple[Trace, Echo]]:
        """The echoes of this sign at about this delay."""
        return [
            (trace, echo)
            for trace in self.traces
            for reach_ns in [2 * trace.scale_ns]
            for echo in trace.echoes
            if -reach_ns <= echo.delay_ns - delay_ns <= reach_ns and echo.size * sign > 0
        ]

    def match(self, delay_ns: float, sign: float) -> tuple[Trace, Echo] | None:
        """Return the matching echo that can be timed best."""
        return min(self.matches(delay_ns, sign), key=lambda pair: _cost_ns(*pair), default=None)

    def termination(self) -> tuple[int, float]:
        """1 if it reflects a voltage upright and −1 if inverted, and the weight of the other."""
        if known := stated(self.line, self.end):
            return known
        heights = {trace.quantity: trace.height for trace in self.traces}
        if self.line.dc:
            # A smoothing reactor is high. But a front in the current flows in the capacitors and
            # filters ahead of it, which may be either.
            return 1, SEEN if "voltage" in heights and not self._voltage_collapses else UNKNOWN
        sections = self.line.route.sections
        km_per_s = (sections and sections[-self.end].km_per_s) or self.line.velocity.km_per_s
        if len(heights) == 2 and heights["current"] and km_per_s > 0.9 * LIGHT_KM_PER_S:
            ohm = heights["voltage"] / heights["current"]
            if ohm > HIGH_OHM or ohm < LOW_OHM:
                return 1 if ohm > HIGH_OHM else -1, SEEN
            return -1, GUESSED if self._voltage_rings else MATCHED
        return -1, GUESSED if list(heights) == ["current"] else UNKNOWN


def stated(line: Line, end: int) -> tuple[int, float] | None:
    if line.terminations[end] == "auto":
        return None
    return 1 if line.terminations[end] == "high" else -1, SET


def timing_ns(trace: Trace, echo: Echo) -> float:
    """One standard deviation of an echo's delay, from the noise."""
    return trace.scale_ns * math.hypot(1.4 * echo.noise / echo.size, 0.01)


def _cost_ns(trace: Trace, echo: Echo) -> float:
    """The finer scale and the voltage are preferred, so that a calibration meets its like."""
    return (timing_ns(trace, echo) + 0.1 * trace.scale_ns) * (
        1 + 0.5 * (trace.quantity == "current")
    )


def _is_edge(trace: Trace, echo: Echo, arrival: Arrival) -> bool:
    """Whether it is only the falling edge of a pulse: of the first, or of one that wear widened."""
    return abs(echo.size) > LARGEST or any(
        abs(wide.delay_ns - echo.delay_ns) < 3 * other.scale_ns
        and wide.size * echo.size < 0
        and abs(wide.size) >= max(CLEAR_RATIO * wide.noise, abs(echo.size) / 3)
        for other in arrival.traces or ()
        if other.quantity == trace.quantity and other.scale_ns > trace.scale_ns
        for wide in other.echoes
    )


def _from_behind(trace: Trace, echo: Echo, arrival: Arrival) -> bool:
    """A wave from the line moves both quantities as the first did. One from the bus does not."""
    return (
        trace.noise < CLEAN
        and abs(echo.size) >= CLEAR_RATIO * echo.noise
        and any(
            abs(twin.delay_ns - echo.delay_ns) < 1.5 * trace.scale_ns
            and twin.size * echo.size < 0
            and abs(twin.size) >= max(CLEAR_RATIO * twin.noise, abs(echo.size) / 4)
            for other in arrival.traces or ()
            if other.quantity != trace.quantity and other.scale_ns == trace.scale_ns
            if other.noise < CLEAN
            for twin in other.echoes
        )
    )
