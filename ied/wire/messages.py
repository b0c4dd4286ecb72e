"""Flags, measurements, events and status as JSON. See docs/messages.md.

Readers pass over fields that they do not know, so a field can be added within a version.
"""

import math
from typing import Annotated, ClassVar, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from detectors import Arrival, EarthFront, Measurement, Trace
from detectors.echoes import MOST_ECHOES
from detectors.excerpt import CYCLE, Excerpt
from detectors.protection.operations import Pickup, Trip
from ied.common.times import iso_time
from ied.wire.block_codec import LATEST_NS, MalformedError
from locator import Candidate, Estimate, FaultEvent, Flag, Report, Span
from locator.event import Action, Coordinates, Evidence, Follows, Status

# Hundreds of times a real one.
MAX_MESSAGE_BYTES = 1 << 18
# A record file's key stands among the ids of flags, none of which begins so.
RECORD_KEY = "record "
MOST_FRONTS = 8
MOST_WINDOWS = 64
MOST_OPERATIONS = 32
MOST_EXCERPT_SAMPLES = 256
# Of a dc line's transient. No detector's frames are faster or slower.
SHORTEST_PERIOD_NS, LONGEST_PERIOD_NS = 1e4, 1e7
LONGEST_UNCERTAINTY_NS = 1e12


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
        first = error.errors()[0]
        raise MalformedError(
            f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
        ) from error


def _is_plausible(trace: Trace) -> bool:
    sizes = [trace.noise, *(abs(n) for echo in trace.echoes for n in (echo.size, echo.noise))]
    times_ns = [trace.scale_ns, *(echo.delay_ns for echo in trace.echoes)]
    return (
        len(trace.echoes) <= MOST_ECHOES
        and 0 <= trace.height < 1e30
        and all(echo.noise > 0 for echo in trace.echoes)
        and all(1e-20 < size < 1e20 for size in sizes)
        and all(1 <= time_ns < LONGEST_UNCERTAINTY_NS for time_ns in times_ns)
    )


def _is_plausible_earth(earth: EarthFront) -> bool:
    return (
        all(1 <= time_ns < LONGEST_UNCERTAINTY_NS for time_ns in (earth.scale_ns, earth.delay_ns))
        and 0 <= earth.rise_ns < LONGEST_UNCERTAINTY_NS
        and all(1e-20 < size < 1e20 for size in (earth.size, earth.noise))
    )


class _FromTerminal(Message):
    id: str = Field(min_length=1, max_length=100)
    line: str
    terminal: str
    stream: str = Field(default="", max_length=100)


class FlagMessage(_FromTerminal):
    arrival: Arrival
    block_sent_ns: int = Field(default=0, ge=0, lt=LATEST_NS)

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        arrival = self.arrival
        numbers = [arrival.rate_hz, arrival.over_threshold_db]
        for front in (arrival, *arrival.fronts):
            numbers += [front.size, front.snr_db, front.main_size]
            if not (0 < front.uncertainty_ns < LONGEST_UNCERTAINTY_NS and front.size >= 0):
                raise ValueError("a front's uncertainty or size is out of range")
            if not (0 <= front.rise_ns < LONGEST_UNCERTAINTY_NS and abs(front.main_size) < 1e30):
                raise ValueError("a front's rise or main size is out of range")
            if abs(front.time_ns) >= LATEST_NS or abs(front.time_ns - arrival.time_ns) > 10**10:
                raise ValueError("a front's time is out of range")
        if (
            not all(map(math.isfinite, numbers))
            or arrival.rate_hz < 1
            or not 0 <= arrival.clock_quality <= 15
        ):
            raise ValueError("a number is out of range")
        if len(arrival.fronts) > MOST_FRONTS:
            raise ValueError(f"there are over {MOST_FRONTS} fronts")
        traces = arrival.traces or ()
        if len(traces) > MOST_FRONTS or not all(map(_is_plausible, traces)):
            raise ValueError("a trace is out of range")
        if arrival.earth and not _is_plausible_earth(arrival.earth):
            raise ValueError("the earth mode's front is out of range")
        if not 0 <= arrival.traced_ns < LONGEST_UNCERTAINTY_NS:
            raise ValueError("traced_ns is out of range")
        return self

    def flag(self) -> Flag:
        return Flag(id=self.id, terminal=self.terminal, stream=self.stream, arrival=self.arrival)


def _is_whole(m: Measurement) -> bool:
    """Whether every part has the size that its channels call for, and every number is in range."""
    counts = {"voltage": m.voltages, "current": m.currents}
    windows = [*m.after, *filter(None, [m.before])]
    rows = [(row, m.voltages + m.currents) for p in windows for row in (p.magnitudes, p.angles_deg)]
    for swing in m.swings:
        count = counts[swing.quantity]
        if not len(swing.products) == len(swing.noise) == count > 0:
            return False
        rows += [(row, count) for row in (*swing.products, *swing.noise, swing.steady)]
        rows += [((swing.peak,), 1), (swing.mean, count if swing.mean else 0)]
    hertz = [m.nominal_hz, m.frequency_hz or 0] if windows else []
    return (
        all(0 <= count <= 3 for count in counts.values())
        and all(len(row) == count and all(abs(n) < 1e30 for n in row) for row, count in rows)
        and bool(m.before) == bool(m.after)
        and len(windows) + len(m.swings) <= MOST_WINDOWS
        and all(abs(p.after_ns) < 10**10 for p in windows)
        and all(1 <= each <= 1e3 for each in hertz)
        and abs(m.time_ns) < LATEST_NS
        and abs(m.flow or 0) <= 1
        and len(m.breaker) <= MOST_WINDOWS
        and all(abs(after_ns) < 10**10 and 0 <= poles < 8 for after_ns, poles in m.breaker)
        and _has_whole_samples(m)
    )


def _is_whole_excerpt(m: Measurement, excerpt: Excerpt, period_ns: float) -> bool:
    return (
        len(excerpt.steps) == m.voltages + m.currents > 0
        and all(0 < step < 1e20 for step in excerpt.steps)
        and 0 < excerpt.values().shape[1] <= MOST_EXCERPT_SAMPLES
        and abs(excerpt.after_ns) < period_ns * MOST_EXCERPT_SAMPLES
    )


def _has_whole_samples(m: Measurement) -> bool:
    if m.excerpt and not (
        1 <= m.nominal_hz <= 1e3 and _is_whole_excerpt(m, m.excerpt, 1e9 / CYCLE / m.nominal_hz)
    ):
        return False
    return m.transient is None or (
        SHORTEST_PERIOD_NS <= m.transient.period_ns <= LONGEST_PERIOD_NS
        and _is_whole_excerpt(m, m.transient.excerpt, m.transient.period_ns)
    )


class MeasurementMessage(_FromTerminal):
    measurement: Measurement

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if not _is_whole(self.measurement):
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


class Source(BaseModel):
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
    flag_ids: tuple[str, ...]
    trips: tuple[Trip, ...] = ()
    pickups: tuple[Pickup, ...] = ()
    late: bool = False
    origin: str = ""
    """Names the run of the locator that made it."""
    sources: tuple[Source, ...] = ()

    @classmethod
    def of(cls, event: FaultEvent, late: bool = False, origin: str = "") -> Self:
        fields = {name: getattr(event, name) for name in FaultEvent.__slots__}
        return cls(time=iso_time(event.time_ns), late=late, origin=origin, **fields)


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
    """To a simulated source."""

    model_config = ConfigDict(extra="forbid")

    fault_type: str = Field(max_length=3)
    distance_km: float = Field(ge=0)
    ohm: float = Field(default=10.0, ge=0, le=1e4)
    angle_deg: float = Field(default=90.0, ge=-720, le=720)
    section: str | None = Field(default=None, max_length=200)

    def encode(self) -> bytes:
        """A source of an earlier release refuses a key that it does not know."""
        return self.model_dump_json(exclude_none=True).encode()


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
    """Those of the alarms for which the process may lose a fault."""
