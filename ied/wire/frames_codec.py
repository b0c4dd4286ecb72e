"""A terminal's protection frames on the wire. See docs/messages.md."""

import struct
import zlib

import numpy as np

from detectors.protection.frames import FRAME, FRAME_NS, Frames
from ied.wire.block_codec import LATEST_NS, MalformedError

MAGIC, VERSION = b"TWF", 1
# magic, version, the CRC of all that follows it, and the first frame's number
HEADER = struct.Struct("<3sBIq")
_CHECKED = 8
# 100 ms, so that a message is at most 32 kB.
MOST_FRAMES = 1000


def encode_frames(frames: Frames) -> list[bytes]:
    payloads = []
    for at in range(0, len(frames.rows), MOST_FRAMES):
        body = struct.pack("<q", frames.first + at) + frames.rows[at : at + MOST_FRAMES].tobytes()
        payloads.append(struct.pack("<3sBI", MAGIC, VERSION, zlib.crc32(body)) + body)
    return payloads


def decode_frames(payload: bytes) -> Frames:
    count, rest = divmod(len(payload) - HEADER.size, FRAME.itemsize)
    if rest or not 0 < count <= MOST_FRAMES:
        raise MalformedError(f"{len(payload)} bytes are not 1 to {MOST_FRAMES} frames")
    magic, version, crc, first = HEADER.unpack_from(payload)
    if (magic, version) != (MAGIC, VERSION):
        raise MalformedError(f"frames start with {MAGIC!r}, {VERSION}; got {magic!r}, {version}")
    if crc != zlib.crc32(memoryview(payload)[_CHECKED:]):
        raise MalformedError("the checksum is wrong")
    if abs(first) >= LATEST_NS // FRAME_NS:
        raise MalformedError(f"the frame number {first} is out of range")
    return Frames(first, np.frombuffer(bytearray(payload), FRAME, count, HEADER.size))
