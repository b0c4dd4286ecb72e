"""The known faults that a model learns from: simulated, or read from records."""

import itertools
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ied.analysis.known_faults import read_known
from ied.analysis.recordings import Recording, detect
from ied.common.errors import InputError
from ied.common.workers import progress, spread
from ied.settings.line import LineSettings
from ied.testbench.simulated import line_settings, phasor_record_s
from ied.testbench.simulators import simulator_of
from locator import Report
from locator.fitting.training import Case
from locator.measured.end import Floats, fault_among
from locator.neural import GROUP_OF, inputs_of
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

# The published grid: places in % of the line, and resistances as shares of the largest.
GRID = [
    *itertools.product(range(0, 101, 10), (0, 0.5, 1)),
    *itertools.product([*range(5, 96, 10), 50], (0.25, 0.75)),
]
PUBLISHED_OHM = 20.0
# A load flow is up to this many times the system's own, either way. Each bus's angle and voltage
# then move by up to these.
MOST_FLOW, BUS_DEG, BUS_SHARE = 1.2, 3.0, 0.02
NO_PHASORS = "both ends must see the fault, with two cycles before it and over three after"


def grid_faults(system: System, most_ohm: float = PUBLISHED_OHM) -> list[Fault]:
    return [
        Fault(
            type=fault_type,
            distance_km=system.length_km * percent / 100,
            ohm=most_ohm * share,
            angle_deg=angle_deg,
            angle_of="A",
        )
        for fault_type, (percent, share), angle_deg in itertools.product(GROUP_OF, GRID, (0, 90))
    ]


def scattered_faults(
    system: System, count: int, rng: np.random.Generator, most_ohm: float = PUBLISHED_OHM
) -> list[Fault]:
    """Each type in turn, at any place, resistance and angle."""
    return [
        Fault(
            type=fault_type,
            distance_km=round(rng.uniform(0, system.length_km), 3),
            ohm=round(rng.uniform(0, most_ohm), 2),
            angle_deg=round(rng.uniform(0, 360), 1),
            angle_of="A",
        )
        for fault_type in itertools.islice(itertools.cycle(GROUP_OF), count)
    ]


def with_another_load_flow(system: System, rng: np.random.Generator) -> System:
    """The system's own flow is scaled or reversed, and each bus moves a little by itself."""
    document, scale = system.model_dump(), rng.uniform(-MOST_FLOW, MOST_FLOW)
    for bus in document["terminals"] + document["buses"]:
        turn_deg, gain = rng.uniform(-BUS_DEG, BUS_DEG), 1 + rng.uniform(-BUS_SHARE, BUS_SHARE)
        for source in filter(None, (each["source"] for each in (bus, *bus["neighbours"]))):
            source["angle_deg"] = scale * source["angle_deg"] + turn_deg
            source["per_unit"] = min(gain * source["per_unit"], 2.0)
        for unit in filter(None, (bus["inverter"], bus["transformer"])):
            unit["loading"] = min(rng.uniform(0, MOST_FLOW) * unit["loading"], 1.0)
    return System.model_validate(document)


def simulated_cases(
    system: System,
    faults: Sequence[Fault],
    seed: Sequence[int],
    jobs: int | None,
    one_load_flow: bool,
) -> list[Case]:
    tasks = [(system, fault, [*seed, n], one_load_flow) for n, fault in enumerate(faults)]
    found = spread(_simulate, tasks, jobs, f"simulating {system.name}")
    cases = [
        Case(inputs, fault.type, fault.distance_km)
        for fault, inputs in zip(faults, found, strict=True)
        if inputs is not None
    ]
    if len(cases) < len(faults):
        log.warning(
            "%s: %d faults were left out: %s", system.name, len(faults) - len(cases), NO_PHASORS
        )
    return cases


def recorded_cases(settings: LineSettings, table: Path) -> list[Case]:
    known, cases, problems = read_known(settings, table, ["fault_type"]), [], []
    with progress("reading", len(known), "fault") as bar:
        for fault in known:
            bar.update()
            fault_type = fault.row.cells["fault_type"].upper()
            if fault.distance_km is None:
                log.warning("%s: is external, and was left out", fault.row.place)
            elif fault_type not in GROUP_OF:
                allowed, given = " ".join(GROUP_OF), fault.row.cells["fault_type"]
                cause = f"fault_type must be one of {allowed}; got {given!r:.30}"
                problems.append(f"{fault.row.place}: {cause}")
            elif (inputs := _inputs(settings, fault.recordings(settings))) is None:
                problems.append(f"{fault.row.place}: has no phasors: {NO_PHASORS}")
            else:
                cases.append(Case(inputs, fault_type, fault.distance_km))
    if problems:
        raise InputError("\n".join(problems))
    return cases


def _simulate(task: tuple[System, Fault, list[int], bool]) -> Floats | None:
    system, fault, seed, one_load_flow = task
    rng, lines = np.random.default_rng(seed), simulator_of(system).lines
    settings, (before_s, after_s) = line_settings(system), phasor_record_s(system)
    system = system if one_load_flow else with_another_load_flow(system, rng)
    waves = Simulator(system, lines).run(fault, after_s, oversampling=3)
    blocks = record(system, waves, before_s, rng)
    return _inputs(settings, list(map(Recording, settings.terminals, blocks)))


def _inputs(settings: LineSettings, recordings: Sequence[Recording]) -> Floats | None:
    reports = ([r for r in detect(settings, each) if isinstance(r, Report)] for each in recordings)
    fullest = ({report.time_ns: report.measurement for report in own} for own in reports)
    return inputs_of([fault_among(list(own.values())) for own in fullest])
