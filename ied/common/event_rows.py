"""An event as one row of a table."""

from operator import itemgetter
from typing import Any

from ied.common.printing import after_ms, devices_in_words, trips_in_words

FIRST_COLUMNS = (
    *("number", "time", "line", "status", "distance_km", "uncertainty_km", "method", "fault_type"),
    *("section", "from_tower", "to_tower", "late", "warnings", "id"),
)
# Those of an event from record files.
FILE_COLUMNS = (
    *(*FIRST_COLUMNS, "follows", "files", "device_answers", "latitude", "longitude"),
    *("trip_ms", "trip_element", "trip_phases", "trips"),
)


def cells_of(event: dict[str, Any]) -> dict[str, Any]:
    """The columns of a trip are those of the first, at any terminal."""
    cells = event | (event["span"] or {}) | (event.get("coordinates") or {})
    cells["warnings"] = "; ".join(event["warnings"])
    cells["files"] = "; ".join(each["file"] for each in event.get("sources", ()))
    cells["device_answers"] = "; ".join(devices_in_words(event))
    cells["trips"] = "; ".join(trips_in_words(event))
    if trips := [(after_ms(trip, event["time_ns"]), trip) for trip in event.get("trips", ())]:
        first_ms, first = min(trips, key=itemgetter(0))
        phases = sorted({phase for _, trip in trips for phase in trip["phases"]}, key="ABCPN".find)
        cells |= {"trip_ms": round(first_ms, 3), "trip_element": first["element"]}
        cells["trip_phases"] = "".join(phases)
    return cells
