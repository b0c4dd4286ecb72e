"""The baseline processes: plain aiomqtt on uvloop, with TCP_NODELAY, and no processing.

They take the service's topics. A detector passes on a flag for each block that it is told holds a
front, and the locator an event for every second flag. Both are as long as real ones.
"""

import asyncio
import contextlib
import json
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import aiomqtt
import uvloop

from ied.service.children import Child, stop
from ied.settings.lab import split_host_and_port
from ied.wire import topics
from ied.wire.mqtt.address import Address

FLAG_BYTES, EVENT_BYTES = 1500, 1000
# Where a block's index and time are in its header.
_INDEX, _TIME = slice(16, 24), slice(24, 32)
_EVENT = (
    b'{"line":"","time":"","status":"located","distance_km":1.0,"uncertainty_km":1.0,'
    b'"method":null,"fault_type":null,"estimates":[],"candidates":[],"section":null,"span":null,'
    b'"warnings":[],"id":"","revision":0,"flag_ids":[],"time_ns":%d}'
)


@contextlib.contextmanager
def bare_processes(address: Address, plans: Sequence[dict[str, Any]]) -> Iterator[list[Child]]:
    """Each plan holds the arguments of `_relay` or of `_echo`."""
    command = [sys.executable, "-P", "-m", __name__, address.host, str(address.port)]
    children = [Child("a bare process", [*command, json.dumps(plan)]) for plan in plans]
    try:
        yield children
    finally:
        stop(children)


async def _relay(
    host: str, port: int, line: str, terminal: str | None, fronts: Sequence[int] = (), loop: int = 1
) -> None:
    """`fronts` are indices of blocks, in a stream that repeats after `loop` samples."""
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client(host, port, socket_options=options) as client:
        if terminal is None:
            await client.subscribe([(topics.flags(line, name), 0) for name in "AB"])
        else:
            await client.subscribe(topics.samples(line, terminal))
        await client.publish(topics.status(line, terminal), b'{"online":true}', retain=True)
        flags, sending = 0, set()

        def send(topic: str, payload: bytes) -> None:
            sending.add(task := asyncio.create_task(client.publish(topic, payload, 1)))
            task.add_done_callback(sending.discard)

        async for message in client.messages:
            payload = message.payload
            if terminal is None:
                if (flags := flags + 1) % 2 == 0:
                    time_ns = int.from_bytes(payload[:8], "little")
                    send(topics.events(line), (_EVENT % time_ns).ljust(EVENT_BYTES))
            elif fronts and int.from_bytes(payload[_INDEX], "little") % loop in fronts:
                send(topics.flags(line, terminal), bytes(payload[_TIME]).ljust(FLAG_BYTES))


async def _echo(host: str, port: int, line: str, echo: Sequence[str]) -> None:
    """Stand for the bridge if two UDP addresses are given, and else for a hop's far end."""
    there, back = topics.samples(line, "A"), topics.events(line)
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client(host, port, socket_options=options) as client:
        await client.subscribe(back if echo else there)
        with socket.socket(type=socket.SOCK_DGRAM) as own:
            if echo:
                own.bind(split_host_and_port(echo[0]))
                own.connect(split_host_and_port(echo[1]))
                own.setblocking(False)
                # The library's own publish takes a task and two turns of the loop.
                publish = client._client.publish
                asyncio.get_running_loop().add_reader(own, _pass_on, own, partial(publish, there))
            async for message in client.messages:
                if echo:
                    with contextlib.suppress(OSError):
                        own.send(message.payload)
                else:
                    client._client.publish(back, message.payload)


def _pass_on(own: socket.socket, publish: Callable[[bytes], object]) -> None:
    with contextlib.suppress(OSError):
        publish(own.recv(65_536))


if __name__ == "__main__":
    plan = json.loads(sys.argv[3])
    role: Any = _echo if "echo" in plan else _relay
    uvloop.run(role(sys.argv[1], int(sys.argv[2]), **plan))
