"""aiomqtt's client, less the turns of the event loop that it puts between a message and the socket.

This is the one place that reaches under the library's surface.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Callable
from typing import Any

import aiomqtt
import paho.mqtt.client as paho

from ied.wire.mqtt.address import Address

KEEPALIVE_S = 10
HUNG_UP = "the broker hung up"

# The library logs each failed attempt with a traceback, and the link reports them itself.
_QUIET = logging.getLogger(__name__)
_QUIET.disabled = True


class Client(aiomqtt.Client):
    def __init__(
        self,
        address: Address,
        will: tuple[str, bytes] | None,
        most_queued: int,
        on_message: Callable[[str, bytes], None],
        on_confirmed: Callable[[int], None],
    ) -> None:
        super().__init__(
            address.host,
            address.port,
            identifier=f"ied{secrets.token_hex(8)}",
            username=address.user,
            password=address.password,
            tls_context=address.tls,
            keepalive=KEEPALIVE_S,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            max_queued_outgoing_messages=most_queued,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._deliver, self._confirm = on_message, on_confirmed
        self.room = asyncio.Event()
        """Set while the socket has taken all that was written."""
        self.room.set()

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

    def _on_publish(self, client: paho.Client, userdata: Any, mid: int, *_: Any) -> None:
        self._confirm(mid)

    def _on_disconnect(self, *arguments: Any) -> None:
        # The library would wait out its time-out for an answer that cannot come.
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError(HUNG_UP))
        super()._on_disconnect(*arguments)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._connected.done():
            # uvloop closes its watch of a socket that was reset. The write that follows finds that.
            with contextlib.suppress(RuntimeError):
                self._loop.add_writer(sock.fileno(), self._flush)
        else:
            super()._on_socket_register_write(client, userdata, sock)  # in another thread
