"""GOOSE: its APDU, and when a publisher repeats it."""

import struct
from dataclasses import dataclass, replace

from ied.lab.trip import NO_DISTANCE, TripOutputs
from ied.settings.lab import Goose
from ied.wire.scl.devices import GOOSE_CONTROL, GOOSE_DATA_SET, GOOSE_DEVICE
from sim_sources.lab import ber
from sim_sources.lab.ber import WireError

BOOLEAN, BITS, SIGNED, UNSIGNED, FLOAT, TEXT, ARRAY, STRUCTURE = (
    *(0x83, 0x84, 0x85, 0x86, 0x87, 0x8A, 0xA1, 0xA2),
)
# Of a quality's 13 bits, as they lie in two bytes.
INVALID, TEST = 0x4000, 0x0010
# The host's clock, of no stated accuracy.
TIME_QUALITY = 0x1F
# A repeat of Python's can be tens of milliseconds late, and must still come within its time.
LEAST_LIFE_MS = 100
DEEPEST = 8

Value = bool | int | float | str | bytes | tuple["Value", ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Pdu:
    control: str
    life_ms: int
    data_set: str
    go_id: str
    time_ns: int
    state: int
    sequence: int
    simulated: bool
    revision: int
    values: tuple[Value, ...]
    """Bytes are a bit string, with its count of unused bits first."""
    time_quality: int = TIME_QUALITY


def encode_goose(pdu: Pdu) -> bytes:
    stamp = ((pdu.time_ns << 24) // 10**9 % 2**56).to_bytes(7) + pdu.time_quality.to_bytes(1)
    return ber.element(
        0x61,
        ber.element(0x80, pdu.control.encode()),
        ber.integer(0x81, pdu.life_ms),
        ber.element(0x82, pdu.data_set.encode()),
        ber.element(0x83, pdu.go_id.encode()),
        ber.element(0x84, stamp),
        ber.integer(0x85, pdu.state),
        ber.integer(0x86, pdu.sequence),
        ber.integer(0x87, pdu.simulated),
        ber.integer(0x88, pdu.revision),
        ber.integer(0x89, False),
        ber.integer(0x8A, len(pdu.values)),
        ber.element(0xAB, *map(_encoded, pdu.values)),
    )


def _encoded(value: Value) -> bytes:
    if isinstance(value, int):
        return ber.integer(BOOLEAN if isinstance(value, bool) else SIGNED, value)
    if isinstance(value, float):
        return ber.element(FLOAT, struct.pack("!Bf", 8, value))
    if isinstance(value, tuple):
        return ber.element(STRUCTURE, *map(_encoded, value))
    return ber.element(TEXT, value.encode()) if isinstance(value, str) else ber.element(BITS, value)


def decode_goose(apdu: bytes) -> Pdu:
    needed = (0x80, 0x81, 0x82, 0x84, 0x85, 0x86, 0x88, 0xAB)
    own = ber.fields(ber.fields(apdu, "the APDU", 0x61)[0x61], "goosePdu", *needed)
    if len(own[0x84]) != 8:
        raise WireError("the time is not of eight bytes")
    return Pdu(
        control=own[0x80].decode("latin-1"),
        life_ms=int.from_bytes(own[0x81]),
        data_set=own[0x82].decode("latin-1"),
        go_id=own.get(0x83, b"").decode("latin-1"),
        time_ns=int.from_bytes(own[0x84][:7]) * 10**9 >> 24,
        time_quality=own[0x84][7],
        state=int.from_bytes(own[0x85]),
        sequence=int.from_bytes(own[0x86]),
        simulated=any(own.get(0x87, b"")),
        revision=int.from_bytes(own[0x88]),
        values=_decoded(own[0xAB], DEEPEST),
    )


def _decoded(data: bytes, depth: int) -> tuple[Value, ...]:
    values: list[Value] = []
    for tag, body in ber.elements(data):
        if tag in (ARRAY, STRUCTURE):
            if not depth:
                raise WireError(f"its data is nested deeper than {DEEPEST}")
            values.append(_decoded(body, depth - 1))
        elif tag == FLOAT and len(body) in (5, 9):
            values.append(struct.unpack("!f" if len(body) == 5 else "!d", body[1:])[0])
        elif tag in (BOOLEAN, SIGNED, UNSIGNED):
            values.append(
                any(body) if tag == BOOLEAN else int.from_bytes(body, signed=tag == SIGNED)
            )
        else:
            values.append(body.decode("latin-1") if tag == TEXT else body)
    return tuple(values)


def control_of(goose: Goose) -> str:
    return f"{goose.ied_name}{GOOSE_DEVICE}/LLN0$GO${GOOSE_CONTROL}"


def values_of(signals: TripOutputs) -> tuple[Value, ...]:
    """Return the values in the order of the data set in the SCL file."""
    values, test = signals.values(), TEST * signals.test
    of_distance = quality(test | INVALID * (signals.distance_km == NO_DISTANCE))
    qualities, last = (
        [quality(test)] * (1 + 2 * len(signals.orders)),
        len(values) - len(signals.failures),
    )
    return (*values[:6], of_distance, *values[6:last], *qualities, *signals.failures)


def quality(bits: int) -> bytes:
    return b"\x03" + bits.to_bytes(2)


class Publisher:
    """A change goes at once, and is repeated at doubling intervals up to the heartbeat."""

    def __init__(self, goose: Goose) -> None:
        self._goose = goose
        self.wait_ms = goose.heartbeat_ms
        self.pdu: Pdu | None = None

    def next(self, signals: TripOutputs, now_ns: int) -> Pdu:
        """The frame to send now. The one after it is due in `wait_ms`."""
        goose, last, values = self._goose, self.pdu, values_of(signals)
        repeat = last is not None and last.values == values
        self.wait_ms = min(
            2 * self.wait_ms if repeat else goose.first_repeat_ms, goose.heartbeat_ms
        )
        life_ms = max(3 * self.wait_ms, LEAST_LIFE_MS)
        if last and repeat:
            self.pdu = replace(last, life_ms=life_ms, sequence=_after(last.sequence))
            return self.pdu
        self.pdu = Pdu(
            control=control_of(goose),
            life_ms=life_ms,
            data_set=f"{goose.ied_name}{GOOSE_DEVICE}/LLN0${GOOSE_DATA_SET}",
            go_id=goose.ied_name,
            time_ns=now_ns,
            state=_after(last.state if last else 0),
            sequence=0,
            simulated=goose.simulation,
            revision=goose.revision,
            values=values,
        )
        return self.pdu


def _after(counter: int) -> int:
    return counter % (2**32 - 1) + 1
