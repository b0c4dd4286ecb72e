"""Writes the signals to the lab: at each change, and again while they stand."""

import asyncio
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from open61850.ethernet import ETHERTYPE_GOOSE, build_frame
from open61850.goose import encode_goose_pdu

from ied.lab.goose import Publisher
from ied.lab.receivers import PointMap
from ied.lab.trip import TripOutputs
from ied.lab.wires import GtnetWire
from ied.settings.lab import Goose, Gtnet
from ied.settings.line import LineSettings
from sim_sources.lab.ethernet import SIMULATED, own_address

# GTNET's points are written again this often, since UDP can lose them.
REPEAT_S = 0.1


class Output(ABC):
    def __init__(self) -> None:
        self._signals, self._free_s = TripOutputs(), 0.0
        self._timer: asyncio.TimerHandle | None = None

    @abstractmethod
    def _send(self, signals: TripOutputs) -> tuple[float, float]:
        """Gives the least time until the next write, and the further time until a repeat."""

    def show(self, signals: TripOutputs, at_once: bool = False) -> None:
        """A write that jumps the limit on their rate makes the next one wait the longer."""
        self._signals, wait_s = signals, self._free_s - time.perf_counter()
        if at_once or wait_s <= 0:
            self._write()
        else:
            self._write_after(wait_s)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _write(self) -> None:
        pause_s, repeat_s = self._send(self._signals)
        self._free_s = max(self._free_s, now_s := time.perf_counter()) + pause_s
        self._write_after(self._free_s - now_s + repeat_s)

    def _write_after(self, wait_s: float) -> None:
        self.close()
        self._timer = asyncio.get_running_loop().call_later(wait_s, self._write)


class PointsOutput(Output):
    """Every write has all the points. Writing too fast can crash the card."""

    def __init__(self, line: LineSettings, link: Gtnet, points: PointMap, wire: GtnetWire) -> None:
        super().__init__()
        self._names, self._terminals = line.output_names(), [t.name for t in line.terminals]
        self._link, self._points, self._wire = link, points, wire

    def _send(self, signals: TripOutputs) -> tuple[float, float]:
        values = signals.points(self._names, self._terminals)
        column = np.array([[values.get(point.name, 0)] for point in self._link.outputs])
        self._wire.send(self._points.outputs.encode(column / self._points.output_scales))
        return 1 / self._link.most_packets_per_s + 0.001, REPEAT_S  # a timer can be 1 ms early


class GooseOutput(Output):
    def __init__(self, goose: Goose, raw: socket.socket, complain: Callable[[str], None]) -> None:
        super().__init__()
        self._goose, self._raw, self._complain = goose, raw, complain
        self._publisher = Publisher(goose)

    def _send(self, signals: TripOutputs) -> tuple[float, float]:
        goose = self._goose
        frame = build_frame(
            dst_mac=goose.destination,
            src_mac=own_address(self._raw),
            ethertype=ETHERTYPE_GOOSE,
            app_id=goose.appid,
            apdu=encode_goose_pdu(self._publisher.next(signals, time.time_ns())),
            vlan_id=goose.vlan,
            vlan_priority=goose.priority,
            reserved1=SIMULATED * goose.simulation,
        )
        try:
            self._raw.send(frame)
        except OSError as error:
            self._complain(f"GOOSE cannot be sent: {error.strerror}")
        return 0.0, self._publisher.wait_ms / 1e3
