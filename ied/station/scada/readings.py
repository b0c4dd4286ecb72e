"""What both protocols tell of a line, as numbers."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from ied.settings.line import LineSettings
from ied.station.intake import Intake
from ied.station.scada.last_fault import StoredFault
from ied.wire.messages import EventMessage
from ied.wire.scl.devices import STATUSES, TYPES, sections_of
from ied.wire.scl.templates import ordinal

# Stands for a reading that is not valid, so that a display which drops the quality shows no place.
NO_VALUE = -1
# Beyond any line, and within what either protocol can carry.
MOST_KM = 1e6
OK, WARNING, ALARM = (ordinal("Health", word) for word in ("Ok", "Warning", "Alarm"))
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NOT_ARMED = (None, "idle", "calibrating")


@dataclass(frozen=True, slots=True)
class ProtectionOperation:
    """What the protection did for a fault, at one terminal or at all of them together."""

    start_ns: int | None
    direction: str
    trip_ns: int | None
    phases_ns: tuple[int | None, ...]
    """When a trip first named phase A, B and C, or else the positive and the negative pole."""

    @classmethod
    def of(cls, event: EventMessage, terminal: str | None) -> Self:
        trips = [each for each in event.trips if terminal in (None, each.terminal)]
        pickups = [each for each in event.pickups if terminal in (None, each.terminal)]
        ways = {each.direction for each in pickups}
        forward, reverse = "forward" in ways, "reverse" in ways
        return cls(
            start_ns=min((each.time_ns for each in pickups + trips), default=None),
            direction=("unknown", "forward", "backward", "both")[forward + 2 * reverse],
            trip_ns=min((each.time_ns for each in trips), default=None),
            phases_ns=tuple(
                min((each.time_ns for each in trips if {*each.phases} & {*names}), default=None)
                for names in ("AP", "BN", "C")
            ),
        )


_AT_REST = ProtectionOperation(None, "unknown", None, (None, None, None))


@dataclass(frozen=True, slots=True, kw_only=True)
class Readings:
    """What SCADA reads of the last fault. A value of None is reported as not valid."""

    time_ns: int | None = None
    distance_km: float | None = None
    uncertainty_km: float | None = None
    fault_type: int | None = None
    section: int | None = None
    status: int = 0
    number: int | None = None
    operations: tuple[ProtectionOperation | None, ...]
    """The whole line's, and then each terminal's."""

    @classmethod
    def of(cls, fault: StoredFault | None, settings: LineSettings) -> Self:
        places = [None, *(terminal.name for terminal in settings.terminals)]
        if fault is None:
            return cls(operations=(_AT_REST if settings.protection else None,) * len(places))
        event, sections = fault.event, sections_of(settings)
        distance_km = _plausible(event.distance_km) if event.status == "located" else None
        placed = distance_km is not None
        return cls(
            time_ns=event.time_ns,
            distance_km=distance_km,
            uncertainty_km=_plausible(event.uncertainty_km) if placed else None,
            fault_type=TYPES.index(event.fault_type) if event.fault_type in TYPES else 0,
            section=sections.index(event.section) if placed and event.section in sections else 0,
            status=STATUSES.index(event.status),
            number=fault.number,
            operations=tuple(
                ProtectionOperation.of(event, place) if settings.protection or event.trips else None
                for place in places
            ),
        )


@dataclass(frozen=True, slots=True)
class Health:
    level: int
    armed: bool

    @classmethod
    def of(cls, intake: Intake, store_unreadable: bool) -> Self:
        statuses = {role: intake.status_on(topic) for role, topic in intake.processes().items()}
        level = WARNING if any(status.alarms for status in statuses.values()) else OK
        detectors = (status for role, status in statuses.items() if role.startswith("detector"))
        return cls(
            ALARM if store_unreadable or intake.problems() else level,
            all(status.state not in _NOT_ARMED for status in detectors),
        )


def _plausible(km: float | None) -> float | None:
    return km if km is not None and abs(km) < MOST_KM else None
