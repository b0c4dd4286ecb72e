"""Takes clients in, so that none can hold up the station or keep the others out."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Awaitable, Callable
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

log = logging.getLogger(__name__)

# On each port. One more takes the place of the one that matters least.
MOST_CLIENTS = 32
# A client that leaves this much unread is dropped. It holds a whole backlog of reports.
SEND_BYTES = 200_000
# Twice the largest request that MMS agrees to.
MOST_REQUEST_BYTES = 130_000
# A client whose cable is cut is dropped within a minute, which frees its report control block.
KEEP_ALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 60_000}
RETRY_S = 1.0


class Standing(IntEnum):
    STRANGER = 0
    ANSWERED = 1
    SUBSCRIBED = 2


class MasterSocket(socket.socket):
    def __init__(self, accepted: socket.socket) -> None:
        super().__init__(fileno=accepted.detach())
        self.standing, self.answered_s = Standing.STRANGER, time.monotonic()
        self.unanswered_bytes = 0

    def tune(self) -> None:
        self.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BYTES)
        self.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
        for name, value in (KEEP_ALIVE | {"TCP_NODELAY": True}).items():
            if hasattr(socket, name):
                self.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def answered(self) -> None:
        self.standing = max(self.standing, Standing.ANSWERED)
        self.answered_s, self.unanswered_bytes = time.monotonic(), 0

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        """The MMS library would gather the parts of a request without end."""
        data = super().recv(size, flags)
        self.unanswered_bytes += len(data)
        return data if self.unanswered_bytes <= MOST_REQUEST_BYTES else b""

    def sendall(self, data: "ReadableBuffer", flags: int = 0, /) -> None:
        """It never waits. The MMS library sends while it holds the lock of the whole model."""
        with contextlib.suppress(OSError):
            if self.send(data, flags | socket.MSG_DONTWAIT) == memoryview(data).nbytes:
                return
        self.drop()
        raise ConnectionError("the client does not read")

    def drop(self) -> None:
        """Whoever reads from it then finds its end."""
        with contextlib.suppress(OSError):
            self.shutdown(socket.SHUT_RDWR)


async def admit(listener: socket.socket, serve: Callable[[MasterSocket], Awaitable[None]]) -> None:
    """Until it is cancelled."""
    clients: set[MasterSocket] = set()

    async def attend(client: MasterSocket) -> None:
        try:
            client.tune()
            await serve(client)
        except Exception as error:  # whatever a library makes of rubbish ends this client alone
            log.debug("a SCADA client is dropped: %r", error)
        finally:
            clients.discard(client)
            client.drop()
            client.close()

    listener.setblocking(False)
    async with asyncio.TaskGroup() as group:
        while True:
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                log.warning("a SCADA client cannot be taken in: %s", error.strerror)
                await asyncio.sleep(RETRY_S)
                continue
            if len(clients) >= MOST_CLIENTS:
                clients.remove(least := min(clients, key=lambda c: (c.standing, c.answered_s)))
                least.drop()
            clients.add(client := MasterSocket(accepted))
            group.create_task(attend(client))
            await asyncio.sleep(0)
