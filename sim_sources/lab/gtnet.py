"""A GTNET-SKT packet: big-endian points of four bytes, with no header of their own.

By VILLASnode's convention three integers may come first: a sequence number that counts packets,
and the seconds and nanoseconds of the first sample.
"""

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim_sources.lab.errors import WireError

MOST_POINTS = 300
_PREFIX = struct.Struct("!III")


class PacketLayout:
    """`integers` says of each point of a sample whether it is an integer or a float."""

    def __init__(self, integers: Sequence[bool], samples: int = 1, prefix: bool = False) -> None:
        self._prefix, self._points = prefix, len(integers)
        self._integers = np.flatnonzero(list(integers) * samples)
        self.size = _PREFIX.size * prefix + 4 * len(integers) * samples

    def decode(self, packet: bytes) -> tuple[int | None, int | None, NDArray[np.float64]]:
        """The sequence number and the time, where it has them, and a row for each point."""
        if len(packet) != self.size:
            raise WireError(f"the settings make a packet {self.size} bytes; got {len(packet)}")
        sequence = time_ns = None
        if self._prefix:
            sequence, seconds, nanoseconds = _PREFIX.unpack_from(packet)
            if nanoseconds >= 10**9:
                raise WireError(f"the prefix has {nanoseconds} nanoseconds; is there a prefix?")
            time_ns = seconds * 10**9 + nanoseconds or None
        points = np.frombuffer(packet, ">f4", offset=_PREFIX.size * self._prefix)
        with np.errstate(invalid="ignore"):  # an integer's bits may be those of a NaN
            values = points.astype(np.float64)
        values[self._integers] = points.view(">i4")[self._integers]
        return sequence, time_ns, values.reshape(-1, self._points).T

    def encode(self, values: NDArray[np.float64], sequence: int = 0, time_ns: int = 0) -> bytes:
        flat = values.T.ravel()
        whole = np.rint(flat[self._integers])
        points = flat.astype(">f4")
        points.view(">i4")[self._integers] = np.minimum(np.maximum(whole, -(2**31)), 2**31 - 1)
        prefix = _PREFIX.pack(sequence % 2**32, *divmod(time_ns, 10**9)) if self._prefix else b""
        return prefix + points.tobytes()
