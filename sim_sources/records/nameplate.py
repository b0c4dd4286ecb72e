"""What a device calls itself in a record's .hdr file."""

import re
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True, slots=True)
class Nameplate:
    """Each is empty if the header does not give it."""

    station: str = ""
    device: str = ""
    serial: str = ""


@lru_cache(maxsize=4)  # each recorder of a line asks for the same header's
def nameplate_of(header: str) -> Nameplate:
    """Read an SEL relay's station and relay identifiers, and its serial number."""
    patterns = [rf'^"?{key}"? *(?:,|:?=) *"([^"\r\n]{{1,80}})"' for key in ("SID", "RID")]
    found = (re.search(each, header, re.M) for each in (*patterns, r"Serial Number: *(\w{1,40})"))
    return Nameplate(*(match[1].strip() if match else "" for match in found))
