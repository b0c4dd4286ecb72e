"""A disturbance as a network and the order in which its switches move."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sim_sources.emt.disturbances import (
    LEAST_OHM,
    Discharge,
    Disturbance,
    Energisation,
    Fault,
    Lightning,
    Load,
    Swing,
    Trip,
    terminal_number,
)
from sim_sources.emt.layout import FaultPlace, NetworkLayout, broken, lay_out, load_bus
from sim_sources.emt.line_types import Floats
from sim_sources.emt.modal import ModalLine
from sim_sources.emt.network import EARTH, Inductor, Network, Switch
from sim_sources.emt.system import System

# Each further terminal trips this much later, and recloses this much later.
TRIP_LAG_S, RECLOSE_LAG_S = 0.005, 0.04
# A breaker's poles close this far apart.
POLE_SCATTER_S = 0.0007
# As shares of the dead time: the secondary arc goes out at a current zero after the first, and
# by the second if it has had none.
ARC_OUT = (0.5, 0.8)
# Those two times in seconds, for when a relay in the loop sets the dead time.
ARC_S = (0.1, 0.15)
# The time constants of the front and the tail: of a 1.2/50 µs impulse, and of a spark that empties
# an insulator string's capacitance.
STROKE_S, SPARK_S = (0.405e-6, 68.2e-6), (0.2e-6, 3e-6)
# What makes each one's peak 1.
STROKE_GAIN, SPARK_GAIN = 1.037, 1.3

_Action = Literal["close", "open at a zero", "open"]
Waveform = Callable[[Floats], Floats]
"""It takes the times between the solver's steps, and gives a value for each step."""


@dataclass(frozen=True, slots=True)
class Operation:
    at_s: float
    switch: Switch
    pole: int
    action: _Action


class Swinging(NamedTuple):
    sources: list[Inductor]
    turned_rad: Callable[[Floats], Floats]
    """How far their EMFs have turned at these times."""


class _Burning(NamedTuple):
    at_s: float
    fault: Fault
    switch: Switch | None
    """A break has no arc that could go out."""


@dataclass(frozen=True, slots=True)
class Script:
    """Its times count from the start of the disturbance."""

    network: Network
    operations: list[Operation]
    angle_of: Floats
    """The weights of the node voltages that the disturbance's angle refers to."""
    lead_s: float = 0.0
    """How long a leak or a swing begins before that angle."""
    injected: tuple[Floats, Waveform] | None = None
    """Each node's share of a current, and that current."""
    leak: tuple[Floats, Waveform] | None = None
    """The weights of the voltage across a conductance that changes, and that conductance."""
    swing: Swinging | None = None


def script_of(system: System, lines: dict[str, ModalLine], event: Disturbance) -> Script:
    if isinstance(event, Fault):
        return _faulted(system, lines, event)
    if isinstance(event, Lightning):
        return _struck(system, lines, event)
    if isinstance(event, Discharge):
        return _sparked(system, lines, event)
    if isinstance(event, Swing):
        layout = lay_out(system, lines)
        bus = layout.breakers[0][terminal_number(system, event.terminal)].start
        swing = Swinging(layout.sources[event.terminal], event.turned_rad)
        return Script(layout.network, [], layout.network.across(bus)[0], swing=swing)
    return _switched(system, lines, event)


def last_change_s(system: System, event: Disturbance) -> float:
    """From the start of a disturbance until its last switch moves, or a swing alone ends."""
    if isinstance(event, Swing):
        return event.lasts_s
    if not isinstance(event, Fault):
        return slowest_pole_s(system) * isinstance(event, Energisation)
    last_s = event.second_after_s if event.second else 0.0
    if trip := event.trip:
        followers = len(system.terminals) - 1
        last_s += trip.after_s + followers * TRIP_LAG_S + slowest_pole_s(system)
        if trip.dead_s is not None:
            last_s += trip.dead_s + (trip.after_s if trip.permanent else followers * RECLOSE_LAG_S)
    return last_s + event.lead_s


def slowest_pole_s(system: System) -> float:
    return max(ms for terminal in system.terminals for ms in terminal.breaker.delay_ms) / 1e3


def fails_to_clear(system: System, phases: str) -> bool:
    """Whether a pole that is stuck goes on feeding a fault of these phases on the line."""
    return any(set(terminal.breaker.stuck) & set(phases) for terminal in system.terminals)


def _as_the_poles_move(
    system: System, layout: NetworkLayout, operations: Sequence[Operation]
) -> Iterator[Operation]:
    """The watched circuit's poles are late, or stuck, as their terminals say."""
    breakers = dict(zip(layout.breakers[0], (t.breaker for t in system.terminals), strict=True))
    for each in operations:
        if not (breaker := breakers.get(each.switch)):
            yield each
        elif each.action == "close" or system.phases[each.pole] not in breaker.stuck:
            yield replace(each, at_s=each.at_s + breaker.delay_s(each.pole))


def _switched(system: System, lines: dict[str, ModalLine], event: Energisation | Load) -> Script:
    number, open_at = terminal_number(system, event.terminal), []
    if isinstance(event, Energisation):
        open_at = [event.terminal] if event.other_closed else [t.name for t in system.terminals]
    layout = lay_out(system, lines, open_at=open_at)
    network, switch = layout.network, layout.breakers[0][number]
    if isinstance(event, Load):
        siemens = np.eye(network.phases) / LEAST_OHM
        switch = network.switch(switch.start, load_bus(network, system, event), siemens, False)
    operations = list(_as_the_poles_move(system, layout, _closing(switch, 0.0)))
    return Script(network, operations, network.across(switch.start, switch.end)[0])


def _struck(system: System, lines: dict[str, ModalLine], stroke: Lightning) -> Script:
    place = FaultPlace(stroke.distance_km, stroke.section)
    layout = lay_out(system, lines, [place])
    across = layout.network.across(layout.taps[place][0])
    amperes = _impulse(1e3 * stroke.peak_ka * STROKE_GAIN, *STROKE_S)
    shares = stroke.shares(system.phases) @ across
    return Script(layout.network, [], across[0], injected=(shares, amperes))


def _sparked(system: System, lines: dict[str, ModalLine], spark: Discharge) -> Script:
    place, phases = FaultPlace(spark.distance_km, spark.section), system.phases
    layout = lay_out(system, lines, [place])
    own = layout.network.across(layout.taps[place][0])[phases.index(spark.phase or phases[0])]
    amperes = _impulse(-spark.sign(system) * spark.peak_a * SPARK_GAIN, *SPARK_S)
    return Script(layout.network, [], own, injected=(own, amperes))


def _impulse(size_a: float, front_s: float, tail_s: float) -> Waveform:
    def amperes(edges_s: Floats) -> Floats:
        """The mean of each step, so that a long step still carries the whole charge."""
        charge = front_s * np.exp(-edges_s / front_s) - tail_s * np.exp(-edges_s / tail_s)
        return size_a * np.diff(charge) / np.diff(edges_s)

    return amperes


def _faulted(system: System, lines: dict[str, ModalLine], first: Fault) -> Script:
    faults = [(0.0, first), *([(first.second_after_s, first.second)] if first.second else [])]
    places = [FaultPlace(fault.distance_km, fault.section, fault.behind) for _, fault in faults]
    layout = lay_out(system, lines, places)
    network, operations, gap = layout.network, list[Operation](), None
    by_circuit: dict[int, list[_Burning]] = {}
    for (at_s, fault), place in zip(faults, places, strict=True):
        bus, switch = layout.taps[place][fault.parallel], None
        if fault.breaks:
            gap = broken(network, layout.taps[place], fault.parallel)
            operations += _opening(gap, at_s, [system.phases.index(fault.phases)])
            if fault.second:
                continue
        else:
            if gap and bus in (gap.start, gap.end):
                bus = gap.end if fault.far_side else gap.start
            siemens = fault.conductance(system.phases)
            switch = network.switch(bus, EARTH, siemens, False, fault.arc_v)
            operations += _closing(switch, at_s)
        if fault.behind is None:
            by_circuit.setdefault(fault.parallel, []).append(_Burning(at_s, fault, switch))
        elif first.trip and switch:
            operations += _opening(switch, at_s + first.trip.after_s)
    if trip := first.trip:
        for circuit, own in by_circuit.items():
            # A breaker that has failed blocks the reclose at every terminal.
            failed = not circuit and any(fails_to_clear(system, b.fault.phases) for b in own)
            own_trip = replace(trip, dead_s=None) if failed else trip
            operations += _tripping(system, own_trip, layout.breakers[circuit], own)
    if first.orders:
        operations += _ordered(system, first, layout.breakers[0], by_circuit.get(0, []))
    weights = first.across(system.phases) @ network.across(operations[0].switch.start)
    moved = _as_the_poles_move(system, layout, operations)
    return _led_in(Script(network, list(moved), weights), layout, first)


def _led_in(script: Script, layout: NetworkLayout, fault: Fault) -> Script:
    """Put the fault's leak and its swing before it."""
    lead_s = fault.lead_s
    later = [replace(each, at_s=each.at_s + lead_s) for each in script.operations]
    script = replace(script, operations=later, lead_s=lead_s)
    if leak := fault.leak:

        def siemens(edges_s: Floats) -> Floats:
            # At each step's middle, so that it ends on the very step at which the fault closes.
            grown = 1 + ((edges_s[:-1] + edges_s[1:]) / 2 - lead_s) / leak.lasts_s
            ohm = leak.ohm or max(fault.ohm, LEAST_OHM)
            return np.where((grown > 0) & (grown < 1), grown**2 / ohm, 0.0)

        script = replace(script, leak=(script.angle_of, siemens))
    if swing := fault.swing:
        start_s, sources = lead_s - fault.swing_before_s, layout.sources[swing.terminal]
        script = replace(script, swing=Swinging(sources, lambda s: swing.turned_rad(s - start_s)))
    return script


def _tripping(
    system: System,
    trip: Trip,
    breakers: Sequence[Switch],
    faults: Sequence[_Burning],
) -> Iterator[Operation]:
    """Yield the operations of one circuit's breakers.

    A second fault after the contacts have parted trips all poles for good.
    """
    parted_s = faults[0][0] + trip.after_s
    phases = {phase for at_s, fault, _ in faults if at_s < parted_s for phase in fault.phases}
    one = trip.single_pole and len(phases) == 1
    poles = [n for n, phase in enumerate(system.phases) if phase in phases or not one]
    late_s = [at_s for at_s, _, _ in faults if at_s >= parted_s]
    for n, breaker in enumerate(breakers):
        yield from _opening(breaker, parted_s + n * TRIP_LAG_S, poles)
        for at_s in late_s:
            yield from _opening(breaker, at_s + trip.after_s + n * TRIP_LAG_S)
    if trip.dead_s is None or late_s:
        return
    closed_s = parted_s + trip.dead_s
    for n, breaker in enumerate(breakers[:1] if trip.permanent else breakers):
        for k, pole in enumerate(poles):
            at_s = closed_s + n * RECLOSE_LAG_S + k * POLE_SCATTER_S
            yield Operation(at_s, breaker, pole, "close")
    if trip.permanent:
        for n, breaker in enumerate(breakers):
            yield from _opening(breaker, closed_s + trip.after_s + n * TRIP_LAG_S)
        return
    for switch in filter(None, (each.switch for each in faults)):
        yield from _opening(switch, parted_s + ARC_OUT[0] * trip.dead_s)
        latest_s = parted_s + ARC_OUT[1] * trip.dead_s
        yield from (replace(each, action="open") for each in _opening(switch, latest_s))


def _ordered(
    system: System, first: Fault, breakers: Sequence[Switch], faults: Sequence[_Burning]
) -> Iterator[Operation]:
    """An arc goes out only once its phases have been opened at every terminal."""
    opened_s: dict[tuple[int, int], float] = {}
    for order in first.orders:
        action: _Action = "close" if order.closes else "open at a zero"
        yield Operation(order.at_s, breakers[order.terminal], order.pole, action)
        opened_s.setdefault((order.terminal, order.pole), order.at_s)
    for _, fault, switch in () if first.permanent else faults:
        poles = itertools.product(range(len(breakers)), map(system.phases.index, fault.phases))
        dead_s = max(opened_s.get(pole, math.inf) for pole in poles)
        if switch and dead_s < math.inf and not fails_to_clear(system, fault.phases):
            yield from _opening(switch, dead_s + ARC_S[0])
            yield from (
                replace(each, action="open") for each in _opening(switch, dead_s + ARC_S[1])
            )


def _closing(switch: Switch, at_s: float) -> list[Operation]:
    return [Operation(at_s, switch, pole, "close") for pole in range(len(switch.siemens))]


def _opening(switch: Switch, at_s: float, poles: Sequence[int] = ()) -> list[Operation]:
    poles = poles or range(len(switch.siemens))
    return [Operation(at_s, switch, pole, "open at a zero") for pole in poles]
