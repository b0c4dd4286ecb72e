"""aiomqtt's client, less the turns of the event loop that it puts between a message and the socket.

This is the one place that reaches under the library's surface.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
import ssl
from collections.abc import Callable
from typing import Any, Self

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.reasoncodes import ReasonCode

from ied.wire.mqtt.address import Address

KEEPALIVE_S = 10
HUNG_UP = "the broker hung up"
# paho's, which it would call in the thread that connects.
_HOOKS = (
    "on_disconnect",
    "on_socket_open",
    "on_socket_close",
    "on_socket_register_write",
    "on_socket_unregister_write",
)

# The library logs each failed attempt with a traceback, and the link reports them itself.
_QUIET = logging.getLogger(__name__)
_QUIET.disabled = True


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """paho leaves a socket open if its handshake fails, which would leak one on each try."""
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Client(aiomqtt.Client):
    """For one connection. `on_confirmed` takes a message's number, and whether it was refused."""

    def __init__(
        self,
        address: Address,
        will: tuple[str, bytes] | None,
        most_queued: int,
        on_message: Callable[[str, bytes], None],
        on_confirmed: Callable[[int, bool], None],
        mqtt5: bool,
    ) -> None:
        if address.tls:
            address.tls.sslsocket_class = _TlsSocket
        super().__init__(
            address.host,
            address.port,
            identifier=f"ied{secrets.token_hex(8)}",
            username=address.user,
            password=address.password,
            tls_context=address.tls,
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            max_queued_outgoing_messages=most_queued,
            logger=_QUIET,
        )
        self.mqtt5 = mqtt5
        self._deliver, self._confirm = on_message, on_confirmed
        self.room = asyncio.Event()
        """Set while the socket has taken all that was written."""
        self.room.set()

    async def __aenter__(self) -> Self:
        """The library's leaves its socket and its callbacks behind if it fails or is cancelled."""
        client = self._client
        for hook in _HOOKS:
            setattr(client, hook, None)
        opening = self._loop.run_in_executor(
            None, client.connect, self._hostname, self._port, KEEPALIVE_S
        )
        try:
            await asyncio.wait([opening])
            opening.result()
            if not isinstance(sock := client.socket(), socket.socket):
                raise aiomqtt.MqttError(HUNG_UP)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for hook in _HOOKS:
                setattr(client, hook, getattr(self, f"_{hook}"))
            self._on_socket_open(client, None, sock)
            await self._answer(self._connected)
        except BaseException:
            if opening.done():
                self._close(opening)
            else:
                opening.add_done_callback(self._close)  # a thread cannot be cancelled
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if not self._disconnected.done() and not self._client.disconnect():
                await asyncio.wait([self._disconnected], timeout=self.timeout)
        finally:
            self._close()

    async def refused_of(self, subscriptions: dict[str, int]) -> set[str]:
        """Subscribes, and returns the topics that the broker would not grant."""
        if not subscriptions:
            return set()
        _, number = self._client.subscribe(list(subscriptions.items()))
        if number is None:
            raise aiomqtt.MqttError(HUNG_UP)
        self._pending_subscribes[number] = granted = self._loop.create_future()
        await self._answer(granted)
        codes = zip(subscriptions, granted.result(), strict=False)
        return {topic for topic, code in codes if code.is_failure}

    async def is_lost(self, within_s: float) -> bool:
        await asyncio.wait([self._disconnected], timeout=within_s)
        return self._disconnected.done()

    async def _answer(self, answer: asyncio.Future[Any]) -> None:
        """Unlike the library, it does not wait out its time-out for an answer that cannot come."""
        either = [answer, self._disconnected]
        await asyncio.wait(either, timeout=self.timeout, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            raise aiomqtt.MqttError(HUNG_UP if self._disconnected.done() else "no answer")
        answer.result()

    def _close(self, *others: asyncio.Future[Any]) -> None:
        self._client._reset_sockets()
        for future in (self._connected, self._disconnected, *others):
            if future.done() and not future.cancelled():
                future.exception()  # or asyncio would print it, as one that nobody has read

    def write(self, topic: str, payload: bytes | bytearray, qos: int, retain: bool = False) -> int:
        """Returns the number under which the broker will confirm it, or 0 if it was not taken."""
        client = self._client
        sent = client.publish(topic, payload, qos, retain)
        self._flush()
        if client.want_write():
            self.room.clear()
        return 0 if sent.rc else sent.mid

    def _flush(self) -> None:
        client = self._client
        # Only QoS 0 is confirmed while writing, and making the arguments costs more than the write.
        client.on_publish = None
        try:
            client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
        client.on_publish = self._on_publish
        if not client.want_write():
            self.room.set()

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._deliver(message.topic, bytes(message.payload))

    def _on_publish(
        self, client: paho.Client, userdata: Any, mid: int, reason_code: ReasonCode, *_: Any
    ) -> None:
        self._confirm(mid, reason_code.is_failure)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._disconnected.done():
            self._disconnected.set_result(None)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        # uvloop closes its watch of a socket that was reset. The write that follows finds that.
        with contextlib.suppress(RuntimeError):
            self._loop.add_writer(sock.fileno(), self._flush)
