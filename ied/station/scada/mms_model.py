"""A line's IEC 61850 data, built from its own SCL file, and kept up to date."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import cast

from open61850.data import BitStringData, TimestampData
from open61850.mms.pdu import ObjectName
from open61850.server import IedModel

from ied.settings.line import LineSettings
from ied.station.scada.readings import EPOCH, NO_VALUE, Health, Readings
from ied.wire.scl.devices import POLES, STATION_DEVICE
from ied.wire.scl.document import icd
from ied.wire.scl.templates import ordinal

GOOD, INVALID = BitStringData(b"\x00\x00", 3), BitStringData(b"\x40\x00", 3)
# A time's quality: its accuracy is not stated, or else its clock has failed.
ANY_ACCURACY, CLOCK_FAILURE = 0x1F, 0x40
# A time stamp counts 32 bits of seconds from 1970.
LATEST_NS = 2**32 * 10**9 - 1
# The bridge's device has these too. Its flags and orders are its own, and stay invalid here.
_SHARED = ("LLN0", "LPHD1", "RFLO1", "GGIO1$ST$IntIn")
# Differs from every value that is served.
_NEITHER = -2

# The attributes of a data object. If one is None, the object is invalid.
_Values = Mapping[str, float | None]


class LineDevices:
    def __init__(self, settings: LineSettings, model: IedModel, now_ns: int) -> None:
        """Adds the line's devices to `model`, which may hold other lines' too."""
        own = IedModel.from_scl(cast("Path", io.StringIO(icd(settings))))  # it takes a file too
        model.logical_devices.update(own.logical_devices)
        model.data_sets.update(own.data_sets)
        self._model, self._devices = model, list(own.logical_devices)
        self._station = own.ied_name + STATION_DEVICE
        self._states: dict[str, int] = {}
        for device in self._devices:
            for name in own.names(device):
                thing, _, attribute = name.rpartition("$")
                if attribute == "q" and thing.endswith(("$Mod", "$Beh")):
                    self._write(device, thing, {"stVal": ordinal("Behaviour", "on")}, now_ns)
                elif attribute == "q":
                    model.set(ObjectName(name, device), INVALID)
        self._show("LPHD1$ST$Proxy", {"stVal": False}, now_ns)

    def show_fault(self, readings: Readings, is_new: bool, now_ns: int) -> None:
        """A new fault is reported even where the fault before it had the same values."""
        time_ns = now_ns if readings.time_ns is None else readings.time_ns
        operations = list(_operations(readings, time_ns))
        if is_new:
            with self._together():
                for thing, values, _ in operations:
                    if values["general"]:
                        self._show(thing, dict.fromkeys(values, 0), time_ns)
        measured = {
            "RFLO1$MX$FltDiskm": {"mag$f": readings.distance_km},
            "GGIO1$MX$AnIn1": {"mag$f": readings.uncertainty_km},
        }
        codes = (readings.fault_type, readings.section, readings.status, readings.number)
        measured |= {f"GGIO1$ST$IntIn{n}": {"stVal": code} for n, code in enumerate(codes, 1)}
        with self._together():
            for thing, numbers in measured.items():
                for name in numbers if is_new else ():
                    self._model.set(
                        ObjectName(f"{thing}${name}", self._station), _NEITHER, notify=False
                    )
                self._show(thing, numbers, time_ns, NO_VALUE)
            for thing, values, at_ns in operations:
                self._show(thing, values, at_ns)

    def show_health(self, health: Health, now_ns: int) -> None:
        states = dict.fromkeys(("LLN0$ST$Health", "LPHD1$ST$PhyHealth"), health.level)
        with self._together():
            for thing, state in (states | {"GGIO1$ST$Ind1": health.armed}).items():
                if self._states.get(thing) != state:
                    self._states[thing] = state
                    self._show(thing, {"stVal": state}, now_ns)

    @contextlib.contextmanager
    def _together(self) -> Iterator[None]:
        """One report. It is sent after the lock is let go, which the reports take second."""
        with self._model.batch(), self._model.lock:
            yield

    def _show(self, thing: str, values: _Values, time_ns: int, blank: int = 0) -> None:
        for device in self._devices if thing.startswith(_SHARED) else [self._station]:
            self._write(device, thing, values, time_ns, blank)

    def _write(
        self, device: str, thing: str, values: _Values, time_ns: int, blank: int = 0
    ) -> None:
        """It passes over what this line's model does not have, such as the poles."""
        own = {name: blank if value is None else value for name, value in values.items()}
        stamps = {"q": INVALID if None in values.values() else GOOD, "t": _stamp(time_ns)}
        for name, value in (own | stamps).items():
            if self._model.node(attribute := ObjectName(f"{thing}${name}", device)):
                self._model.set(attribute, value)


def _operations(readings: Readings, time_ns: int) -> Iterator[tuple[str, _Values, int]]:
    for n, own in enumerate(readings.operations, 1):
        if own is None:
            for name in ("Tr", "Op", "Str"):
                yield f"PTRC{n}$ST${name}", {"general": None}, time_ns
            continue
        tripped = {"general": own.trip_ns is not None}
        poles = {pole: ns is not None for pole, ns in zip(POLES, own.phases_ns, strict=True)}
        way = {"dirGeneral": ordinal("Direction", own.direction)}
        yield f"PTRC{n}$ST$Tr", tripped, own.trip_ns or time_ns
        yield f"PTRC{n}$ST$Op", tripped | poles, own.trip_ns or time_ns
        yield (
            f"PTRC{n}$ST$Str",
            {"general": own.start_ns is not None} | way,
            own.start_ns or time_ns,
        )


def _stamp(time_ns: int) -> TimestampData:
    held_ns = min(max(time_ns, 0), LATEST_NS)
    quality = ANY_ACCURACY | (CLOCK_FAILURE if held_ns != time_ns else 0)
    return TimestampData(EPOCH + timedelta(microseconds=held_ns // 1000), quality)
