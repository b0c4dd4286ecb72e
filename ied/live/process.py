"""What the detector and locator processes share: the link, the status and the metrics."""

import asyncio
import gc
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable

from ied import topics
from ied.block_codec import MalformedError
from ied.live.link import Address, Link
from ied.live.metrics import Metrics, Sample
from ied.messages import StatusMessage
from ied.settings import LineSettings

log = logging.getLogger(__name__)

HEARTBEAT_S = 1.0


class Process(ABC):
    def __init__(
        self,
        settings: LineSettings,
        terminal: str | None,
        address: Address,
        subscriptions: dict[str, int],
    ) -> None:
        self.settings = settings
        self._name = f"{settings.name} {'locator' if terminal is None else f'detector {terminal}'}"
        self._status_topic = topics.status(settings.name, terminal)
        will = (self._status_topic, StatusMessage(online=False).encode())
        self.link = Link(address, subscriptions, will=will, on_connect=self.announce)
        labels = {"line": settings.name} | ({} if terminal is None else {"terminal": terminal})
        self.metrics = Metrics(labels, self.counters, self.gauges)
        self._metrics_url: str | None = None
        self._malformed = 0
        self._complained = self._stopping = False

    @abstractmethod
    def handle(self, topic: str, payload: bytes) -> bool:
        """Take one message, and say whether it gave something to send."""

    @abstractmethod
    def own_counts(self) -> dict[str, int]: ...

    def beat(self) -> None:
        self._complained = False
        self.announce()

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
        return [("queue_depth", {}, len(self.link.inbox))]

    def status(self) -> StatusMessage:
        return StatusMessage(online=True, metrics_url=self._metrics_url, counts=self.counts())

    def announce(self) -> None:
        if not self._stopping:
            self.link.retain(self._status_topic, self.status().encode())

    async def run(self, metrics_port: int) -> None:
        """Until it is cancelled."""
        self._metrics_url = self.metrics.serve(self.settings.service.metrics_host, metrics_port)
        log.info("%s: metrics at %s", self._name, self._metrics_url)
        # A full collection over Numba's objects would stall the stream for tens of milliseconds.
        gc.collect()
        gc.freeze()
        async with self.link:
            heartbeat = asyncio.create_task(self._keep_beating())
            try:
                await self._keep_handling()
            finally:
                self._stopping = True
                heartbeat.cancel()

    async def _keep_beating(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            self.beat()

    async def _keep_handling(self) -> None:
        while True:
            topic, payload = await self.link.inbox.get()
            try:
                if self.handle(topic, payload):
                    await asyncio.sleep(0)  # it goes out ahead of any backlog
            except MalformedError as error:
                self._malformed += 1
                if not self._complained:
                    log.warning("%s: unusable message on %s: %s", self._name, topic, error)
                    self._complained = True
