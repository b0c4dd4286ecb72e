"""The line and its sources at the power frequency: what each cause makes every channel read.

The line is linear, and each cause is one port on it. A fault injects the current u at a place whose
voltage is w, and a break inserts the voltage u at a place whose current is w. In each sequence

    w = w₀ + G·u    and, between the phases,    u = −M·w

where w₀ is from the load, G is the network as the port sees it, and M is the fault or the break.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from locator import priors
from locator.graph import Floats
from locator.hypotheses import Cause
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.profile import SURGE_OHM, Signal
from locator.measured.sections import Sections

# From the zero, positive and negative sequences to the phases.
PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
SEQUENCES = np.linalg.inv(PHASES)
# The aerial modes are alike, so the network is worked out for the first two sequences alone.
_ALL_THREE = [0, 1, 1]
OPEN_OHM = 1e7
# The unknowns of the cause and the line, and then those of each terminal. Each is 0 at its prior.
PLACE, ARC, EARTH, X1, R1, X0, R0, B1, B0, MESH = range(COMMON := 10)
SOURCE, INJECTED, TAP = slice(0, 4), slice(4, 10), slice(10, 13)
REACTOR, CAPACITOR, CAPACITOR_BEHIND, LOAD, EACH = 13, 14, 15, 16, 18


class Circuit:
    """Its arrays are by cause and trial, and then by sequence and terminal."""

    def __init__(
        self, line: Line, sections: Sections, causes: Sequence[Cause], level: complex
    ) -> None:
        """`level` is the phasor of the line's voltage before, as far as it is known."""
        graph = self._graph = sections.graph
        self.level, self.ends = level, len(line.terminals)
        self.usual_source_ohm = abs(level) / priors.FAULT_LEVEL_A.median
        self._capacitors_ohm = np.array(line.capacitors_behind_ohm)
        modes = [(each.earth, each.aerial) for each in sections.profiles]
        self._r, self._x, self._b = np.array([[(m.r, m.x, m.b) for m in two] for two in modes]).T
        self._lengths_km = np.array([each.length_km for each in graph.branches])
        self.line_ohm = np.hypot(self._r, self._x) @ self._lengths_km
        self.charging_s = float(self._b[1] @ self._lengths_km)
        self._ways_ohm = np.array([graph.to_node(n) for n in range(self.ends)]) @ self._x[1]
        self._nodes = 1 + max(max(each.start, each.end) for each in graph.branches)

        def where(*kinds: str) -> np.ndarray:
            return np.array([[cause.kind in kinds] for cause in causes])

        self._inside, self._placed = where("line"), where("line", "parallel")
        self._switched, self._acts = where("switching"), ~where("nothing")
        self._doubled = where("parallel") | line.parallel_circuit
        self._section = np.array([cause.number * cause.has_place for cause in causes])
        self.section_km = self._lengths_km[self._section]
        branches = [graph.branches[n] for n in self._section]
        starts = (
            b.start if c.has_place else c.number for b, c in zip(branches, causes, strict=True)
        )
        self._start = np.eye(self._nodes)[list(starts)][:, None, None]
        self._end = np.eye(self._nodes)[[each.end for each in branches]][:, None, None]
        per_km = np.hypot(self._r, self._x)
        self._sections_ohm = (per_km * self._lengths_km).T[self._section][:, None]
        self._to_ends_ohm = np.array(
            [
                [[per_km @ graph.between(k, node) for k in range(self.ends)] for node in two]
                for two in ((each.start, each.end) for each in graph.branches)
            ]
        )[self._section]
        types = [cause.fault_type or "ABC" for cause in causes]
        self._faulted = np.array([[[phase in each for phase in "ABC"]] for each in types], float)
        self._earthed = np.array([[each.endswith("G")] for each in types])
        self._open = np.array([[each.endswith("O")] for each in types])

    def fault_ohm(self, unknowns: Floats) -> Floats:
        """From a phase to earth, between two phases, or from each of three to their star."""
        arc_ohm, earth_ohm = self._resistances_ohm(unknowns[:, None])
        phases = self._faulted.sum(axis=-1)
        unearthed = arc_ohm * np.where(phases == 2, 2, 1)
        return np.asarray(np.where(self._earthed, arc_ohm + earth_ohm, unearthed)[:, 0])

    def ways_ohm(self, unknowns: Floats) -> Floats:
        """From each terminal to the cause, or else to the line's middle: earth mode, and aerial."""
        share = np.where(self._inside[:, 0], 0.5 + unknowns[:, PLACE], 0.5).clip(0, 1)[
            :, None, None
        ]
        start, end = self._to_ends_ohm.swapaxes(0, 1)
        whole = self._sections_ohm
        return np.asarray(np.minimum(start + share * whole, end + (1 - share) * whole))

    def readings(self, unknowns: Floats) -> tuple[Complexes, Complexes]:
        """The phasors before, and their changes, each by terminal and then by row."""
        own = unknowns[..., COMMON:].reshape(*unknowns.shape[:2], self.ends, EACH)
        gamma, surge_ohm = self._constants(unknowns)
        nodal = self._nodal(gamma, surge_ohm)
        spread, own_part = self._port(unknowns, gamma, surge_ohm)
        sign = np.where(self._open, -1, 1)[..., None]
        # Kron's reduction leaves the terminals.
        ends, inner = slice(0, self.ends), slice(self.ends, None)
        line, shares = nodal[..., ends, ends], spread[..., ends]
        if self._nodes > self.ends:
            inverse = np.linalg.inv(nodal[..., inner, inner])
            through = nodal[..., ends, inner] @ inverse
            line = line - through @ nodal[..., inner, ends]
            shares = shares - _times(through, spread[..., inner])
            own_part = own_part + sign * _dot(
                spread[..., inner], _times(inverse, spread[..., inner])
            )
        metered = line + self._shunts(own)[..., None] * np.eye(self.ends)
        others = self._doubled + priors.MESHED.median * np.exp(unknowns[..., MESH])
        banks_ohm = -1j * self.line_ohm[1] * own[..., None, :, CAPACITOR]
        sources = np.eye(self.ends) / (self._sources_ohm(own) + banks_ohm)[..., None]
        impedance = np.linalg.inv(metered + others[..., None, None, None] * line + sources)
        metered, impedance = metered[:, :, _ALL_THREE], impedance[:, :, _ALL_THREE]
        shares, own_part = shares[:, :, _ALL_THREE], own_part[:, :, _ALL_THREE]

        before = self._voltages_before(own)
        injected = own[..., INJECTED].reshape(*own.shape[:-1], 3, 2) @ [1, 1j]
        moved = _times(impedance, injected.swapaxes(-1, -2))
        response = _times(impedance, shares)
        seen = own_part + sign * _dot(shares, response)
        fault = self._boundary(unknowns)
        driving = _times(fault, sign * _dot(shares, before + moved))
        port = -np.linalg.solve(np.eye(3) + fault * seen[..., None, :], driving[..., None])
        volts = moved + response * port
        amperes = _times(metered, volts) - shares * port * self._inside[..., None, None]
        load = _times(metered, before)
        # A series capacitor lies between the transformers and the line.
        return (
            _by_phases(before + banks_ohm * load, load),
            _by_phases(volts + banks_ohm * amperes, amperes),
        )

    def _constants(self, unknowns: Floats) -> tuple[Complexes, Complexes]:
        """γ and Zc, by sequence and section."""
        r, x, b = (np.exp(unknowns[..., two, None]) for two in ([R0, R1], [X0, X1], [B0, B1]))
        series = self._r * r + 1j * self._x * x
        gamma = np.sqrt(series * 1j * self._b * b)
        return gamma, series / gamma

    def _nodal(self, gamma: Complexes, surge_ohm: Complexes) -> Complexes:
        angle = gamma * self._lengths_km
        across = 1 / (surge_ohm * np.sinh(angle))
        shunt = across * np.cosh(angle)
        nodal = np.zeros((*gamma.shape[:-1], self._nodes, self._nodes), complex)
        for n, branch in enumerate(self._graph.branches):
            for one, other in itertools.permutations((branch.start, branch.end)):
                nodal[..., one, one] += shunt[..., n]
                nodal[..., one, other] -= across[..., n]
        return nodal

    def _port(
        self, unknowns: Floats, gamma: Complexes, surge_ohm: Complexes
    ) -> tuple[Signal, Signal]:
        """The currents that one unit of u drives into the nodes, and G, with all nodes earthed."""
        causes = np.arange(len(self._section))
        gamma, surge_ohm = gamma[causes, ..., self._section], surge_ohm[causes, ..., self._section]
        whole = gamma * self.section_km[:, None, None]
        near = whole * (0.5 + unknowns[..., PLACE, None])
        far, is_open, placed = whole - near, self._open[..., None], self._placed[..., None]
        factor = np.where(is_open, 1 / surge_ohm, 1) / np.sinh(whole)
        first, second = (np.where(is_open, np.cosh(each), np.sinh(each)) for each in (near, far))
        own_part = first * second * factor * np.where(is_open, 1, surge_ohm)
        to_start = np.where(placed, second * factor * np.where(is_open, -1, 1), 1)
        spread = (
            to_start[..., None] * self._start + (first * factor * placed)[..., None] * self._end
        )
        # Behind a bus, the place is the impedance of another line.
        per_km = gamma * surge_ohm / np.abs(gamma * surge_ohm)[..., 1:]
        behind = priors.BEHIND_OHM.median * np.exp(unknowns[..., PLACE, None]) * per_km
        return spread, np.where(placed, own_part, behind * ~self._switched[..., None])

    def _resistances_ohm(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """That of each faulted phase, and that from their star to earth."""
        arc_ohm = priors.ARC_OHM.median * np.exp(unknowns[..., ARC])
        earth_ohm = priors.EARTH_OHM.median * np.exp(unknowns[..., EARTH])
        single = self._faulted.sum(axis=-1) == 1
        return np.where(single, earth_ohm, arc_ohm), earth_ohm * ~single

    def _boundary(self, unknowns: Floats) -> Complexes:
        """M, between the sequences."""
        arc_ohm, earth_ohm = self._resistances_ohm(unknowns)
        faulted, count = self._faulted, self._faulted.sum(axis=-1)
        floating = np.where(self._earthed, earth_ohm / (arc_ohm + count * earth_ohm), 1 / count)
        floating = floating * ~self._open
        pairs = faulted[..., None] * faulted[..., None, :] * floating[..., None, None]
        shape = faulted[..., None] * np.eye(3) - pairs
        load_s = priors.SWITCHED_A.median / abs(self.level)
        load = load_s * np.exp(unknowns[..., ARC] + 1j * unknowns[..., EARTH])
        size = np.where(self._open, OPEN_OHM, np.where(self._switched, load, 1 / arc_ohm))
        return np.asarray(SEQUENCES @ shape @ PHASES * (size * self._acts)[..., None, None])

    def _sources_ohm(self, own: Floats) -> Complexes:
        size, angle, zero_size, zero_angle = np.moveaxis(own[..., SOURCE], -1, 0)
        ohm = self.usual_source_ohm * np.exp(size + 1j * priors.SOURCE_RAD)
        zero = priors.ZERO_OF_POSITIVE.median * np.exp(zero_size + 1j * zero_angle)
        both = np.stack([ohm * zero, ohm * np.exp(1j * angle)], axis=-2)
        unstated_ohm = self.line_ohm[1] * own[..., None, :, CAPACITOR_BEHIND]
        return np.asarray(both - 1j * (self._capacitors_ohm + unstated_ohm))

    def _shunts(self, own: Floats) -> Complexes:
        """What reactors and a tap add within the CTs. A tap anywhere acts as two at the ends."""
        real, reactive, earth = np.moveaxis(own[..., TAP], -1, 0) / abs(self.level)
        reactor = -1j * self.charging_s * own[..., REACTOR]
        return np.stack([reactor - 1j * earth, reactor + real - 1j * reactive], axis=-2)

    def _voltages_before(self, own: Floats) -> Complexes:
        """The first terminal's load is the level and angle of all, and the others' their drops."""
        loads = own[..., LOAD] + 1j * own[..., LOAD + 1]
        volts = self.level * np.exp(loads[..., :1]) * (1 + loads * self._ways_ohm / SURGE_OHM)
        return np.asarray(volts[..., None, :] * np.c_[[0, 1, 0]])


def _times(matrix: Signal, vector: Signal) -> Signal:
    return np.asarray(np.einsum("...ij,...j->...i", matrix, vector))


def _dot(one: Signal, other: Signal) -> Signal:
    return np.asarray(np.einsum("...i,...i->...", one, other))


def _by_phases(volts: Complexes, amperes: Complexes) -> Complexes:
    return np.concatenate([each.swapaxes(-1, -2) @ PHASES.T for each in (volts, amperes)], axis=-1)
