"""A connection to the broker that comes back by itself, with bounded queues both ways.

In MQTT 3.1.1 a broker confirms a message that its ACL has made it drop, and in MQTT 5 it says so.
So the link speaks 5 wherever there may be an ACL, and 3.1.1 to a broker that knows no other.
"""

import asyncio
import contextlib
import itertools
import logging
import ssl
from collections.abc import Callable
from typing import Self

import aiomqtt

from ied.common.errors import ServiceError
from ied.wire.mqtt.address import VARIABLES, Address, certificate_trouble, is_loopback
from ied.wire.mqtt.client import HUNG_UP, MOST_IN_FLIGHT, Client
from ied.wire.mqtt.inbox import Inbox
from ied.wire.mqtt.refusals import Refusals

log = logging.getLogger(__name__)

# Flags and events that wait for the broker: minutes of the worst storm.
OUTBOX_MESSAGES = 4096
FIRST_RETRY_S, LAST_RETRY_S = 0.05, 1.0
FLUSH_S = 1.0
# What the broker has refused is tried again this often, so that mending the ACL ends the alarm.
RECHECK_S = 5.0
MOST_AHEAD = MOST_IN_FLIGHT // 2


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
        self._unconfirmed: dict[int, tuple[int, str]] = {}
        """Serial numbers and topics, by the broker's number."""
        self._refusals = Refusals()
        self._checked: set[str] = set()
        """The topics of QoS 0 on which a message has lately gone at QoS 1, to hear a refusal."""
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
        """Send a message at most once, and only if the socket has room now."""
        client = self._client
        if not (client and client.room.is_set()):
            return False
        # Behind others that await their confirmation, it could be held back and overtaken.
        if client.mqtt5 and topic not in self._checked and len(self._unconfirmed) < MOST_AHEAD:
            self._checked.add(topic)
            return self._write(next(self._serials), topic, payload, retain=False)
        return client.offer(topic, payload)

    async def stream(self, topic: str, payload: bytes | bytearray) -> None:
        """Send a message at most once. It waits while the socket is full."""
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

    def _write(self, serial: int, topic: str, payload: bytes | bytearray, retain: bool) -> bool:
        if not (self._client and (number := self._client.write(topic, payload, retain))):
            return False
        self._unconfirmed[number] = (serial, topic)
        self._flushed.clear()
        return True

    def _confirmed(self, number: int, refused: bool) -> None:
        if number not in self._unconfirmed:
            return
        serial, topic = self._unconfirmed.pop(number)
        _, payload = self._outbox.pop(serial, (topic, None))
        if refused:
            self._refusals.publications[topic] = payload
            self.alarm = self._refusals.alarm()
        elif topic in self._refusals.publications:
            del self._refusals.publications[topic]
            self.alarm = self._refusals.alarm()
        if not self._unconfirmed:
            self._flushed.set()

    async def _stay_connected(self) -> None:
        retry_s, connections = FIRST_RETRY_S, 0
        while True:
            try:
                async with contextlib.AsyncExitStack() as stack:
                    client = await self._connect(stack)
                    await self._subscribe(client, self._subscriptions)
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

    async def _connect(self, stack: contextlib.AsyncExitStack) -> Client:
        address = self.address
        arguments = (address, self._will, 2 * OUTBOX_MESSAGES, self.inbox.put, self._confirmed)
        # With no log-in on loopback, as to the private broker, each block is spared the cost of 5.
        if address.user or address.tls or not is_loopback(address.host):
            try:
                return await stack.enter_async_context(Client(*arguments, mqtt5=True))
            except aiomqtt.MqttError as error:
                if str(error) != HUNG_UP and "protocol version" not in str(error):
                    raise
        return await stack.enter_async_context(Client(*arguments, mqtt5=False))

    async def _subscribe(self, client: Client, subscriptions: dict[str, int]) -> None:
        self._refusals.subscriptions = await client.refused_of(subscriptions)
        self.alarm = self._refusals.alarm()

    def _explained(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return certificate_trouble(error)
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
            while not await client.is_lost(RECHECK_S):
                await self._recheck(client)
            raise aiomqtt.MqttError("the connection was lost")
        finally:
            self._client = self.alarm = None
            self._refusals.clear()
            self._checked.clear()
            self._up.clear()
            client.room.set()

    async def _recheck(self, client: Client) -> None:
        self._checked.clear()
        for topic, payload in self._refusals.publications.items():
            if payload is not None:
                self.send(topic, payload)
        refused = self._refusals.subscriptions
        await self._subscribe(client, {topic: self._subscriptions[topic] for topic in refused})
