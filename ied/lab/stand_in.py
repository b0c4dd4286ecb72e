"""`ied simulate --lab`: plays the simulator's side of a line's links, and times the trips."""

import asyncio
import contextlib
import math
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ied.common.errors import InputError
from ied.lab.breakers import Breakers
from ied.lab.goose import control_of, decode_goose
from ied.lab.receivers import PointMap, counts_of
from ied.lab.wires import GtnetWire, ethernet
from ied.settings.lab import (
    ARM,
    BREAKER,
    DISTANCE,
    FAULT_TYPE,
    RESET,
    TRIP,
    TRIP_POLES,
    Gtnet,
    SampledValues,
    point_of,
)
from ied.settings.line import LineSettings
from ied.wire.scl.devices import TYPES
from sim_sources.emt.disturbances import Disturbance
from sim_sources.emt.live import Applied, LiveLine
from sim_sources.emt.system import System
from sim_sources.lab.ber import WireError
from sim_sources.lab.ethernet import GOOSE, SAMPLED_VALUES, Frame, decode_frame, own_address
from sim_sources.lab.sample_counter import count_of
from sim_sources.lab.sampled_values import GLOBAL_CLOCK, Asdu, Form, data_of, encode_sv
from sim_sources.lab.sequencer import BLOCK_S

# A fault is reported this long after it began: if it has tripped and has its type, if it has only
# tripped, and if it has not tripped.
REPORT_S, UNTYPED_S, PATIENCE_S = 0.25, 0.6, 1.5
# On a busy machine the relay's answers can be this late. A fault then waits for its trip, and its
# report waits for the answer to its last samples.
LATE_S = 0.12
# The reset point is raised for this long after that.
RESET_S = 0.02
# The bridge has written its GTNET points within this time, once it has connected.
FIRST_WRITE_S = 0.5
# With breakers to obey, the solver must redo a whole dead time before their contacts move.
LOOP_OVERSAMPLING, LOOP_STEP_US = 2, 25.0
# The least samples in a burst, which is 1.25 ms of Sampled Values.
LOOP_BLOCK = 6
# The samples of this long are made at once, which costs far less than each burst by itself.
AHEAD_S = 0.005
# As in the protection profile of IEC 61869-9.
ASDUS = 2
SV_DESTINATION, SV_APPID, SV_TAG = bytes.fromhex("010CCD040001"), 0x4000, 0x8000
OTHER_ROLE = {"udp": "udp", "tcp_server": "tcp_client", "tcp_client": "tcp_server"}

Values = dict[str, NDArray[np.float32]]
# It takes the values, their first index and the epoch. Each step of its result sends one burst.
_Sender = Callable[[Values, int, int], Iterator[None]]


class _Stream(NamedTuple):
    settings: SampledValues
    rows: list[int]
    scales: NDArray[np.float64]
    form: Form
    head: bytes
    """What comes before the APDU in each frame."""


@dataclass(slots=True)
class _Open:
    applied: Applied
    breakers: Breakers
    behind_a_latch: bool
    """An earlier trip has stood since before it, so the bridge shows that fault's answer."""
    trip_ms: float | None = None
    located_km: float | None = None
    located_type: str | None = None


class StandIn:
    """`report` hears of each disturbance, with what came back."""

    def __init__(
        self,
        system: System,
        line: LineSettings,
        interface: str | None,
        report: Callable[[Applied, dict[str, Any]], None],
    ) -> None:
        links = [link for link in line.gtnet if PointMap(line, link).terminals]
        rates = {link.rate_hz for link in links} | {float(s.rate_hz) for s in line.sampled_values}
        if len(rates) != 1:
            raise InputError(f"{line.name}: needs [[gtnet]] or [[sampled_values]], all at one rate")
        if (line.sampled_values or line.goose) and not interface:
            raise InputError("--interface: is needed for Sampled Values and GOOSE")
        if any(
            len(q) not in (0, len(system.phases))
            for t in line.terminals
            for q in (t.voltages, t.currents)
        ):
            raise InputError(
                f"{line.name}: terminals: the system has {len(system.phases)} conductors"
            )
        if len(system.terminals) != len(line.terminals):
            raise InputError(f"{line.name}: terminals: the system has {len(system.terminals)}")
        system = system.with_recorder(rate_hz=rates.pop(), common_grid=True)
        self._system = system.model_copy(update={"longest_step_us": LOOP_STEP_US})
        self._line, self._interface, self._report = line, interface, report
        whole = math.lcm(ASDUS, *(link.samples_per_packet for link in line.gtnet))
        # A long burst costs less, but would hold up the protection.
        samples = max(LOOP_BLOCK, BLOCK_S * self._system.recorder.rate_hz)
        self._burst = whole * max(1, round(samples / whole))
        self._size = self._burst * math.ceil(AHEAD_S * self._system.recorder.rate_hz / self._burst)
        self._names = line.output_names()
        self._signals: dict[str, float] = {}
        self._open: _Open | None = None
        self._live: LiveLine | None = None
        self._resetting_ns, self._busy_s, self._reported = 0, 0.0, 0
        self._has_heard = asyncio.Event()

    async def run(
        self,
        schedule: Iterable[tuple[float, Disturbance]],
        rng: np.random.Generator,
        seconds: float,
        count: int | None = None,
    ) -> None:
        """It streams for these seconds, or until it has reported this count of faults."""
        awaits_s = LATE_S if self._line.frequency_hz else 0.0
        live = LiveLine(
            self._system, schedule, rng, oversampling=LOOP_OVERSAMPLING, awaits_s=awaits_s
        )
        rate_hz = self._system.recorder.rate_hz
        live.on_applied, self._live = self._applied, live
        async with contextlib.AsyncExitStack() as stack:
            senders = await self._connect(stack)
            await self._hear_what_is_latched()
            # The counter of Sampled Values starts with the second.
            epoch_ns = ((time.time_ns() + 300_000_000) // 10**9 + 1) * 10**9
            self._resetting_ns = epoch_ns + round(RESET_S * 1e9)
            blocks = live.blocks(epoch_ns, self._size, seconds)
            for named in zip(*[blocks] * len(self._system.terminals), strict=True):
                index = named[0][1].index
                values = self._by_terminal(*(block.values() for _, block in named))
                sending = [send(values, index, epoch_ns) for send in senders]
                for stop in range(index + self._burst, index + self._size + 1, self._burst):
                    due_ns = epoch_ns + round(stop * 1e9 / rate_hz)
                    await asyncio.sleep(max(0.0, (due_ns - time.time_ns()) / 1e9))
                    for bursts in sending:
                        next(bursts)
                if self._settled():
                    self._close()
                # The last fault's reset goes out first.
                if self._reported == count and time.time_ns() > self._resetting_ns:
                    break
            self._live = None
            while self._open:
                await asyncio.sleep(RESET_S)
                if self._settled():
                    self._close()

    async def _connect(self, stack: contextlib.AsyncExitStack) -> list[_Sender]:
        senders: list[_Sender] = []
        for link in self._line.gtnet:
            points, role = PointMap(self._line, link), OTHER_ROLE[link.protocol]
            heard = partial(self._on_points, link, points)
            wire = GtnetWire(role, link.remote, link.listen, points.outputs.size, heard)
            await stack.enter_async_context(wire.opened())
            senders += [partial(self._send_points, link, points, wire)] * bool(link.points)
        if self._interface:
            raw = stack.enter_context(ethernet(self._interface, GOOSE, self._on_goose))
            streams = [self._prepared(stream, raw) for stream in self._line.sampled_values]
            senders += [partial(self._send_frames, raw, stream) for stream in streams]
        return senders

    async def _hear_what_is_latched(self) -> None:
        """Or the first repeat of an earlier run's answer would pass for news."""
        goose = self._line.goose
        longest_s = max(FIRST_WRITE_S, 1.2e-3 * goose.heartbeat_ms if goose else 0.0)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._has_heard.wait(), longest_s)

    def _by_terminal(self, *ends: NDArray[np.float32]) -> Values:
        phases = len(self._system.phases)
        return {
            t.name: values[[*range(len(t.voltages)), *range(phases, phases + len(t.currents))]]
            for t, values in zip(self._line.terminals, ends, strict=True)
        }

    def _send_points(
        self,
        link: Gtnet,
        points: PointMap,
        wire: GtnetWire,
        values: Values,
        index: int,
        epoch_ns: int,
    ) -> Iterator[None]:
        table, size = np.zeros((len(link.points), self._size)), link.samples_per_packet
        for name, rows in points.terminals.items():
            table[rows] = values[name]
        closed = (
            name
            for name in points.terminals
            if not self._is_open(name, epoch_ns + round(index * 1e9 / link.rate_hz))
        )
        raised = [ARM, *(point_of(name, BREAKER) for name in closed)]
        raised += [RESET] * (time.time_ns() < self._resetting_ns)
        table[[points.rows[name] for name in raised if name in points.rows]] = 1
        table /= points.scales
        for at in range(0, self._size, size):
            time_ns = epoch_ns + round((index + at) * 1e9 / link.rate_hz)
            wire.send(
                points.samples.encode(table[:, at : at + size], (index + at) // size, time_ns)
            )
            if (at + size) % self._burst == 0:
                yield

    def _is_open(self, name: str, time_ns: int) -> bool:
        if not ((fault := self._open) and self._live and self._live.busy):
            return False
        return fault.breakers.shows_open(name, (time_ns - fault.applied.time_ns) / 1e9)

    def _send_frames(
        self, raw: socket.socket, prepared: _Stream, values: Values, index: int, epoch_ns: int
    ) -> Iterator[None]:
        stream, rows, scales, form, head = prepared
        table = np.zeros((self._size, len(stream.channels)))
        table[:, rows] = values[stream.terminal].T / scales
        data, first = data_of(table.ravel()), epoch_ns // 10**9 * stream.rate_hz + index
        size, modulus = len(data) // self._size, stream.modulus
        for at in range(0, self._size, ASDUS):
            own = range(at, at + ASDUS)
            counts = [count_of(first + n, modulus) for n in own]
            apdu = form.write(counts, [data[n * size : (n + 1) * size] for n in own])
            with contextlib.suppress(OSError):  # the bridge counts it as lost
                raw.send(head + apdu)
            if (at + ASDUS) % self._burst == 0:
                yield

    def _prepared(self, stream: SampledValues, raw: socket.socket) -> _Stream:
        blank = [
            Asdu(stream.sv_id, 0, 1, GLOBAL_CLOCK, data_of(np.zeros(len(stream.channels))))
        ] * ASDUS
        frame = Frame(
            destination=SV_DESTINATION,
            source=own_address(raw),
            kind=SAMPLED_VALUES,
            appid=SV_APPID,
            apdu=encode_sv(blank),
            tag=SV_TAG,
            simulated=stream.simulation,
        )
        head = frame.encode()[: -len(frame.apdu)]
        return _Stream(stream, *counts_of(self._line, stream), Form(blank), head)

    def _on_points(self, link: Gtnet, points: PointMap, packet: bytes) -> None:
        with contextlib.suppress(WireError):
            values = points.outputs.decode(packet)[2] * points.output_scales
            self._heard([point.name for point in link.outputs], values[:, 0].tolist())

    def _on_goose(self, data: bytes) -> None:
        with contextlib.suppress(WireError):
            if (frame := decode_frame(data, GOOSE)) and self._line.goose:
                pdu = decode_goose(frame.apdu)
                if pdu.control == control_of(self._line.goose):
                    self._heard(self._names, [v for v in pdu.values if isinstance(v, int | float)])

    def _heard(self, names: Sequence[str], values: Sequence[float]) -> None:
        heard = dict(zip(names, values, strict=False))
        risen = {name for name, value in heard.items() if value and not self._signals.get(name)}
        answer = self._answer()
        self._signals |= heard
        self._has_heard.set()
        if not (fault := self._open):
            return
        after_s = (time.time_ns() - fault.applied.time_ns) / 1e9
        if fault.trip_ms is None and any(
            name == TRIP or name.endswith(TRIP_POLES) for name in risen
        ):
            fault.trip_ms = round(1e3 * after_s, 2)
        # A dc line's current has no zero at which a breaker could open.
        if self._live and self._line.frequency_hz and fault.breakers.obey(risen, after_s):
            self._live.obey(fault.breakers.orders, fault.breakers.lasts_s())
        fault.behind_a_latch &= bool(self._signals.get(TRIP))
        # Points that are still latched from an earlier fault say nothing of this one.
        if self._answer() != answer and not fault.behind_a_latch:
            km, code = self._answer()
            fault.located_km = round(km, 3) if km >= 0 else fault.located_km
            fault.located_type = TYPES[int(code)] if 1 <= code < len(TYPES) else fault.located_type

    def _answer(self) -> tuple[float, float]:
        return self._signals.get(DISTANCE, -1), self._signals.get(FAULT_TYPE, 0)

    def _applied(self, applied: Applied) -> None:
        self._close()
        self._resetting_ns = 0  # too late: it would clear this fault's points
        breakers = Breakers(self._line, [terminal.breaker for terminal in self._system.terminals])
        self._open = _Open(applied, breakers, bool(self._signals.get(TRIP)))

    def _settled(self) -> bool:
        if self._live and self._live.busy:
            self._busy_s = time.monotonic()
        if not self._open or time.monotonic() < self._busy_s + LATE_S:
            return False
        wait_s = REPORT_S if self._open.located_type else UNTYPED_S
        wait_s = PATIENCE_S if self._open.trip_ms is None else wait_s
        return time.time_ns() > self._open.applied.time_ns + wait_s * 1e9

    def _close(self) -> None:
        if fault := self._open:
            self._open, self._resetting_ns = None, time.time_ns() + round(RESET_S * 1e9)
            names = ("trip_ms", "located_km", "located_type")
            came_back = {name: getattr(fault, name) for name in names}
            self._report(fault.applied, came_back | fault.breakers.report())
            self._reported += 1
