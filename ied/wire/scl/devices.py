"""A line's logical devices: the bridge's signals, and the station's last fault."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.scada import MmsSettings
from locator.event import Status
from sim_sources.fault_types import FAULT_TYPES, OPEN_TYPES

GOOSE_DEVICE, GOOSE_CONTROL, GOOSE_DATA_SET = "TW", "Trip", "Signals"
STATION_DEVICE, STATION_DATA_SET, DETAILS_DATA_SET = "LD0", "Events", "Details"
# A code is a place here. 0 is none.
TYPES = (None, *FAULT_TYPES["ac"], *FAULT_TYPES["dc"], *OPEN_TYPES["ac"])
STATUSES = (None, *get_args(Status))
# On a dc line the first is the positive pole, and the second the negative one.
POLES = ("phsA", "phsB", "phsC")
# The nodes numbered 1 are the whole line's.
FIRST_TERMINAL = 2


@dataclass(frozen=True, slots=True)
class Node:
    """A logical node."""

    kind: str
    number: int | None
    type: str
    objects: Mapping[str, str]
    """The type of each data object."""
    meaning: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """They describe the data objects whose names say nothing."""

    @property
    def name(self) -> str:
        return f"{self.kind}{self.number or ''}"


@dataclass(frozen=True, slots=True)
class Device:
    """A logical device."""

    name: str
    revision: int
    nodes: Sequence[Node]
    data_sets: Mapping[str, Sequence[tuple[str, str]]]
    """Each member's reference, as in RFLO1.FltDiskm.mag.f, and its functional constraint."""


_ZERO = {"Mod": "ENC", "Beh": "ENS", "Health": "HealthENS", "NamPlt": "LPL"}
_PHYSICAL = {"PhyNam": "DPL", "PhyHealth": "HealthENS", "Proxy": "SPS"}
_LOCATOR = {"Beh": "ENS", "FltZ": "CMV", "FltDiskm": "MV", "FltLoop": "FaultLoopENS"}
_COMMON = (
    Node("LLN0", None, "LLN0", _ZERO),
    Node("LPHD", 1, "LPHD", _PHYSICAL),
    Node("RFLO", 1, "RFLO", _LOCATOR),
)
_TRIP = {"Beh": "ENS", "Tr": "ACT", "Op": "ACT", "Str": "ACD"}
_RECLOSER = {"Beh": "ENS", "OpCls": "ACT", "AutoRecSt": "AutoReclosingENS"}
_INPUTS = {"Ind": "SPS", "IntIn": "INS", "AnIn": "MV"}


def ied_name_of(settings: LineSettings) -> str:
    goose, mms = settings.goose, settings.mms or MmsSettings()
    if goose and "ied_name" in mms.model_fields_set and mms.ied_name != goose.ied_name:
        raise InputError(
            f"line {settings.name!r}: mms.ied_name: is {mms.ied_name!r}, and goose.ied_name is "
            f"{goose.ied_name!r}; they are one IED, so name it in [goose] alone"
        )
    return (goose or mms).ied_name


def devices_of(settings: LineSettings) -> list[Device]:
    devices = [_bridge(settings, settings.goose.revision)] if settings.goose else []
    return devices + ([_station(settings, settings.mms.revision)] if settings.mms else [])


def _bridge(settings: LineSettings, revision: int) -> Device:
    """Its members are in the order of the frames."""
    first, second, *more = (f"Flag at {terminal.name}" for terminal in settings.terminals)
    usual = {"Ind1": first, "Ind2": second, "Ind3": "Armed", "IntIn1": _coded("Fault type", TYPES)}
    teed = {f"Ind{n}": meaning for n, meaning in enumerate(more, 4)}
    if settings.line().teed:
        teed["IntIn2"] = _coded("Section", sections_of(settings))
    nodes = [*_COMMON, _inputs("GGIO", usual | teed), Node("PTRC", 1, "PTRC", _TRIP)]
    states = ["GGIO1.Ind1.stVal", "GGIO1.Ind2.stVal", "PTRC1.Tr.general"]
    members = [(each, "ST") for each in (*states, "GGIO1.Ind3.stVal", "GGIO1.IntIn1.stVal")]
    members += [("RFLO1.FltDiskm.mag.f", "MX"), ("RFLO1.FltDiskm.q", "MX")]
    members += [(f"GGIO1.{name}.stVal", "ST") for name in teed]
    for n, name in _protected(settings):
        nodes += [
            Node("PTRC", n, "BreakerPTRC", _TRIP, f"Trip at {name}"),
            _recloser(n, name),
            Node("GGIO", n, "BreakerGGIO", {"Beh": "ENS", "Ind1": "SPS"}, f"Lock-out at {name}"),
        ]
        orders = [*(f"PTRC{n}.Tr.{pole}" for pole in POLES), f"RREC{n}.OpCls.general"]
        members += [(each, "ST") for each in (*orders, f"GGIO{n}.Ind1.stVal")]
    # The qualities and the failures come last, so that the values before them keep their places.
    members.append(("PTRC1.Tr.q", "ST"))
    for n, _ in _protected(settings):
        members += [(f"PTRC{n}.Tr.q", "ST"), (f"RREC{n}.OpCls.q", "ST")]
    for n, name in _protected(settings):
        objects = {"Beh": "ENS", "OpEx": "GeneralACT"}
        nodes.append(Node("RBRF", n, "BreakerRBRF", objects, f"Breaker failure at {name}"))
        members.append((f"RBRF{n}.OpEx.general", "ST"))
    return Device(GOOSE_DEVICE, revision, nodes, {GOOSE_DATA_SET: members})


def _station(settings: LineSettings, revision: int) -> Device:
    meanings = {
        "AnIn1": "Uncertainty of the distance, in km",
        "IntIn1": _coded("Fault type", TYPES),
        "IntIn2": _coded("Section", sections_of(settings)),
        "IntIn3": _coded("Status", STATUSES),
        "IntIn4": "Number of the event in the store",
        "Ind1": "Every detector is armed",
    }
    # An event names the faulted phases, and not the poles that the breaker was told to open.
    objects = _TRIP | {"Tr": "GeneralACT"}
    places = [(1, "any terminal"), *_protected(settings)]
    trips = [Node("PTRC", n, "StationPTRC", objects, f"Trip at {name}") for n, name in places]
    members = [("RFLO1.FltDiskm", "MX")]
    members += [(f"GGIO1.{name}", "MX" if name.startswith("AnIn") else "ST") for name in meanings]
    members += [(f"{node.name}.{name}", "ST") for node in trips for name in ("Tr", "Op", "Str")]
    members.append(("LLN0.Health", "ST"))
    reclosers = [_recloser(n, name) for n, name in _protected(settings)]
    details = ["RFLO1.FltLoop", "GGIO1.Ind2", *(f"{node.name}.AutoRecSt" for node in reclosers)]
    inputs = _inputs("StationGGIO", meanings | {"Ind2": "The last fault tripped"})
    data_sets = {STATION_DATA_SET: members, DETAILS_DATA_SET: [(each, "ST") for each in details]}
    return Device(STATION_DEVICE, revision, [*_COMMON, inputs, *trips, *reclosers], data_sets)


def sections_of(settings: LineSettings) -> tuple[str | None, ...]:
    """A section's code is its place here."""
    return (None, *(section.name for section in settings.sections))


def _protected(settings: LineSettings) -> list[tuple[int, str]]:
    """The number and the name of each terminal that has nodes of its own."""
    names = [terminal.name for terminal in settings.terminals if settings.protection]
    return list(enumerate(names, FIRST_TERMINAL))


def _recloser(number: int, terminal: str) -> Node:
    return Node("RREC", number, "BreakerRREC", _RECLOSER, f"Reclose at {terminal}")


def _inputs(type: str, meanings: Mapping[str, str]) -> Node:
    objects = {name: _INPUTS[name.rstrip("0123456789")] for name in meanings}
    return Node("GGIO", 1, type, {"Beh": "ENS"} | objects, meanings=meanings)


def _coded(what: str, names: Sequence[str | None]) -> str:
    return f"{what}: " + ", ".join(f"{code} {name or 'none'}" for code, name in enumerate(names))
