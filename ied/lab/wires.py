"""The sockets of a lab, on the event loop. The bridge and the stand-in each hold one end."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

from open61850.ethernet import ETHERTYPE_SV

from ied.common.errors import InputError
from ied.lab.buffers import make_room
from ied.settings.lab import split_host_and_port
from sim_sources.lab.errors import WireError
from sim_sources.lab.ethernet import raw_socket

RETRY_S = 0.2
# Reads in one turn of the loop, so that a flood cannot starve the rest.
MOST_READS = 64


def _on_readable(own: socket.socket, take: Callable[[bytes, object], None]) -> None:
    def read() -> None:
        with contextlib.suppress(OSError):
            for _ in range(MOST_READS):
                take(*own.recvfrom(65_536))

    asyncio.get_running_loop().add_reader(own, read)


@contextlib.contextmanager
def ethernet(
    interface: str, kind: int = 0, on_frame: Callable[[bytes], None] | None = None
) -> Iterator[socket.socket]:
    try:
        raw = raw_socket(interface, kind)
    except WireError as error:
        raise InputError(str(error)) from error
    with raw:
        if kind == ETHERTYPE_SV:
            make_room(raw, interface)
        if on_frame:
            _on_readable(raw, lambda frame, _: on_frame(frame))
        try:
            yield raw
        finally:
            asyncio.get_running_loop().remove_reader(raw)


class GtnetWire:
    """Packets of `size` bytes go to `on_packet`. `on_break` hears that a connection has ended."""

    def __init__(
        self,
        protocol: str,
        listen: str,
        remote: str,
        size: int,
        on_packet: Callable[[bytes], None],
        on_break: Callable[[], None] = lambda: None,
        *,
        brings_samples: bool = False,
    ) -> None:
        self._brings_samples = brings_samples
        self._protocol, self._listen, self._remote = protocol, listen, remote
        self._size, self._on_packet, self._on_break = size, on_packet, on_break
        self._send: Callable[[bytes], object] | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._peer: tuple[Any, ...] = ("",)
        self.strangers = 0
        """Packets and connections from another host than the remote one."""

    def send(self, packet: bytes) -> None:
        """Send now or never, since old points must not reach the peer later."""
        if self._send and not (self._writer and self._writer.transport.get_write_buffer_size()):
            with contextlib.suppress(OSError):
                self._send(packet)

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            try:
                await self._open(stack)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
                raise InputError(
                    f"gtnet: from {self._listen} to {self._remote}: {cause}"
                ) from error
            yield

    async def _open(self, stack: contextlib.AsyncExitStack) -> None:
        loop = asyncio.get_running_loop()
        family, *_, self._peer = (await loop.getaddrinfo(*split_host_and_port(self._remote)))[0]
        if self._protocol == "udp":
            own = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            if self._brings_samples:
                make_room(own, self._listen)
            own.bind(split_host_and_port(self._listen))
            own.setblocking(False)
            _on_readable(
                own, lambda data, peer: self._on_packet(data) if self._known(peer) else None
            )
            stack.callback(loop.remove_reader, own)
            self._send = lambda packet: own.sendto(packet, self._peer)
        elif self._protocol == "tcp_server":
            server = await asyncio.start_server(self._talk, *split_host_and_port(self._listen))
            stack.callback(server.close)
        else:
            stack.callback(asyncio.create_task(self._keep_calling()).cancel)
        stack.callback(lambda: self._writer.close() if self._writer else None)

    def _known(self, peer: object) -> bool:
        known = isinstance(peer, tuple) and peer[0] == self._peer[0]
        self.strangers += not known
        return known

    async def _keep_calling(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                await self._talk(*await asyncio.open_connection(*split_host_and_port(self._remote)))
            await asyncio.sleep(RETRY_S)

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError):
            if not self._known(writer.get_extra_info("peername")):
                return
            if self._writer:  # a card that was switched off never closed its connection
                self._writer.close()
                self._on_break()
            self._writer, self._send = writer, writer.write
            try:
                while self._writer is writer:
                    self._on_packet(await reader.readexactly(self._size or 4))
            finally:
                if self._writer is writer:
                    self._writer = self._send = None
                    self._on_break()
