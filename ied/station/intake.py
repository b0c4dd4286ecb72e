"""The station's event intake for one line: it files events and waveforms, and follows statuses."""

import time
from collections.abc import Callable, Iterable
from functools import partial

from ied.service.metrics import Sample
from ied.service.process import Process
from ied.service.rate_limit import RateLimit
from ied.settings.line import LineSettings
from ied.station.store.archive import Archive
from ied.station.store.layout import Layout
from ied.wire import topics
from ied.wire.block_codec import MalformedError
from ied.wire.messages import EventMessage, ResentMessage, StatusMessage, decode, event_key
from ied.wire.mqtt.address import Address
from ied.wire.mqtt.receipts import Receipts
from ied.wire.waveforms import Waveform

# What is over these limits gets no receipt, and comes again later.
EVENTS_PER_S, EVENT_BURST = 1000.0, 4096
WAVEFORMS_PER_S, WAVEFORM_BURST = 50.0, 512
# A process that has missed this many seconds of beats is stuck, whatever its last word was.
SILENT_S = 4.0


class Intake(Process):
    def __init__(self, settings: LineSettings, address: Address, archive: Archive) -> None:
        line, names = settings.name, [terminal.name for terminal in settings.terminals]
        self._waveform_topics = {topics.waveforms(line, name): name for name in names}
        self._status_topics = [topics.status(line, name) for name in (None, *names)]
        self._status_topics.append(topics.source_status(line))
        subscriptions = dict.fromkeys([topics.events(line), topics.resent_events(line)], 1)
        subscriptions |= dict.fromkeys([*self._waveform_topics, *self._status_topics], 0)
        super().__init__(settings, "station", topics.station_status(line), address, subscriptions)
        self.layout, self.receipts, self._archive = Layout.of(settings), Receipts(), archive
        self.metrics_urls: dict[str, str] = {}
        """The last that was known, by status topic."""
        self.on_event: list[Callable[[EventMessage], None]] = []
        """Each is told of every revision that comes, and of some more than once."""
        self._heard: dict[str, tuple[float, StatusMessage]] = {}
        self._events = RateLimit(EVENTS_PER_S, EVENT_BURST)
        self._waveforms = RateLimit(WAVEFORMS_PER_S, WAVEFORM_BURST)

    def handle(self, topic: str, payload: bytes) -> None:
        if topic in self._status_topics:
            self._heard[topic] = (time.monotonic(), status := decode(StatusMessage, payload))
            if status.metrics_url:
                self.metrics_urls[topic] = status.metrics_url
        elif topic in self._waveform_topics:
            if self._waveforms.take():
                self._file_waveform(Waveform.decode(payload), self._waveform_topics[topic])
        elif self._events.take():
            resent = topic.endswith("/resent")
            event = (
                decode(ResentMessage, payload).message if resent else decode(EventMessage, payload)
            )
            if not isinstance(event, EventMessage) or event.line != self.settings.name:
                raise MalformedError("it is not an event of this line")
            stored = partial(self.receipts.add, [event_key(event, event.origin)])
            self._archive.add_event((event, self.layout), stored)
            for tell in self.on_event:
                tell(event)

    def _file_waveform(self, waveform: Waveform, terminal: str) -> None:
        header = waveform.header
        if (header.line, header.terminal) != (self.settings.name, terminal):
            raise MalformedError(f"the waveform is of {header.line!r:.60}, {header.terminal!r:.60}")
        entry = (header, waveform.record(self.settings))
        self._archive.add_record(entry, partial(self.receipts.add, [header.id]))

    def status_on(self, topic: str) -> StatusMessage:
        at_s, status = self._heard.get(topic, (0.0, None))
        fresh = self.link.up and time.monotonic() - at_s < SILENT_S
        return status if status and fresh else StatusMessage(online=False)

    def connected(self) -> None:
        self.receipts.renew()
        self.beat()

    def beat(self) -> None:
        self.link.retain(topics.station_receipts(self.settings.name), self.receipts.take())
        super().beat()

    def own_problems(self) -> Iterable[str | None]:
        return [*super().own_problems(), self._archive.alarm]

    def processes(self) -> dict[str, str]:
        """Each one's status topic, by its role."""
        line, names = self.layout.name, self.layout.terminals
        detectors = {f"detector {name}": topics.status(line, name) for name in names}
        return {"locator": topics.status(line, None)} | detectors

    def problems(self) -> list[str]:
        """Why a fault on this line might not be located and stored. None if it is healthy."""
        problems = [self._archive.alarm] if self._archive.alarm else []
        if not self.link.up:
            return [*problems, "the broker cannot be reached"]
        return problems + [
            f"{self.layout.name}: {role} is offline"
            for role, topic in self.processes().items()
            if not self.status_on(topic).online
        ]

    def own_counts(self) -> dict[str, int]:
        return {"over_limit": self._events.refused + self._waveforms.refused}

    def labelled(self, samples: Iterable[Sample]) -> list[Sample]:
        """Apart from the locator's, which have the same line."""
        return [(f"station_{name}", {"line": self.settings.name}, n) for name, _, n in samples]
