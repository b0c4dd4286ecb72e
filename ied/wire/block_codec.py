"""Sample blocks on the wire. See docs/messages.md."""

import functools
import math
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from sim_sources.block import CLOCK_FAILED, Block

MAGIC, VERSION = b"TWB", 1
# magic, version, type, clock, bits, channels, samples, CRC, index, time, rate, time sent
HEADER = struct.Struct("<3s5BIIQqdq")
_CRC = slice(12, 16)
_TYPES: dict[int, np.dtype] = {1: np.dtype("<i2"), 2: np.dtype("<f4")}
_LAST, _BREAKER_OPEN, _POLES_KNOWN = 1, 2, 4
_POLES_SHIFT = 3
# Fits the default payload limit of every common broker.
MAX_BLOCK_BYTES = 1_000_000
# Leaves room in 64 bits for any time that is derived from a block's.
LATEST_NS = 2**63 - 2**56
LARGEST_STEP = 1e9


class MalformedError(ValueError):
    """A message that cannot be used."""


def most_samples(channels: int) -> int:
    """The longest block of float32 samples."""
    return (MAX_BLOCK_BYTES - HEADER.size) // (4 * channels) - 1


def encode_block(block: Block, sent_ns: int) -> bytearray:
    kind = 1 if block.samples.dtype == np.int16 else 2
    bits = _LAST * block.last + _BREAKER_OPEN * block.breaker_open
    if block.open_poles is not None:
        bits += _POLES_KNOWN + (block.open_poles << _POLES_SHIFT)
    fields = (kind, block.clock_quality, bits, *block.samples.shape, 0, block.index, block.time_ns)
    payload = bytearray(HEADER.pack(MAGIC, VERSION, *fields, block.rate_hz, sent_ns))
    payload += block.steps.astype("<f4").tobytes()
    payload += np.ascontiguousarray(block.samples, _TYPES[kind]).data
    payload[_CRC] = _checksum(payload).to_bytes(4, "little")
    return payload


def decode_block(payload: bytes) -> tuple[Block, int]:
    """The block, and when it was sent (0 if the sender does not say)."""
    if not HEADER.size <= len(payload) <= MAX_BLOCK_BYTES:
        raise MalformedError(
            f"a block is {HEADER.size} to {MAX_BLOCK_BYTES} bytes; got {len(payload)}"
        )
    magic, version, kind, clock, bits, channels, count, crc, index, time_ns, rate_hz, sent_ns = (
        HEADER.unpack_from(payload)
    )
    if (magic, version) != (MAGIC, VERSION):
        raise MalformedError(f"a block starts with {MAGIC!r}, {VERSION}; got {magic!r}, {version}")
    if kind not in _TYPES:
        raise MalformedError(f"the sample type is 1 or 2; got {kind}")
    start = HEADER.size + 4 * channels
    size = start + channels * count * _TYPES[kind].itemsize
    if not channels or not count or size != len(payload):
        raise MalformedError(f"{len(payload)} bytes are not {channels} channels of {count} samples")
    if crc and crc != _checksum(payload):
        raise MalformedError("the checksum is wrong")
    if not (math.isfinite(rate_hz) and rate_hz > 0 and abs(time_ns) < LATEST_NS):
        raise MalformedError(f"the rate {rate_hz} or the time {time_ns} is out of range")
    if clock > CLOCK_FAILED:
        raise MalformedError(f"the clock quality is 0 to {CLOCK_FAILED}; got {clock}")
    block = Block(
        time_ns=time_ns,
        index=index,
        rate_hz=rate_hz,
        samples=np.ndarray((channels, count), _TYPES[kind], payload, start),
        steps=_steps(bytes(payload[HEADER.size : start]), kind),
        clock_quality=clock,
        last=bool(bits & _LAST),
        breaker_open=bool(bits & _BREAKER_OPEN),
        open_poles=bits >> _POLES_SHIFT & 0b111 if bits & _POLES_KNOWN else None,
    )
    return block, sent_ns if 0 < sent_ns < LATEST_NS else 0


@functools.lru_cache(maxsize=16)
def _steps(packed: bytes, kind: int) -> NDArray[np.float32]:
    """A stream's steps seldom change, so its blocks share one read-only array."""
    steps = np.frombuffer(packed, _TYPES[2])
    listed = tuple(steps.tolist())
    if not all(0 < step < LARGEST_STEP or (step == 0 and kind == 2) for step in listed):
        raise MalformedError(f"each channel's step must be positive; got {listed[:6]}")
    return steps


def _checksum(payload: bytes | bytearray) -> int:
    view = memoryview(payload)
    return zlib.crc32(view[_CRC.stop :], zlib.crc32(view[: _CRC.start]))
