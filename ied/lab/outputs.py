"""Writes the signals to the lab: at each change, and again while they stand."""

import asyncio
import contextlib
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ied.lab.goose import Publisher, encode_goose
from ied.lab.receivers import PointMap
from ied.lab.trip import TripLogic
from ied.lab.wires import GtnetWire
from ied.settings.lab import Goose, Gtnet, mac_bytes
from sim_sources.lab.ethernet import GOOSE, Frame, own_address

# GTNET's points are written again this often, since UDP can lose them.
REPEAT_S = 0.1


@dataclass(frozen=True, slots=True)
class Watch:
    logic: TripLogic
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    async def until_change(self, most_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(most_s):
                await self.changed.wait()
        self.changed.clear()


async def write_points(
    watch: Watch, names: Sequence[str], link: Gtnet, points: PointMap, wire: GtnetWire
) -> None:
    """Every write has all the points. Writing too fast can crash the card."""
    while True:
        values = dict(zip(names, watch.logic.signals.values(), strict=False))
        column = np.array([[values.get(point.name, 0)] for point in link.outputs])
        wire.send(points.outputs.encode(column / points.output_scales))
        await asyncio.sleep(1 / link.most_packets_per_s + 0.001)  # a timer can be 1 ms early
        await watch.until_change(REPEAT_S)


async def write_goose(
    watch: Watch, goose: Goose, raw: socket.socket, complain: Callable[[str], None]
) -> None:
    publisher = Publisher(goose)
    while True:
        frame = Frame(
            destination=mac_bytes(goose.destination),
            source=own_address(raw),
            kind=GOOSE,
            appid=goose.appid,
            apdu=encode_goose(publisher.next(watch.logic.signals, time.time_ns())),
            tag=goose.priority << 13 | goose.vlan,
            simulated=goose.simulation,
        )
        try:
            raw.send(frame.encode())
        except OSError as error:
            complain(f"GOOSE cannot be sent: {error.strerror}")
        await watch.until_change(publisher.wait_ms / 1e3)
