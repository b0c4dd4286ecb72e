"""The simulator's end of a line's links: it sends the samples, and hears the relay's signals."""

import asyncio
import contextlib
import math
import socket
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from open61850.ethernet import ETHERTYPE_GOOSE, ETHERTYPE_SV, build_frame

from ied.common.errors import InputError
from ied.lab.goose import control_of, members_of
from ied.lab.receivers import PointMap, counts_of
from ied.lab.subscriber import Subscriber, pdu_in
from ied.lab.wires import GtnetWire, ethernet
from ied.settings.goose_inputs import Subscription
from ied.settings.lab import ARM, BREAKER, RESET, UNUSED, Gtnet, SampledValues, point_of
from ied.settings.line import LineSettings
from sim_sources.lab.errors import WireError
from sim_sources.lab.ethernet import SIMULATED, own_address
from sim_sources.lab.sample_counter import count_of
from sim_sources.lab.sampled_values import GLOBAL_CLOCK, Asdu, Form, data_of, encode_sv
from sim_sources.lab.sequencer import BLOCK_S

# The least samples in a burst, which is 1.25 ms of Sampled Values.
LEAST_BURST = 6
# The samples of this long are made at once, which costs far less than each burst by itself.
AHEAD_S = 0.005
# As in the protection profile of IEC 61869-9.
ASDUS = 2
SV_PRIORITY = 4
OTHER_ROLE = {"udp": "udp", "tcp_server": "tcp_client", "tcp_client": "tcp_server"}

# Each terminal's samples, with a row for each of its channels in the settings.
Values = dict[str, NDArray[np.float32]]
# It takes the values, their first index and the epoch. Each step of its result sends one burst.
_Sender = Callable[[Values, int, int], Iterator[None]]


class Injector:
    """`subscriptions` are those of another maker's relay, in place of the bridge's GOOSE."""

    def __init__(
        self, line: LineSettings, interface: str | None, subscriptions: Sequence[Subscription] = ()
    ) -> None:
        links = [(link, PointMap(line, link).terminals) for link in line.gtnet]
        rates = {link.rate_hz for link, fed in links if fed}
        rates |= {float(stream.rate_hz) for stream in line.sampled_values}
        if len(rates) != 1:
            raise InputError(f"{line.name}: needs [[gtnet]] or [[sampled_values]], all at one rate")
        if line.goose and not subscriptions:
            members = members_of(line.output_names(), len(line.terminals))
            ways = {name: (n - 1,) for name, n in members.items()}
            subscriptions = [Subscription(control_of(line.goose), ways=dict(ways))]
        if (line.sampled_values or subscriptions) and not interface:
            raise InputError("--interface: is needed for Sampled Values and GOOSE")
        self._line, self._interface, self.rate_hz = line, interface, rates.pop()
        self._subscribers = [Subscriber(each, True, True) for each in subscriptions]
        self.terminals = {name for _, fed in links for name in fed}
        self.terminals |= {stream.terminal for stream in line.sampled_values}
        """Those whose samples it sends."""
        self.signals = {point.name for link in line.gtnet for point in link.outputs} - {UNUSED}
        self.signals |= {name for each in subscriptions for name in each.ways}
        """Those that it can hear."""
        whole = math.lcm(ASDUS, *(link.samples_per_packet for link in line.gtnet))
        # A long burst costs less, but would hold up the protection.
        self._burst = whole * max(1, round(max(LEAST_BURST, BLOCK_S * self.rate_hz) / whole))
        self.size = self._burst * math.ceil(AHEAD_S * self.rate_hz / self._burst)
        """How many samples `send` takes at once."""
        self.on_heard: Callable[[dict[str, float]], None] = lambda signals: None
        self.open_breakers: Collection[str] = ()
        self.resetting = False
        self.complaint = ""
        """Why the relay's last packet could not be used."""
        self._senders: list[_Sender] = []
        self._written_s = -math.inf
        self._epoch_ns, self._epoch_s, self.late_s = 0, 0.0, 0.0

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            for link in self._line.gtnet:
                points, role = PointMap(self._line, link), OTHER_ROLE[link.protocol]
                heard = partial(self._on_points, link, points)
                wire = GtnetWire(role, link.remote, link.listen, points.outputs.size, heard)
                await stack.enter_async_context(wire.opened())
                self._senders += [partial(self._points, link, points, wire)] * bool(link.points)
            if self._interface:
                raw = stack.enter_context(
                    ethernet(self._interface, ETHERTYPE_GOOSE, self._on_goose)
                )
                self._senders += (self._merging_unit(raw, s) for s in self._line.sampled_values)
            yield

    def has_answered(self, since_s: float = -math.inf) -> bool:
        """Whether the relay has written since that `perf_counter`, or all its GOOSE is alive."""
        now_s = time.perf_counter()
        alive = [each.expires_s > now_s for each in self._subscribers]
        return all(alive) if alive else self._written_s > since_s

    def valid_signals(self) -> set[str]:
        """All but those whose GOOSE has run out, or has a bad quality."""
        now_s = time.perf_counter()
        invalid = (
            each.subscription.ways.keys() - each.values(now_s).keys() for each in self._subscribers
        )
        return self.signals.difference(*invalid)

    async def await_an_answer(self, longest_s: float) -> None:
        stop_s = time.perf_counter() + longest_s
        while not self.has_answered() and time.perf_counter() < stop_s:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def start(self, within_s: float) -> int:
        """Return the time of sample 0: the last whole second, as smpCnt needs it, by then."""
        now_ns, now_s = time.time_ns(), time.perf_counter()
        self._epoch_ns = (now_ns + round(within_s * 1e9)) // 10**9 * 10**9
        self._epoch_s, self.late_s = now_s + (self._epoch_ns - now_ns) / 1e9, 0.0
        return self._epoch_ns

    def now_ns(self) -> int:
        """On the clock of the samples. That of Windows itself ticks only every 16 ms."""
        return self._epoch_ns + round(1e9 * (time.perf_counter() - self._epoch_s))

    def stream_s(self) -> float:
        """How far the stream has come since sample 0. A stall of ours is no delay of the relay."""
        return time.perf_counter() - self._epoch_s - self.late_s

    async def send(self, values: Values, index: int) -> None:
        """Send `size` samples from this index on, each burst when its last sample is due."""
        sending = [send(values, index, self._epoch_ns) for send in self._senders]
        for stop in range(index + self._burst, index + self.size + 1, self._burst):
            due_s = self._epoch_s + stop / self.rate_hz
            await asyncio.sleep(max(0.0, due_s - time.perf_counter()))
            self.late_s = time.perf_counter() - due_s
            for bursts in sending:
                next(bursts)

    def _points(
        self,
        link: Gtnet,
        points: PointMap,
        wire: GtnetWire,
        values: Values,
        index: int,
        epoch_ns: int,
    ) -> Iterator[None]:
        table, size = np.zeros((len(link.points), self.size)), link.samples_per_packet
        for name, rows in points.terminals.items():
            table[rows] = values[name]
        closed = (name for name in points.terminals if name not in self.open_breakers)
        raised = [ARM, *(point_of(name, BREAKER) for name in closed), *[RESET] * self.resetting]
        table[[points.rows[name] for name in raised if name in points.rows]] = 1
        table /= points.scales
        for at in range(0, self.size, size):
            time_ns = epoch_ns + round((index + at) * 1e9 / link.rate_hz)
            wire.send(
                points.samples.encode(table[:, at : at + size], (index + at) // size, time_ns)
            )
            if (at + size) % self._burst == 0:
                yield

    def _merging_unit(self, raw: socket.socket, stream: SampledValues) -> _Sender:
        blank = [Asdu(stream.sv_id, 0, 1, GLOBAL_CLOCK, data_of(np.zeros(len(stream.channels))))]
        apdu, form = encode_sv(blank * ASDUS), Form(blank * ASDUS)
        head = build_frame(
            dst_mac=stream.destination,
            src_mac=own_address(raw),
            ethertype=ETHERTYPE_SV,
            app_id=stream.appid,
            apdu=apdu,
            vlan_id=stream.vlan,
            vlan_priority=SV_PRIORITY,
            reserved1=SIMULATED * stream.simulation,
        )[: -len(apdu)]
        rows, scales = counts_of(self._line, stream)

        def frames(values: Values, index: int, epoch_ns: int) -> Iterator[None]:
            table = np.zeros((self.size, len(stream.channels)))
            table[:, rows] = values[stream.terminal].T / scales
            data, first = data_of(table.ravel()), epoch_ns // 10**9 * stream.rate_hz + index
            size, modulus = len(data) // self.size, stream.modulus
            for at in range(0, self.size, ASDUS):
                own = range(at, at + ASDUS)
                counts = [count_of(first + n, modulus) for n in own]
                with contextlib.suppress(OSError):  # the relay counts it as lost
                    raw.send(
                        head + form.write(counts, [data[n * size : (n + 1) * size] for n in own])
                    )
                if (at + ASDUS) % self._burst == 0:
                    yield

        return frames

    def _on_points(self, link: Gtnet, points: PointMap, packet: bytes) -> None:
        try:
            values = points.outputs.decode(packet)[2] * points.output_scales
        except WireError as error:
            self.complaint = str(error)
            return
        self._written_s = time.perf_counter()
        named = zip(link.outputs, values[:, 0].tolist(), strict=True)
        self.on_heard({point.name: value for point, value in named if math.isfinite(value)})

    def _on_goose(self, frame: bytes) -> None:
        try:
            pdu, now_s = pdu_in(frame), time.perf_counter()
            for each in self._subscribers:
                if pdu and each.feed(pdu, now_s):
                    self.on_heard(each.values(now_s))
        except WireError as error:
            self.complaint = str(error)
