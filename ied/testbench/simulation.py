"""Simulates one disturbance, and gives each terminal's record of it."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.testbench.asked import disturbances_of
from ied.testbench.equipped import equipped
from ied.testbench.options import checked, name_of, namespace_of, without_flags
from ied.testbench.record_sets import FIRST_RECORD_NS, truth_of
from ied.testbench.simulated import line_settings, load_system, phasor_record_s
from ied.testbench.simulators import simulator_of
from sim_sources import Channel, Record
from sim_sources.block import Block
from sim_sources.emt.disturbances import Disturbance, Fault, SimulationError
from sim_sources.emt.live import Applied
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import OVERSAMPLING
from sim_sources.emt.switching import last_change_s
from sim_sources.emt.system import System


@dataclass(frozen=True, slots=True)
class Simulation:
    settings: LineSettings = field(repr=False)
    """Those of an IED on the simulated line, with the protection's."""
    records: tuple[Record, ...] = field(repr=False)
    """One for each terminal."""
    truth: dict[str, Any]
    """The columns of `check.csv`."""
    time_ns: int
    """When the fault began."""


def simulate(
    system: str | os.PathLike[str],
    *,
    fault_type: str | None = None,
    distance_km: float | None = None,
    ohm: float | None = None,
    seed: int = 0,
    **options: float | str | tuple[float, float] | None,
) -> Simulation:
    """Simulate a built-in system or a system file, with the options of `ied simulate`.

    What is left out gives a solid fault from the first phase to earth, in the middle of the line
    and at the voltage's peak. `seed` draws the noise.
    """
    values = {}
    given = {"fault_type": fault_type, "distance_km": distance_km, "ohm": ohm, **options}
    for key, value in given.items():
        try:
            values[name_of(key)] = checked(name_of(key), value)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from error
    asked = namespace_of(values)
    asked.system = os.fspath(system)
    with worded_for_keys():
        own = equipped(load_system(asked.system, asked.line), asked)
        disturbance = next(disturbances_of(own, asked, None))
        after_s, rng = span_s(own, [disturbance], asked.after_ms), np.random.default_rng(seed)
        applied, blocks = recorded(own, disturbance, asked.before_ms / 1e3, after_s, rng)
    records = tuple(_record(own, t.name, b) for t, b in zip(own.terminals, blocks, strict=True))
    return Simulation(line_settings(own, True), records, truth_of(own, applied), applied.time_ns)


@contextlib.contextmanager
def worded_for_keys() -> Iterator[None]:
    try:
        yield
    except (InputError, SimulationError) as error:
        raise InputError(without_flags(str(error))) from error


def span_s(system: System, disturbances: Sequence[Disturbance], after_ms: float | None) -> float:
    """How long the records last from the start of these disturbances."""
    lead_s = max((each.lead_s for each in disturbances if isinstance(each, Fault)), default=0.0)
    if after_ms:
        return max(lead_s + after_ms / 1e3, 2 / system.recorder.rate_hz)
    usual_s = max(0.01, 1.5 * line_settings(system).echo_window_s())
    usual_s = max(usual_s, min(phasor_record_s(system)[1], simulator_of(system).longest_s()))
    return usual_s + max((last_change_s(system, each) for each in disturbances), default=0.0)


def recorded(
    system: System,
    disturbance: Disturbance,
    before_s: float,
    after_s: float,
    rng: np.random.Generator,
    epoch_ns: int = FIRST_RECORD_NS,
    oversampling: int = OVERSAMPLING,
) -> tuple[Applied, list[Block]]:
    simulator, at_s = simulator_of(system), rng.uniform(1, 2)
    waves = simulator.run(disturbance, after_s, not_before_s=at_s, oversampling=oversampling)
    blocks = record(system, waves, before_s, rng, epoch_ns)
    return Applied(disturbance, epoch_ns + round(waves.fault_s * 1e9)), blocks


def _record(system: System, terminal: str, block: Block) -> Record:
    rows = zip(system.channels, block.values().astype(float), block.steps.tolist(), strict=True)
    return Record(
        source=f"the simulated record of {terminal}",
        station=terminal,
        start_ns=block.time_ns,
        clock_quality=block.clock_quality,
        rate_hz=block.rate_hz,
        times_s=np.arange(block.samples.shape[1]) / block.rate_hz,
        channels=tuple(
            Channel(name=name, unit="V" if name[0] == "V" else "A", values=values, step=step)
            for name, values, step in rows
        ),
        frequency_hz=system.frequency_hz,
        simulated=True,
    )
