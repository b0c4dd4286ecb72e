"""Ethernet frames from a pcap or pcapng file, one at a time."""

import io
import struct
from collections.abc import Iterator

from open61850.pcap import LINKTYPE_ETHERNET, PcapError, read_pcap

from sim_sources.lab.errors import WireError

# By magic number, the byte order of the modified pcap format, which open61850 does not read.
_MODIFIED = {bytes.fromhex("A1B2CD34"): ">", bytes.fromhex("34CDB2A1"): "<"}
LONGEST_FRAME = 1 << 18

Frames = Iterator[tuple[int, bytes]]


def read_capture(file: io.BufferedReader) -> Frames:
    """Each frame, after its time in nanoseconds since 1970, which is good to a microsecond."""
    try:
        if order := _MODIFIED.get(file.peek(4)[:4]):
            yield from _modified(file, order)
        else:
            yield from ((1000 * round(1e6 * f.timestamp), f.data) for f in read_pcap(file))
    except PcapError as error:
        raise WireError(str(error)) from error
    except struct.error as error:
        raise WireError("is cut short") from error


def _modified(file: io.BufferedReader, order: str) -> Frames:
    if (link := struct.unpack(order + "20xI", file.read(24))[0] & 0xFFFF) != LINKTYPE_ETHERNET:
        raise WireError(f"link type {link} is not Ethernet")
    while header := file.read(24):
        seconds, microseconds, size = struct.unpack(order + "III12x", header)
        if len(frame := file.read(min(size, LONGEST_FRAME))) < size:
            raise WireError("a frame is cut short")
        yield seconds * 10**9 + microseconds * 1000, frame
