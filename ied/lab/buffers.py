"""Room in the kernel for the samples that come while the bridge is held up."""

import contextlib
import logging
import socket
import sys

log = logging.getLogger(__name__)

# About two seconds of two streams of Sampled Values at 4.8 kHz.
RECEIVE_BYTES = 8 << 20
# Linux's, which the socket module does not name. With CAP_NET_ADMIN it has no limit.
_SO_RCVBUFFORCE = 33


def make_room(own: socket.socket, place: str, wanted_bytes: int = RECEIVE_BYTES) -> None:
    """Linux cuts the request to net.core.rmem_max without a word, so the result is read back."""
    linux = sys.platform == "linux"
    for option in [socket.SO_RCVBUF] + [_SO_RCVBUFFORCE] * linux:
        with contextlib.suppress(OSError):
            own.setsockopt(socket.SOL_SOCKET, option, wanted_bytes)
    # Linux reports twice what it has granted, since it counts its own bookkeeping.
    granted_bytes = own.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if linux else 1)
    if granted_bytes < wanted_bytes:
        log.warning(
            "%s: the receive buffer is %d kB and not %d kB, so a short stall loses samples; "
            "run `sysctl -w %s`",
            place,
            granted_bytes >> 10,
            wanted_bytes >> 10,
            f"net.core.rmem_max={wanted_bytes}"
            if linux
            else f"kern.ipc.maxsockbuf={2 * wanted_bytes}",
        )
