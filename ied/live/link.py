"""A connection to the broker that comes back by itself, with bounded queues both ways."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

import aiomqtt

from ied.errors import InputError, ServiceError

log = logging.getLogger(__name__)

# Four seconds of 1 ms blocks, or fewer large ones.
INBOX_MESSAGES, INBOX_BYTES = 4096, 128 << 20
# Flags and events that wait for the broker: minutes of the worst storm.
OUTBOX_MESSAGES = 4096
FIRST_RETRY_S, LAST_RETRY_S = 0.05, 1.0
KEEPALIVE_S = 10
FLUSH_S = 1.0

# The library logs each failed attempt with a traceback, and the link reports them itself.
_QUIET = logging.getLogger(f"{__name__}.client")
_QUIET.disabled = True


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, url: str) -> Self:
        if "@" in url:
            raise InputError("--broker: a user name or password is not supported")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = 1883 if parts.port is None else parts.port
            host = (parts.hostname or "").encode("idna").decode()
        except ValueError as error:
            raise InputError(f"--broker: {error}; got {url!r}") from error
        if parts.scheme not in ("mqtt", "tcp") or not host or not port or parts.path.strip("/"):
            raise InputError(f"--broker: expected mqtt://HOST:PORT; got {url!r}")
        return cls(host, port)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt://{host}:{self.port}"


class Inbox:
    """When full it drops its oldest, since the newest samples are the ones that matter."""

    def __init__(self, most_messages: int = INBOX_MESSAGES, most_bytes: int = INBOX_BYTES) -> None:
        self._messages: deque[tuple[str, bytes]] = deque()
        self._most_messages, self._most_bytes = most_messages, most_bytes
        self._bytes = 0
        self._filled = asyncio.Event()
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, topic: str, payload: bytes) -> None:
        self._messages.append((topic, payload))
        self._bytes += len(payload)
        while len(self) > self._most_messages or self._bytes > self._most_bytes:
            self._bytes -= len(self._messages.popleft()[1])
            self.dropped += 1
        self._filled.set()

    async def get(self) -> tuple[str, bytes]:
        while not self._messages:
            self._filled.clear()
            await self._filled.wait()
        topic, payload = self._messages.popleft()
        self._bytes -= len(payload)
        return topic, payload


class Link:
    def __init__(
        self,
        address: Address,
        subscriptions: dict[str, int],
        *,
        will: tuple[str, bytes] | None = None,
        on_connect: Callable[[], None] = lambda: None,
    ) -> None:
        self.address = address
        self.inbox = Inbox()
        self.unsent = self.reconnects = 0
        self._subscriptions, self._will, self._on_connect = subscriptions, will, on_connect
        self._outbox: deque[tuple[str, bytes]] = deque()
        self._retained: dict[str, bytes] = {}
        self._waiting, self._flushed = asyncio.Event(), asyncio.Event()
        self._up = asyncio.Event()
        self._client: aiomqtt.Client | None = None
        self._trouble = "no answer"
        self._flushed.set()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._will:
            self.retain(*self._will)  # a clean disconnection does not send it
        if self._client:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._flushed.wait(), FLUSH_S)
        # A cancellation that meets a failing connection is lost, so it is repeated.
        while not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=FLUSH_S)

    async def connected(self, within_s: float) -> None:
        try:
            await asyncio.wait_for(self._up.wait(), within_s)
        except TimeoutError:
            raise ServiceError(f"cannot reach the broker {self.address}: {self._trouble}") from None

    def send(self, topic: str, payload: bytes) -> None:
        """At least once, when the broker is there."""
        if len(self._outbox) >= OUTBOX_MESSAGES:
            del self._outbox[1]  # the first may be on its way
            self.unsent += 1
        self._outbox.append((topic, payload))
        self._wake()

    def retain(self, topic: str, payload: bytes) -> None:
        """Only the latest for each topic is kept, and it goes after all that `send` has."""
        self._retained[topic] = payload
        self._wake()

    async def stream(self, topic: str, payload: bytes | bytearray) -> None:
        """At most once, and now. It waits while the socket is full."""
        try:
            if self._client is None:
                raise aiomqtt.MqttError("not connected")
            await self._client.publish(topic, payload)
        except aiomqtt.MqttError:
            self.unsent += 1

    def _wake(self) -> None:
        self._flushed.clear()
        self._waiting.set()

    def _new_client(self) -> aiomqtt.Client:
        inbox = self.inbox

        class Forward(asyncio.Queue[Any]):
            """Spares each message the task that the library's own iterator makes for it."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                inbox.put(item.topic.value, item.payload)

        return aiomqtt.Client(
            self.address.host,
            self.address.port,
            identifier=f"ied{secrets.token_hex(8)}",
            keepalive=KEEPALIVE_S,
            will=aiomqtt.Will(*self._will, qos=1, retain=True) if self._will else None,
            queue_type=Forward,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _stay_connected(self) -> None:
        retry_s, connections = FIRST_RETRY_S, 0
        while True:
            try:
                async with self._new_client() as client:
                    for topic, qos in self._subscriptions.items():
                        await client.subscribe(topic, qos)
                    if retry_s > FIRST_RETRY_S:
                        log.info("connected to %s", self.address)
                    self.reconnects, connections = connections, connections + 1
                    retry_s = FIRST_RETRY_S
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                self._trouble = str(error)
                if retry_s == FIRST_RETRY_S:
                    log.warning("no connection to %s (%s); trying again", self.address, error)
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    async def _serve(self, client: aiomqtt.Client) -> None:
        # Nothing ever comes out of the iterator, but it raises when the connection is lost.
        tasks = [asyncio.ensure_future(c) for c in (self._drain(client), anext(client.messages))]
        self._client = client
        self._up.set()
        self._on_connect()
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self._client = None
            self._up.clear()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _drain(self, client: aiomqtt.Client) -> None:
        while True:
            if self._outbox:
                await client.publish(*self._outbox[0], qos=1)
                self._outbox.popleft()
            elif self._retained:
                topic, payload = next(iter(self._retained.items()))
                await client.publish(topic, payload, qos=1, retain=True)
                if self._retained[topic] is payload:
                    del self._retained[topic]
            else:
                self._flushed.set()
                self._waiting.clear()
                await self._waiting.wait()
