"""Times the way from the sample that decides a trip to the trip, over GTNET-SKT.

The baseline is the same packets echoed through two hops of the same broker, with no processing.
Ours is the whole of `ied bridge` with its service. The two take turns.
"""

import asyncio
import contextlib
import gc
import logging
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tomlkit

from detectors.protection.operations import Trip
from ied.common.errors import ServiceError
from ied.lab.receivers import PointMap
from ied.lab.wires import GtnetWire
from ied.service.children import Child, stop
from ied.service.supervisor import Service
from ied.settings.line import LineSettings
from ied.settings.store_limits import StoreLimits
from ied.terminal.line_protection import LineProtection
from ied.testbench.bench.bare import bare_processes
from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.load import Loop, measure, system_named
from ied.testbench.simulated import settings_document
from ied.wire.mqtt.address import Address
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

RATE_HZ, PACKET_S = 20_000.0, 1e-3
# 120 faults for each side, in 80 seconds.
FAULTS, TURNS, ROUNDS = 12, 2, 5
START_S = 120.0


def figures(quick: bool) -> Iterator[Benchmark]:
    system = system_named("ours", RATE_HZ).with_recorder(common_grid=True)
    faults, turns, rounds = (2, 1, 1) if quick else (FAULTS, TURNS, ROUNDS)
    loop, ours, bare = Loop(system, faults, PACKET_S), _free_addresses(), _free_addresses()
    settings = LineSettings.model_validate(document := _document(system, *ours))
    player = _Player(loop, settings, turns)
    found_ms: list[list[float]] = [[], []]

    async def job(address: Address) -> None:
        command = [sys.executable, "-P", "-m", "ied", "bridge", str(path), f"--broker={address}"]
        plans = [{"line": "bare", "echo": ends} for ends in (bare, [])]
        with contextlib.ExitStack() as stack:
            stack.callback(
                stop, [Child("the bridge", [*command, "--quiet"], stdout=subprocess.DEVNULL)]
            )
            stack.enter_context(bare_processes(address, plans))
            gc.freeze()
            for n in range(rounds):
                log.info("trip: round %d of %d", n + 1, rounds)
                found_ms[0] += await player.round(ours, player.on_points)
                found_ms[1] += await player.round(bare, player.on_echo)

    with tempfile.TemporaryDirectory(prefix="ied-bench-") as folder:
        (path := Path(folder, "line.toml")).write_text(tomlkit.dumps(document), encoding="utf-8")
        store = StoreLimits(Path(folder, "events.db"))
        measure(job, Service([(path, settings)], ["--quiet"], silent=True, store=store))
    ours_ms, bare_ms = map(statistics.median, found_ms)
    yield Benchmark("trip_p50_vs_bare", ours_ms, bare_ms, "ms")


def _free_addresses() -> list[str]:
    """The bridge's, and the card's."""
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        for each in (one, two):
            each.bind(("127.0.0.1", 0))
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in (one, two)]


def _document(system: System, listen: str, remote: str) -> dict[str, object]:
    link = {"listen": listen, "remote": remote, "rate_hz": RATE_HZ, "prefix": True}
    link |= {
        "samples_per_packet": round(RATE_HZ * PACKET_S),
        "outputs": ["A.trip_a", "A.trip_b", "A.trip_c"],
    }
    link["points"] = [
        f"{t.name}.{channel}" for t in system.terminals for channel in system.channels
    ]
    return settings_document(system) | {"protection": {}, "gtnet": [link]}


class _Player:
    def __init__(self, loop: Loop, settings: LineSettings, turns: int) -> None:
        points, blocks = PointMap(settings, settings.gtnet[0]), list(loop.play(0, turns))
        self._layout, self._size = points.samples, points.outputs.size
        self._bodies = [
            self._layout.encode(np.vstack([a.values(), b.values()]).astype(float))[12:]
            for (_, a), (_, b) in zip(blocks[::2], blocks[1::2], strict=True)
        ]
        self._deciding = _deciding_packets(settings, loop, turns)
        self._sent_s: dict[int, float] = {}
        self._found_ms: list[float] = []
        self._heard = asyncio.Event()

    def on_points(self, packet: bytes) -> None:
        if any(packet) and self._sent_s:
            self._found_ms.append(1e3 * (time.perf_counter() - self._sent_s.popitem()[1]))
        self._heard.set()

    def on_echo(self, packet: bytes) -> None:
        if sent_s := self._sent_s.pop(int.from_bytes(packet[:4]), None):
            self._found_ms.append(1e3 * (time.perf_counter() - sent_s))
        self._heard.set()

    async def round(self, ends: list[str], on_packet: Callable[[bytes], None]) -> list[float]:
        wire, self._found_ms = GtnetWire("udp", ends[1], ends[0], self._size, on_packet), []
        async with wire.opened():
            await self._await_peer(wire, probes=on_packet == self.on_echo)
            epoch_ns, start_s = time.time_ns() // 10**6 * 10**6, time.monotonic()
            for n, body in enumerate(self._bodies):
                if (early_s := start_s + (n + 1) * PACKET_S - time.monotonic()) > 0:
                    await asyncio.sleep(max(early_s, 0.001))
                seconds, ns = divmod(epoch_ns + round(1e9 * n * PACKET_S), 10**9)
                packet = n.to_bytes(4) + seconds.to_bytes(4) + ns.to_bytes(4) + body
                if n in self._deciding:
                    self._sent_s = {n: time.perf_counter()}
                wire.send(packet)
            await asyncio.sleep(0.6)  # the bridge ends a stream that has been silent
        if len(self._found_ms) != len(self._deciding):
            raise ServiceError(f"{len(self._found_ms)} of {len(self._deciding)} trips came back")
        return self._found_ms

    async def _await_peer(self, wire: GtnetWire, probes: bool) -> None:
        """The bridge writes its points by itself, and the baseline answers a probe."""
        self._heard.clear()
        for _ in range(round(10 * START_S)):
            if probes:
                wire.send(b"\xff" * 4)
            await asyncio.sleep(0.1)
            if self._heard.is_set():
                return
        raise ServiceError("the benchmark's bridge did not start")


def _deciding_packets(settings: LineSettings, loop: Loop, turns: int) -> set[int]:
    """Find the packet with which the elements first trip the first terminal in each fault."""
    protection, found, applied = LineProtection(settings), dict[int, int](), list[object]()
    every_ns, first_ns = round(1e9 * loop.seconds / len(loop.applied)), loop.applied[0].time_ns
    for n, (name, block) in enumerate(loop.play(0, turns, applied.append)):
        protection.feed(name, block)
        for _, told in protection.decide() if name == "B" else ():
            if isinstance(told, Trip) and told.terminal == "A":
                found.setdefault(round((told.time_ns - first_ns) / every_ns), n // 2)
    if len(found) != len(applied):
        raise ServiceError("a fault of the benchmark does not trip")
    return set(found.values())
