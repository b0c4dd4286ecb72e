"""A terminal's process: sample blocks in, flags and waveforms out."""

import gc
import math
import time
from collections.abc import Iterable, Sequence

import numpy as np

from detectors.detector import State
from ied.service.metrics import Metrics, Sample
from ied.service.process import CHECK_THE_STORE, Process, call_later, collect_garbage
from ied.service.sources import LEAST_WAIT_S, Sources
from ied.service.stream_supervision import StreamSupervision
from ied.service.terminal_protection import TerminalProtection, frame_topics
from ied.settings.line import LineSettings
from ied.settings.recorders import TerminalSettings
from ied.terminal.line_protection import warm_up_protection
from ied.terminal.misfits import SettingsCheck
from ied.terminal.oscillograph import Oscillograph
from ied.terminal.terminal import Terminal
from ied.wire import topics
from ied.wire.block_codec import MalformedError, decode_block
from ied.wire.messages import (
    Level,
    MeasurementMessage,
    ReceiptMessage,
    ResentMessage,
    StatusMessage,
    Stream,
    decode,
)
from ied.wire.mqtt.address import Address
from ied.wire.mqtt.receipts import Courier
from ied.wire.payloads import flag_payload
from ied.wire.waveforms import Waveform
from locator import Flag, Report
from locator.event import Action
from sim_sources.block import Block

IDLE = "idle"


class DetectorProcess(Process):
    """Call `warm_up` first."""

    def __init__(
        self, settings: LineSettings, terminal: TerminalSettings, address: Address
    ) -> None:
        line, name = settings.name, terminal.name
        others = [topics.measurements(line, t.name) for t in settings.terminals if t.name != name]
        self._samples_topic = topics.samples(line, name)
        self._flags_topic, self._echoes_topic = topics.flags(line, name), topics.echoes(line, name)
        self._measurements_topic = topics.measurements(line, name)
        self._waveforms_topic = topics.waveforms(line, name)
        self._resent_topic = topics.resent_flags(line, name)
        self._frame_topics = frame_topics(settings, name)
        self._actions_topic = topics.actions(line, name)
        receipts = topics.locator_receipts(line), topics.station_receipts(line)
        heard = [self._samples_topic, *others, *receipts, *self._frame_topics]
        subscriptions = dict.fromkeys(heard, 0)
        status_topic = topics.status(line, name)
        super().__init__(settings, f"detector {name}", status_topic, address, subscriptions)
        spool = self.open_spool(name)
        self._flags = Courier(self._resend_flag, spool, "flag")
        self._waveforms = Courier(self._resend_waveform, spool, "waveform")
        self._couriers = dict(zip(receipts, (self._flags, self._waveforms), strict=True))
        self._terminal = Terminal(settings, terminal)
        self._sources, self._releasing = Sources(len(terminal.channels)), False
        self._supervision = StreamSupervision()
        self._check = SettingsCheck(settings, terminal)
        self._oscillograph = Oscillograph(settings, name)
        self._protection: TerminalProtection | None = None
        if settings.protection:
            hooks = (self.link.offer, self._send_actions)
            self._protection = TerminalProtection(settings, name, self._terminal, *hooks)
        self.metrics = Metrics({"line": line, "terminal": name}, self.counters, self.gauges)
        self._processing = self.metrics.histogram("block_processing")
        self._latency = self.metrics.histogram("block_latency")
        self._ended: Stream | None = None
        self._idle_beats = 2
        self._clock_quality = self._shed = self._waveform_count = self._samples = 0
        self._stream = self._announced = ""
        self._peaks: dict[tuple[str, str], float] = {}
        self._levels: tuple[Level, ...] = ()

    def handle(self, topic: str, payload: bytes) -> None:
        if topic == self._samples_topic:
            self._hear_block(payload)
        elif self._protection and topic in self._frame_topics:
            self._protection.hear(self._frame_topics[topic], payload)
        elif topic in self._couriers:
            self._couriers[topic].hear(decode(ReceiptMessage, payload))
        else:
            self._note(decode(MeasurementMessage, payload).flag())

    def refuse(self, topic: str, error: MalformedError) -> None:
        super().refuse(topic, error)
        if topic == self._samples_topic:
            self._supervision.refused(str(error))

    def _note(self, flag: Flag | Report) -> None:
        self._oscillograph.note(flag)
        if self._protection:
            self._protection.recorder.note(flag)

    def _hear_block(self, payload: bytes) -> None:
        began = time.perf_counter()
        block, sent_ns = decode_block(payload)
        for taken in self._sources.take(block, sent_ns, began):
            self._take_block(*taken)
        if self._sources.waiting:
            self._release_later()
        self._processing.observe(time.perf_counter() - began)

    def _release_later(self) -> None:
        if not self._releasing:
            self._releasing = True
            call_later(LEAST_WAIT_S, self._release)

    def _release(self) -> None:
        """Take the blocks that wait, though no further one comes to call for them."""
        self._releasing = False
        # The followed stream's next block may be in the inbox.
        released = () if self.link.inbox else self._sources.release(time.perf_counter())
        try:
            for taken in released:
                self._take_block(*taken)
        except MalformedError as error:
            self.refuse(self._samples_topic, error)
        if self._sources.waiting:
            self._release_later()

    def _take_block(self, block: Block, sent_ns: int, anew: bool) -> None:
        terminal, protection = self._terminal, self._protection
        first = protection.feed if protection else None
        # The locator tells a backlog from a wrong clock by when the blocks were sent.
        if flags := terminal.feed(block, first, sent_ns or time.time_ns(), anew):
            self._send(flags)
        self._samples += block.samples.shape[1]
        if waveforms := self._oscillograph.feed(block, terminal.stream, flags):
            self._send_waveforms(waveforms)
        if protection:
            self._send_waveforms(protection.records(block, flags))
        self._check.feed(block)
        self._idle_beats, self._clock_quality = 0, block.clock_quality
        if block.last:
            self._ended = Stream(
                id=terminal.stream,
                last_sent_ns=sent_ns,
                flag_ids=tuple(terminal.stream_flags),
                lost_samples=terminal.stream_lost,
            )
            self.announce()
        if terminal.stream != self._stream:
            self._stream = terminal.stream
            gc.collect()  # the last stream's buffers
        if sent_ns > 0:
            self._latency.observe(max(0, time.time_ns() - sent_ns) / 1e9)

    def _send(self, flags: list[Flag | Report]) -> None:
        for flag in flags:
            topic = self._measurements_topic
            if isinstance(flag, Flag):
                topic = self._flags_topic if flag.arrival.traces is None else self._echoes_topic
            self.link.send(topic, payload := flag_payload(self.settings.name, flag))
            self._flags.keep(flag.id, payload)

    def _send_actions(self, actions: Sequence[Action]) -> None:
        for action in actions:
            payload = flag_payload(self.settings.name, action)
            self.link.send(self._actions_topic, payload)
            self._flags.keep(action.id, payload)

    def _resend_flag(self, payload: bytes, age_ns: int) -> bool:
        return self.link.offer(self._resent_topic, ResentMessage.around(payload, age_ns))

    def _resend_waveform(self, payload: bytes, _: int) -> bool:
        return self.link.offer(self._waveforms_topic, payload)

    def _send_waveforms(self, waveforms: list[Waveform]) -> None:
        for waveform in waveforms:
            if self._protection:
                waveform = self._protection.recorder.with_signals(waveform)
            self._waveform_count += 1
            self.link.offer(self._waveforms_topic, payload := waveform.encode())
            self._waveforms.keep(waveform.header.id, payload)

    def connected(self) -> None:
        self._flags.doubt()
        self._waveforms.doubt()
        super().connected()

    def between_messages(self) -> None:
        if (waited_s := self.link.inbox.waited_s()) > self.settings.service.shed_after_ms / 1e3:
            self._shed += (count := self.link.inbox.shed(self._samples_topic))
            self.complain(
                "shed", f"overloaded: {waited_s:.2f} s behind, so {count} blocks were shed"
            )
        if detector := self._terminal.detector:
            for key, level in detector.levels().items():
                self._peaks[key] = max(level, self._peaks.get(key, 0.0))
        if self._announced in (IDLE, State.CALIBRATING) and self._state() == State.ARMED:
            self.announce()

    def on_heartbeat(self) -> None:
        self._idle_beats += 1
        self._terminal.gives_phasors = not self._check.findings()
        detector = self._terminal.detector
        self._supervision.beat(
            {**self._terminal.counts, "samples": self._samples},
            detector.rate_hz if detector else 0.0,
            self._state() == State.CALIBRATING,
        )
        # The source stopped on a front or among its echoes, and the rest is not coming.
        if self._idle_beats > 1 and detector:
            flags = self._terminal.interrupt() if detector.pending else []
            self._send(flags)
            for flag in flags:
                self._note(flag)
            self._send_waveforms(self._oscillograph.flush())
            self._send_waveforms(self._protection.flush() if self._protection else [])
        self._levels = tuple(
            Level(method=key[0], quantity=key[1], level=self._peaks[key], threshold=threshold)
            for key, threshold in (detector.thresholds() if detector else {}).items()
            if self._idle_beats < 2 and math.isfinite(self._peaks.get(key, math.nan) + threshold)
        )
        self._peaks = {}
        if not (detector and detector.pending):
            collect_garbage()
        super().on_heartbeat()

    def _state(self) -> str:
        detector = self._terminal.detector
        return detector.state.value if detector and self._idle_beats < 2 else IDLE

    def own_counts(self) -> dict[str, int]:
        recorder = self._protection and self._protection.recorder
        return dict(self._terminal.counts) | {
            "shed_blocks": self._shed,
            "foreign_blocks": self._sources.passed_over,
            "waveforms": self._waveform_count,
            "dropped_waveforms": self._oscillograph.dropped + (recorder.dropped if recorder else 0),
            "resent": self._flags.resent + self._waveforms.resent,
            "abandoned": self._flags.abandoned + self._waveforms.abandoned,
        }

    def status(self) -> StatusMessage:
        self._announced, detector = self._state(), self._terminal.detector
        own: dict[str, object] = {
            "state": self._announced,
            "ended": self._ended,
            "levels": self._levels,
        }
        if detector:
            own |= {"rate_hz": detector.rate_hz, "clock_quality": self._clock_quality}
        return super().status().model_copy(update=own)

    def own_problems(self) -> Iterable[str | None]:
        yield from super().own_problems()
        yield from self.logged([self._supervision.alarm, self._sources.alarm(time.perf_counter())])
        if self._waveforms.is_ignored():
            yield f"the station gives no receipt for the waveforms: {CHECK_THE_STORE}"
        # The locator holds its receipts back while it waits for the station.
        if self._flags.is_ignored() and not (self._waveforms.session and self._waveforms):
            yield "the locator gives no receipt for the flags: check the broker's ACL"
        if trigger := self._terminal.trigger:
            yield trigger.plugged.failure
        yield from self._check.findings()

    def warnings(self) -> Iterable[str]:
        return self._protection.warnings() if self._protection else ()

    def counters(self) -> Iterable[Sample]:
        return [*super().counters(), *(self._protection.counters() if self._protection else ())]

    def gauges(self) -> Iterable[Sample]:
        yield from super().gauges()
        yield from self._protection.gauges() if self._protection else ()
        present = self._state()
        for state in (IDLE, *State):
            yield "state", {"state": str(state)}, state == present
        for each in self._levels:
            yield "level", {"method": each.method, "quantity": each.quantity}, each.level
        if detector := self._terminal.detector:
            yield "rate_hz", {}, detector.rate_hz
            yield "clock_quality", {}, self._clock_quality
            for (method, quantity), value in detector.thresholds().items():
                yield "threshold", {"method": method, "quantity": quantity}, value


def warm_up(settings: LineSettings, terminal: TerminalSettings) -> None:
    """Put a wave through a spare detector, so that no kernel loads in the live path."""
    rate_hz = 200_000.0
    count = round(rate_hz * (0.4 + (settings.detector.park_steady_ms or 0) / 1e3))
    samples = np.random.default_rng(0).standard_normal((len(terminal.channels), count), np.float32)
    samples[0, -20_000:] += 1e4
    steps = np.zeros(len(samples), np.float32)
    block = Block(time_ns=0, index=0, rate_hz=rate_hz, samples=samples, steps=steps, last=True)
    for flag in Terminal(settings, terminal).feed(block):
        flag_payload(settings.name, flag)
    warm_up_protection(settings)
