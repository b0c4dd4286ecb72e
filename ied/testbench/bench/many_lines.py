"""Steady streams to some of a service's lines at once."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from ied.common.errors import ServiceError
from ied.service.feeder import Feeder
from ied.service.supervisor import Service
from ied.testbench.bench.load import Loop, cpu_s
from ied.wire.mqtt.address import Address

# A service that needs longer than this after the last block was due has been falling behind.
MOST_BEHIND_S = 0.1


@dataclass(frozen=True, slots=True)
class LoadOutcome:
    held: bool
    """No sample was lost, and it kept up."""
    cores: float
    """What the broker and these lines' detectors and locators took."""


@contextlib.asynccontextmanager
async def feeders_of(service: Service, address: Address) -> AsyncIterator[list[Feeder]]:
    async with contextlib.AsyncExitStack() as stack:
        feeders = [Feeder(settings, address) for _, settings in service.lines]
        for feeder in feeders:
            await stack.enter_async_context(feeder.listening())
            await feeder.await_service("AB")
        yield feeders


async def feed(
    service: Service, feeders: Sequence[Feeder], loop: Loop, seconds: float
) -> LoadOutcome:
    """`feeders` are those of the service's first lines."""
    names = tuple(f"{settings.name} " for _, settings in service.lines[: len(feeders)])
    pids = [c.process.pid for n, c in service.children.items() if n.startswith(("broker", *names))]
    turns, before_s, began_s = round(seconds / loop.seconds), cpu_s(pids), time.monotonic()

    async def lost(feeder: Feeder) -> bool:
        await feeder.play_in_order(loop.play(time.time_ns(), turns))
        try:
            return any(each.lost_samples for each in (await feeder.await_verdicts()).values())
        except ServiceError:
            return True

    losses = await asyncio.gather(*map(lost, feeders))
    took_s = time.monotonic() - began_s
    held = not any(losses) and took_s < turns * loop.seconds + MOST_BEHIND_S
    return LoadOutcome(held, (cpu_s(pids) - before_s) / took_s)
