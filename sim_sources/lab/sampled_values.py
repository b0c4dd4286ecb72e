"""The APDU of IEC 61850-9-2LE and IEC 61869-9."""

import contextlib
import itertools
import struct
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from open61850 import ber, sv

from sim_sources.lab.errors import WireError

# Invalid or questionable, overflow, out of range, failure, old data, and blocked.
UNUSABLE = 0x3 | 0x4 | 0x8 | 0x40 | 0x80 | 0x1000
# A test set's value, which only a device in its test mode may act on.
TEST = 0x800
LOCAL_CLOCK, GLOBAL_CLOCK = 1, 2
# A stream's form is learnt from one in this many of the frames that fit no known form.
RELEARN_AFTER = 101
_PAIR = np.dtype([("value", ">i4"), ("quality", ">u4")])


@dataclass(slots=True)
class Asdu:
    sv_id: str
    count: int
    revision: int
    synch: int
    data: bytes
    """An int32 value and a uint32 quality for each channel."""

    @property
    def pairs(self) -> NDArray[np.void]:
        return np.frombuffer(self.data, _PAIR)


def data_of(values: NDArray[np.float64]) -> bytes:
    """Counts of good quality, or marked as an overflow."""
    pairs = np.zeros(values.size, _PAIR)
    pairs["value"] = np.clip(np.rint(values), -(2**31), 2**31 - 1)
    pairs["quality"] = 0x4 * (np.abs(values) >= 2**31)
    return pairs.tobytes()


def encode_sv(asdus: Sequence[Asdu]) -> bytes:
    each = [sv.SvAsdu(a.sv_id, a.count, a.revision, a.synch, a.data) for a in asdus]
    return sv.encode_sv_pdu(sv.SvPDU(each))


def decode_sv(apdu: bytes) -> list[Asdu]:
    """open61850's own decoder refuses a smpCnt of over two bytes, which a fast stream may have."""
    try:
        pdu = _fields(ber.expect_tlv(apdu, 0, sv.TAG_SAV_PDU).value, "savPdu", 0x80, 0xA2)
        asdus = [_asdu(each.value) for each in ber.iter_tlvs(pdu[0xA2])]
    except ber.BerError as error:
        raise WireError(str(error)) from error
    if len(asdus) != int.from_bytes(pdu[0x80]):
        raise WireError(f"it holds {len(asdus)} ASDUs, and noASDU says otherwise")
    return asdus


def _asdu(body: bytes) -> Asdu:
    own = _fields(body, "an ASDU", 0x80, 0x82, 0x83, 0x87)
    if len(own[0x87]) % _PAIR.itemsize or len(own[0x82]) > 4:
        raise WireError("an ASDU's samples or counter are of the wrong size")
    count, revision, synch = (int.from_bytes(own.get(tag, b"")) for tag in (0x82, 0x83, 0x85))
    return Asdu(own[0x80].decode("latin-1"), count, revision, synch, own[0x87])


def _fields(data: bytes, what: str, *needed: int) -> dict[int, bytes]:
    found = {each.tag: each.value for each in ber.iter_tlvs(data)}
    if lacking := [tag for tag in needed if tag not in found]:
        raise WireError(f"{what} lacks its element {lacking[0]:#x}")
    return found


class Form:
    """The APDUs of one stream differ only in their counters and samples.

    Given one of them, it reads and writes the others several times as fast as the encoding rules.
    """

    def __init__(self, asdus: Sequence[Asdu]) -> None:
        self._asdus = asdus
        # Two APDUs that differ in every byte that may vary show where those bytes are.
        low, high = (
            encode_sv([replace(a, count=0x0101 * n, data=bytes([n]) * len(a.data)) for a in asdus])
            for n in (0, 1)
        )
        runs = itertools.groupby(zip(low, high, strict=True), lambda pair: pair[0] == pair[1])
        parts = [bytes(byte for byte, _ in run) for _, run in runs]
        self._fixed = tuple(parts[::2])
        self._struct = struct.Struct("".join(f"{len(part)}s" for part in parts))

    def read(self, apdu: bytes) -> list[Asdu] | None:
        """Read the ASDUs, or return None if the frame is of another form."""
        if (
            len(apdu) != self._struct.size
            or (parts := self._struct.unpack(apdu))[::2] != self._fixed
        ):
            return None
        return [
            Asdu(own.sv_id, int.from_bytes(count), own.revision, own.synch, data)
            for own, count, data in zip(self._asdus, parts[1::4], parts[3::4], strict=True)
        ]

    def write(self, counts: Sequence[int], datas: Sequence[bytes]) -> bytes:
        parts = [b""] * (2 * len(self._fixed))
        parts[::2], parts[3::4] = self._fixed, datas
        parts[1::4] = [count.to_bytes(2) for count in counts]
        return b"".join(parts)


class SvDecoder:
    """`decode_sv`, with a memory of the forms of the streams that it meets."""

    def __init__(self, most_forms: int) -> None:
        self._forms: deque[Form] = deque(maxlen=most_forms)
        self._misses = 0

    def decode(self, apdu: bytes) -> list[Asdu]:
        for form in self._forms:
            if asdus := form.read(apdu):
                return asdus
        asdus, self._misses = decode_sv(apdu), self._misses + 1
        # A sender with optional fields never fits, so it is tried only now and then.
        if self._misses % RELEARN_AFTER == 0 and asdus and all(asdu.data for asdu in asdus):
            with contextlib.suppress(OverflowError, UnicodeError):
                if (form := Form(asdus)).read(apdu):
                    self._forms.append(form)
        return asdus
