"""`ied bridge`: a lab's samples go to the broker, and the verdicts go back to the lab."""

import asyncio
import contextlib
import gc
import heapq
import logging
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from detectors.protection.operations import BreakerState, Trip
from ied.common.errors import InputError
from ied.lab.bridge_protection import BridgeProtection
from ied.lab.outputs import GooseOutput, Output, PointsOutput
from ied.lab.receivers import GtnetReceiver, SvReceiver
from ied.lab.trip import TripLogic
from ied.lab.wires import GtnetWire, ethernet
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
from sim_sources.lab import sequencer
from sim_sources.lab.ber import WireError
from sim_sources.lab.capture import read_capture
from sim_sources.lab.ethernet import SAMPLED_VALUES, decode_frame
from sim_sources.lab.sampled_values import SvDecoder

log = logging.getLogger(__name__)

COUNTS = (
    "packets",
    "malformed",
    "ignored_packets",
    *sequencer.COUNTS,
    "dropped",
    "trips",
    "test_samples",
)
# A link that is silent for this long has been paused.
SILENCE_S = 0.25
# Two seconds of both terminals.
MOST_BLOCKS = 4000
# A verdict on samples that are not this recent is of another source, such as a replay.
RECENT_NS = 2 * 10**9
TEST_BIT = "Sampled Values with the test bit count as missing, unless bridge.test_mode is true"
DISARMED = "it is disarmed, so no trip goes to the breakers"


class Bridge:
    def __init__(self, line: LineSettings, address: Address) -> None:
        self._line, self._digests = line, digests_of(line)
        self._logic = TripLogic(line)
        self.counts = Counter(dict.fromkeys(COUNTS, 0))
        handlers: dict[str, Callable[[bytes], None]] = {topics.commands(line.name): self._commanded}
        for end, terminal in enumerate(line.terminals):
            handlers[topics.flags(line.name, terminal.name)] = partial(self._flagged, end)
        will = (topics.bridge_status(line.name), StatusMessage(online=False).encode())
        self._feeder = Feeder(line, address, handlers, will)
        self._feeder.on_event = self._heard
        self._links = [GtnetReceiver(line, link, self.counts, self._command) for link in line.gtnet]
        self._streams = [SvReceiver(line, stream, self.counts) for stream in line.sampled_values]
        self._decoder = SvDecoder(2 * len(self._streams))
        self._wires: list[GtnetWire] = []
        self._blocks: deque[tuple[str, Block]] = deque()
        self._gathered = asyncio.Event()
        self._outputs: list[Output] = []
        self._protection: BridgeProtection | None = None
        self._ticking: asyncio.TimerHandle | None = None
        self._heard_s: dict[sequencer.Sequencer, float] = {}
        self._latest_ns: dict[str, int] = {}
        self._complaints: set[str] = set()
        self._resetting: asyncio.TimerHandle | None = None
        self._metrics_url: str | None = None

    async def run(self, captures: Sequence[Path], metrics_port: int) -> None:
        """Until it is cancelled, or the captures end."""
        line, feeder = self._line, self._feeder
        metrics = Metrics(
            {"line": line.name},
            lambda: [(f"bridge_{k}", {}, v) for k, v in self.counts.items()],
            lambda: [("alarms", {}, len(self._alarms()))],
        )
        self._metrics_url = url = metrics.serve(line.service.metrics_host, metrics_port)
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(feeder.listening())
            fed = [s.terminal for s in line.sampled_values]
            await feeder.await_service(fed + [t for r in self._links for t in r.points.terminals])
            # A recorded fault must not trip what is live, so a capture opens no socket.
            if not captures:
                await self._open(stack)
            job = self._play(captures) if captures else self._forward()
            for words in self._alarms():
                log.warning("%s bridge: %s", line.name, words)
            log.info("%s bridge: ready; metrics at %s", line.name, url)
            tasks = [asyncio.create_task(each) for each in (job, self._watch(not captures))]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                for task in tasks:
                    task.cancel()

    async def _open(self, stack: contextlib.AsyncExitStack) -> None:
        """Opens the sockets, and starts to write to them."""
        sequencers = [each.sequencer for each in self._links]
        sequencers += [each.sequencer for each in self._streams]
        self._protection = BridgeProtection(self._line, sequencers, self._tripped, self._followed)
        gc.freeze()  # or a collection would walk the compiler's objects during a fault
        by_interface = defaultdict(list)
        for receiver in self._streams:
            by_interface[receiver.stream.interface or ""].append(receiver)
        for interface, own in by_interface.items():
            stack.enter_context(ethernet(interface, SAMPLED_VALUES, partial(self._on_frame, own)))
        goose = self._line.goose
        raw = stack.enter_context(ethernet(goose.interface)) if goose else None
        for link, each in zip(self._line.gtnet, self._links, strict=True):
            hooks = (partial(self._on_packet, each), partial(self._end, each.sequencer, "restarts"))
            ends, size = (link.protocol, link.listen, link.remote), each.points.samples.size
            wire = GtnetWire(*ends, size, *hooks, brings_samples=bool(each.points.terminals))
            await stack.enter_async_context(wire.opened())
            self._wires.append(wire)
        links = zip(self._line.gtnet, self._links, self._wires, strict=True)
        names = self._line.output_names()
        self._outputs = [PointsOutput(names, k, r.points, w) for k, r, w in links if k.outputs]
        if goose and raw:
            self._outputs.append(GooseOutput(goose, raw, partial(self._complain, "dropped")))
        for output in self._outputs:
            output.show(self._logic.signals)
            stack.callback(output.close)
        stack.callback(self._outputs.clear)

    def _on_packet(self, receiver: GtnetReceiver, packet: bytes) -> None:
        self.counts["packets"] += 1
        self._heard_s[receiver.sequencer] = time.monotonic()
        try:
            self._queue(receiver.feed(packet, time.time_ns()))
        except WireError as error:
            self._complain("malformed", f"unusable packet: {error}")
        if self._protection:
            self._protection.run()

    def _on_frame(self, receivers: Sequence[SvReceiver], data: bytes, at_ns: int = 0) -> None:
        try:
            if not (frame := decode_frame(data, SAMPLED_VALUES)):
                return
            self.counts["packets"] += 1
            for asdu in self._decoder.decode(frame.apdu):
                wanted = [each for each in receivers if each.stream.sv_id == asdu.sv_id]
                for each in wanted:
                    self._heard_s[each.sequencer] = time.monotonic()
                    self._queue(each.feed(asdu, frame.simulated, at_ns or time.time_ns()))
                    if each.simulating and not self._logic.signals.test:
                        self._apply(self._logic.simulated)
                if not wanted:
                    self._complain(
                        "ignored_packets", f"the settings name no svID {asdu.sv_id!r:.60}"
                    )
        except WireError as error:
            self._complain("malformed", f"unusable frame: {error}")
        if self._protection:
            self._protection.run_soon()

    def _complain(self, counter: str, words: str) -> None:
        self.counts[counter] += 1
        if counter not in self._complaints:
            self._complaints.add(counter)
            log.warning("%s bridge: %s", self._line.name, words)

    def _end(self, stream: sequencer.Sequencer, cause: str | None) -> None:
        self._queue(stream.end(cause))

    def _queue(self, blocks: sequencer.Blocks) -> None:
        for name, block in blocks:
            self._latest_ns[name] = block.time_ns
            self._blocks.append((name, block))
            self._gathered.set()
        while len(self._blocks) > MOST_BLOCKS:
            self._blocks.popleft()
            self.counts["dropped"] += 1

    async def _forward(self) -> None:
        while await self._gathered.wait():
            self._gathered.clear()
            await self._send_gathered()

    async def _send_gathered(self) -> None:
        while self._blocks:
            await self._feeder.send(*self._blocks.popleft())

    async def _watch(self, live: bool) -> None:
        """A link must be silent on two rounds, since a stall of ours looks the same on one."""
        silent: set[sequencer.Sequencer] = set()
        said_s = 0.0
        while True:
            now_s = time.monotonic()
            quiet = {each for each, at_s in self._heard_s.items() if now_s - at_s > SILENCE_S}
            for stream in quiet & silent if live else ():
                self._end(stream, "pauses")
            silent = quiet
            if now_s - said_s >= HEARTBEAT_S:
                said_s = now_s
                self._complaints.discard("malformed")
                for wire in self._wires:
                    if wire.strangers:
                        self._complain(
                            "ignored_packets", "packets come from another host than remote"
                        )
                        self.counts["ignored_packets"] += wire.strangers - 1
                        wire.strangers = 0
                if self.counts["test_samples"] and "test_samples" not in self._complaints:
                    self._complaints.add("test_samples")
                    log.warning("%s bridge: %s", self._line.name, TEST_BIT)
                self._announce()
            await asyncio.sleep(0.05)

    def _alarms(self) -> tuple[str, ...]:
        blocked = self._protection.warnings() if self._protection else ()
        return (*self._problems(), *blocked)

    def _problems(self) -> tuple[str, ...]:
        disarmed = None if self._logic.signals.armed else DISARMED
        return tuple(filter(None, (self._feeder.link.alarm, disarmed)))

    def _state(self) -> tuple[str, dict[str, str]]:
        signals = self._logic.signals
        state = "disarmed" if not signals.armed else "tripped" if signals.trip else "armed"
        return state, self._logic.reclosers()

    def _announce(self) -> None:
        state, reclosers = self._state()
        status = StatusMessage(
            online=True,
            state=state,
            metrics_url=self._metrics_url,
            counts=self.counts,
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
            self._on_frame(self._streams, data, at_ns)
        if not self._latest_ns:
            wanted = [stream.sv_id for stream in self._line.sampled_values]
            raise InputError(f"{captures[0]}: holds no usable Sampled Values of {wanted}")
        for receiver in self._streams:
            self._end(receiver.sequencer, None)
        await self._send_gathered()
        await self._feeder.await_verdicts()
        await asyncio.sleep(0.05)  # the locator prints a moment after it publishes

    def _recent(self, time_ns: int) -> bool:
        return any(abs(time_ns - latest_ns) < RECENT_NS for latest_ns in self._latest_ns.values())

    def _flagged(self, end: int, payload: bytes) -> None:
        if self._recent(decode(FlagMessage, payload).arrival.time_ns):
            self._apply(partial(self._logic.flagged, end))

    def _heard(self, event: EventMessage) -> None:
        if self._recent(event.time_ns):
            self._apply(partial(self._logic.heard, event))

    def _commanded(self, payload: bytes) -> None:
        try:
            self._command(decode(CommandMessage, payload).command)
        except MalformedError as error:
            self._complain("malformed", f"unusable command: {error}")

    def _command(self, word: str) -> None:
        if word == "disarm" and self._logic.signals.armed:
            log.warning("%s bridge: %s", self._line.name, DISARMED)
        elif word == "arm" and not self._logic.signals.armed:
            log.info("%s bridge: it is armed", self._line.name)
        self._apply(partial(self._logic.command, word))

    def _tripped(self, trips: Sequence[Trip]) -> None:
        """Pass trips to the trip logic. With none, only the breakers' timers move on."""
        assert self._protection
        logic, now_s = self._logic, time.monotonic()
        tick = partial(logic.tick, now_s, self._protection.may_close)
        self._apply(partial(logic.tripped, trips, now_s) if trips else tick, bool(trips))
        if self._ticking:
            self._ticking.cancel()
        if logic.due_s < math.inf:
            wait_s = max(logic.due_s - now_s, 0.001)
            self._ticking = asyncio.get_running_loop().call_later(wait_s, self._tripped, ())

    def _followed(self, states: dict[str, BreakerState]) -> None:
        self._apply(partial(self._logic.follow, states, time.monotonic()))

    def _apply(self, change: Callable[[], None], at_once: bool = False) -> None:
        before, said = self._logic.signals, self._state()
        change()
        if self._state() != said:
            asyncio.get_running_loop().call_soon(self._announce)
        if (signals := self._logic.signals) == before:
            return
        for output in self._outputs:
            output.show(signals, at_once)
        if self._protection:
            self._protection.ordered([each.poles for each in signals.orders])
        self.counts["trips"] += signals.trip and not before.trip
        if self._resetting:
            self._resetting.cancel()
        if (ms := self._line.bridge.reset_after_ms) and signals.is_latched():
            self._resetting = asyncio.get_running_loop().call_later(
                ms / 1e3, self._command, "reset"
            )


def frames_of(capture: Path) -> Iterator[tuple[int, bytes]]:
    try:
        with capture.open("rb") as file:
            for at_ns, frame in read_capture(file):
                if not 0 <= at_ns < LATEST_NS:
                    raise WireError("a frame's time is out of range")
                yield at_ns, frame
    except (OSError, WireError) as error:
        raise InputError(f"{capture}: {getattr(error, 'strerror', None) or error}") from error
