"""What can happen to the line."""

import math
from dataclasses import dataclass, field

import numpy as np

from sim_sources.emt.line_types import Floats
from sim_sources.emt.system import System, beyond
from sim_sources.fault_types import EVERY_TYPE

# A closed switch or a solid fault. It keeps the nodal matrix regular.
LEAST_OHM = 1e-3


class SimulationError(ValueError):
    """The disturbance cannot happen on this system."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Leak:
    """Before the fault, a conductance grows from nothing as the square of time."""

    lasts_s: float
    ohm: float | None = 500.0
    """The resistance that it has reached at the flashover.

    With None it grows into the fault's own, as a tree's does, and nothing flashes over.
    """


@dataclass(frozen=True, slots=True, kw_only=True)
class Swing:
    """The sources behind a terminal swing ahead and come back, or slip by a whole turn."""

    terminal: str
    peak_deg: float = 75.0
    """A pole slip takes only its sign."""
    lasts_s: float = 1.0
    slips: bool = False
    angle_deg: float = 90.0
    """The angle of the sine of phase A's bus voltage at its start."""

    def check(self, system: System) -> None:
        terminal = system.terminals[terminal_number(system, self.terminal)]
        if system.kind == "dc":
            raise SimulationError("only an ac line has power swings")
        if not (terminal.source or any(each.source for each in terminal.neighbours)):
            raise SimulationError(f"no source stands behind {self.terminal!r}, so none can swing")

    def turned_rad(self, times_s: Floats) -> Floats:
        """Both kinds begin and end at rest."""
        x = 2 * math.pi * np.clip(times_s / self.lasts_s, 0, 1)
        if self.slips:
            return np.asarray(math.copysign(1, self.peak_deg) * (x - np.sin(x)))
        return np.asarray(math.radians(self.peak_deg) * (1 - np.cos(x)) / 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Trip:
    """The faulted circuit's breakers open. A fault behind a terminal is cleared where it is."""

    after_s: float = 0.05
    """The time from the fault until the first terminal's contacts part."""
    single_pole: bool = False
    """A fault of one phase opens only that pole."""
    dead_s: float | None = None
    """The time from the parting until it recloses, if it does."""
    permanent: bool = False
    """The fault is still there, so the first terminal trips again and the others stay open."""


@dataclass(frozen=True, slots=True)
class Order:
    """A pole of the watched line's breaker closes, or parts and opens at a current zero."""

    at_s: float
    """It counts from the start of the fault."""
    terminal: int
    pole: int
    closes: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    type: str
    """AO, BO or CO is a conductor that breaks, and whose arc ends at its next current zero."""
    distance_km: float
    """It counts from the first terminal, or from the terminal that the fault is behind."""
    ohm: float = 0.0
    """It lies from each phase to earth or the star point, or between the two of type AB."""
    arc_kv: float = 0.0
    """An arc's voltage, which is in series with that resistance."""
    angle_deg: float = 90.0
    """The angle of the sine of the voltage to earth, or between the first two phases."""
    angle_of: str | None = None
    """A phase whose voltage to earth the angle refers to instead."""
    behind: str | None = None
    """An external fault is on this terminal's first neighbour, or at 0 km on its bus."""
    section: str | None = None
    """Only a teed line has it."""
    parallel: bool = False
    """It is on the other circuit of the towers."""
    leak: Leak | None = None
    second: "Fault | None" = None
    """At the same place the fault evolves, and at another it is a cross-country fault."""
    second_after_s: float = 0.02
    far_side: bool = False
    """As the second fault at a break, it is on the side away from the first terminal."""
    swing: Swing | None = None
    swing_before_s: float = 0.4
    trip: Trip | None = None
    """After a break with a second fault, its times count from that one."""
    orders: tuple[Order, ...] = field(default=(), repr=False)
    """What a relay in the loop has ordered, in place of `trip`."""
    permanent: bool = field(default=False, repr=False)
    """Its arc does not go out when those orders have opened the line."""

    @property
    def on_line(self) -> bool:
        return self.behind is None and not self.parallel

    @property
    def phases(self) -> str:
        return self.type.rstrip("GO")

    @property
    def breaks(self) -> bool:
        return self.type.endswith("O")

    @property
    def lead_s(self) -> float:
        """How long before it a leak or a swing begins."""
        return max(self.leak.lasts_s if self.leak else 0.0, self.swing_before_s * bool(self.swing))

    def check(self, system: System) -> None:
        if self.parallel and (self.behind or not system.parallel_circuit):
            raise SimulationError("a fault on a parallel circuit needs a tower with two circuits")
        if self.trip and system.kind == "dc":
            raise SimulationError("a breaker opens at a current zero, and a dc line has none")
        if self.trip and self.trip.permanent and self.trip.dead_s is None:
            raise SimulationError("only a reclose shows a fault to be permanent; give a dead time")
        if self.second:
            self.second.check(system)
        if self.swing:
            self.swing.check(system)
        if self.type not in (known := EVERY_TYPE[system.kind]):
            types = " ".join(known)
            raise SimulationError(f"the fault type must be one of {types}; got {self.type!r}")
        if self.second and self.second.breaks:
            raise SimulationError("a conductor can break only as the first fault")
        if self.breaks and (self.leak or (self.behind and not self.distance_km)):
            raise SimulationError("a conductor breaks on a line, and with no leak before it")
        if self.leak and self.leak.ohm is None and (len(self.phases) > 1 or self.arc_kv):
            raise SimulationError("a tree touches one phase, and has no arc")
        if not 0 <= self.ohm <= 1e9:
            raise SimulationError(f"the fault resistance must be 0 to 1e9 Ω; got {self.ohm:g}")
        _check_place(system, self.distance_km, self.section, self.behind)

    def across(self, phases: str) -> Floats:
        """The weights of the voltage that the angle refers to."""
        weights = np.zeros(len(phases))
        for phase, weight in zip(self.angle_of or self.phases, (1, -1), strict=False):
            weights[phases.index(phase)] = weight
        return weights

    @property
    def arc_v(self) -> float:
        """Each phase's share of the arc."""
        return 1e3 * self.arc_kv / (2 if len(self.type) == len(self.phases) == 2 else 1)

    def conductance(self, phases: str) -> Floats:
        faulted = np.array([phase in self.phases for phase in phases], float)
        matrix: Floats = np.diag(faulted)
        if not self.type.endswith("G"):
            matrix -= np.outer(faulted, faulted) / faulted.sum()
            matrix *= 2 if faulted.sum() == 2 else 1
        return matrix / max(self.ohm, LEAST_OHM)


@dataclass(frozen=True, slots=True, kw_only=True)
class Energisation:
    """One terminal's breaker closes onto the line, all poles at once."""

    terminal: str
    angle_deg: float = 90.0
    """The angle of the sine of phase A's voltage across the breaker."""
    other_closed: bool = False

    def check(self, system: System) -> None:
        terminal_number(system, self.terminal)


@dataclass(frozen=True, slots=True, kw_only=True)
class Load:
    """A balanced load is switched onto a terminal's bus. Negative Mvar are a capacitor bank."""

    terminal: str
    mw: float
    mvar: float = 0.0
    angle_deg: float = 90.0
    """The angle of the sine of phase A's bus voltage."""

    def check(self, system: System) -> None:
        terminal_number(system, self.terminal)
        if system.kind == "dc":
            raise SimulationError("a load can be switched only on an ac line")
        if self.mw < 0 or not (self.mw or self.mvar):
            raise SimulationError(f"a load draws some power; got {self.mw:g} MW")


@dataclass(frozen=True, slots=True, kw_only=True)
class Lightning:
    """A stroke whose 1.2/50 µs current enters the line, and which leaves no fault."""

    distance_km: float
    section: str | None = None
    peak_ka: float = -3.0
    phase: str | None = None
    """The one that is struck. With None the stroke is nearby, and drives all phases alike."""
    angle_deg: float = 90.0
    """The angle of the sine of phase A's voltage."""

    def check(self, system: System) -> None:
        _check_phase(system, self.phase)
        _check_place(system, self.distance_km, self.section, None)

    def shares(self, phases: str) -> Floats:
        """Return each phase's share of the stroke's current."""
        struck = np.array([self.phase in (None, phase) for phase in phases], float)
        return np.asarray(struck / struck.sum())


@dataclass(frozen=True, slots=True, kw_only=True)
class Discharge:
    """A failing insulator sparks near its voltage's peak. The pulse leaves no fault."""

    distance_km: float
    section: str | None = None
    peak_a: float = 50.0
    phase: str | None = None
    """The line's first, unless another is named."""
    angle_deg: float = 90.0
    """The angle of the sine of that phase's voltage."""

    def check(self, system: System) -> None:
        _check_phase(system, self.phase)
        _check_place(system, self.distance_km, self.section, None)

    def sign(self, system: System) -> float:
        """Return the sign of the voltage that it discharges."""
        positive = self.phase != "N" if system.kind == "dc" else self.angle_deg % 360 < 180
        return 1.0 if positive else -1.0


Disturbance = Fault | Energisation | Load | Lightning | Discharge | Swing


def _check_phase(system: System, phase: str | None) -> None:
    if phase not in (None, *system.phases):
        raise SimulationError(f"the phase must be one of {system.phases}; got {phase!r}")


def _check_place(
    system: System, distance_km: float, section: str | None, behind: str | None
) -> None:
    if behind is None:
        problem = system.off_the_line(distance_km, section)
    elif section is not None:
        problem = "only a place on a teed line names its section"
    else:
        neighbours = system.terminals[terminal_number(system, behind)].neighbours
        where = f"the {'first line' if neighbours else 'bus'} behind {behind}"
        problem = beyond(distance_km, where, 0.0, neighbours[0].length_km if neighbours else 0.0)
    if problem:
        raise SimulationError(problem)


def terminal_number(system: System, name: str) -> int:
    names = [terminal.name for terminal in system.terminals]
    if name not in names:
        raise SimulationError(f"no terminal is named {name!r}; there are {names}")
    return names.index(name)
