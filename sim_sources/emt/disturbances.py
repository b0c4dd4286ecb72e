"""What can happen to the line."""

from dataclasses import dataclass

import numpy as np

from sim_sources.emt.line_types import Floats
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES

# A closed switch or a solid fault. It keeps the nodal matrix regular.
LEAST_OHM = 1e-3


class SimulationError(ValueError):
    """The disturbance cannot happen on this system."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    type: str
    distance_km: float
    """From the first terminal, or from the terminal that it is behind."""
    ohm: float = 0.0
    """From each phase to earth or to the star point, or between the two of a fault like AB."""
    angle_deg: float = 90.0
    """Of the sine of the voltage across the fault: to earth, or between its first two phases."""
    angle_of: str | None = None
    """A phase whose voltage to earth the angle refers to instead."""
    behind: str | None = None
    """For an external fault: on this terminal's first neighbour, or at 0 km on its source's bus."""
    section: str | None = None
    """On a teed line."""

    def check(self, system: System) -> None:
        if self.type not in FAULT_TYPES[system.kind]:
            types = " ".join(FAULT_TYPES[system.kind])
            raise SimulationError(f"the fault type must be one of {types}; got {self.type!r}")
        if not 0 <= self.ohm <= 1e9:
            raise SimulationError(f"the fault resistance must be 0 to 1e9 Ω; got {self.ohm:g}")
        where, start_km, end_km = "the line", 0.0, system.length_km
        if self.section is not None and (self.behind or not system.teed):
            raise SimulationError("only a fault on a teed line names its section")
        if system.teed and self.behind is None:
            if not (leg := system.legs().get(self.section or "")):
                names = list(system.legs())
                raise SimulationError(f"the section must be one of {names}; got {self.section!r}")
            where, start_km, end_km = f"section {self.section}", leg.near_km, leg.far_km
        if self.behind is not None:
            neighbours = system.terminals[terminal_number(system, self.behind)].neighbours
            where = f"the {'first line' if neighbours else 'bus'} behind {self.behind}"
            end_km = neighbours[0].length_km if neighbours else 0.0
        if not max(0.0, start_km - 1e-9) <= self.distance_km <= end_km + 1e-9:
            raise SimulationError(
                f"a fault at {self.distance_km:g} km is beyond the end of {where}, "
                f"which runs from {start_km:g} to {end_km:g} km"
            )

    def across(self, phases: str) -> Floats:
        """The weights of the voltage that the angle refers to."""
        weights = np.zeros(len(phases))
        for phase, weight in zip(
            self.angle_of or self.type.removesuffix("G"), (1, -1), strict=False
        ):
            weights[phases.index(phase)] = weight
        return weights

    def conductance(self, phases: str) -> Floats:
        faulted = np.array([phase in self.type.removesuffix("G") for phase in phases], float)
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
    """Of the sine of phase A's voltage across the breaker."""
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
    """Of the sine of phase A's bus voltage."""

    def check(self, system: System) -> None:
        terminal_number(system, self.terminal)
        if system.kind == "dc":
            raise SimulationError("a load can be switched only on an ac line")
        if self.mw < 0 or not (self.mw or self.mvar):
            raise SimulationError(f"a load draws some power; got {self.mw:g} MW")


Disturbance = Fault | Energisation | Load


def terminal_number(system: System, name: str) -> int:
    names = [terminal.name for terminal in system.terminals]
    if name not in names:
        raise SimulationError(f"no terminal is named {name!r}; there are {names}")
    return names.index(name)
