"""The SCL file that describes our GOOSE, for a subscriber to import."""

import itertools
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ied.lab.goose import CONTROL, DATA_SET, DEVICE
from ied.lab.trip import TYPES
from ied.settings.lab import Goose, mac_bytes

# Logical node, data object, attribute and functional constraint, in the order of the frames.
MEMBERS = (
    ("GGIO", "Ind1", "stVal", "ST"),
    ("GGIO", "Ind2", "stVal", "ST"),
    ("PTRC", "Tr", "general", "ST"),
    ("GGIO", "Ind3", "stVal", "ST"),
    ("GGIO", "IntIn1", "stVal", "ST"),
    ("RFLO", "FltDiskm", "mag.f", "MX"),
    ("RFLO", "FltDiskm", "q", "MX"),
)
# Each logical node's data objects, with their classes.
NODES = {
    "LLN0": {"Beh": "ENS", "NamPlt": "LPL"},
    "GGIO": {"Beh": "ENS", "Ind1": "SPS", "Ind2": "SPS", "Ind3": "SPS", "IntIn1": "INS"},
    "PTRC": {"Beh": "ENS", "Tr": "ACT"},
    "RFLO": {"Beh": "ENS", "FltDiskm": "MV"},
}
# With the protection on, each terminal has these nodes, numbered from 2, and these members.
POLES = ("phsA", "phsB", "phsC")
BREAKER_NODES = {
    "BreakerPTRC": ("Trip", {"Beh": "ENS", "Tr": "ACT"}),
    "BreakerRREC": ("Reclose", {"Beh": "ENS", "OpCls": "ACT"}),
    "BreakerGGIO": ("Lock-out", {"Beh": "ENS", "Ind1": "SPS"}),
}
BREAKER_MEMBERS = (
    *(("PTRC", "Tr", pole, "ST") for pole in POLES),
    ("RREC", "OpCls", "general", "ST"),
    ("GGIO", "Ind1", "stVal", "ST"),
)
# Each class's main attribute, its type and its functional constraint.
CLASSES = {
    "ENS": ("stVal", {"bType": "Enum", "type": "Behaviour"}, "ST"),
    "SPS": ("stVal", {"bType": "BOOLEAN"}, "ST"),
    "INS": ("stVal", {"bType": "INT32"}, "ST"),
    "ACT": ("general", {"bType": "BOOLEAN"}, "ST"),
    "MV": ("mag", {"bType": "Struct", "type": "Analogue"}, "MX"),
}


def icd(
    goose: Goose,
    line: str,
    terminals: Sequence[str],
    sections: Sequence[str] = (),
    protected: bool = False,
) -> str:
    """`sections` are those of a teed line, whose data set has more flags and the section."""
    first, second, *more = (f"Flag at {name}" for name in terminals)
    codes = ", ".join(f"{code} {name or 'none'}" for code, name in enumerate(TYPES))
    meanings = {"Ind1": first, "Ind2": second, "Ind3": "Armed", "IntIn1": f"Fault type: {codes}"}
    added = {f"Ind{n}": meaning for n, meaning in enumerate(more, 4)}
    if sections:
        numbers = ", ".join(f"{n} {name}" for n, name in enumerate(["none", *sections]))
        added["IntIn2"] = f"Section: {numbers}"
    root = Element("SCL", xmlns="http://www.iec.ch/61850/2003/SCL", version="2007", revision="B")
    SubElement(root, "Header", id=goose.ied_name)
    _communication(root, goose)
    ied = SubElement(root, "IED", name=goose.ied_name, desc=line, configVersion=str(goose.revision))
    SubElement(SubElement(ied, "Services"), "GOOSE", max="1")
    server = SubElement(SubElement(ied, "AccessPoint", name="AP1"), "Server")
    SubElement(server, "Authentication")
    device = SubElement(server, "LDevice", inst=DEVICE)
    zero = SubElement(device, "LN0", lnClass="LLN0", inst="", lnType="LLN0")
    data_set = SubElement(zero, "DataSet", name=DATA_SET)
    members = [(1, *each) for each in (*MEMBERS, *(("GGIO", a, "stVal", "ST") for a in added))]
    breakers = dict(enumerate(terminals if protected else (), 2))
    members += [(n, *each) for n in breakers for each in BREAKER_MEMBERS]
    for n, node, thing, attribute, fc in members:
        names = {"lnClass": node, "lnInst": str(n), "doName": thing, "daName": attribute, "fc": fc}
        SubElement(data_set, "FCDA", names, ldInst=DEVICE)
    control = {"name": CONTROL, "datSet": DATA_SET, "appID": goose.ied_name, "type": "GOOSE"}
    SubElement(zero, "GSEControl", control, confRev=str(goose.revision))
    nodes = {n: SubElement(device, "LN", lnClass=n, inst="1", lnType=n) for n in list(NODES)[1:]}
    for thing, meaning in (meanings | added).items():
        SubElement(nodes["GGIO"], "DOI", name=thing, desc=meaning)
    for (n, name), (node, (meaning, _)) in itertools.product(
        breakers.items(), BREAKER_NODES.items()
    ):
        own = {"lnClass": node.removeprefix("Breaker"), "inst": str(n), "lnType": node}
        SubElement(device, "LN", own, desc=f"{meaning} at {name}")
    classes = {thing: "INS" if thing.startswith("IntIn") else "SPS" for thing in added}
    types = NODES | {"GGIO": NODES["GGIO"] | classes}
    types |= {node: things for node, (_, things) in BREAKER_NODES.items() if protected}
    _templates(SubElement(root, "DataTypeTemplates"), types)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _communication(root: Element, goose: Goose) -> None:
    network = SubElement(SubElement(root, "Communication"), "SubNetwork", name="Lab", type="8-MMS")
    point = SubElement(network, "ConnectedAP", iedName=goose.ied_name, apName="AP1")
    stream = SubElement(point, "GSE", ldInst=DEVICE, cbName=CONTROL)
    address = SubElement(stream, "Address")
    for kind, text in {
        "MAC-Address": mac_bytes(goose.destination).hex("-").upper(),
        "APPID": f"{goose.appid:04X}",
        "VLAN-ID": f"{goose.vlan:03X}",
        "VLAN-PRIORITY": str(goose.priority),
    }.items():
        SubElement(address, "P", type=kind).text = text
    for name, ms in (("MinTime", goose.first_repeat_ms), ("MaxTime", goose.heartbeat_ms)):
        SubElement(stream, name, unit="s", multiplier="m").text = str(ms)


def _templates(templates: Element, nodes: dict[str, dict[str, str]]) -> None:
    for node, things in nodes.items():
        kind = SubElement(templates, "LNodeType", id=node, lnClass=node.removeprefix("Breaker"))
        for thing, cdc in things.items():
            SubElement(kind, "DO", name=thing, type=cdc)
    for cdc, (attribute, types, fc) in CLASSES.items():
        kind = SubElement(templates, "DOType", id=cdc, cdc=cdc)
        SubElement(kind, "DA", types, name=attribute, fc=fc, dchg="true")
        for pole in POLES if cdc == "ACT" and "BreakerPTRC" in nodes else ():
            SubElement(kind, "DA", types, name=pole, fc=fc, dchg="true")
        SubElement(kind, "DA", name="q", bType="Quality", fc=fc, qchg="true")
        SubElement(kind, "DA", name="t", bType="Timestamp", fc=fc)
    plate = SubElement(templates, "DOType", id="LPL", cdc="LPL")
    for attribute in ("vendor", "swRev"):
        SubElement(plate, "DA", name=attribute, bType="VisString255", fc="DC")
    SubElement(SubElement(templates, "DAType", id="Analogue"), "BDA", name="f", bType="FLOAT32")
    behaviour = SubElement(templates, "EnumType", id="Behaviour")
    for number, word in enumerate(("on", "blocked", "test", "test/blocked", "off"), 1):
        SubElement(behaviour, "EnumVal", ord=str(number)).text = word
