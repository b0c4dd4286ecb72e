"""Lays a system out as a network, with a bus at each place where something is to happen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sim_sources.emt.disturbances import LEAST_OHM, Load
from sim_sources.emt.equipment import Inverter, Source, Transformer
from sim_sources.emt.line_types import balanced
from sim_sources.emt.modal import ModalLine
from sim_sources.emt.network import (
    EARTH,
    Capacitor,
    Converter,
    Inductor,
    LineSpan,
    Network,
    Resistor,
    Switch,
    Varistor,
)
from sim_sources.emt.system import Bus, Compensation, System

# A fault this near to a bus is on it.
SAME_PLACE_KM = 1e-6
# X/R of a shunt reactor.
REACTOR_QUALITY = 300.0
# A transformer's X/R, its magnetising current in per unit, and its load's Q/P.
TRANSFORMER_QUALITY, MAGNETISING_PU, LOAD_TANGENT = 35.0, 0.003, 0.3
# A converter's filter is a capacitor of this susceptance in series with this resistance.
FILTER_B_PU, FILTER_R_PU = 0.06, 0.9
# A plant's own losses, which empty that capacitor once it is cut off.
PLANT_LOSS_PU = 0.005

_Circuits = tuple[int, ...]
"""A bus for each circuit of a tower, with the watched one first."""


class FaultPlace(NamedTuple):
    distance_km: float
    section: str | None = None
    behind: str | None = None


@dataclass(frozen=True, slots=True)
class NetworkLayout:
    network: Network
    breakers: list[list[Switch]]
    """Each circuit has one for each terminal."""
    taps: dict[FaultPlace, _Circuits]
    sources: dict[str, list[Inductor]]
    """Each bus's own, and those at the far ends of its neighbours."""


def lay_out(
    system: System,
    lines: dict[str, ModalLine],
    places: Sequence[FaultPlace] = (),
    open_at: Sequence[str] = (),
) -> NetworkLayout:
    """`open_at` names the terminals at which the watched circuit's breaker is open."""
    network = Network(len(system.phases))
    breakers: list[list[Switch]] = [[] for _ in range(1 + system.parallel_circuit)]
    buses, sources, taps, ends = {}, {}, dict[FaultPlace, _Circuits](), []
    for bus in (*system.terminals, *system.buses):
        behind = [place for place in places if place.behind == bus.name]
        first = len(network.inductors)
        buses[bus.name], found = _station(network, system, lines, bus, behind)
        sources[bus.name] = [each for each in network.inductors[first:] if each.source]
        taps |= found
    siemens = np.eye(network.phases) / LEAST_OHM
    for circuit, own in enumerate(breakers):
        for terminal in system.terminals:
            closed = bool(circuit) or terminal.name not in open_at
            own.append(network.switch(buses[terminal.name], network.bus(), siemens, closed))
            ends.append(_compensate(network, system, own[-1].end, terminal))
    for terminal, breaker in zip(system.terminals, breakers[0], strict=True):
        on_bus = terminal.sensors.voltages_on == "bus"
        network.metered.append((breaker, breaker.start if on_bus else breaker.end))
    for other in system.circuits:
        start, end = (_compensate(network, system, buses[e.bus], e) for e in other.ends)
        network.spans.append(LineSpan(start, end, lines[other.type], other.length_km))
    count = len(system.terminals)
    joints = {t.name: tuple(ends[n::count]) for n, t in enumerate(system.terminals)}
    tapped = [FaultPlace(tap.distance_km, tap.section) for tap in system.taps]
    on_line = [place for place in places if place.behind is None]
    taps |= _watched(network, system, lines, joints, on_line + tapped)
    for place, tap in zip(tapped, system.taps, strict=True):
        _transformer(network, system, taps[place][0], tap)
    return NetworkLayout(network, breakers, taps, sources)


def broken(network: Network, circuits: _Circuits, circuit: int) -> Switch:
    """Put a closed switch into the line at this place, with its start on the nearer side.

    At a junction it is in the span that leads there.
    """
    ending = [n for n, span in enumerate(network.spans) if span.end == circuits]
    starting = [n for n, span in enumerate(network.spans) if span.start == circuits]
    number, bus, cut = (ending or starting)[0], circuits[circuit], network.bus()
    moved = tuple(cut if each == bus else each for each in circuits)
    span = network.spans[number]
    network.spans[number] = replace(span, end=moved) if ending else replace(span, start=moved)
    ends = (cut, bus) if ending else (bus, cut)
    return network.switch(*ends, np.eye(network.phases) / LEAST_OHM, True)


def _watched(
    network: Network,
    system: System,
    lines: dict[str, ModalLine],
    joints: dict[str, _Circuits],
    places: Sequence[FaultPlace],
) -> dict[FaultPlace, _Circuits]:
    """Join the terminals by the line's sections."""
    pieces = [(lines[section.type], section.length_km) for section in system.sections]
    if not system.teed:
        start, end = joints.values()
        return _string(network, start, end, pieces, places)
    legs, taps = system.legs(), dict[FaultPlace, _Circuits]()
    for leg in legs.values():
        if leg.far not in joints:
            joints[leg.far] = tuple(network.bus() for _ in range(1 + system.parallel_circuit))
    for (name, leg), piece in zip(legs.items(), pieces, strict=True):
        own = [place for place in places if place.section == name]
        taps |= _string(network, joints[leg.near], joints[leg.far], [piece], own, leg.near_km)
    return taps


def _station(
    network: Network,
    system: System,
    lines: dict[str, ModalLine],
    terminal: Bus,
    places: Sequence[FaultPlace],
) -> tuple[int, dict[FaultPlace, _Circuits]]:
    """The terminal's bus, and those of the places behind it."""
    unit = np.eye(network.phases)
    bus = feeding = network.bus()
    if terminal.reactor_mh:
        feeding = network.bus()
        henry = 1e-3 * terminal.reactor_mh * unit
        network.inductors.append(Inductor(feeding, bus, LEAST_OHM * unit, henry))
    _feed(network, system, feeding, terminal.source)
    _stray_capacitance(network, bus, terminal.capacitance_nf)
    _shunt_reactor(network, system, bus, terminal.shunt_mvar)
    if terminal.transformer:
        _transformer(network, system, bus, terminal.transformer)
    if terminal.inverter:
        _inverter(network, system, bus, terminal.inverter)
    taps: dict[FaultPlace, _Circuits] = dict.fromkeys(places, (feeding,))
    for n, neighbour in enumerate(terminal.neighbours):
        far = network.bus()
        _feed(network, system, far, neighbour.source)
        _stray_capacitance(network, far, neighbour.capacitance_nf)
        if neighbour.load_ohm:
            network.resistors.append(Resistor(far, EARTH, unit / neighbour.load_ohm))
        own = [place for place in places if place.distance_km and n == 0]
        piece = (lines[neighbour.type], neighbour.length_km)
        taps |= _string(network, (bus,), (far,), [piece], own)
    return bus, taps


def _stray_capacitance(network: Network, bus: int, nanofarad: float) -> None:
    if nanofarad:
        network.capacitors.append(Capacitor(bus, EARTH, 1e-9 * nanofarad * np.eye(network.phases)))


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


def _transformer(network: Network, system: System, bus: int, unit: Transformer) -> None:
    """The positive sequence meets the load, and the zero sequence ends in the delta."""
    load_pu = 1 / (unit.loading * (1 - 1j * LOAD_TANGENT) + (0.3 - 1j) * MAGNETISING_PU)
    network.inductors.append(_windings(system, bus, EARTH, unit, load_pu))


def _windings(
    system: System, start: int, end: int, unit: Transformer, load_pu: complex
) -> Inductor:
    leakage = 1 / TRANSFORMER_QUALITY + 1j
    base_ohm, omega = system.nominal_kv**2 / unit.mva, 2 * math.pi * (system.frequency_hz or 1)
    positive, zero = base_ohm * (leakage * unit.x1_pu + load_pu), base_ohm * leakage * unit.x0_pu
    ohm, reactance = balanced(positive.real, zero.real, 3), balanced(positive.imag, zero.imag, 3)
    return Inductor(start, end, ohm, reactance / omega)


def _inverter(network: Network, system: System, bus: int, plant: Inverter) -> None:
    """The converter's side is referred to the grid's, and its delta earths the zero sequence."""
    inner, damped = network.bus(), network.bus()
    siemens = plant.mva / system.nominal_kv**2 * np.eye(3)
    farad = FILTER_B_PU * siemens / (2 * math.pi * (system.frequency_hz or 1))
    loss = PLANT_LOSS_PU * siemens[0, 0]
    network.inductors.append(_windings(system, bus, inner, plant, 0))
    network.resistors.append(Resistor(inner, EARTH, balanced(loss, 1 / LEAST_OHM, 3)))
    network.resistors.append(Resistor(inner, damped, siemens / FILTER_R_PU))
    network.capacitors.append(Capacitor(damped, EARTH, farad))
    network.converters.append(Converter(inner, plant, system.peak_v, system.peak_v * siemens[0, 0]))


def load_bus(network: Network, system: System, load: Load) -> int:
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
    start: _Circuits,
    end: _Circuits,
    pieces: list[tuple[ModalLine, float]],
    places: Sequence[FaultPlace],
    start_km: float = 0.0,
) -> dict[FaultPlace, _Circuits]:
    """Join two ends by these pieces of line, which are cut at each of the places."""
    stops = [(start_km, start)]
    for n, (line, length_km) in enumerate(pieces, 1):
        joint_km = stops[-1][0] + length_km
        for km in sorted({p.distance_km for p in places if p.distance_km < joint_km} | {joint_km}):
            here_km, here = stops[-1]
            if km == joint_km or here_km + SAME_PLACE_KM < km < joint_km - SAME_PLACE_KM:
                last = km == joint_km and n == len(pieces)
                stops.append((km, end if last else tuple(network.bus() for _ in start)))
                network.spans.append(LineSpan(here, stops[-1][1], line, km - here_km))
    return {p: min(stops, key=lambda stop: abs(stop[0] - p.distance_km))[1] for p in places}
