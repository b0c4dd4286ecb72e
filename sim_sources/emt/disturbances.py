"""What can happen to the line."""

from dataclasses import dataclass, field

import numpy as np

from sim_sources.emt.line_types import Floats
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES

# A closed switch or a solid fault. It keeps the nodal matrix regular.
LEAST_OHM = 1e-3


class SimulationError(ValueError):
    """The disturbance cannot happen on this system."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Leak:
    """Before the flashover, an arc's conductance grows from nothing as the square of time."""

    lasts_s: float
    ohm: float = 500.0
    """The resistance that it has reached at the flashover."""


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
    distance_km: float
    """It counts from the first terminal, or from the terminal that the fault is behind."""
    ohm: float = 0.0
    """It lies from each phase to earth or the star point, or between the two of type AB."""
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
    trip: Trip | None = None
    orders: tuple[Order, ...] = field(default=(), repr=False)
    """What a relay in the loop has ordered, in place of `trip`."""
    permanent: bool = field(default=False, repr=False)
    """Its arc does not go out when those orders have opened the line."""

    @property
    def on_line(self) -> bool:
        return self.behind is None and not self.parallel

    @property
    def phases(self) -> str:
        return self.type.removesuffix("G")

    def check(self, system: System) -> None:
        if self.parallel and (self.behind or not system.parallel_circuit):
            raise SimulationError("a fault on a parallel circuit needs a tower with two circuits")
        if self.trip and system.kind == "dc":
            raise SimulationError("a breaker opens at a current zero, and a dc line has none")
        if self.trip and self.trip.permanent and self.trip.dead_s is None:
            raise SimulationError("only a reclose shows a fault to be permanent; give a dead time")
        if self.second:
            self.second.check(system)
        if self.type not in FAULT_TYPES[system.kind]:
            types = " ".join(FAULT_TYPES[system.kind])
            raise SimulationError(f"the fault type must be one of {types}; got {self.type!r}")
        if not 0 <= self.ohm <= 1e9:
            raise SimulationError(f"the fault resistance must be 0 to 1e9 Ω; got {self.ohm:g}")
        _check_place(system, self.distance_km, self.section, self.behind)

    def across(self, phases: str) -> Floats:
        """The weights of the voltage that the angle refers to."""
        weights = np.zeros(len(phases))
        for phase, weight in zip(self.angle_of or self.phases, (1, -1), strict=False):
            weights[phases.index(phase)] = weight
        return weights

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


Disturbance = Fault | Energisation | Load | Lightning | Discharge


def _check_phase(system: System, phase: str | None) -> None:
    if phase not in (None, *system.phases):
        raise SimulationError(f"the phase must be one of {system.phases}; got {phase!r}")


def _check_place(
    system: System, distance_km: float, section: str | None, behind: str | None
) -> None:
    where, start_km, end_km = "the line", 0.0, system.length_km
    if section is not None and (behind or not system.teed):
        raise SimulationError("only a fault on a teed line names its section")
    if system.teed and behind is None:
        if not (leg := system.legs().get(section or "")):
            names = list(system.legs())
            raise SimulationError(f"the section must be one of {names}; got {section!r}")
        where, start_km, end_km = f"section {section}", leg.near_km, leg.far_km
    if behind is not None:
        neighbours = system.terminals[terminal_number(system, behind)].neighbours
        where = f"the {'first line' if neighbours else 'bus'} behind {behind}"
        end_km = neighbours[0].length_km if neighbours else 0.0
    if not max(0.0, start_km - 1e-9) <= distance_km <= end_km + 1e-9:
        raise SimulationError(
            f"a fault at {distance_km:g} km is beyond the end of {where}, "
            f"which runs from {start_km:g} to {end_km:g} km"
        )


def terminal_number(system: System, name: str) -> int:
    names = [terminal.name for terminal in system.terminals]
    if name not in names:
        raise SimulationError(f"no terminal is named {name!r}; there are {names}")
    return names.index(name)
