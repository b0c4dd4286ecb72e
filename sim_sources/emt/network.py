"""Buses and the elements between them. A bus is a node for each phase."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sim_sources.emt.equipment import Inverter, Source
from sim_sources.emt.line_types import Floats
from sim_sources.emt.modal import ModalLine

EARTH = -1
# Holds a dead line at earth potential.
LEAKAGE_S = 1e-10

Buses = int | tuple[int, ...]
"""One bus, or one for each circuit of a tower."""


@dataclass(frozen=True, slots=True)
class Inductor:
    start: Buses
    end: Buses
    ohm: Floats
    henry: Floats
    source: Source | None = None
    """An EMF in series, which drives the start positive."""


@dataclass(frozen=True, slots=True)
class Capacitor:
    start: Buses
    end: int
    farad: Floats


@dataclass(frozen=True, slots=True)
class Varistor:
    start: int
    end: int
    level_v: float


@dataclass(frozen=True, slots=True)
class Resistor:
    start: int
    end: int
    siemens: Floats


@dataclass(frozen=True, slots=True)
class Converter:
    """A plant's controlled current, into the bus on the far side of its transformer."""

    bus: int
    plant: Inverter
    base_v: float
    base_a: float
    """Both are peak values."""


@dataclass(frozen=True, slots=True)
class LineSpan:
    start: Buses
    end: Buses
    line: ModalLine
    length_km: float


@dataclass(frozen=True, slots=True, eq=False)
class Switch:
    """A breaker or a fault. Each of its poles closes at any instant, and opens by itself."""

    start: int
    end: int
    siemens: Floats
    """Its conductance with all its poles closed."""
    closed: bool
    """Its state before the disturbance."""
    arc_v: float = 0.0
    """The voltage of an arc in series with each pole."""

    def conductance(self, closed_poles: Sequence[bool]) -> Floats:
        """An open pole's node floats, so Kron's reduction takes it out."""
        matrix = self.siemens.copy()
        for pole, closed in enumerate(closed_poles):
            if not closed and matrix[pole, pole] > 1e-9 * self.siemens[pole, pole]:
                matrix -= np.outer(matrix[:, pole], matrix[pole]) / matrix[pole, pole]
        matrix[np.abs(matrix) < 1e-9 * self.siemens.max()] = 0.0
        return matrix


Conductances = dict[Switch, Floats]


@dataclass(slots=True)
class Network:
    phases: int
    buses: int = 0
    inductors: list[Inductor] = field(default_factory=list)
    capacitors: list[Capacitor] = field(default_factory=list)
    resistors: list[Resistor] = field(default_factory=list)
    varistors: list[Varistor] = field(default_factory=list)
    converters: list[Converter] = field(default_factory=list)
    spans: list[LineSpan] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    metered: list[tuple[Switch, int]] = field(default_factory=list)
    """Each terminal's breaker, from its bus to the line, and the bus whose voltage it records."""

    def bus(self) -> int:
        self.buses += 1
        return self.buses - 1

    def switch(
        self, start: int, end: int, siemens: Floats, closed: bool, arc_v: float = 0.0
    ) -> Switch:
        self.switches.append(Switch(start, end, siemens, closed, arc_v))
        return self.switches[-1]

    def across(self, start: Buses, end: Buses = EARTH) -> Floats:
        """The matrix that takes the node voltages to those between two buses."""
        starts, ends = np.broadcast_arrays(np.atleast_1d(start), end)
        matrix = np.zeros((len(starts), self.phases, self.buses + 1, self.phases))
        for circuit, (one, other) in enumerate(zip(starts, ends, strict=True)):
            matrix[circuit, :, one] += np.eye(self.phases)
            matrix[circuit, :, other] -= np.eye(self.phases)
        return matrix[:, :, :EARTH].reshape(-1, self.buses * self.phases)

    def before(self) -> Conductances:
        return {switch: switch.closed * switch.siemens for switch in self.switches}

    def conductance(self, switches: Conductances) -> Floats:
        """The nodal matrix of the resistors and the switches."""
        matrix = LEAKAGE_S * np.eye(self.buses * self.phases)
        closed = [Resistor(each.start, each.end, siemens) for each, siemens in switches.items()]
        for resistor in self.resistors + closed:
            across = self.across(resistor.start, resistor.end)
            matrix += across.T @ resistor.siemens @ across
        return matrix

    def meters(self, switches: Conductances) -> Floats:
        """Return the matrix from node voltages to each terminal's voltages and line currents.

        The varistors' voltages follow, with those of the watched line first.
        """
        rows = []
        for breaker, bus in self.metered:
            rows += [self.across(bus), switches[breaker] @ self.across(breaker.start, breaker.end)]
        return np.vstack([*rows, self.across_varistors()])

    def across_varistors(self) -> Floats:
        rows = [self.across(varistor.start, varistor.end) for varistor in self.varistors]
        return np.reshape(rows, (-1, self.buses * self.phases))
