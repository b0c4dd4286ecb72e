"""A line's locator process: flags in, events out.

A flag gets its receipt only when its event is settled and stored, so a locator that starts again is
sent all that it needs to finish the work. Its own disk holds the events that await the
station, and a journal of the latest faults.
"""

import asyncio
import bisect
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

from ied.service.clock_qualities import ClockQualities
from ied.service.disarming import Disarming
from ied.service.journal import Journal
from ied.service.metrics import Metrics, Sample
from ied.service.process import CHECK_THE_STORE, Process, call_later, collect_garbage
from ied.service.rate_limit import RateLimit
from ied.settings.line import LineSettings
from ied.wire import topics
from ied.wire.block_codec import MalformedError
from ied.wire.messages import (
    ActionMessage,
    EventMessage,
    FlagMessage,
    MeasurementMessage,
    ReceiptMessage,
    ResentMessage,
    StatusMessage,
    decode,
    event_key,
)
from ied.wire.mqtt.address import Address
from ied.wire.mqtt.receipts import MOST_KEPT, Courier, Receipts
from ied.wire.payloads import event_payload, read_flag
from locator import FaultEvent, Flag, Locator, Report
from locator.event import Action, Status
from locator.reviser import MOST_SEQUENCES

# From each terminal. A fault makes four, and a hold-off lets ten faults through in a second.
FLAGS_PER_S, FLAG_BURST = 500.0, 2048
# An event that has not been revised for this long is taken to be complete.
SETTLE_NS = 1_000_000_000
# Both ends answer the same receipt, so their backlogs come within this time of each other.
GATHER_S = 0.1
# Printing and the journal wait this long, to leave the cores to the event on its way.
REPORT_S = 0.005

_Flag = Flag | Report | Action


@dataclass(frozen=True, slots=True)
class _Published:
    key: str
    at_ns: int
    flag_ids: tuple[str, ...]


class LocatorProcess(Process):
    def __init__(
        self, settings: LineSettings, address: Address, report: Callable[[EventMessage], None]
    ) -> None:
        line = settings.name
        kinds: tuple[Callable[[str, str], str], ...]
        kinds = (topics.flags, topics.echoes, topics.measurements, topics.resent_flags)
        kinds += (topics.actions,) * bool(settings.protection)
        self._terminals = {
            topic(line, terminal.name): terminal.name
            for terminal in settings.terminals
            for topic in kinds
        }
        self._stored_topic = topics.station_receipts(line)
        # The receipts guard each flag, and a broker that stores QoS 1 would hold it up.
        subscriptions = dict.fromkeys([*self._terminals, self._stored_topic], 0)
        self._bridge_topic, self._disarming = topics.bridge_status(line), Disarming()
        subscriptions |= {self._bridge_topic: 0} if settings.protection else {}
        super().__init__(settings, "locator", topics.status(line, None), address, subscriptions)
        self._locator = Locator(settings.line(), settings.locator)
        self._time_outs = 2 if settings.protection else 1
        """The number of time-outs for which a flag can wait for its event."""
        self._events_topic = topics.events(line)
        self._report, self._origin = report, secrets.token_hex(6)
        self._rate_limits = {t.name: RateLimit(FLAGS_PER_S, FLAG_BURST) for t in settings.terminals}
        self._courier = Courier(self._resend, spool := self.open_spool(None), "event")
        self._journal = Journal(line, spool) if spool else None
        self._origins: dict[str, str] = {}
        """An event of the journal keeps the origin that it has, since its revisions go on."""
        self._receipts, self._clocks = Receipts(), ClockQualities()
        self._held: dict[tuple[str, str], int] = {}
        """When each flag came that has no receipt yet."""
        self._published: dict[str, _Published] = {}
        """The events that may yet be revised or lost."""
        self._late_ids: deque[str] = deque(maxlen=MOST_SEQUENCES)
        self._backlog: list[tuple[int, _Flag]] = []
        """Flags that came again, by when they were first sent."""
        self.metrics = Metrics({"line": line}, self.counters, self.gauges)
        self._processing = self.metrics.histogram("flag_processing")
        self._latency = self.metrics.histogram("event_latency")
        self._flags = self._revisions = self._repeats = self._late = 0
        self._events = dict.fromkeys(get_args(Status), 0)
        self._timer: asyncio.TimerHandle | None = None
        if self._journal:
            self._resume(self._journal)

    def _resume(self, journal: Journal) -> None:
        names = set(self._terminals.values())
        flags = [flag for flag in journal.messages() if flag.terminal in names]
        events = list(journal.events())
        self._origins = {event.id: event.origin for event in events}
        self._late_ids += (event.id for event in events if event.late)
        for flag in flags:
            self._clocks.note(flag)
        try:
            self._locator.resume(flags, (each.event() for each in events), time.monotonic_ns())
        except Exception as error:
            self.outlive("reading the journal", error)

    def handle(self, topic: str, payload: bytes) -> None:
        if topic == self._stored_topic:
            self._courier.hear(decode(ReceiptMessage, payload))
            return
        if topic == self._bridge_topic:
            self._disarming.hear(decode(StatusMessage, payload), time.monotonic_ns())
            return
        began, terminal = time.perf_counter(), self._terminals.get(topic)
        if terminal and not self._rate_limits[terminal].take():
            self.complain("limit", f"{terminal} sends over {FLAGS_PER_S:g} flags a second")
            return
        line, flag, age_ns = _decoded(topic, payload)
        if (line, flag.terminal) != (self.settings.name, terminal):
            raise MalformedError(f"the flag is of {line!r:.60}, {flag.terminal!r:.60}")
        if (flag.terminal, flag.id) in self._held:
            self._repeats += 1
            return
        self._held[flag.terminal, flag.id] = now_ns = time.monotonic_ns()
        if age_ns is not None:
            if not self._backlog:
                call_later(GATHER_S, self._work_off)
            bisect.insort(self._backlog, (now_ns - age_ns, flag), key=lambda item: item[0])
            return
        self._feed(flag, now_ns)
        self._processing.observe(time.perf_counter() - began)

    def _feed(self, flag: _Flag, at_ns: int) -> None:
        self._clocks.note(flag)
        if isinstance(flag, Action):
            flag = self._disarming.marked(flag, at_ns)
        sent_ns = flag.block_sent_ns if isinstance(flag, Flag) else 0
        if not flag.block_sent_ns:
            # The wall clock is the one that the senders and the next run share.
            flag = replace(flag, block_sent_ns=time.time_ns() - time.monotonic_ns() + at_ns)
        try:
            events = self._locator.feed(flag, at_ns, postpone=True)
        except Exception as error:
            self.outlive("locating", error)
            events = []
        took_ns = max(0, time.time_ns() - sent_ns) if sent_ns else time.monotonic_ns() - at_ns
        self._publish(events, took_ns > 1e6 * self.settings.service.latency_budget_ms)
        self._flags += isinstance(flag, Flag) and flag.arrival.traces is None
        if sent_ns and any(not event.revision for event in events):
            self._latency.observe(took_ns / 1e9)
        if self._journal:
            call_later(REPORT_S, partial(self._journal.heard, flag))

    def _work_off(self) -> None:
        """One at a time, so that live flags come first, and on the clock of its own day."""
        at_ns, flag = self._backlog.pop(0)
        if self._backlog:
            call_later(0.001, self._work_off)
        # As when they are live, messages that came together cost one revision.
        if (deadline_ns := self._locator.deadline_ns()) is not None and deadline_ns <= at_ns:
            self._publish(self._timed_out(at_ns), late=True)
        self._feed(flag, at_ns)
        self.caught_up()

    def _timed_out(self, now_ns: int) -> list[FaultEvent]:
        try:
            return self._locator.tick(now_ns)
        except Exception as error:
            self.outlive("a time-out", error)
            return []

    def _publish(self, events: list[FaultEvent], late: bool) -> None:
        for event in events:
            try:
                self._send(event, late)
            except Exception as error:
                self.outlive("publishing an event", error)

    def caught_up(self) -> None:
        """Set the timer for the locator's next deadline."""
        if self._timer:
            self._timer.cancel()
        if (deadline_ns := self._locator.deadline_ns()) is not None:
            wait_s = (deadline_ns - time.monotonic_ns()) / 1e9
            self._timer = call_later(max(wait_s, 0.001), self._tick)

    def _send(self, event: FaultEvent, late: bool) -> None:
        if late and not event.revision:
            self._late += 1
            self._late_ids.append(event.id)
        origin = self._origins.get(event.id, self._origin)
        facts = event.id in self._late_ids, origin, self._clocks.worst(event)
        payload = event_payload(event, *facts)
        self.link.send(self._events_topic, payload)
        if known := self._published.pop(event.id, None):
            self._courier.forget(known.key)
        self._courier.keep(key := event_key(event, origin), payload)
        if self._journal:
            self._journal.published(event.id, event.revision, payload)
        self._published[event.id] = _Published(key, time.monotonic_ns(), event.flag_ids)
        call_later(REPORT_S, lambda: self._report(EventMessage.of(event, *facts)))
        self._revisions += event.revision > 0
        self._events[event.status] += event.revision == 0

    def _tick(self) -> None:
        # The other end's flag may be among those that wait.
        waiting = self._backlog or self.link.inbox
        self._publish([] if waiting else self._timed_out(time.monotonic_ns()), late=False)
        self.caught_up()

    def _resend(self, payload: bytes, age_ns: int) -> bool:
        topic = topics.resent_events(self.settings.name)
        return self.link.offer(topic, ResentMessage.around(payload, age_ns))

    def connected(self) -> None:
        self._receipts.renew()
        self._courier.doubt()
        self._give_receipts()
        super().connected()

    def on_heartbeat(self) -> None:
        self._give_receipts()
        if self._locator.deadline_ns() is None:
            collect_garbage()
        super().on_heartbeat()

    def _give_receipts(self) -> None:
        settled_ns = time.monotonic_ns() - SETTLE_NS
        timed_out_ns = settled_ns - 1e6 * self.settings.locator.time_out_ms * self._time_outs
        # An event's flags share one receipt, or the next run could make an event of the rest.
        young = {flag_id for (_, flag_id), at_ns in self._held.items() if at_ns >= timed_out_ns}
        awaited = self._courier if self._courier.session else ()
        self._published = {
            event_id: each
            for event_id, each in self._published.items()
            if each.at_ns > settled_ns or each.key in awaited or young.intersection(each.flag_ids)
        }
        needed = {flag_id for each in self._published.values() for flag_id in each.flag_ids}
        needed |= {flag.id for _, flag in self._backlog}
        # Beyond this many, their senders have had to let go of the oldest.
        surplus = len(self._held) - 2 * MOST_KEPT
        for n, (flag, at_ns) in enumerate(list(self._held.items())):
            if n < surplus or (at_ns < timed_out_ns and flag[1] not in needed):
                del self._held[flag]
                self._receipts.add([flag[1]])
        self.link.retain(topics.locator_receipts(self.settings.name), self._receipts.take())

    def own_problems(self) -> Iterable[str | None]:
        yield from super().own_problems()
        if self._courier.is_ignored():
            yield f"the station gives no receipt for the events: {CHECK_THE_STORE}"

    def own_counts(self) -> dict[str, int]:
        return {
            "flags": self._flags,
            "repeated_flags": self._locator.repeats + self._repeats,
            "events": sum(self._events.values()),
            "revisions": self._revisions,
            "late_events": self._late,
            "resent": self._courier.resent,
            "abandoned": self._courier.abandoned,
            "over_limit": sum(rate_limit.refused for rate_limit in self._rate_limits.values()),
        }

    def counters(self) -> Iterable[Sample]:
        yield from (sample for sample in super().counters() if sample[0] != "events")
        yield from (("events", {"status": status}, n) for status, n in self._events.items())


def _decoded(topic: str, payload: bytes) -> tuple[str, _Flag, int | None]:
    """Return the line, the flag, and its age if it was sent again."""
    message: FlagMessage | MeasurementMessage | ActionMessage | EventMessage
    age_ns = None
    if topic.endswith("/measurements"):
        message = decode(MeasurementMessage, payload)
    elif topic.endswith("/actions"):
        message = decode(ActionMessage, payload)
    elif topic.endswith("/resent"):
        resent = decode(ResentMessage, payload)
        message, age_ns = resent.message, resent.age_ns
    elif sound := read_flag(payload):
        return *sound, None
    else:
        message = decode(FlagMessage, payload)
    if isinstance(message, EventMessage):
        raise MalformedError("an event is no flag")
    return message.line, message.flag(), age_ns
