"""What the protection knows of a line, and the filters that refer each terminal to its middle.

Through a lossless section of surge impedance Z and transit T, Bergeron's equations give

    v'(t) = ½[(v + Z·i)(t − T) + (v − Z·i)(t + T)]
    i'(t) = ½[(i + v/Z)(t − T) + (i − v/Z)(t + T)]

Currents add at a junction. At the middle of a healthy line they add up to nothing, and what is
left is the fault's current. The looking ahead by T becomes a delay of the result.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from detectors.protection.frames import FRAME_MS, FRAME_NS
from detectors.protection.settings import ProtectionSettings

# The elements count voltages in the peak to earth, and currents in what that drives through this.
BASE_OHM = 300.0
# A line carries up to this many times its natural load, or what a large conductor can, in rms.
NATURAL_LOADS, CONDUCTOR_A = 3.0, 2000.0
# The filters are worked out on a grid of this many steps over the longest way to the middle.
STEPS = 2000

_Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Stretch:
    """A section between two nodes. The terminals are the first nodes."""

    start: int
    end: int
    transit_s: float
    surge_ohm: float
    resistance_ohm: float = 0.0
    length_km: float = 0.0


@dataclass(frozen=True, slots=True)
class LoopImpedances:
    """The sequence impedances from a terminal to the nearest other one, and to the furthest."""

    z1_ohm: complex
    z0_ohm: complex
    furthest_z1_ohm: complex
    furthest_ohm: float
    """The size of the earth loop, (2·Z1 + Z0)/3."""
    compensation: float
    """The share of X1 that series capacitors can take away before a fault off the line."""


@dataclass(frozen=True)
class LineModel:
    terminals: tuple[str, ...]
    stretches: tuple[Stretch, ...]
    peak_v: float
    frequency_hz: float | None
    loops: tuple[LoopImpedances, ...] = ()
    """An ac line has one for each terminal."""
    has_impedance: bool = False
    """Without it the loops are only typical, which does not serve for a distance."""
    series_compensated: bool = False
    line_to_line: frozenset[int] = frozenset()
    """The terminals whose voltages are between the phases."""

    @property
    def base_a(self) -> float:
        return self.peak_v / BASE_OHM

    @property
    def cycle_frames(self) -> float:
        """0 on a dc line."""
        return 1e9 / FRAME_NS / self.frequency_hz if self.frequency_hz else 0.0

    @property
    def capacitance_ms(self) -> float:
        """The charge of the whole line at the base voltage, in ms of the base current."""
        return sum(1e3 * s.transit_s * BASE_OHM / s.surge_ohm for s in self.stretches)

    @property
    def charging(self) -> float:
        """The line's charging current, in per unit."""
        return 2 * math.pi * (self.frequency_hz or 0.0) * self.capacitance_ms / 1e3

    def load_peak_a(self, settings: ProtectionSettings) -> float:
        """The peak of the heaviest load's current."""
        peak = math.sqrt(2) if self.frequency_hz else 1.0
        return peak * (settings.load_a or max(NATURAL_LOADS * self.base_a / peak, CONDUCTOR_A))

    @property
    def earth_frames(self) -> float:
        """The earth mode can take a third longer than the aerial ones, and rises over 0.3 ms."""
        longest_s = max(self.furthest_s(end) for end in range(len(self.terminals)))
        return (1e3 * longest_s / 3 + 0.3) / FRAME_MS

    @property
    def has_taps(self) -> bool:
        ends = [node for s in self.stretches for node in (s.start, s.end)]
        return any(ends.count(node) == 1 for node in ends if node >= len(self.terminals))

    @property
    def has_cables(self) -> bool:
        """Beside overhead sections, whose surge impedance is several times theirs."""
        ohms = [stretch.surge_ohm for stretch in self.stretches]
        return max(ohms) > 2 * min(ohms)

    def at(self, terminal: int) -> Stretch:
        return next(s for s in self.stretches if terminal in (s.start, s.end))

    def place_km(self, terminal: int, share: float) -> float | None:
        """How far this share of the line's charging reaches, unless that is past a junction."""
        left_ms, km, node, last = share * self.capacitance_ms, 0.0, terminal, None
        while len(onward := _onward(self.stretches, node, last)) == 1:
            ((last, node),) = onward
            own_ms = 1e3 * last.transit_s * BASE_OHM / last.surge_ohm
            km += last.length_km * min(max(left_ms / own_ms, 0.0), 1.0)
            if (left_ms := left_ms - own_ms) <= 0:
                return km
        return None if onward else km

    def furthest_s(self, node: int, without: Stretch | None = None) -> float:
        """The longest transit from a node, but for the ways through one stretch."""
        onward = _onward(self.stretches, node, without)
        return max((s.transit_s + self.furthest_s(far, s) for s, far in onward), default=0.0)

    @cached_property
    def referral(self) -> "Referral":
        return Referral(self)


def _onward(
    stretches: tuple[Stretch, ...], node: int, without: Stretch | None
) -> list[tuple[Stretch, int]]:
    meeting = (s for s in stretches if node in (s.start, s.end) and s is not without)
    return [(s, s.start + s.end - node) for s in meeting]


class Referral:
    """Filters by terminal, by input (voltage, current) and by delay, all in per unit.

    `current` gives the sum of the currents at the middle. Each of `voltages` gives the difference
    between the voltages with which two terminals reach one junction.
    """

    def __init__(self, model: LineModel) -> None:
        self._count = len(model.terminals)
        middle, self._stretches = _cut_at_the_middle(model)
        self.delay_s = replace(model, stretches=self._stretches).furthest_s(middle)
        self._step_s, self._half = self.delay_s / STEPS, STEPS + len(self._stretches)
        self.voltages: list[_Floats] = []
        self.current = self._towards(middle, None)[1]

    def _towards(self, node: int, without: Stretch | None) -> tuple[_Floats | None, _Floats]:
        """The voltage at a node and the current that flows on, from all that lies beyond it."""
        current = np.zeros((self._count, 2, 2 * self._half + 1))
        if node < self._count:
            voltage = current.copy()
            voltage[node, 0, self._half] = current[node, 1, self._half] = 1.0
            return voltage, current
        voltages, unseen = [], 0.0
        for stretch, far in _onward(self._stretches, node, without):
            there, flowing = self._towards(far, stretch)
            if there is None:
                unseen += self._farad_beyond(stretch, far)
                continue
            voltage, flowing = self._through(stretch, there, flowing)
            voltages.append(voltage)
            current += flowing
        if not voltages:
            return None, current
        self.voltages += [other - voltages[0] for other in voltages[1:]]
        voltage = np.mean(voltages, axis=0)
        # A tap with no recorder is taken as its capacitance.
        return voltage, current - BASE_OHM * unseen * np.gradient(voltage, self._step_s, axis=2)

    def _farad_beyond(self, stretch: Stretch, far: int) -> float:
        further = _onward(self._stretches, far, stretch)
        return stretch.transit_s / stretch.surge_ohm + sum(self._farad_beyond(*s) for s in further)

    def _through(
        self, stretch: Stretch, voltage: _Floats, current: _Floats
    ) -> tuple[_Floats, _Floats]:
        """Carry a voltage and a current along a stretch with half its resistance at each end."""
        surge, half = stretch.surge_ohm / BASE_OHM, stretch.resistance_ohm / BASE_OHM / 2
        steps, voltage = round(stretch.transit_s / self._step_s), voltage - half * current
        going = np.roll(voltage + surge * current, steps, axis=2) / 2
        coming = np.roll(voltage - surge * current, -steps, axis=2) / 2
        current = (going - coming) / surge
        return going + coming - half * current, current

    def _delays_s(self) -> _Floats:
        return np.asarray((np.arange(2 * self._half + 1) - self._half) * self._step_s)

    def response(self, taps: _Floats, hertz: float) -> np.ndarray:
        """Return the taps' response at this frequency, by terminal and input."""
        return np.asarray(taps @ np.exp(-2j * math.pi * hertz * self._delays_s()))

    def on_frames(self) -> _Floats:
        """`current` by whole frames into the past, late by `delay_s` so that it is causal."""
        frames = np.maximum(self._delays_s() + self.delay_s, 0.0) * 1e9 / FRAME_NS
        whole, share = frames.astype(int), frames % 1
        taps = np.zeros((self._count, 2, whole[-1] + 2))
        for terminal, quantity in np.ndindex(self._count, 2):
            own, out = self.current[terminal, quantity], taps[terminal, quantity]
            out[:-1] += np.bincount(whole, own * (1 - share))
            out[1:] += np.bincount(whole, own * share)
        return taps


def _cut_at_the_middle(model: LineModel) -> tuple[int, tuple[Stretch, ...]]:
    """A new node at the place from which the furthest end is nearest, so the delay is least."""

    def best_on(stretch: Stretch) -> tuple[float, float]:
        behind_s, ahead_s = (model.furthest_s(n, stretch) for n in (stretch.start, stretch.end))
        along_s = min(max((ahead_s + stretch.transit_s - behind_s) / 2, 0.0), stretch.transit_s)
        return max(behind_s + along_s, ahead_s + stretch.transit_s - along_s), along_s

    cut = min(model.stretches, key=best_on)
    share, middle = best_on(cut)[1] / cut.transit_s, len(model.stretches) + 1
    pieces = (
        Stretch(start, end, part * cut.transit_s, cut.surge_ohm, part * cut.resistance_ohm)
        for start, end, part in ((cut.start, middle, share), (middle, cut.end, 1 - share))
    )
    return middle, (*(s for s in model.stretches if s is not cut), *pieces)
