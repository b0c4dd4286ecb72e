"""Events and records to store."""

import tomllib

from ied.settings.line import LineSettings
from ied.station.store.layout import Layout
from ied.wire.messages import EventMessage
from ied.wire.waveforms import Mark, StoredRecord, WaveformHeader
from locator import FaultEvent
from tests.support import EPOCH_NS, LINE_TOML

LAYOUT = Layout.of(LineSettings.model_validate(tomllib.loads(LINE_TOML)))


def event(n, origin="one", **changes):
    facts = {
        "line": "test",
        "time_ns": EPOCH_NS + n * 10**9,
        "status": "located",
        "distance_km": n * 7.3 % 180,
        "uncertainty_km": 0.1,
        "method": "two_ended",
        "fault_type": "AG",
        "flag_ids": (f"a{n}", f"b{n}"),
        "id": f"a{n}.0",
    }
    if changes.get("status", "located") != "located":
        facts |= {"distance_km": None, "uncertainty_km": None}
    return EventMessage.of(FaultEvent(**facts | changes), origin=origin), LAYOUT


def record(n, size=1000):
    marks = (Mark(EPOCH_NS, "voltage", "alpha", 1),)
    header = WaveformHeader(id=f"w{n}", line="test", terminal="A", flag_ids=(f"a{n}",), marks=marks)
    return header, StoredRecord("A", marks, b"cfg", bytes([n % 256]) * size)
