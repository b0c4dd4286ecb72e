"""What goes into the locator, and what comes out."""

from dataclasses import dataclass
from typing import Literal

from detectors import Arrival, Measurement
from detectors.protection.operations import Pickup, Trip

Status = Literal["located", "external", "undetermined"]
Evidence = Literal["fronts", "first_waves", "phasors"]
Follows = Literal["closing", "reclose", "dead_time", "fault", "external_fault"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Flag:
    id: str
    """A second flag with the same id is a repeat."""
    terminal: str
    arrival: Arrival
    stream: str = ""
    """Changes when the source restarts, so that a record played twice is two events."""
    block_sent_ns: int = 0
    """When the source sent the block that gave it, by the source's own clock, or 0."""

    @property
    def time_ns(self) -> int:
        return self.arrival.time_ns

    @property
    def clock_quality(self) -> int:
        return self.arrival.clock_quality


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """A terminal's measurement. It is fed to the locator as a flag is."""

    id: str
    terminal: str
    measurement: Measurement
    stream: str = ""
    block_sent_ns: int = 0

    @property
    def time_ns(self) -> int:
        return self.measurement.time_ns

    @property
    def clock_quality(self) -> int:
        return self.measurement.clock_quality


@dataclass(frozen=True, slots=True, kw_only=True)
class Action:
    """What a terminal's protection did. It is fed to the locator as a flag is."""

    id: str
    terminal: str
    trips: tuple[Trip, ...] = ()
    pickups: tuple[Pickup, ...] = ()
    stream: str = ""
    block_sent_ns: int = 0

    @property
    def time_ns(self) -> int:
        """When the element picked up, so that a delayed trip goes with its fault."""
        first = (self.trips or self.pickups)[0]
        return first.time_ns - first.delay_ns


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimate:
    method: str
    distance_km: float
    uncertainty_km: float
    quantity: str
    mode: str
    terminal: str | None = None
    """Whose echoes or phasors it uses, if only one's."""
    section: str | None = None
    """A teed line has it, since a distance alone names no place there."""


@dataclass(frozen=True, slots=True)
class Candidate:
    """A place that would explain the echoes. The best has a score of 1."""

    distance_km: float
    score: float


@dataclass(frozen=True, slots=True)
class Span:
    """The towers to either side of a fault, and how far it is past the first."""

    from_tower: str
    to_tower: str
    past_km: float


@dataclass(frozen=True, slots=True)
class Coordinates:
    """A place in degrees north and east, on the straight line between two towers that have them."""

    latitude: float
    longitude: float
    between_km: float
    """How far apart those two towers are along the line."""


@dataclass(frozen=True, slots=True)
class TerminalFault:
    """What one terminal fed into a fault."""

    terminal: str
    fault_current_a: float | None
    """The rms value, in the largest faulted phase."""
    cleared_ms: float | None
    """From the onset until its current ended."""


@dataclass(frozen=True, slots=True, kw_only=True)
class FaultEvent:
    line: str
    time_ns: int
    """When a located fault began, or else when the first wave arrived."""
    status: Status
    distance_km: float | None = None
    """It counts from the first terminal."""
    uncertainty_km: float | None = None
    """The truth is this near 95 times in 100."""
    method: str | None = None
    fault_type: str | None = None
    fault_ohm: float | None = None
    """Of each phase to earth or to their star, or between two phases."""
    terminals: tuple[TerminalFault, ...] = ()
    evidence: Evidence = "fronts"
    """The most that has come from every end that saw it."""
    estimates: tuple[Estimate, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    section: str | None = None
    span: Span | None = None
    coordinates: Coordinates | None = None
    follows: Follows | None = None
    """What came just before it, if it is part of a sequence."""
    warnings: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    """The code of each warning."""
    flag_ids: tuple[str, ...] = ()
    id: str = ""
    revision: int = 0
    """Of two events with the same id, the higher revision holds."""
    replaces: tuple[str, ...] = ()
    """The ids that parts of it have by themselves. An event under one of them no longer holds."""
    trips: tuple[Trip, ...] = ()
    pickups: tuple[Pickup, ...] = ()

    @property
    def withdrawn(self) -> bool:
        return "withdrawn" in self.reasons
