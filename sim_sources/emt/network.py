"""A system and a disturbance as buses and the elements between them.

A bus is a node for each phase. Every disturbance is a switch that closes.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sim_sources.emt.disturbances import (
    LEAST_OHM,
    Disturbance,
    Energisation,
    Fault,
    Load,
    terminal_number,
)
from sim_sources.emt.line_types import Floats, balanced
from sim_sources.emt.modal import ModalLine
from sim_sources.emt.system import Bus, Compensation, Source, System

EARTH = -1
# Holds a dead line at earth potential.
LEAKAGE_S = 1e-10
# A fault this near to a bus is on it.
SAME_PLACE_KM = 1e-6
# X/R of a shunt reactor.
REACTOR_QUALITY = 300.0


@dataclass(frozen=True, slots=True)
class Inductor:
    start: int
    end: int
    ohm: Floats
    henry: Floats
    source: Source | None = None
    """An EMF in series, which drives the start positive."""


@dataclass(frozen=True, slots=True)
class Capacitor:
    start: int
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
class Span:
    start: int
    end: int
    line: ModalLine
    length_km: float


@dataclass(slots=True)
class Network:
    phases: int
    buses: int = 0
    inductors: list[Inductor] = field(default_factory=list)
    capacitors: list[Capacitor] = field(default_factory=list)
    resistors: list[Resistor] = field(default_factory=list)
    varistors: list[Varistor] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    breakers: list[Resistor] = field(default_factory=list)
    """From each terminal's bus to the line. Those that are closed are among the resistors too."""
    switch: Resistor | None = None
    angle_of: Floats | None = None
    """The weights of the voltages across the switch that its angle refers to."""

    def bus(self) -> int:
        self.buses += 1
        return self.buses - 1

    def across(self, start: int, end: int = EARTH) -> Floats:
        """The matrix that takes the node voltages to those between two buses."""
        matrix = np.zeros((self.phases, self.buses * self.phases))
        for bus, sign in ((start, 1), (end, -1)):
            if bus != EARTH:
                matrix[:, bus * self.phases : (bus + 1) * self.phases] += sign * np.eye(self.phases)
        return matrix

    def conductance(self, closed: bool) -> Floats:
        """The nodal matrix of the resistors, before or after the switch closes."""
        matrix = LEAKAGE_S * np.eye(self.buses * self.phases)
        for resistor in self._conducting(closed):
            across = self.across(resistor.start, resistor.end)
            matrix += across.T @ resistor.siemens @ across
        return matrix

    def meters(self, closed: bool) -> Floats:
        """From node voltages to each terminal's bus voltages, then its currents into the line.

        The varistors' voltages follow, with those of the watched line first.
        """
        rows = []
        for breaker in self.breakers:
            conducts = any(breaker is resistor for resistor in self._conducting(closed))
            current = conducts * breaker.siemens @ self.across(breaker.start, breaker.end)
            rows += [self.across(breaker.start), current]
        return np.vstack([*rows, self.across_varistors()])

    def across_varistors(self) -> Floats:
        rows = [self.across(varistor.start, varistor.end) for varistor in self.varistors]
        return np.reshape(rows, (-1, self.buses * self.phases))

    def _conducting(self, closed: bool) -> list[Resistor]:
        return self.resistors + ([self.switch] if closed and self.switch else [])


def build(system: System, lines: dict[str, ModalLine], event: Disturbance | None) -> Network:
    network = Network(len(system.phases))
    fault = event if isinstance(event, Fault) else None
    faulted, ends, buses = None, [], {}
    for terminal in system.terminals:
        behind = fault if fault and fault.behind == terminal.name else None
        bus, fault_bus = _station(network, system, lines, terminal, behind)
        faulted = fault_bus if behind else faulted
        buses[terminal.name] = bus
        network.breakers.append(Resistor(bus, network.bus(), np.eye(network.phases) / LEAST_OHM))
        ends.append(_compensate(network, system, network.breakers[-1].end, terminal))
    for other in system.buses:
        buses[other.name], _ = _station(network, system, lines, other, None)
    for circuit in system.circuits:
        start, end = (_compensate(network, system, buses[e.bus], e) for e in circuit.ends)
        network.spans.append(Span(start, end, lines[circuit.type], circuit.length_km))
    on_line = _watched(network, system, lines, ends, fault if fault and not fault.behind else None)

    if isinstance(event, Energisation):
        number = terminal_number(system, event.terminal)
        network.switch = network.breakers[number]
        network.angle_of = np.eye(network.phases)[0]
        others = [breaker for n, breaker in enumerate(network.breakers) if n != number]
        network.resistors += others * event.other_closed
        return network
    network.resistors += network.breakers
    if isinstance(event, Load):
        unit = np.eye(network.phases)
        load = _load(network, system, event)
        network.switch = Resistor(buses[event.terminal], load, unit / LEAST_OHM)
        network.angle_of = unit[0]
    if fault:
        at = on_line if faulted is None else faulted
        network.switch = Resistor(at, EARTH, fault.conductance(system.phases))
        network.angle_of = fault.across(system.phases)
    return network


def _watched(
    network: Network,
    system: System,
    lines: dict[str, ModalLine],
    ends: list[int],
    fault: Fault | None,
) -> int:
    """Join the terminals' buses by the line's sections. Returns the bus of a fault on it."""
    pieces = [(lines[section.type], section.length_km) for section in system.sections]
    if not system.teed:
        return _string(network, ends[0], ends[1], pieces, fault.distance_km if fault else None)
    buses = {terminal.name: bus for terminal, bus in zip(system.terminals, ends, strict=True)}
    legs, faulted = system.legs(), EARTH
    buses |= {leg.far: network.bus() for leg in legs.values() if leg.far not in buses}
    for (name, leg), piece in zip(legs.items(), pieces, strict=True):
        at_km = fault.distance_km - leg.near_km if fault and fault.section == name else None
        on_it = _string(network, buses[leg.near], buses[leg.far], [piece], at_km)
        faulted = faulted if at_km is None else on_it
    return faulted


def _station(
    network: Network,
    system: System,
    lines: dict[str, ModalLine],
    terminal: Bus,
    fault: Fault | None,
) -> tuple[int, int]:
    """The terminal's bus, and the bus of a fault behind it."""
    unit = np.eye(network.phases)
    bus = feeding = network.bus()
    if terminal.reactor_mh:
        feeding = network.bus()
        henry = 1e-3 * terminal.reactor_mh * unit
        network.inductors.append(Inductor(feeding, bus, LEAST_OHM * unit, henry))
    _feed(network, system, feeding, terminal.source)
    if terminal.capacitance_nf:
        network.capacitors.append(Capacitor(bus, EARTH, 1e-9 * terminal.capacitance_nf * unit))
    _shunt_reactor(network, system, bus, terminal.shunt_mvar)
    faulted = feeding
    for n, neighbour in enumerate(terminal.neighbours):
        far = network.bus()
        _feed(network, system, far, neighbour.source)
        at_km = fault.distance_km if fault and fault.distance_km and n == 0 else None
        on_it = _string(network, bus, far, [(lines[neighbour.type], neighbour.length_km)], at_km)
        faulted = faulted if at_km is None else on_it
    return bus, faulted


def _compensate(network: Network, system: System, bus: int, end: Compensation) -> int:
    """The bus at which the line itself begins."""
    if end.series_uf:
        before, bus = bus, network.bus()
        farad = 1e-6 * end.series_uf * np.eye(network.phases)
        network.capacitors.append(Capacitor(before, bus, farad))
        if end.varistor_kv:
            network.varistors.append(Varistor(before, bus, 1e3 * end.varistor_kv))
    _shunt_reactor(network, system, bus, end.line_shunt_mvar)
    return bus


def _shunt_reactor(network: Network, system: System, bus: int, mvar: float) -> None:
    if mvar and system.frequency_hz:
        ohm = system.nominal_kv**2 / mvar * np.eye(network.phases)
        henry = ohm / (2 * math.pi * system.frequency_hz)
        network.inductors.append(Inductor(bus, EARTH, ohm / REACTOR_QUALITY, henry))


def _load(network: Network, system: System, load: Load) -> int:
    """A bus with a resistor, and a reactor or a capacitor bank, that draw the load's power."""
    bus, siemens = network.bus(), np.eye(network.phases) / system.nominal_kv**2
    network.resistors.append(Resistor(bus, EARTH, load.mw * siemens))
    _shunt_reactor(network, system, bus, max(load.mvar, 0.0))
    if load.mvar < 0 and system.frequency_hz:
        bank, omega = network.bus(), 2 * math.pi * system.frequency_hz
        # The usual inrush reactor of 1 %, which also keeps the solver from ringing.
        ohm = np.linalg.inv(-100 * load.mvar * siemens)
        network.inductors.append(Inductor(bus, bank, ohm / 10, ohm / omega))
        network.capacitors.append(Capacitor(bank, EARTH, -load.mvar * siemens / omega))
    return bus


def _feed(network: Network, system: System, bus: int, source: Source | None) -> None:
    if source:
        r0 = source.r1_ohm if source.r0_ohm is None else source.r0_ohm
        x0 = source.x1_ohm if source.x0_ohm is None else source.x0_ohm
        ohm = balanced(max(source.r1_ohm, LEAST_OHM), max(r0, LEAST_OHM), network.phases)
        omega = 2 * math.pi * (system.frequency_hz or 1)
        henry = balanced(source.x1_ohm, x0, network.phases) / omega
        network.inductors.append(Inductor(bus, EARTH, ohm, henry, source))


def _string(
    network: Network,
    start: int,
    end: int,
    pieces: list[tuple[ModalLine, float]],
    tap_km: float | None,
) -> int:
    """Join two buses by these pieces of line. Returns the bus at `tap_km`, made if need be."""
    tap, here, done_km = start, start, 0.0
    for n, (line, length_km) in enumerate(pieces, 1):
        there = end if n == len(pieces) else network.bus()
        into_km = -1.0 if tap_km is None else tap_km - done_km
        done_km += length_km
        if SAME_PLACE_KM < into_km < length_km - SAME_PLACE_KM:
            tap = network.bus()
            network.spans.append(Span(here, tap, line, into_km))
            here, length_km = tap, length_km - into_km
        elif abs(into_km - length_km) <= SAME_PLACE_KM:
            tap = there
        network.spans.append(Span(here, there, line, length_km))
        here = there
    return tap
