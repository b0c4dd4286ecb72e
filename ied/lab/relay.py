"""The relay in a lab's loop: samples and contacts come in, and trips go out. It needs no broker."""

import asyncio
import contextlib
import gc
import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial

from open61850.ethernet import ETHERTYPE_GOOSE, ETHERTYPE_SV

from detectors.protection.operations import BreakerState, Trip
from ied.lab.bridge_protection import BridgeProtection
from ied.lab.goose_contacts import GooseContacts
from ied.lab.outputs import GooseOutput, Output, PointsOutput
from ied.lab.receivers import GtnetReceiver, SvReceiver
from ied.lab.trip import TripLogic
from ied.lab.wires import GtnetWire, ethernet
from ied.settings.line import LineSettings
from sim_sources.lab import sequencer
from sim_sources.lab.errors import WireError
from sim_sources.lab.ethernet import SIMULATED, decode_frame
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
# The links are looked at this often, and what is wrong on them is logged at the second pace.
ROUND_S, COMPLAINT_S = 0.05, 1.0
TEST_BIT = "Sampled Values with the test bit count as missing, unless bridge.test_mode is true"
DISARMED = "it is disarmed, so no trip goes to the breakers"


class Relay:
    def __init__(self, line: LineSettings) -> None:
        self._line, self.logic = line, TripLogic(line)
        self.counts = Counter(dict.fromkeys(COUNTS, 0))
        self.on_blocks: Callable[[sequencer.Blocks], None] = lambda blocks: None
        self.on_state: Callable[[], None] = lambda: None
        self._links = [GtnetReceiver(line, link, self.counts, self.command) for link in line.gtnet]
        self._streams = [SvReceiver(line, stream, self.counts) for stream in line.sampled_values]
        self._sequencers = [each.sequencer for each in self._links]
        self._sequencers += [each.sequencer for each in self._streams]
        self.terminals = [name for each in self._sequencers for name in each.terminals]
        """Those whose samples it gets."""
        self._contacts = GooseContacts(line, self._sequencers, self.command)
        self._decoder = SvDecoder(2 * len(self._streams))
        self._wires: list[GtnetWire] = []
        self._outputs: list[Output] = []
        self._protection: BridgeProtection | None = None
        self._ticking: asyncio.TimerHandle | None = None
        self._resetting: asyncio.TimerHandle | None = None
        self._heard_s: dict[sequencer.Sequencer, float] = {}
        self._complaints: set[str] = set()

    async def run(self) -> None:
        """Protect the line with no other process, until it is cancelled."""
        async with self.opened():
            for words in (*self.problems(), *self.warnings()):
                log.warning("%s bridge: %s", self._line.name, words)
            log.info("%s bridge: ready; it trips, and locates nothing", self._line.name)
            await asyncio.Event().wait()

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Opens the sockets, and starts to write to them."""
        line = self._line
        self._protection = BridgeProtection(line, self._sequencers, self._tripped, self._followed)
        gc.freeze()  # or a collection would walk the compiler's objects during a fault
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(gc.unfreeze)
            await self._listen(stack)
            links = zip(line.gtnet, self._links, self._wires, strict=True)
            self._outputs = [PointsOutput(line, k, r.points, w) for k, r, w in links if k.outputs]
            if line.goose:
                raw = stack.enter_context(ethernet(line.goose.interface))
                self._outputs.append(
                    GooseOutput(line.goose, raw, partial(self.complain, "dropped"))
                )
            for output in self._outputs:
                output.show(self.logic.signals)
            stack.callback(self._stop)
            stack.callback(asyncio.create_task(self._watch()).cancel)
            yield

    async def _listen(self, stack: contextlib.AsyncExitStack) -> None:
        by_interface = defaultdict(list)
        for receiver in self._streams:
            by_interface[receiver.stream.interface or ""].append(receiver)
        for interface, own in by_interface.items():
            stack.enter_context(ethernet(interface, ETHERTYPE_SV, partial(self._on_frame, own)))
        for interface in {each.interface for each in self._line.goose_inputs}:
            stack.enter_context(ethernet(interface, ETHERTYPE_GOOSE, self._on_goose))
        for link, each in zip(self._line.gtnet, self._links, strict=True):
            hooks = (partial(self._on_packet, each), partial(self._end, each.sequencer, "restarts"))
            ends, size = (link.protocol, link.listen, link.remote), each.points.samples.size
            wire = GtnetWire(*ends, size, *hooks, brings_samples=bool(each.points.terminals))
            await stack.enter_async_context(wire.opened())
            self._wires.append(wire)

    def _stop(self) -> None:
        for timer in filter(None, (self._ticking, self._resetting)):
            timer.cancel()
        while self._outputs:
            self._outputs.pop().close()

    def _on_packet(self, receiver: GtnetReceiver, packet: bytes) -> None:
        self.counts["packets"] += 1
        self._heard_s[receiver.sequencer] = time.perf_counter()
        try:
            self.on_blocks(receiver.feed(packet, time.time_ns()))
        except WireError as error:
            self.complain("malformed", f"unusable packet: {error}")
        if self._protection:
            self._protection.run()

    def replay(self, data: bytes, at_ns: int) -> None:
        """Take a frame of a capture."""
        self._on_frame(self._streams, data, at_ns)

    def _on_frame(self, receivers: Sequence[SvReceiver], data: bytes, at_ns: int = 0) -> None:
        try:
            if not (frame := decode_frame(data, ETHERTYPE_SV)):
                return
            self.counts["packets"] += 1
            simulated = bool(frame.reserved1 & SIMULATED)
            for asdu in self._decoder.decode(frame.apdu):
                wanted = [each for each in receivers if each.stream.sv_id == asdu.sv_id]
                for each in wanted:
                    self._heard_s[each.sequencer] = time.perf_counter()
                    self.on_blocks(each.feed(asdu, simulated, at_ns or time.time_ns()))
                    if each.simulating and not self.logic.signals.test:
                        self.apply(self.logic.simulated)
                if not wanted:
                    self.complain(
                        "ignored_packets", f"the settings name no svID {asdu.sv_id!r:.60}"
                    )
        except WireError as error:
            self.complain("malformed", f"unusable frame: {error}")
        if self._protection:
            self._protection.run_soon()

    def _on_goose(self, data: bytes) -> None:
        try:
            self._contacts.feed(data, time.perf_counter())
        except WireError as error:
            self.complain("malformed", f"unusable frame: {error}")

    def complain(self, counter: str, words: str) -> None:
        self.counts[counter] += 1
        self._log_once(counter, words)

    def _log_once(self, counter: str, words: str) -> None:
        if counter not in self._complaints:
            self._complaints.add(counter)
            log.warning("%s bridge: %s", self._line.name, words)

    def _end(self, stream: sequencer.Sequencer, cause: str | None) -> None:
        self.on_blocks(stream.end(cause))

    def end_streams(self) -> None:
        for stream in self._sequencers:
            self._end(stream, None)

    async def _watch(self) -> None:
        """A link must be silent on two rounds, since a stall of ours looks the same on one."""
        silent: set[sequencer.Sequencer] = set()
        said_s = 0.0
        while True:
            now_s = time.perf_counter()
            quiet = {each for each, at_s in self._heard_s.items() if now_s - at_s > SILENCE_S}
            for stream in quiet & silent:
                self._end(stream, "pauses")
            silent = quiet
            self._contacts.tell(now_s)
            if now_s - said_s >= COMPLAINT_S:
                said_s = now_s
                self.log_what_is_counted()
            await asyncio.sleep(ROUND_S)

    def log_what_is_counted(self) -> None:
        self._complaints.discard("malformed")
        for wire in self._wires:
            if wire.strangers:
                self._log_once("ignored_packets", "packets come from another host than remote")
                self.counts["ignored_packets"] += wire.strangers
                wire.strangers = 0
        if self.counts["test_samples"]:
            self._log_once("test_samples", TEST_BIT)

    def warnings(self) -> tuple[str, ...]:
        """What the protection lacks, and what blocks it."""
        return (
            (*self._protection.warnings(), *self._contacts.warnings()) if self._protection else ()
        )

    def lacks(self) -> list[str]:
        """The elements that cannot run."""
        return self._protection.lacks() if self._protection else []

    def problems(self) -> tuple[str, ...]:
        return () if self.logic.signals.armed else (DISARMED,)

    def state(self) -> tuple[str, dict[str, str]]:
        """Its own, and each recloser's."""
        signals = self.logic.signals
        state = "disarmed" if not signals.armed else "tripped" if signals.trip else "armed"
        return state, self.logic.reclosers()

    def command(self, word: str) -> None:
        if word == "disarm" and self.logic.signals.armed:
            log.warning("%s bridge: %s", self._line.name, DISARMED)
        elif word == "arm" and not self.logic.signals.armed:
            log.info("%s bridge: it is armed", self._line.name)
        self.apply(partial(self.logic.command, word))

    def _tripped(self, trips: Sequence[Trip]) -> None:
        """Pass trips to the trip logic. With none, only the breakers' timers move on."""
        assert self._protection
        logic, now_s = self.logic, time.perf_counter()
        tick = partial(logic.tick, now_s, self._protection.may_close)
        self.apply(partial(logic.tripped, trips, now_s) if trips else tick, bool(trips))
        if self._ticking:
            self._ticking.cancel()
        if logic.due_s < math.inf:
            wait_s = max(logic.due_s - now_s, 0.001)
            self._ticking = asyncio.get_running_loop().call_later(wait_s, self._tripped, ())

    def _followed(self, states: dict[str, BreakerState]) -> None:
        self.apply(partial(self.logic.follow, states, time.perf_counter()))

    def apply(self, change: Callable[[], None], is_trip: bool = False) -> None:
        """Make a change to the trip logic, and write what comes of it."""
        before, said = self.logic.signals, self.state()
        change()
        if self.state() != said:
            asyncio.get_running_loop().call_soon(self.on_state)
        if (signals := self.logic.signals) == before:
            return
        # A further element of a trip that stands must not jump the limit on the writes.
        at_once = is_trip and (signals.trip, signals.orders) != (before.trip, before.orders)
        for output in self._outputs:
            output.show(signals, at_once)
        if self._protection:
            self._protection.ordered([each.poles for each in signals.orders])
        self.counts["trips"] += signals.trip and not before.trip
        if self._resetting:
            self._resetting.cancel()
        if (ms := self._line.bridge.reset_after_ms) and signals.is_latched():
            self._resetting = asyncio.get_running_loop().call_later(ms / 1e3, self.command, "reset")
