"""How a supervisor knows that a child is at work, and has not hung."""

import asyncio
import contextlib
import os
from collections.abc import Callable

from ied.wire.mqtt.address import Address

# Names the pipe on which a child's event loop shows that it turns.
PIPE = "IED_PULSE_PIPE"
PULSE_S = 1.0
# MQTT 3.1.1: a CONNECT with no name and a clean session, and a PINGREQ.
_CONNECT, _PING = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00", b"\xc0\x00"


async def keep_pulsing(pipe: int) -> None:
    os.set_blocking(pipe, False)
    while True:
        with contextlib.suppress(OSError):  # the work goes on though the supervisor is stopped
            os.write(pipe, b".")
        await asyncio.sleep(PULSE_S)


async def keep_pinging(broker: Address, answered: Callable[[], None]) -> None:
    """A private broker has no pipe, and its port takes connections even while it hangs."""
    while True:
        with contextlib.suppress(OSError):
            reader, writer = await asyncio.open_connection(broker.host, broker.port)
            with contextlib.closing(writer):
                writer.write(_CONNECT)
                while await reader.read(64):
                    answered()
                    await asyncio.sleep(PULSE_S)
                    if writer.is_closing():
                        break
                    writer.write(_PING)
        await asyncio.sleep(PULSE_S)
