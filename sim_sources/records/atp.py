"""ATP's .pl4 file, in its C-like little-endian layout."""

import struct

import numpy as np

from sim_sources.records.columns import from_columns
from sim_sources.records.limits import check_shape
from sim_sources.records.record import Channel, Record, RecordError

HEADER_BYTES, NAME_BYTES = 80, 16
# By type digit: the words that follow the nodes in a name, and the unit.
KINDS = {
    "2": ("signal", ""),
    "4": ("V-node", "V"),
    "7": ("E-branch", "J"),
    "8": ("V-branch", "V"),
    "9": ("I-branch", "A"),
}


def parse_pl4(data: bytes, source: str) -> Record:
    if len(data) < HEADER_BYTES:
        raise RecordError(f"{source}: is cut short within its header")
    twice, _, end = struct.unpack_from("<III", data, 48)
    count, size = twice // 2, end - 1
    first = HEADER_BYTES + NAME_BYTES * count
    if twice % 2 or not count or size < first or data[80:83].strip():
        raise RecordError(f"{source}: is not a .pl4 file of the C-like layout")
    rows = (size - first) // (4 * count + 4)
    check_shape(source, count, rows)
    if len(data) < size:
        raise RecordError(f"{source}: is cut short, with {len(data)} of its {size} bytes")
    # What does not fill a row is padding ahead of the rows.
    table = np.frombuffer(data, "<f4", rows * (count + 1), size - rows * (4 * count + 4))
    with np.errstate(invalid="ignore"):  # damaged bytes can spell a signalling NaN
        columns = table.reshape(rows, count + 1).T.astype(np.float64)
    channels = []
    for n, values in enumerate(columns[1:]):
        label = _label(data, n)
        kind, unit = KINDS.get(label[3], (f"type {label[3]}", ""))
        name = " ".join(f"{label[4:10]} {label[10:]} {kind}".split())
        channels.append(Channel(name=name, unit=unit, values=values))
    return from_columns(source, columns[0], channels, simulated=True)


def _label(data: bytes, number: int) -> str:
    at = HEADER_BYTES + NAME_BYTES * number
    return data[at : at + NAME_BYTES].decode("latin-1")
