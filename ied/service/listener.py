"""The page's socket. A supervisor opens it, so that its address outlives the station."""

import os
import socket

from ied.common.errors import InputError
from ied.wire.mqtt.address import join_host_and_port

USUAL_PORT = 8120
INHERITED = "IED_INHERITED_SOCKET"


def listen(host: str, port: int | None) -> socket.socket:
    """Listen on this port. With None, take the usual one, or a free one if that is in use."""
    if (inherited := os.environ.get(INHERITED)) is not None:
        return socket.socket(fileno=int(inherited))
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        if port is None:
            return listen(host, 0)
        cause = os.strerror(n) if (n := getattr(error, "errno", 0) or 0) > 0 else error
        raise InputError(f"cannot serve the page on {host} port {port}: {cause}") from error


def url_of(listener: socket.socket) -> str:
    return f"http://{join_host_and_port(*listener.getsockname()[:2])}/"
