"""A system file: the line, what lies behind its ends, and the recorders."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from sim_sources.emt.equipment import (
    Breaker,
    CapacitiveTransformer,
    CurrentTransformer,
    Inverter,
    Sensors,
    Source,
    Tap,
    Transformer,
)
from sim_sources.emt.line_types import LineType, Table
from sim_sources.emt.tree import Leg, legs_of

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("systems").glob("*.toml"))}


class Section(Table):
    model_config = ConfigDict(serialize_by_alias=True)

    type: str
    length_km: float = Field(ge=0.01, le=5_000)
    name: str | None = None
    start: str | None = Field(default=None, alias="from", min_length=1)
    to: str | None = Field(default=None, min_length=1)


class Neighbour(Table):
    """Another line on a terminal's bus. With no source its far end is open."""

    type: str
    length_km: float = Field(ge=0.01, le=5_000)
    source: Source | None = None
    capacitance_nf: float = Field(default=0.0, ge=0, le=1e6)
    load_ohm: float | None = Field(default=None, gt=0, le=1e9)


class Bus(Table):
    name: str = Field(min_length=1, max_length=200)
    source: Source | None = None
    reactor_mh: float = Field(default=0.0, ge=0, le=1e5)
    capacitance_nf: float = Field(default=0.0, ge=0, le=1e6)
    shunt_mvar: float = Field(default=0.0, ge=0, le=1e5)
    transformer: Transformer | None = None
    inverter: Inverter | None = None
    neighbours: list[Neighbour] = Field(default=[], max_length=8)
    clock_offset_ns: float = Field(default=0.0, ge=-1e14, le=1e14)
    clock_drift_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    clock_quality: int = Field(default=0, ge=0, le=15)
    sensors: Sensors = Sensors()
    breaker: Breaker = Breaker()


class Compensation(Table):
    """A series capacitor and then a shunt reactor, from the bus at one end of a line."""

    series_uf: float | None = Field(default=None, ge=0.1, le=1e5)
    varistor_kv: float | None = Field(default=None, ge=0.1, le=1e4)
    line_shunt_mvar: float = Field(default=0.0, ge=0, le=1e5)

    @model_validator(mode="after")
    def _protects_something(self) -> Self:
        if self.varistor_kv and not self.series_uf:
            raise ValueError("varistor_kv protects a series capacitor, and there is no series_uf")
        return self


class Terminal(Bus, Compensation):
    pass


class CircuitEnd(Compensation):
    bus: str


class Circuit(Table):
    """A line between two named buses."""

    name: str | None = Field(default=None, min_length=1, max_length=200)
    type: str
    length_km: float = Field(ge=0.01, le=5_000)
    ends: list[CircuitEnd] = Field(min_length=2, max_length=2)


class Harmonic(Table):
    order: float = Field(gt=1, le=200)
    percent: float = Field(ge=0, le=100)


class Grid(Table):
    """How the sources depart from the ideal."""

    frequency_offset_hz: float = Field(default=0.0, ge=-5, le=5)
    unbalance_percent: float = Field(default=0.0, ge=0, le=100)
    harmonics: list[Harmonic] = Field(default=[], max_length=50)


class RecorderSettings(Table):
    rate_hz: float = Field(default=1_200_000.0, ge=200, le=2e7)
    anti_alias: float = Field(default=1 / 3, ge=0, le=0.5)
    snr_db: float = Field(default=60.0, ge=0, le=200)
    bits: int = Field(default=16, ge=4, le=24)
    voltage_range_pu: float = Field(default=4.0, ge=0.1, le=100)
    current_range_ka: float = Field(default=20.0, ge=0.01, le=1000)
    common_grid: bool = False
    ct: CurrentTransformer | None = None
    cvt: CapacitiveTransformer | None = None


class Plant(Table):
    """Holds all of a system but the line that is watched."""

    version: Literal[1] = 1
    name: str = Field(min_length=1, max_length=200)
    kind: Literal["ac", "dc"]
    nominal_kv: float = Field(ge=0.1, le=5_000)
    frequency_hz: float | None = Field(default=None, ge=10, le=400)
    types: dict[str, LineType]
    buses: list[Bus] = Field(default=[], max_length=16)
    circuits: list[Circuit] = Field(default=[], max_length=16)
    longest_step_us: float = Field(default=1.0, ge=0.01, le=100)
    grid: Grid = Grid()
    recorder: RecorderSettings = RecorderSettings()


class System(Plant):
    sections: list[Section] = Field(min_length=1, max_length=16)
    terminals: list[Terminal] = Field(min_length=2, max_length=6)
    taps: list[Tap] = Field(default=[], max_length=8)

    @property
    def phases(self) -> str:
        return "ABC" if self.kind == "ac" else "PN"

    @property
    def length_km(self) -> float:
        return sum(section.length_km for section in self.sections)

    @property
    def teed(self) -> bool:
        """Whether its sections name their ends, so that a fault must name its section."""
        return any(section.start or section.to for section in self.sections)

    @property
    def parallel_circuit(self) -> bool:
        """Whether its towers carry a second circuit between the same buses."""
        return self.types[self.sections[0].type].circuits(len(self.phases)) > 1

    def legs(self) -> dict[str, Leg]:
        """The sections of a teed line, by their names."""
        joins = [(s.name or "", s.start or "", s.to or "", s.length_km) for s in self.sections]
        return legs_of(self.terminals[0].name, joins)

    @property
    def peak_v(self) -> float:
        """Return the peak voltage of a phase or pole to earth."""
        return float(1e3 * self.nominal_kv * ((2 / 3) ** 0.5 if self.kind == "ac" else 1))

    @property
    def channels(self) -> list[str]:
        """Return the names of the channels that each terminal has."""
        return [quantity + phase for quantity in "VI" for phase in self.phases]

    def with_recorder(self, **changes: object) -> Self:
        recorder = RecorderSettings.model_validate(self.recorder.model_dump() | changes)
        return self.model_copy(update={"recorder": recorder})

    @model_validator(mode="after")
    def _can_exist(self) -> Self:
        if (self.kind == "ac") != (self.frequency_hz is not None):
            raise ValueError("frequency_hz: an ac line needs it, and a dc line has none")
        problems = []
        for name, line_type in self.types.items():
            try:
                line_type.check(len(self.phases), self.frequency_hz)
            except ValueError as error:
                problems.append(f"types.{name}: {error}")
        buses = [*self.terminals, *self.buses]
        neighbours = [n for bus in buses for n in bus.neighbours]
        used = {each.type for lines in (self.sections, neighbours, self.circuits) for each in lines}
        for name in sorted(used - self.types.keys()):
            problems.append(f"no line type is named {name!r}; there are {list(self.types)}")
        double = {n for n, each in self.types.items() if each.circuits(len(self.phases)) > 1}
        if len({section.type in double for section in self.sections}) > 1:
            problems.append("sections: either all carry two circuits, or none does")
        for name in sorted(
            double & {each.type for lines in (neighbours, self.circuits) for each in lines}
        ):
            problems.append(f"types.{name}: has two circuits, which only a section can have")
        problems += [each for bus in buses for each in _miswired(bus, self.phases, self.recorder)]
        sources = [bus.source for bus in buses] + [n.source for n in neighbours]
        if not any(source and source.per_unit for source in sources):
            problems.append("terminals: nothing feeds the line; give a terminal a source")
        if self.kind == "dc" and any(s and (s.x1_ohm or s.x0_ohm or s.angle_deg) for s in sources):
            problems.append("terminals: a dc source has no reactance or angle; use reactor_mh")
        if any(bus.reactor_mh and not bus.source for bus in buses):
            problems.append("terminals: reactor_mh is in series with a source, and there is none")
        names = [terminal.name for terminal in self.terminals]
        if twice := [name for name in names if names.count(name) > 1]:
            problems.append(f"terminals: two are named {twice[0]!r}")
        else:
            problems += _misjoined(buses, self.circuits)
        if self.teed or len(names) > 2:
            if not all(s.name and s.start and s.to for s in self.sections):
                problems.append("sections: on a teed line each needs name, from and to")
            elif len(self.legs()) < len(self.sections):
                problems.append(
                    f"sections: must make one tree from {names[0]!r}, each with its own name"
                )
        for n, tap in enumerate(self.taps, 1):
            if problem := self.off_the_line(tap.distance_km, tap.section):
                problems.append(f"taps[{n}]: {problem}")
        if self.kind == "dc" and (found := self._ac_equipment()):
            problems.append(f"a dc line has no {found[0]}")
        if problems:
            raise ValueError("; ".join(problems))
        return self

    def off_the_line(self, distance_km: float, section: str | None) -> str:
        """Say why the line has no such place, or nothing if it has."""
        where, start_km, end_km = "the line", 0.0, self.length_km
        if self.teed:
            if not (leg := self.legs().get(section or "")):
                return f"the section must be one of {list(self.legs())}; got {section!r}"
            where, start_km, end_km = f"section {section}", leg.near_km, leg.far_km
        elif section is not None:
            return "only a place on a teed line names its section"
        return beyond(distance_km, where, start_km, end_km)

    def _ac_equipment(self) -> list[str]:
        buses = [*self.terminals, *self.buses]
        ends: list[Compensation] = [*self.terminals, *(e for c in self.circuits for e in c.ends)]
        sensors = [bus.sensors for bus in buses]
        found: dict[str, Sequence[object]] = {
            "series capacitor": [end.series_uf for end in ends],
            "shunt reactor": [e.line_shunt_mvar for e in ends] + [b.shunt_mvar for b in buses],
            "ct": [self.recorder.ct, *(each.ct for each in sensors)],
            "cvt": [self.recorder.cvt, *(each.cvt for each in sensors)],
            "error of angle": [deg for s in sensors for deg in s.ct_error_deg + s.vt_error_deg],
            "transformer or tap": [*self.taps, *(bus.transformer for bus in buses)],
            "inverter": [bus.inverter for bus in buses],
        }
        return [name for name, own in found.items() if any(own)]


class Corridor(Plant):
    """Buses and circuits alone. Each circuit that has a name is a line to watch."""

    def systems(self) -> list[System]:
        return [self._watching(circuit) for circuit in self.circuits if circuit.name]

    def _watching(self, line: Circuit) -> System:
        buses = {bus.name: bus.model_dump() for bus in self.buses}
        terminals = [buses.pop(end.bus) | end.model_dump(exclude={"bus"}) for end in line.ends]
        own = {
            "name": line.name,
            "sections": [{"type": line.type, "length_km": line.length_km}],
            "terminals": terminals,
            "buses": list(buses.values()),
            "circuits": [other for other in self.circuits if other is not line],
        }
        return System.model_validate(self.model_dump() | own)

    @model_validator(mode="after")
    def _has_lines(self) -> Self:
        names = [circuit.name for circuit in self.circuits if circuit.name]
        problems = _misjoined(self.buses, self.circuits)
        if not names or len(set(names)) < len(names):
            problems.append("circuits: give each one that is to be watched a name of its own")
        if problems:
            raise ValueError("; ".join(problems))
        try:
            self.systems()
        except ValidationError as error:
            raise ValueError(error.errors()[0]["ctx"]["error"]) from error
        return self


def beyond(distance_km: float, where: str, start_km: float, end_km: float) -> str:
    if max(0.0, start_km - 1e-9) <= distance_km <= end_km + 1e-9:
        return ""
    return (
        f"{distance_km:g} km is beyond the end of {where}, "
        f"which runs from {start_km:g} to {end_km:g} km"
    )


def _miswired(bus: Bus, phases: str, recorder: RecorderSettings) -> list[str]:
    problems, sensors = [], bus.sensors
    if (order := sensors.phase_order) is not None and sorted(order) != sorted(phases):
        problems.append(f"phase_order: must hold each of {phases} once; got {order!r}")
    for key, named in (("reversed_cts", sensors.reversed_cts), ("stuck", bus.breaker.stuck)):
        if set(named) - set(phases):
            problems.append(f"{key}: must be among {phases}; got {named!r}")
    tables = (sensors, bus.breaker, sensors.ct or recorder.ct or ())
    for key, value in (item for table in tables for item in table):
        if isinstance(value, list) and len(value) not in (1, len(phases)):
            problems.append(f"{key}: needs one number, or one for each of {phases}; got {value}")
    return [f"at {bus.name!r}: {each}" for each in problems]


def _misjoined(buses: Sequence[Bus], circuits: Sequence[Circuit]) -> list[str]:
    names = [bus.name for bus in buses]
    problems = [f"buses: two are named {n!r}" for n in sorted(set(names)) if names.count(n) > 1]
    for n, circuit in enumerate(circuits, 1):
        one, other = (end.bus for end in circuit.ends)
        if one == other or not {one, other} <= set(names):
            problems.append(f"circuits[{n}]: must join two of {names}; got {one!r} and {other!r}")
    return problems
