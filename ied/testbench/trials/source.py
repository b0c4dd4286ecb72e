"""A simulated line that feeds the broker in real time, and takes requests for faults."""

import asyncio
import gc
import logging
import time
from collections.abc import Iterable

import numpy as np

from ied.service.feeder import Feeder
from ied.service.process import HEARTBEAT_S
from ied.testbench.simulated import line_settings
from ied.wire import topics
from ied.wire.block_codec import most_samples
from ied.wire.messages import FaultRequest, StatusMessage, decode
from ied.wire.mqtt.address import Address
from sim_sources.emt.disturbances import Disturbance, Fault, SimulationError
from sim_sources.emt.drift import STEADY, Drift
from sim_sources.emt.live import LiveLine
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

BLOCK_S = 1e-3


def block_size(system: System, block_s: float = BLOCK_S) -> int:
    most = most_samples(len(system.channels))
    return max(1, min(round(block_s * system.recorder.rate_hz), most))


class Source:
    def __init__(
        self,
        system: System,
        address: Address,
        schedule: Iterable[tuple[float, Disturbance]],
        rng: np.random.Generator,
        drift: Drift = STEADY,
        longer_s: float = 0.0,
    ) -> None:
        self._system, self._status_topic = system, topics.source_status(system.name)
        self.line = LiveLine(system, schedule, rng, drift, awaits_s=longer_s)
        will = (self._status_topic, StatusMessage(online=False).encode())
        handlers = {topics.faults(system.name): self._asked}
        self.feeder = Feeder(line_settings(system), address, handlers, will)

    async def play(self, seconds: float) -> None:
        gc.freeze()
        beating = asyncio.create_task(self._keep_beating())
        try:
            blocks = self.line.blocks(time.time_ns(), block_size(self._system), seconds)
            await self.feeder.play_in_order(blocks)
        finally:
            beating.cancel()

    async def _keep_beating(self) -> None:
        while True:
            self.feeder.link.retain(self._status_topic, StatusMessage(online=True).encode())
            await asyncio.sleep(HEARTBEAT_S)

    def _asked(self, payload: bytes) -> None:
        asked = decode(FaultRequest, payload)
        given = asked.model_dump(include={"distance_km", "section", "ohm", "angle_deg"})
        fault = Fault(type=asked.fault_type, **given)
        try:
            fault.check(self._system)
        except SimulationError as error:
            log.warning("a fault that was asked for is refused: %s", error)
        else:
            self.line.asked = fault
