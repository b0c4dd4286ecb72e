"""The ports that the lines ask for. Lines share one if a client can tell them apart."""

import contextlib
import errno
import os
import socket
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from ied.common.errors import InputError
from ied.settings.lab import split_host_and_port
from ied.settings.line import LineSettings
from ied.wire.scl.devices import ied_name_of


@dataclass(frozen=True, slots=True)
class Port:
    protocol: str
    listener: socket.socket
    lines: dict[str, LineSettings]
    """The key is the setting that tells the lines apart, as in "outstation = 1024"."""


def check_ports(lines: Sequence[LineSettings]) -> None:
    """Raises the InputError that a station would, before any process is started."""
    with open_ports(lines):
        pass


@contextlib.contextmanager
def open_ports(lines: Sequence[LineSettings]) -> Iterator[list[Port]]:
    ports: dict[tuple[str, int], Port] = {}
    with contextlib.ExitStack() as stack:
        for line, protocol, listen, identity in _wanted(lines):
            place = f"line {line.name!r}: {protocol}"
            if protocol == "dnp3" and not find_spec("py1815"):
                raise InputError(
                    f'{place}: needs py1815; install the extra, as in pip install ".[scada]"'
                )
            host, number = split_host_and_port(listen)
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            try:
                address = str(socket.getaddrinfo(host, number, family)[0][4][0]), number
                if address not in ports or ports[address].protocol != protocol:
                    listener = stack.enter_context(socket.create_server(address, family=family))
                    ports[address] = Port(protocol, listener, {})
            except (OSError, UnicodeError) as error:
                ours = [port for (_, taken), port in ports.items() if taken == number]
                cause = _cause(error, ours)
                raise InputError(f"{place}.listen: cannot listen on {listen}: {cause}") from error
            if (other := ports[address].lines.setdefault(identity, line)) is not line:
                raise InputError(
                    f"{place}: line {other.name!r} is also on {listen} with {identity}; "
                    f"give each line its own {identity.split()[0]} or its own port"
                )
        yield list(ports.values())


def _wanted(lines: Sequence[LineSettings]) -> Iterator[tuple[LineSettings, str, str, str]]:
    for line in lines:
        if line.dnp3:
            yield line, "dnp3", line.dnp3.listen, f"outstation = {line.dnp3.outstation}"
        if line.mms:
            yield line, "mms", line.mms.listen, f"ied_name = {ied_name_of(line)!r}"


def _cause(error: Exception, ours: Sequence[Port]) -> str:
    """`ours` are the ports of the same number that are open already."""
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE and ours:
        return f"line {next(iter(ours[0].lines.values())).name!r} has it for {ours[0].protocol}"
    if number == errno.EACCES:
        return f"{os.strerror(number)}; a port below 1024 needs root or CAP_NET_BIND_SERVICE"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "there is no such host"
    return os.strerror(number)
