"""A line's settings file. See docs/settings.md."""

import unicodedata
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from detectors import DetectorSettings
from ied.errors import InputError
from ied.toml_files import load_toml
from locator import Line, Velocity
from locator.locator import TIME_OUT_MS

VERSION = 1
MOST_DELAY_NS = 1e8


def _printable(name: str) -> str:
    if not name.strip():
        raise ValueError("must not be blank")
    if any(unicodedata.category(letter) == "Cc" for letter in name):
        raise ValueError(f"must not hold control characters; got {name!r}")
    return name


def _readable(version: int) -> int:
    if version != VERSION:
        raise ValueError(f"this release reads version {VERSION}; got {version}")
    return version


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class TerminalSettings(Table):
    name: Name
    voltages: list[str] = Field(default=[], max_length=3)
    currents: list[str] = Field(default=[], max_length=3)
    delay_ns: float = Field(default=0.0, ge=-MOST_DELAY_NS, le=MOST_DELAY_NS)

    @property
    def channels(self) -> list[str]:
        return self.voltages + self.currents

    @model_validator(mode="after")
    def _has_channels(self) -> Self:
        if not self.channels:
            raise ValueError("needs voltages, currents or both")
        if twice := [name for name in self.channels if self.channels.count(name) > 1]:
            raise ValueError(f"lists the channel {twice[0]!r} twice")
        return self


class Impedance(Table):
    r1_ohm_per_km: float = Field(ge=0)
    x1_ohm_per_km: float = Field(gt=0)
    r0_ohm_per_km: float = Field(ge=0)
    x0_ohm_per_km: float = Field(gt=0)


class LocatorSettings(Table):
    time_out_ms: float = Field(default=TIME_OUT_MS, ge=1, le=600_000)


class ServiceSettings(Table):
    metrics_host: Name = "127.0.0.1"
    metrics_port: int = Field(default=0, ge=0, le=65_533)


class LineSettings(Table):
    version: Annotated[int, AfterValidator(_readable)] = VERSION
    name: Name
    kind: Literal["ac", "dc"]
    length_km: float = Field(ge=0.1, le=10_000)
    nominal_kv: float = Field(gt=0)
    frequency_hz: float | None = Field(default=None, ge=10, le=400)
    velocity: Velocity
    impedance: Impedance | None = None
    terminals: list[TerminalSettings]
    detector: DetectorSettings = DetectorSettings()
    locator: LocatorSettings = LocatorSettings()
    service: ServiceSettings = ServiceSettings()

    @model_validator(mode="after")
    def _is_one_line(self) -> Self:
        problems = []
        if self.kind == "ac" and self.frequency_hz is None:
            problems.append("frequency_hz: is missing, and an ac line needs it")
        if self.kind == "dc" and self.frequency_hz is not None:
            problems.append("frequency_hz: a dc line has none")
        if len(self.terminals) != 2:
            problems.append(f"terminals: a line has two; got {len(self.terminals)}")
        elif self.terminals[0].name == self.terminals[1].name:
            problems.append(f"terminals: both are named {self.terminals[0].name!r}")
        if self.kind == "dc" and any(
            3 in (len(t.voltages), len(t.currents)) for t in self.terminals
        ):
            problems.append("terminals: a dc line has one or two poles; got three channels")
        if problems:
            raise ValueError("; ".join(problems))
        return self

    def terminal(self, name: str) -> TerminalSettings:
        for terminal in self.terminals:
            if terminal.name == name:
                return terminal
        names = " and ".join(repr(terminal.name) for terminal in self.terminals)
        raise InputError(f"line {self.name!r} has no terminal {name!r}; it has {names}")

    def line(self) -> Line:
        first, second = self.terminals
        return Line(
            name=self.name,
            length_km=self.length_km,
            velocity=self.velocity,
            terminals=(first.name, second.name),
            delays_ns=(first.delay_ns, second.delay_ns),
        )


def load_settings(path: Path) -> LineSettings:
    return load_toml(path, LineSettings)
