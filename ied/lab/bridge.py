"""`ied bridge`: the relay's samples go on to the broker, and the locator's answers come back."""

import asyncio
import contextlib
import heapq
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from ied.common.errors import InputError
from ied.lab.relay import SILENCE_S, Relay
from ied.service.feeder import Feeder
from ied.service.metrics import Metrics
from ied.service.process import HEARTBEAT_S
from ied.service.same_settings import digests_of
from ied.settings.line import LineSettings
from ied.wire import topics
from ied.wire.block_codec import LATEST_NS, MalformedError
from ied.wire.messages import CommandMessage, EventMessage, FlagMessage, StatusMessage, decode
from ied.wire.mqtt.address import Address
from sim_sources.block import Block
from sim_sources.lab.capture import read_capture
from sim_sources.lab.errors import WireError
from sim_sources.lab.sequencer import Blocks

log = logging.getLogger(__name__)

# Two seconds of both terminals.
MOST_BLOCKS = 4000
# A verdict on samples that are not this recent is of another source, such as a replay.
RECENT_NS = 2 * 10**9


class Bridge:
    def __init__(self, line: LineSettings, relay: Relay, address: Address) -> None:
        self._line, self._digests, self._relay = line, digests_of(line), relay
        relay.on_blocks, relay.on_state = self._queue, self._announce
        handlers: dict[str, Callable[[bytes], None]] = {topics.commands(line.name): self._commanded}
        for end, terminal in enumerate(line.terminals):
            handlers[topics.flags(line.name, terminal.name)] = partial(self._flagged, end)
        will = (topics.bridge_status(line.name), StatusMessage(online=False).encode())
        self._feeder = Feeder(line, address, handlers, will)
        self._feeder.on_event = self._heard
        self._blocks: deque[tuple[str, Block]] = deque()
        self._gathered = asyncio.Event()
        self._latest_ns: dict[str, int] = {}
        self._metrics_url: str | None = None

    async def run(self, captures: Sequence[Path], metrics_port: int) -> None:
        """Until it is cancelled, or the captures end."""
        line, feeder, relay = self._line, self._feeder, self._relay
        metrics = Metrics(
            {"line": line.name},
            lambda: [(f"bridge_{k}", {}, v) for k, v in relay.counts.items()],
            lambda: [("alarms", {}, len(self._alarms()))],
        )
        self._metrics_url = url = metrics.serve(line.service.metrics_host, metrics_port)
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(feeder.listening())
            await feeder.await_service(relay.terminals)
            # A recorded fault must not trip what is live, so a capture opens no socket.
            if not captures:
                await stack.enter_async_context(relay.opened())
            job = self._play(captures) if captures else self._forward()
            for words in self._alarms():
                log.warning("%s bridge: %s", line.name, words)
            log.info("%s bridge: ready; metrics at %s", line.name, url)
            tasks = [asyncio.create_task(each) for each in (job, self._beat())]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                for task in tasks:
                    task.cancel()

    def _queue(self, blocks: Blocks) -> None:
        for name, block in blocks:
            self._latest_ns[name] = block.time_ns
            self._blocks.append((name, block))
            self._gathered.set()
        while len(self._blocks) > MOST_BLOCKS:
            self._blocks.popleft()
            self._relay.counts["dropped"] += 1

    async def _forward(self) -> None:
        while await self._gathered.wait():
            self._gathered.clear()
            await self._send_gathered()

    async def _send_gathered(self) -> None:
        while self._blocks:
            await self._feeder.send(*self._blocks.popleft())

    async def _beat(self) -> None:
        while True:
            self._announce()
            await asyncio.sleep(HEARTBEAT_S)

    def _alarms(self) -> tuple[str, ...]:
        return (*self._problems(), *self._relay.warnings())

    def _problems(self) -> tuple[str, ...]:
        return tuple(filter(None, (self._feeder.link.alarm, *self._relay.problems())))

    def _announce(self) -> None:
        state, reclosers = self._relay.state()
        status = StatusMessage(
            online=True,
            state=state,
            metrics_url=self._metrics_url,
            counts=self._relay.counts,
            alarms=self._alarms(),
            problems=self._problems(),
            reclosers=reclosers,
            settings=self._digests,
        )
        self._feeder.link.retain(topics.bridge_status(self._line.name), status.encode())

    async def _play(self, captures: Sequence[Path]) -> None:
        """Play the captures at their own pace, but skip long silences."""
        due_s, last_ns = time.monotonic(), None
        for at_ns, data in heapq.merge(*map(frames_of, captures)):
            due_s += min(max(at_ns - (last_ns or at_ns), 0) / 1e9, SILENCE_S)
            last_ns = at_ns
            if (early_s := due_s - time.monotonic()) > 0.001:
                await asyncio.sleep(early_s)
            await self._send_gathered()
            self._relay.replay(data, at_ns)
        self._relay.log_what_is_counted()
        if not self._latest_ns:
            wanted = [stream.sv_id for stream in self._line.sampled_values]
            raise InputError(f"{captures[0]}: holds no usable Sampled Values of {wanted}")
        self._relay.end_streams()
        await self._send_gathered()
        await self._feeder.await_verdicts()
        await asyncio.sleep(0.05)  # the locator prints a moment after it publishes

    def _recent(self, time_ns: int) -> bool:
        return any(abs(time_ns - latest_ns) < RECENT_NS for latest_ns in self._latest_ns.values())

    def _flagged(self, end: int, payload: bytes) -> None:
        if self._recent(decode(FlagMessage, payload).arrival.time_ns):
            self._relay.apply(partial(self._relay.logic.flagged, end))

    def _heard(self, event: EventMessage) -> None:
        if self._recent(event.time_ns):
            self._relay.apply(partial(self._relay.logic.heard, event))

    def _commanded(self, payload: bytes) -> None:
        try:
            self._relay.command(decode(CommandMessage, payload).command)
        except MalformedError as error:
            self._relay.complain("malformed", f"unusable command: {error}")


def frames_of(capture: Path) -> Iterator[tuple[int, bytes]]:
    try:
        with capture.open("rb") as file:
            for at_ns, frame in read_capture(file):
                if not 0 <= at_ns < LATEST_NS:
                    raise WireError("a frame's time is out of range")
                yield at_ns, frame
    except (OSError, WireError) as error:
        raise InputError(f"{capture}: {getattr(error, 'strerror', None) or error}") from error
