"""What the service's processes share: the link, the status and the counts."""

import asyncio
import gc
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable

from ied.service.metrics import Metrics, Sample
from ied.settings.line import LineSettings
from ied.wire.block_codec import MalformedError
from ied.wire.messages import StatusMessage
from ied.wire.mqtt.address import Address
from ied.wire.mqtt.link import Link

log = logging.getLogger(__name__)

HEARTBEAT_S = 1.0
# While messages keep coming, timers and the socket get their turn this often.
BREATH_S = 0.02
# Objects that pile up may be garbage. A steady stream makes none, and so is never collected.
MOST_NEW_OBJECTS, FULL_COLLECTION_EVERY = 10_000, 100


class Process(ABC):
    def __init__(
        self,
        settings: LineSettings,
        role: str,
        status_topic: str,
        address: Address,
        subscriptions: dict[str, int],
    ) -> None:
        self.settings, self.name = settings, f"{settings.name} {role}"
        self._status_topic = status_topic
        will = (status_topic, StatusMessage(online=False).encode())
        self.link = Link(address, subscriptions, will=will, on_connect=self.connected)
        self.metrics_url: str | None = None
        self._malformed = 0
        self._complaints: set[str] = set()
        self._stopping = False

    @abstractmethod
    def handle(self, topic: str, payload: bytes) -> None: ...

    @abstractmethod
    def own_counts(self) -> dict[str, int]: ...

    def connected(self) -> None:
        self.announce()

    def breathe(self) -> None:  # noqa: B027
        """Between messages, when all that waits is in the inbox."""

    def beat(self) -> None:
        self._complaints.clear()
        self.announce()

    def complain(self, kind: str, words: str) -> None:
        """Once a beat for each kind."""
        if kind not in self._complaints:
            self._complaints.add(kind)
            log.warning("%s: %s", self.name, words)

    def counts(self) -> dict[str, int]:
        return self.own_counts() | {
            "malformed": self._malformed,
            "dropped": self.link.inbox.dropped,
            "unsent": self.link.unsent,
            "reconnects": self.link.reconnects,
        }

    def counters(self) -> Iterable[Sample]:
        return [(name, {}, value) for name, value in self.counts().items()]

    def gauges(self) -> Iterable[Sample]:
        return [("queue_depth", {}, len(self.link.inbox)), ("connected", {}, self.link.up)]

    def status(self) -> StatusMessage:
        url, alarms = self.metrics_url, tuple(filter(None, self.alarms()))
        return StatusMessage(online=True, metrics_url=url, counts=self.counts(), alarms=alarms)

    def alarms(self) -> Iterable[str | None]:
        """What is amiss, in words."""
        return [self.link.alarm]

    def announce(self) -> None:
        if not self._stopping:
            self.link.retain(self._status_topic, self.status().encode())

    async def work(self) -> None:
        """Until it is cancelled."""
        async with self.link:
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(self._keep_beating())
                    await self._keep_handling()
            finally:
                self._stopping = True

    async def _keep_beating(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            self.beat()

    async def _keep_handling(self) -> None:
        breath_s = 0.0
        while True:
            topic, payload = await self.link.inbox.get()
            try:
                self.handle(topic, payload)
            except MalformedError as error:
                self._malformed += 1
                self.complain("malformed", f"unusable message on {topic}: {error}")
            if time.monotonic() > breath_s:
                await self.link.take_in()
                self.breathe()
                breath_s = time.monotonic() + BREATH_S


def collect_garbage() -> None:
    """Only if some has piled up. Call it when no answer is due."""
    new, collections, _ = gc.get_count()
    if new > MOST_NEW_OBJECTS:
        gc.collect(0 if collections < FULL_COLLECTION_EVERY else 2)


async def run_in_real_time(process: Process, metrics: Metrics, metrics_port: int) -> None:
    """The collector would strike where objects are made, which is at a fault.

    So it is off, and the process calls it between faults. What exists by now is left out of that.
    """
    process.metrics_url = metrics.serve(process.settings.service.metrics_host, metrics_port)
    log.info("%s: metrics at %s", process.name, process.metrics_url)
    gc.collect()
    gc.freeze()
    gc.disable()
    await process.work()
