"""Flags, measurements, events and status as JSON. See docs/messages.md.

Readers pass over fields that they do not know, so a field can be added within a version.
"""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from detectors import Arrival, Measurement
from detectors.protection.operations import Pickup, Trip
from ied.common.times import iso_time
from ied.wire.block_codec import LATEST_NS, MalformedError
from ied.wire.ranges import check_arrival, is_whole
from locator import Candidate, Estimate, FaultEvent, Flag, Report, Span
from locator.event import Action, Coordinates, Evidence, Follows, Status, TerminalFault

# Hundreds of times a real one.
MAX_MESSAGE_BYTES = 1 << 18
# A record file's key stands among the ids of flags, none of which begins so.
RECORD_KEY = "record "
LONGEST_ID = 100
MOST_OPERATIONS = 32


class Message(BaseModel):
    # Ids never repeat, so a cache of them would only grow.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, cache_strings="keys")

    version: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


_Message = TypeVar("_Message", bound=Message)


def decode(kind: type[_Message], payload: bytes) -> _Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"{len(payload)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    try:
        return kind.model_validate_json(payload, strict=True)
    except ValidationError as error:
        # Of the kinds that a resent message could be, one that got as far as our checks is its own.
        first = max(error.errors(), key=lambda each: each["type"] == "value_error")
        raise MalformedError(
            f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
        ) from error


class _FromTerminal(Message):
    id: str = Field(min_length=1, max_length=LONGEST_ID)
    line: str
    terminal: str
    stream: str = Field(default="", max_length=LONGEST_ID)
    block_sent_ns: int = Field(default=0, ge=0, lt=LATEST_NS)


class FlagMessage(_FromTerminal):
    arrival: Arrival

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        check_arrival(self.arrival)
        return self

    def flag(self) -> Flag:
        return Flag(
            id=self.id,
            terminal=self.terminal,
            stream=self.stream,
            arrival=self.arrival,
            block_sent_ns=self.block_sent_ns,
        )


class MeasurementMessage(_FromTerminal):
    measurement: Measurement

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.measurement.after and not self.measurement.excerpt:
            raise ValueError("a measurement with phasors needs their excerpt")
        if not is_whole(self.measurement):
            raise ValueError("a part of the measurement is of the wrong size or out of range")
        return self

    def flag(self) -> Report:
        return Report(**{name: getattr(self, name) for name in Report.__slots__})


class ActionMessage(_FromTerminal):
    trips: tuple[Trip, ...] = Field(max_length=MOST_OPERATIONS)
    pickups: tuple[Pickup, ...] = Field(max_length=MOST_OPERATIONS)

    @model_validator(mode="after")
    def _is_its_own(self) -> Self:
        every: list[Trip | Pickup] = [*self.trips, *self.pickups]
        words = [each.element for each in every] + [trip.phases for trip in self.trips]
        if not every or any(each.terminal != self.terminal for each in every):
            raise ValueError("an action holds trips or pick-ups of its own terminal")
        if any(abs(each.time_ns) >= LATEST_NS for each in every) or max(map(len, words)) > 100:
            raise ValueError("a time or a name is out of range")
        return self

    def flag(self) -> Action:
        return Action(**{name: getattr(self, name) for name in Action.__slots__})


class SourceFile(BaseModel):
    """A record file that an event was worked out from."""

    terminal: str
    file: str
    device_answer: str | None = None
    """The type and distance that the relay or recorder itself gave."""


class EventMessage(Message):
    line: str
    time: str
    status: Status
    distance_km: float | None
    uncertainty_km: float | None
    method: str | None
    fault_type: str | None
    fault_ohm: float | None = None
    terminals: tuple[TerminalFault, ...] = ()
    evidence: Evidence = "fronts"
    estimates: tuple[Estimate, ...]
    candidates: tuple[Candidate, ...]
    section: str | None
    span: Span | None
    coordinates: Coordinates | None = None
    follows: Follows | None = None
    warnings: tuple[str, ...]
    reasons: tuple[str, ...] = ()
    time_ns: Annotated[int, Field(gt=-LATEST_NS - 2**55, lt=LATEST_NS + 2**55)]
    id: str
    revision: int = Field(ge=0, lt=2**31)
    replaces: tuple[str, ...] = ()
    flag_ids: tuple[str, ...]
    trips: tuple[Trip, ...] = ()
    pickups: tuple[Pickup, ...] = ()
    late: bool = False
    origin: str = ""
    """Names the run of the locator that made it."""
    sources: tuple[SourceFile, ...] = ()
    clock_quality: int | None = Field(default=None, ge=0, le=15)
    """The worst code among the clocks that timed it, if they are known."""

    @model_validator(mode="after")
    def _agrees_with_itself(self, info: ValidationInfo) -> Self:
        """Only what comes as a message is checked, since a store is read whatever it holds."""
        if info.mode == "json" and (cause := next(_contradictions(self), None)):
            raise ValueError(cause)
        return self

    @classmethod
    def of(
        cls,
        event: FaultEvent,
        late: bool = False,
        origin: str = "",
        clock_quality: int | None = None,
    ) -> Self:
        fields = {name: getattr(event, name) for name in FaultEvent.__slots__}
        fields |= {"late": late, "origin": origin, "clock_quality": clock_quality}
        return cls(time=iso_time(event.time_ns), **fields)

    def event(self) -> FaultEvent:
        return FaultEvent(**{name: getattr(self, name) for name in FaultEvent.__slots__})

    @property
    def withdrawn(self) -> bool:
        return "withdrawn" in self.reasons

    def is_same(self, other: "EventMessage") -> bool:
        """Whether the two tell of one disturbance. Only their ids say so, and never their times.

        Someone's own locator may count its ids from 1 in each run, so two runs must share a flag.
        """
        named = self.id in (other.id, *other.replaces) or other.id in self.replaces
        return named and (self.origin == other.origin or bool({*self.flag_ids} & {*other.flag_ids}))

    def is_news_after(self, known: "EventMessage") -> bool:
        """Whether it holds, though it comes after one that tells of the same disturbance."""
        if self.id != known.id and self.withdrawn != known.withdrawn:
            return known.withdrawn
        if self.origin != known.origin:
            return (len(self.flag_ids), self.revision) >= (len(known.flag_ids), known.revision)
        return self.id != known.id or self.revision > known.revision

    def displaces(self, known: "EventMessage") -> bool:
        """Whether the known one no longer holds.

        An event that has only lost a part to this one stays, since its run revises it.
        """
        parted = self.origin == known.origin and known.id not in (self.id, *self.replaces)
        return self.is_same(known) and self.is_news_after(known) and not parted


def _contradictions(event: EventMessage) -> Iterator[str]:
    located = event.status == "located"
    for name in ("distance_km", "uncertainty_km"):
        if (km := getattr(event, name)) is None and located:
            yield f"a located event needs its {name}"
        if km is not None and km < 0:
            yield f"{name} cannot be negative; got {km:g}"
    for name in ("distance_km", "uncertainty_km", "span", "coordinates"):
        if getattr(event, name) is not None and not located:
            yield f"an {event.status} event has no {name}"
    if any(each.uncertainty_km < 0 for each in event.estimates):
        yield "an estimate's uncertainty_km cannot be negative"
    if (at := event.coordinates) and (abs(at.latitude) > 90 or abs(at.longitude) > 180):
        yield f"the coordinates {at.latitude:g}, {at.longitude:g} are not on the earth"
    operations: list[Trip | Pickup] = [*event.trips, *event.pickups]
    if any(abs(each.time_ns) >= LATEST_NS for each in operations):
        yield "the time of a trip or a pick-up is out of range"


def event_key(event: EventMessage | FaultEvent, origin: str) -> str:
    """What a receipt calls it."""
    return f"{event.id}@{origin}.{event.revision}"


class ResentMessage(Message):
    age_ns: int = Field(ge=0, lt=LATEST_NS)
    """How long ago it was first sent."""
    message: FlagMessage | MeasurementMessage | ActionMessage | EventMessage

    @staticmethod
    def around(payload: bytes, age_ns: int) -> bytes:
        return b'{"version":1,"age_ns":%d,"message":%s}' % (age_ns, payload)


class ReceiptMessage(Message):
    MOST_IDS: ClassVar[int] = 1024

    session: str = Field(max_length=100)
    ids: tuple[str, ...]


class FaultRequest(Message):
    """Asks a simulated source to apply a fault."""

    model_config = ConfigDict(extra="forbid")

    fault_type: str = Field(max_length=3)
    distance_km: float = Field(ge=0)
    ohm: float = Field(default=10.0, ge=0, le=1e4)
    angle_deg: float = Field(default=90.0, ge=-720, le=720)
    section: str | None = Field(default=None, max_length=200)


class CommandMessage(Message):
    command: Literal["reset", "arm", "disarm"]


class Stream(BaseModel):
    """A stream of samples that has ended."""

    last_sent_ns: int
    flag_ids: tuple[str, ...]
    """The latest of them."""
    id: str
    lost_samples: int


class Level(BaseModel):
    """An energy's highest height since the last status, beside its threshold."""

    model_config = ConfigDict(allow_inf_nan=False)

    method: str
    quantity: str
    level: float
    threshold: float


class StatusMessage(Message):
    online: bool
    state: str | None = None
    metrics_url: str | None = None
    counts: dict[str, int] = {}
    ended: Stream | None = None
    rate_hz: float | None = None
    clock_quality: int | None = None
    levels: tuple[Level, ...] = ()
    alarms: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    """The alarms for which the process may lose a fault."""
    reclosers: dict[str, str] = {}
    """A bridge's, by terminal: ready, in_progress, successful or locked_out."""
    settings: dict[str, str] = {}
    """A digest of each key and table that a line's processes must agree on."""
