"""`ied station`: the store and the web page, for any number of lines."""

import asyncio
import os
import socket
from collections.abc import Iterator, Sequence

from ied.service.metrics import Metrics, Sample
from ied.settings.line import LineSettings
from ied.settings.store_limits import Place
from ied.station.desk import Desk
from ied.station.store.archive import Archive
from ied.station.web.server import serving
from ied.wire.mqtt.address import Address

NICENESS = 10


async def run_station(
    lines: Sequence[LineSettings], address: Address, store: Place, listener: socket.socket
) -> None:
    """Until it is cancelled."""
    archive = Archive(store)
    desks = [Desk(settings, address, archive) for settings in lines]

    def recovered() -> None:
        for desk in desks:
            desk.receipts.renew()

    def counters() -> Iterator[Sample]:
        yield "store_failures", {}, archive.failures
        for desk in desks:
            yield from desk.labelled(desk.counters())

    def gauges() -> Iterator[Sample]:
        yield "store_alarm", {}, archive.alarm is not None
        yield "stored_events", {}, archive.events
        yield "stored_record_bytes", {}, archive.record_bytes
        for desk in desks:
            yield from desk.labelled(desk.gauges())

    archive.on_recovered = recovered
    async with serving(desks, archive, Metrics({}, counters, gauges), listener):
        os.nice(NICENESS)  # a page or a write must never hold up a detector
        async with asyncio.TaskGroup() as group:
            for job in (archive.run(), *(desk.work() for desk in desks)):
                group.create_task(job)
