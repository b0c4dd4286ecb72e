"""`ied simulate`: COMTRADE records with their truth, or a live stream."""

import itertools
import math
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ied.analysis.known_faults import RECORDS
from ied.common.errors import InputError, writing
from ied.common.printing import show
from ied.common.times import iso_time
from ied.settings.line import load_settings
from ied.settings.tables import write_table
from ied.testbench.simulated import line_settings, line_toml, load_system, phasor_record_s
from ied.testbench.trials.schedule import schedule
from sim_sources.emt.disturbances import Disturbance, Energisation, Fault, Load
from sim_sources.emt.live import Applied, moved_behind, random_faults
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from sim_sources.records.comtrade_write import write_comtrade

# Records are a minute apart from this instant, so that a seed gives the same files every time.
FIRST_RECORD_NS = 1_767_225_600 * 10**9


def run(options: Namespace) -> None:
    if not (options.output or options.broker or options.lab):
        raise InputError("give -o FOLDER for records, or --broker URL or --lab LINE.toml to stream")
    if options.lab and (options.output or options.broker or options.rate_hz):
        raise InputError("--lab takes its rate from the settings, and goes with no -o or --broker")
    given = {key: getattr(options, key) for key in ("rate_hz", "snr_db")}
    system = load_system(options.system, options.line)
    system = system.with_recorder(**{key: v for key, v in given.items() if v is not None})
    faults_rng, noise_rng = np.random.default_rng(options.seed).spawn(2)
    disturbances = _disturbances(system, options, faults_rng)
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


def _disturbances(
    system: System, options: Namespace, rng: np.random.Generator
) -> Iterator[Disturbance]:
    """What the options leave open is drawn at random."""
    keys = ("distance_km", "section", "ohm", "angle_deg", "behind")
    given = {key: getattr(options, key) for key in keys}
    given = {key: v for key, v in (given | {"type": options.fault}).items() if v is not None}
    if options.energise or options.load:
        if given.keys() - {"angle_deg"} or options.broker or options.lab:
            flag = "--energise" if options.energise else "--load"
            raise InputError(
                f"{flag} takes only --angle-deg of a fault's options, and writes files"
            )
        load = Load(terminal=options.load, mw=options.mw, mvar=options.mvar, **given)
        closing = Energisation(terminal=options.energise, **given)
        yield from itertools.repeat(load if options.load else closing)
    if system.teed and "distance_km" in given and not (options.section or options.behind):
        raise InputError(f"--distance-km: needs --section, one of {list(system.legs())}")
    leg = system.legs().get(options.section) if system.teed else None
    for fault in random_faults(system, rng):
        if leg:
            fault = replace(fault, distance_km=round(rng.uniform(leg.near_km, leg.far_km), 3))
        fault = moved_behind(system, fault, options.behind) if options.behind else fault
        yield replace(fault, **given)


def _truth(system: System, applied: Applied) -> dict[str, Any]:
    event = applied.disturbance
    fault = event if isinstance(event, Fault) else None
    inside = fault and fault.behind is None
    return {
        "distance_km": fault.distance_km if fault and inside else "external" if fault else "none",
        **({"section": fault and fault.section} if system.teed else {}),
        "fault_type": fault and fault.type,
        "fault_ohm": fault and fault.ohm,
        "inception_deg": event.angle_deg,
        "snr_db": system.recorder.snr_db,
        "time": iso_time(applied.time_ns),
    }


def _show(truth: dict[str, Any], as_json: bool) -> None:
    show(truth, "  ".join(f"{key}={v}" for key, v in truth.items() if v is not None), as_json)


def _prepare(folder: Path, system: System, names: list[str], force: bool) -> None:
    """Write the line's settings, unless something would be lost."""
    settings, path = line_toml(system), folder / "line.toml"
    with writing(folder):
        if not (path.is_file() and path.read_bytes() == settings.encode()):
            names = [path.name, *names]
        if not force and (taken := [name for name in names if (folder / name).exists()]):
            raise InputError(f"{folder / taken[0]}: exists; give another folder, or --force")
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(settings.encode())


def _write(
    system: System, disturbances: list[Disturbance], rng: np.random.Generator, options: Namespace
) -> None:
    simulator, folder = Simulator(system), options.output
    usual_s = max(0.01, 1.5 * line_settings(system).echo_window_s())
    usual_s = max(usual_s, min(phasor_record_s(system)[1], simulator.longest_s()))
    after_s = options.after_ms / 1e3 if options.after_ms else usual_s
    after_s = max(after_s, 2 / system.recorder.rate_hz)
    simulator.step_s(after_s)
    # The files are named for the terminals' order, whatever the terminals are called.
    ends = "ABCDEF"[: len(system.terminals)]
    sets = [[f"{n:02}_{end}.cfg" for end in ends] for n in range(1, len(disturbances) + 1)]
    names = [name[:-3] + kind for files in sets for name in files for kind in ("cfg", "dat")]
    _prepare(folder, system, ["check.csv", *names] if names else [], options.force)
    channels = [(name, "V" if name.startswith("V") else "A") for name in system.channels]
    rows = []
    try:
        for n, (files, disturbance) in enumerate(zip(sets, disturbances, strict=True)):
            waves = simulator.run(disturbance, after_s, not_before_s=rng.uniform(1, 2))
            epoch_ns = FIRST_RECORD_NS + n * 60 * 10**9
            blocks = record(system, waves, options.before_ms / 1e3, rng, epoch_ns)
            for name, block, terminal in zip(files, blocks, system.terminals, strict=True):
                with writing(folder / name):
                    write_comtrade(
                        folder / name, block, terminal.name, channels, system.frequency_hz
                    )
            truth = _truth(system, Applied(disturbance, epoch_ns + round(waves.start_s * 1e9)))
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
    import uvloop

    from ied.lab.stand_in import StandIn

    def report(applied: Applied, came_back: dict[str, Any]) -> None:
        _show(_truth(system, applied) | came_back, options.json)

    stand_in = StandIn(system, load_settings(options.lab), options.interface, report)
    seconds = options.seconds or math.inf
    uvloop.run(stand_in.run(schedule(disturbances, options.every_s, seconds), rng, seconds))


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
        _prepare(options.output, system, [], options.force)

    async def job(address: Address) -> None:
        source = Source(system, address, schedule(disturbances, options.every_s, seconds), rng)
        source.line.on_applied = lambda applied: _show(_truth(system, applied), options.json)
        async with source.feeder.listening():
            await source.play(seconds)
            source.feeder.check_all_sent()

    serve(job, address)
