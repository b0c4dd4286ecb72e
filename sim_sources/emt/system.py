"""A system file: the line, what lies behind its ends, and the recorders."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from sim_sources.emt.line_types import LineType, Table

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("systems").glob("*.toml"))}


class Source(Table):
    """An EMF behind an impedance. The zero sequence is as the positive unless it is given."""

    per_unit: float = Field(default=1.0, ge=0, le=2)
    angle_deg: float = 0.0
    r1_ohm: float = Field(ge=0, le=1e6)
    x1_ohm: float = Field(default=0.0, ge=0, le=1e6)
    r0_ohm: float | None = Field(default=None, ge=0, le=1e6)
    x0_ohm: float | None = Field(default=None, ge=0, le=1e6)


class Section(Table):
    type: str
    length_km: float = Field(ge=0.01, le=5_000)
    name: str | None = None


class Neighbour(Table):
    """Another line on a terminal's bus. With no source its far end is open."""

    type: str
    length_km: float = Field(ge=0.01, le=5_000)
    source: Source | None = None


class Terminal(Table):
    name: str = Field(min_length=1, max_length=200)
    source: Source | None = None
    reactor_mh: float = Field(default=0.0, ge=0, le=1e5)
    capacitance_nf: float = Field(default=0.0, ge=0, le=1e6)
    neighbours: list[Neighbour] = Field(default=[], max_length=8)
    clock_offset_ns: float = Field(default=0.0, ge=-1e14, le=1e14)
    clock_drift_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    clock_quality: int = Field(default=0, ge=0, le=15)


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


class System(Table):
    version: Literal[1] = 1
    name: str = Field(min_length=1, max_length=200)
    kind: Literal["ac", "dc"]
    nominal_kv: float = Field(ge=0.1, le=5_000)
    frequency_hz: float | None = Field(default=None, ge=10, le=400)
    types: dict[str, LineType]
    sections: list[Section] = Field(min_length=1, max_length=16)
    terminals: list[Terminal] = Field(min_length=2, max_length=2)
    grid: Grid = Grid()
    recorder: RecorderSettings = RecorderSettings()

    @property
    def phases(self) -> str:
        return "ABC" if self.kind == "ac" else "PN"

    @property
    def length_km(self) -> float:
        return sum(section.length_km for section in self.sections)

    @property
    def peak_v(self) -> float:
        """Of a phase or pole to earth."""
        return float(1e3 * self.nominal_kv * ((2 / 3) ** 0.5 if self.kind == "ac" else 1))

    @property
    def channels(self) -> list[str]:
        """Of each terminal."""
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
        neighbours = [n for terminal in self.terminals for n in terminal.neighbours]
        used = {section.type for section in self.sections} | {n.type for n in neighbours}
        for name in sorted(used - self.types.keys()):
            problems.append(f"no line type is named {name!r}; there are {list(self.types)}")
        sources = [t.source for t in self.terminals] + [n.source for n in neighbours]
        if not any(source and source.per_unit for source in sources):
            problems.append("terminals: nothing feeds the line; give a terminal a source")
        if self.kind == "dc" and any(s and (s.x1_ohm or s.x0_ohm or s.angle_deg) for s in sources):
            problems.append("terminals: a dc source has no reactance or angle; use reactor_mh")
        if any(terminal.reactor_mh and not terminal.source for terminal in self.terminals):
            problems.append("terminals: reactor_mh is in series with a source, and there is none")
        if self.terminals[0].name == self.terminals[1].name:
            problems.append(f"terminals: both are named {self.terminals[0].name!r}")
        if problems:
            raise ValueError("; ".join(problems))
        return self
