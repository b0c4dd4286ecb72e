"""The demo's simulated source beside two bare publishers, which have their blocks ready-made."""

import asyncio
import itertools
import socket
import statistics
import time
from collections.abc import Callable, Iterator
from typing import cast

import aiomqtt
import numpy as np
import paho.mqtt.client as paho
import uvloop
from paho.mqtt.enums import CallbackAPIVersion

from ied.service.broker import BROKERS, private_broker
from ied.testbench.bench.figure import Benchmark
from ied.testbench.bench.load import Loop, system_named
from ied.testbench.trials.demo import FAULT_EVERY_S
from ied.testbench.trials.schedule import schedule
from ied.testbench.trials.source import BLOCK_S, Source
from ied.wire import topics
from ied.wire.block_codec import encode_block
from ied.wire.mqtt.address import Address
from sim_sources.emt.live import random_faults
from sim_sources.emt.system import System

RUNS, RUN_S = 3, 10.0
NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

_Messages = list[tuple[str, bytearray]]


def figures(quick: bool) -> Iterator[Benchmark]:
    system, seconds = system_named("ours"), 1.0 if quick else RUN_S
    blocks = Loop(system, faults=1).blocks  # which also loads the kernels
    messages = [(topics.samples("bare", name), encode_block(block, 0)) for name, block in blocks]
    cores: list[list[float]] = [[], [], []]
    with private_broker(list(BROKERS)) as (address, _):
        jobs: list[Callable[[], None]] = [
            lambda: uvloop.run(_ours(system, address, seconds)),
            lambda: uvloop.run(_by_aiomqtt(messages, address, seconds)),
            lambda: _by_paho(messages, address, seconds),
        ]
        for _ in range(1 if quick else RUNS):
            for own, job in zip(cores, jobs, strict=True):
                before_s = time.process_time()
                job()
                own.append((time.process_time() - before_s) / seconds)
    our_cores, aiomqtt_cores, paho_cores = map(statistics.median, cores)
    yield Benchmark("source_cpu_vs_bare", our_cores, aiomqtt_cores, "cores")
    yield Benchmark("source_cpu_vs_paho", our_cores, paho_cores, "cores")


async def _ours(system: System, address: Address, seconds: float) -> None:
    fault_rng, noise_rng = np.random.default_rng(0).spawn(2)
    faults = schedule(random_faults(system, fault_rng), FAULT_EVERY_S, seconds)
    source = Source(system, address, faults, noise_rng)
    async with source.feeder.listening():
        await source.play(seconds)


async def _by_aiomqtt(messages: _Messages, address: Address, seconds: float) -> None:
    """Two terminals' blocks in each millisecond, with the library of the other baselines."""
    options, stream = [NO_DELAY], itertools.cycle(messages)
    async with aiomqtt.Client(address.host, address.port, socket_options=options) as client:
        start_s = time.monotonic()
        for n in range(round(seconds / BLOCK_S)):
            if (early_s := start_s + n * BLOCK_S - time.monotonic()) > 0:
                await asyncio.sleep(max(early_s, 0.001))
            for topic, payload in itertools.islice(stream, 2):
                await client.publish(topic, payload)


def _by_paho(messages: _Messages, address: Address, seconds: float) -> None:
    """Send the same blocks with no event loop, as examples/publisher.py does."""
    client, stream = paho.Client(CallbackAPIVersion.VERSION2), itertools.cycle(messages)
    client.connect(address.host, address.port)
    cast(socket.socket, client.socket()).setsockopt(*NO_DELAY)
    start_s = time.monotonic()
    for n in range(round(seconds / BLOCK_S)):
        time.sleep(max(0.0, start_s + n * BLOCK_S - time.monotonic()))
        for topic, payload in itertools.islice(stream, 2):
            client.publish(topic, payload)
        client.loop(timeout=0)
    client.disconnect()
