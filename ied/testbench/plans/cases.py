"""One case of a plan: what happens on the line, and what is expected of the relay."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from detectors.table import Table
from ied.settings.line import LineSettings
from sim_sources.emt.disturbances import Disturbance, Fault
from sim_sources.emt.system import System

OF_A_TRIP = ("trip", "trip_ms", "earliest_ms", "poles", "element", "terminal", "reclose", "lockout")
OF_THE_LOCATOR = ("status", "fault_type", "error_km")


def _letters_or_true(value: object) -> object:
    if not (isinstance(value, str) or value is True):
        raise ValueError(f'must be letters such as "A" or "AG", or true; got {value!r:.60}')
    return value.strip().upper() if isinstance(value, str) else value


# True stands for what the case's truth calls for.
_Letters = Annotated[str | Literal[True], BeforeValidator(_letters_or_true)]


class Expect(Table):
    trip: bool | None = None
    trip_ms: float | None = Field(default=None, ge=0, le=5000)
    earliest_ms: float | None = Field(default=None, ge=0, le=5000)
    poles: _Letters | None = None
    element: str | None = None
    terminal: str | None = None
    reclose: bool | None = None
    lockout: bool | None = None
    status: Literal["located", "external", "undetermined"] | None = None
    fault_type: _Letters | None = None
    error_km: float | None = Field(default=None, ge=0)

    def has(self, *keys: str) -> bool:
        return any(getattr(self, key) is not None for key in keys)


@dataclass(frozen=True, slots=True)
class Truth:
    on_line: bool | None = None
    """None where a record's place is not known."""
    distance_km: float | None = None
    section: str | None = None
    fault_type: str | None = None
    time_ns: int | None = None
    """When a recorded fault began."""

    @classmethod
    def of(cls, disturbance: Disturbance) -> "Truth":
        """That of the first short circuit on the line, or else of the first fault."""
        if not isinstance(first := disturbance, Fault):
            return cls(False)
        inside = [fault for fault in (first, first.second) if fault and fault.on_line]
        if not inside:
            return cls(False, fault_type=first.type)
        fault = next((each for each in inside if not each.breaks), inside[0])
        return cls(True, fault.distance_km, fault.section, fault.type)

    @property
    def calls_for_a_trip(self) -> bool | None:
        return self.on_line and not (self.fault_type or "").endswith("O")


@dataclass(frozen=True, slots=True)
class Simulated:
    system: System
    disturbance: Disturbance
    seed: tuple[int, ...]
    before_ms: float | None
    after_ms: float | None


@dataclass(frozen=True, slots=True)
class Case:
    number: int
    name: str
    options: dict[str, Any]
    """What the plan says of it, for the tables."""
    source: Simulated | tuple[Path | None, ...]
    """A simulation, or each terminal's record."""
    settings: LineSettings
    truth: Truth
    expect: Expect
    locates: bool = True

    @property
    def is_bare(self) -> bool:
        """Nothing is expected of it, so it is held to its truth."""
        return not self.expect.has(*OF_A_TRIP, *OF_THE_LOCATOR)

    @property
    def must_trip(self) -> bool | None:
        if self.expect.trip is not None:
            return self.expect.trip
        if self.expect.has(*OF_A_TRIP):
            return self.truth.calls_for_a_trip is not False
        return self.truth.calls_for_a_trip if self.is_bare and self.settings.protection else None
