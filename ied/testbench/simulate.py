"""`ied simulate`: COMTRADE records with their truth, or a live stream."""

import itertools
import math
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ied.analysis.known_faults import RECORDS
from ied.common.errors import InputError, writing
from ied.common.platforms import need_the_service
from ied.common.printing import show
from ied.settings.line import load_settings
from ied.settings.tables import write_table
from ied.testbench.asked import disturbances_of, flag_of
from ied.testbench.equipped import equipped
from ied.testbench.record_sets import (
    FIRST_RECORD_NS,
    prepare,
    record_names,
    truth_of,
    write_record,
)
from ied.testbench.simulated import line_toml, load_system
from ied.testbench.simulation import recorded, span_s
from ied.testbench.simulators import simulator_of
from ied.testbench.trials.schedule import FIRST_S, TAIL_S, schedule
from sim_sources.emt.disturbances import Disturbance
from sim_sources.emt.live import Applied
from sim_sources.emt.system import System


def run(options: Namespace) -> None:
    if not (options.output or options.broker or options.lab):
        raise InputError("give -o FOLDER for records, or --broker URL or --lab LINE.toml to stream")
    if options.lab and (options.output or options.broker or options.rate_hz):
        raise InputError("--lab takes its rate from the settings, and goes with no -o or --broker")
    _refuse_what_would_be_ignored(options)
    if options.broker:
        need_the_service("a stream from `ied simulate`")
    system = equipped(load_system(options.system, options.line), options)
    faults_rng, noise_rng = np.random.default_rng(options.seed).spawn(2)
    disturbances = disturbances_of(system, options, faults_rng)
    first = next(disturbances)
    first.check(system)
    disturbances = itertools.chain([first], disturbances)
    if options.lab:
        _stand_in(system, itertools.islice(disturbances, options.count), noise_rng, options)
    elif options.broker:
        _stream(system, itertools.islice(disturbances, options.count), noise_rng, options)
    else:
        count = 1 if options.count is None else options.count
        _write(system, list(itertools.islice(disturbances, count)), noise_rng, options)


def _refuse_what_would_be_ignored(options: Namespace) -> None:
    streams = options.lab or options.broker
    for keys, is_there, needed in (
        (("before_ms", "after_ms"), not streams, "records, and no stream"),
        (("seconds", "every_s"), streams, "--broker or --lab"),
        (("interface",), options.lab, "--lab"),
    ):
        if not is_there and (given := [key for key in keys if key in options.given]):
            raise InputError(f"{flag_of(given[0])}: needs {needed}")
    if options.count and options.seconds and math.isfinite(options.seconds):
        fitting = max(0, math.ceil((options.seconds - TAIL_S - FIRST_S) / options.every_s))
        if fitting < options.count:
            raise InputError(
                f"--count: only {fitting} of {options.count} faults fit in {options.seconds:g} s; "
                "give more --seconds, or leave that out"
            )


def _show(truth: dict[str, Any], as_json: bool) -> None:
    show(truth, "  ".join(f"{key}={v}" for key, v in truth.items() if v is not None), as_json)


def _write(
    system: System, disturbances: list[Disturbance], rng: np.random.Generator, options: Namespace
) -> None:
    simulator, folder = simulator_of(system), options.output
    before_s, after_s = options.before_ms / 1e3, span_s(system, disturbances, options.after_ms)
    for each in disturbances[:1]:
        simulator.step_for(each, after_s)
    simulator.steady()  # a plant that its grid cannot take is refused before a file is written
    sets = [record_names(system, n) for n in range(1, len(disturbances) + 1)]
    prepare(folder, line_toml(system), [name for files in sets for name in files], options.force)
    rows = []
    try:
        for n, (files, disturbance) in enumerate(zip(sets, disturbances, strict=True)):
            epoch_ns = FIRST_RECORD_NS + n * 60 * 10**9
            applied, blocks = recorded(system, disturbance, before_s, after_s, rng, epoch_ns)
            for end, (name, block) in enumerate(zip(files, blocks, strict=True)):
                write_record(folder / name, system, end, block, applied.time_ns, system.channels)
            truth = truth_of(system, applied)
            rows.append(dict(zip(RECORDS, files, strict=False)) | truth)
            _show(rows[-1], options.json)
    finally:
        # A run that is cut short still leaves the truth of the records that it wrote.
        if rows:
            with writing(folder):
                write_table(folder / "check.csv", rows)


def _stand_in(
    system: System,
    disturbances: Iterator[Disturbance],
    rng: np.random.Generator,
    options: Namespace,
) -> None:
    from ied.lab import event_loop
    from ied.lab.stand_in import StandIn

    def report(applied: Applied, came_back: dict[str, Any]) -> None:
        _show(truth_of(system, applied) | came_back, options.json)

    stand_in = StandIn(system, load_settings(options.lab), options.interface, report)
    seconds = options.seconds or math.inf
    planned = schedule(disturbances, options.every_s, seconds)
    count = None if options.seconds else options.count or None
    event_loop.run(stand_in.run(planned, rng, seconds, count))


def _stream(
    system: System,
    disturbances: Iterator[Disturbance],
    rng: np.random.Generator,
    options: Namespace,
) -> None:
    from ied.service.supervisor import serve
    from ied.testbench.trials.source import Source
    from ied.wire.mqtt.address import Address

    address, seconds = Address.parse(options.broker), options.seconds or math.inf
    if options.output:
        prepare(options.output, line_toml(system), [], options.force)

    async def job(address: Address) -> None:
        source = Source(system, address, schedule(disturbances, options.every_s, seconds), rng)
        source.line.on_applied = lambda applied: _show(truth_of(system, applied), options.json)
        async with source.feeder.listening():
            await source.play(seconds)
            source.feeder.check_all_sent()

    serve(job, address)
