"""The change that a disturbance makes, by Dommel's nodal method.

By superposition it is the dead network's answer to what each switch that has moved would draw more,
or less, at the steady voltage across it. So no time goes into settling, and the disturbance may
begin at any instant between samples. A varistor or a leak is a current source, and an arc a voltage
source, found at each step from its whole voltage or current. A converter and a source that swings
add what they give beyond their steady state.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt.converter import POSITIVE, controls_of
from sim_sources.emt.line_types import Floats
from sim_sources.emt.modal import POLES
from sim_sources.emt.network import (
    EARTH,
    Capacitor,
    Conductances,
    Inductor,
    LineSpan,
    Network,
    Switch,
)
from sim_sources.emt.steady import Steady, emf, running
from sim_sources.emt.stepping import step_network
from sim_sources.emt.switching import Script
from sim_sources.emt.system import System

# A span that a wave crosses within one step is lumped, with its impedance at this frequency.
LUMPED_HZ = 1_000.0
# The forcing is worked out for this many steps at a time.
CHUNK = 1 << 15
# Its transpose takes a space vector's two parts to the phases, and ⅔ of it takes them back.
_SPACE_VECTOR = np.array([POSITIVE.real, -POSITIVE.imag])

_Pole = tuple[Switch, int]


def solve_transient(
    system: System, script: Script, nodes: Steady, start_s: float, step_s: float, steps: int
) -> NDArray[np.float32]:
    """A row for each meter. Column n is at start_s + (n + ½)·step_s, in the time of `nodes`."""
    network = script.network
    solver = _Solver(system, script, nodes, start_s, step_s, steps)
    closed = {switch: [switch.closed] * network.phases for switch in network.switches}
    due = deque(sorted(script.operations, key=lambda operation: operation.at_s))
    parting: list[_Pole] = []
    done, damped = 0, False
    while done < steps:
        while due and round(due[0].at_s / step_s) <= done:
            operation = due.popleft()
            switch, pole = operation.switch, operation.pole
            parting = [each for each in parting if each != (switch, pole)]
            if operation.action == "open at a zero":
                parting.append((switch, pole))
            else:
                closed[switch][pole] = operation.action == "close"
        now = {switch: switch.conductance(poles) for switch, poles in closed.items()}
        parting = [(switch, pole) for switch, pole in parting if now[switch][pole, pole]]
        stop = min(steps, round(due[0].at_s / step_s) if due else steps)
        done, zero = solver.run(now, parting, damped, done, stop)
        if zero:
            closed[zero[0]][zero[1]] = False
            damped = True
    return solver.out


class _Solver:
    """Holds the network's state from one position of its switches to the next."""

    def __init__(
        self,
        system: System,
        script: Script,
        nodes: Steady,
        start_s: float,
        step_s: float,
        steps: int,
    ) -> None:
        self._script, self._start_s, self._step_s = script, start_s, step_s
        self._network = network = script.network
        self._omegas = nodes.omegas
        self._standing = np.hstack([nodes.phasors.real, -nodes.phasors.imag])
        spans = [s for s in network.spans if s.line.least_delay_s(s.length_km) >= step_s]
        short = [s for s in network.spans if s.line.least_delay_s(s.length_km) < step_s]
        # A line that is switched off must lose all its charging current, that of a short span too.
        opens = any(operation.action != "close" for operation in script.operations)
        lumped = [_lumped(span) for span in short]
        inductors = network.inductors + [inductor for inductor, _ in lumped]
        capacitors = network.capacitors + [c for _, halves in lumped for c in halves if opens]
        self._branches, gain, *self._history = _companions(network, inductors, capacitors, step_s)
        self._ports, surge, travel, partners, delays_s = _ports(network, spans, step_s)
        self._nodal = self._branches.T @ gain @ self._branches
        self._nodal += self._ports.T @ (surge[:, :1] * self._ports)
        # The trapezoidal rule rings for ever on an inductor whose current is cut. So once a pole
        # has opened, each inductor has 2L/Δt across it, which ends that in one step.
        coils = sum(len(inductor.ohm) for inductor in inductors)
        self._damping = self._branches[:coils].T @ gain[:coils, :coils] @ self._branches[:coils]
        self._clamped = np.vstack([network.across_varistors(), *(script.leak or ())[:1]])
        levels_v = np.repeat([each.level_v for each in network.varistors], network.phases)
        self._arcing = [switch for switch in network.switches if switch.arc_v]
        arcs_v = np.repeat(np.array([each.arc_v for each in self._arcing], float), network.phases)
        plants = running(network, nodes.phasors[:, 0])
        self._converters = [each for each, _ in plants]
        self._nonlinear = (
            np.r_[levels_v, [0.0] * bool(script.leak)],
            arcs_v,
            *controls_of(
                [(each.plant, volts_pu) for each, volts_pu in plants],
                nodes.omegas[0],
                start_s + step_s / 2,
                step_s,
            ),
        )
        self._emfs = _swinging_emfs(system, script, len(self._branches))
        self._emfs_drawn = -self._branches.T @ gain @ self._emfs
        delays = delays_s / step_s
        self._lines = (np.exp(-POLES * step_s), surge, travel, partners, delays)
        depth = 1 << math.ceil(math.log2(min(delays.max(initial=0), steps) + 3))
        inputs = len(self._branches) + len(self._ports) + 2 * len(self._omegas) + 2
        inputs += self._emfs.shape[1] + 2 * len(plants) + len(self._clamped) + arcs_v.size
        self._state = (
            np.zeros(inputs),
            np.zeros((len(partners), depth)),
            np.zeros((2, len(partners), POLES.size)),
            np.zeros((2, len(partners))),
        )
        self._amperes: dict[_Pole, float] = {}
        self.out = np.empty((len(network.meters(network.before())), steps), np.float32)

    def run(
        self, switches: Conductances, parting: list[_Pole], damped: bool, done: int, stop: int
    ) -> tuple[int, _Pole | None]:
        """Step up to `stop` or a parting pole's current zero, and return the step and the pole."""
        matrix = self._matrix(switches, parting, damped)
        amperes, zero = np.array([self._amperes.get(pole, 0.0) for pole in parting]), -1
        while done < stop and zero < 0:
            forcing = self._forcing(done, min(stop, done + CHUNK))
            parts = (*self._nonlinear, *self._lines, *self._state)
            done, zero = step_network(matrix, forcing, *parts, amperes, done, self.out)
        self._amperes = dict(zip(parting, amperes, strict=True))
        return done, parting[zero] if zero >= 0 else None

    def _forcing(self, first: int, stop: int) -> Floats:
        """The steady state's cosines and sines, a swing, the injected current, and the leak."""
        edges_s = np.arange(first, stop + 1, dtype=np.float64) * self._step_s
        times_s = edges_s[:-1] + self._step_s / 2
        angles = np.outer(self._omegas, self._start_s + times_s)
        cosines, sines, swung = np.cos(angles), np.sin(angles), []
        if swing := self._script.swing:
            turned = angles[0] + swing.turned_rad(times_s)
            swung = [np.cos(turned) - cosines[0], np.sin(turned) - sines[0]]
        sources = (self._script.injected, self._script.leak)
        given = [each[1](edges_s) if each else np.zeros(stop - first) for each in sources]
        return np.vstack([cosines, sines, *swung, *given])

    def _matrix(self, switches: Conductances, parting: list[_Pole], damped: bool) -> Floats:
        """Build the matrix that `step_network` takes."""
        network, branches, ports = self._network, self._branches, self._ports
        before, histories = network.before(), len(branches) + len(ports)
        across = {switch: network.across(switch.start, switch.end) for switch in switches}
        more = sum(across[s].T @ (now - before[s]) @ across[s] for s, now in switches.items())
        none = np.zeros((len(self._nodal), 1))
        injected = self._script.injected[0][:, None] if self._script.injected else none
        vectors = [(each, _SPACE_VECTOR @ network.across(each.bus)) for each in self._converters]
        drawn = np.hstack(
            [
                *(branches.T, ports.T, more @ self._standing, self._emfs_drawn, -injected, none),
                *(-each.base_a * vector.T for each, vector in vectors),
                self._clamped.T,
                *(-across[switch].T @ switches[switch] for switch in self._arcing),
            ]
        )
        nodal = network.conductance(switches) + self._nodal + damped * self._damping
        change = -np.linalg.solve(nodal, drawn)
        standing, swung = np.zeros_like(change), histories + self._standing.shape[1]
        standing[:, histories:swung] = self._standing
        from_volts, from_history = self._history
        following = from_volts @ branches @ change
        following[:, : len(branches)] += from_history
        following[:, swung : swung + self._emfs.shape[1]] -= from_volts @ self._emfs
        meters = network.meters(switches)
        metered = meters @ change + (meters - network.meters(before)) @ standing
        whole = change + standing
        amperes = {switch: now @ across[switch] @ whole for switch, now in switches.items()}
        for n, switch in enumerate(self._arcing):
            at = whole.shape[1] + (n - len(self._arcing)) * network.phases
            amperes[switch][:, at : at + network.phases] -= switches[switch]
        return np.vstack(
            [
                *(following, ports @ change, metered),
                *(amperes[switch][pole] for switch, pole in parting),
                *(2 / 3 / each.base_v * vector @ change for each, vector in vectors),
                self._clamped @ whole,
                *(amperes[switch] for switch in self._arcing),
            ]
        )


def _swinging_emfs(system: System, script: Script, branches: int) -> Floats:
    """What a swing's cosine and sine add to each branch's EMF. With no swing it has no column."""
    if not script.swing:
        return np.zeros((branches, 0))
    phasors = np.zeros(branches, np.complex128)
    for n, each in enumerate(script.network.inductors):
        if each.source and any(each is swinging for swinging in script.swing.sources):
            phasors[3 * n : 3 * n + 3] = emf(system, each.source)
    return np.column_stack([phasors.real, -phasors.imag])


def _lumped(span: LineSpan) -> tuple[Inductor, list[Capacitor]]:
    """Model a span as a π section."""
    line = span.line
    hertz = np.array([line.frequency_hz or 1.0, LUMPED_HZ])
    impedance, farad = line.type.constants(line.phases, line.frequency_hz, 2j * math.pi * hertz)
    ohm, henry = impedance[0].real, impedance[1].imag / (2 * math.pi * LUMPED_HZ)
    halves = [Capacitor(bus, EARTH, farad * span.length_km / 2) for bus in (span.start, span.end)]
    return Inductor(span.start, span.end, ohm * span.length_km, henry * span.length_km), halves


def _companions(
    network: Network, inductors: list[Inductor], capacitors: list[Capacitor], step_s: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The trapezoidal rule: i = G·v + h, and the next h is P·v + Q·h. Gives v's map, G, P, Q."""
    parts = []
    for inductor in inductors:
        gain = np.linalg.inv(inductor.ohm + 2 / step_s * inductor.henry)
        carry = gain @ (2 / step_s * inductor.henry - inductor.ohm)
        across = network.across(inductor.start, inductor.end)
        parts.append((across, gain, gain + carry @ gain, carry))
    for capacitor in capacitors:
        gain = 2 / step_s * capacitor.farad
        across = network.across(capacitor.start, capacitor.end)
        parts.append((across, gain, -2 * gain, -np.eye(len(gain))))
    branches = np.vstack([part[0] for part in parts])
    squares, first = np.zeros((3, len(branches), len(branches))), 0
    for across, *blocks in parts:
        at = slice(first, first := first + len(across))
        squares[:, at, at] = blocks
    return branches, squares[0], squares[1], squares[2]


def _ports(
    network: Network, spans: list[LineSpan], step_s: float
) -> tuple[Floats, Floats, Floats, NDArray[np.int64], Floats]:
    """Each port's weights on the nodes, its two filters, the port at the far end, and its delay."""
    weights: list[Floats] = []
    surge: list[Floats] = []
    travel: list[Floats] = []
    partners: list[int] = []
    delays_s: list[float] = []
    for span in spans:
        own_s, terms = span.line.propagation(span.length_km)
        first, modes = len(partners), len(own_s)
        for bus, far in ((span.start, first + modes), (span.end, first)):
            weights.extend(span.line.currents.T @ network.across(bus))
            surge.extend(_recursive(span.line.admittance_terms, step_s))
            travel.extend(_recursive(terms, step_s))
            partners.extend(range(far, far + modes))
            delays_s.extend(own_s)
    return (
        np.reshape(weights, (-1, network.buses * network.phases)),
        np.reshape(surge, (-1, POLES.size + 1)),
        np.reshape(travel, (-1, POLES.size + 1)),
        np.array(partners, np.int64),
        np.maximum(delays_s, step_s),
    )


def _recursive(terms: Floats, step_s: float) -> Floats:
    """Recursive convolution, exact for an input that is linear between steps.

    p/(s + p) becomes xₙ = a·xₙ₋₁ + λ·uₙ + μ·uₙ₋₁, and the state kept is xₙ − λ·uₙ.
    """
    x = POLES * step_s
    decay, mean = np.exp(-x), -np.expm1(-x) / x
    now, before = 1 - mean, mean - decay
    direct = terms[:, 0] + terms[:, 1:] @ now
    return np.column_stack([direct, terms[:, 1:] * (decay * now + before)])
