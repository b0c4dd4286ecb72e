"""A connection to the broker that comes back by itself, with bounded queues both ways."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Callable
from typing import Self

import aiomqtt

from ied.common.errors import ServiceError
from ied.wire.mqtt.address import VARIABLES, Address
from ied.wire.mqtt.client import HUNG_UP, Client
from ied.wire.mqtt.inbox import Inbox

log = logging.getLogger(__name__)

# Flags and events that wait for the broker: minutes of the worst storm.
OUTBOX_MESSAGES = 4096
FIRST_RETRY_S, LAST_RETRY_S = 0.05, 1.0
FLUSH_S = 1.0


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
        self._serials = itertools.count()
        self._outbox: dict[int, tuple[str, bytes]] = {}
        self._retained: dict[str, bytes] = {}
        self._unconfirmed: dict[int, int] = {}
        """Serial numbers, by the broker's number."""
        self._up, self._flushed = asyncio.Event(), asyncio.Event()
        self._client: Client | None = None
        self._trouble = "no answer"
        self.alarm: str | None = None
        """What is amiss although the broker is there."""

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._will:
            self.retain(*self._will)  # a clean disconnection does not send it
        if self._client and self._unconfirmed:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._flushed.wait(), FLUSH_S)
        # A cancellation that meets a failing connection is lost, so it is repeated.
        while not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=FLUSH_S)

    @property
    def up(self) -> bool:
        return self._client is not None

    async def connected(self, within_s: float) -> None:
        try:
            await asyncio.wait_for(self._up.wait(), within_s)
        except TimeoutError:
            raise ServiceError(f"cannot reach the broker {self.address}: {self._trouble}") from None

    def send(self, topic: str, payload: bytes) -> None:
        """At least once, when the broker is there."""
        if len(self._outbox) >= OUTBOX_MESSAGES:
            del self._outbox[next(iter(self._outbox))]
            self.unsent += 1
        self._outbox[serial := next(self._serials)] = (topic, payload)
        self._write(serial, topic, payload, retain=False)

    def retain(self, topic: str, payload: bytes) -> None:
        """While the broker is away, only the latest for each topic is kept."""
        self._retained[topic] = payload
        self._write(next(self._serials), topic, payload, retain=True)

    def offer(self, topic: str, payload: bytes | bytearray) -> bool:
        """At most once, and only if the socket has room now."""
        client = self._client
        return bool(client and client.room.is_set() and client.write(topic, payload, 0))

    async def stream(self, topic: str, payload: bytes | bytearray) -> None:
        """At most once. It waits while the socket is full."""
        while self._client and not self._client.room.is_set():
            await self._client.room.wait()
        self.unsent += not self.offer(topic, payload)

    async def take_in(self) -> None:
        """Move what waits in the socket and the broker to the inbox, where its age shows."""
        while not self.inbox.half_full():
            received = self.inbox.received
            await asyncio.sleep(0)
            await asyncio.sleep(0)  # the first turn may end before the loop polls
            if self.inbox.received == received:
                return

    def _write(self, serial: int, topic: str, payload: bytes, retain: bool) -> None:
        if self._client and (number := self._client.write(topic, payload, 1, retain)):
            self._unconfirmed[number] = serial
            self._flushed.clear()

    def _confirmed(self, number: int) -> None:
        self._outbox.pop(self._unconfirmed.pop(number, -1), None)
        if not self._unconfirmed:
            self._flushed.set()

    async def _stay_connected(self) -> None:
        retry_s, connections = FIRST_RETRY_S, 0
        while True:
            hooks = (self.inbox.put, self._confirmed)
            try:
                async with Client(self.address, self._will, 2 * OUTBOX_MESSAGES, *hooks) as client:
                    if self._subscriptions:
                        await client.subscribe(list(self._subscriptions.items()))
                    if retry_s > FIRST_RETRY_S:
                        log.info("connected to %s", self.address)
                    self.reconnects, connections = connections, connections + 1
                    retry_s = FIRST_RETRY_S
                    await self._serve(client)
            except (aiomqtt.MqttError, OSError) as error:
                trouble = self._explained(error)
                if retry_s == FIRST_RETRY_S or trouble != self._trouble:
                    log.warning("no connection to %s (%s); trying again", self.address, trouble)
                self._trouble = trouble
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _explained(self, error: Exception) -> str:
        words = str(error)
        if "authori" in words.lower() or "password" in words.lower():
            return f"{words}: check {VARIABLES}USER and {VARIABLES}PASSWORD"
        if self.address.tls and (words == HUNG_UP or "SSL" in words):
            return f"{words}: check {VARIABLES}CA, _CERT and _KEY"
        return f"{words}: it may want mqtts://" if words == HUNG_UP else words

    async def _serve(self, client: Client) -> None:
        self._client = client
        self._unconfirmed.clear()
        try:
            for serial, message in list(self._outbox.items()):
                self._write(serial, *message, retain=False)
            older = dict(self._retained)
            self._up.set()
            self._on_connect()
            for topic, payload in older.items():
                if self._retained[topic] is payload:
                    self.retain(topic, payload)
            # Nothing ever comes out of the iterator, but it raises when the connection is lost.
            await anext(client.messages)
        finally:
            self._client = None
            self._up.clear()
            client.room.set()
