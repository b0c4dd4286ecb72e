"""One scenario: its truth, the settings that its user would write, and its records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ied.analysis.recordings import Recording
from ied.settings.line import LineSettings
from ied.testbench.blind.dice import Dice
from ied.testbench.blind.happenings import draw_happening
from ied.testbench.blind.lines import Table, draw_line
from ied.testbench.blind.recording import draw_recorders
from ied.testbench.record_sets import FIRST_RECORD_NS
from ied.testbench.simulated import impedance_table, settings_document
from locator.velocity import LIGHT_KM_PER_S
from sim_sources.block import Block
from sim_sources.emt.disturbances import Disturbance
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator, Waves
from sim_sources.emt.switching import last_change_s
from sim_sources.emt.system import System

# How far a user's data may be off.
SPEED_ERROR, LENGTH_ERROR, Z1_ERROR, Z0_ERROR = 0.015, 0.005, 0.05, 0.3
# A recorder's memory holds this many samples after the trigger, so a fast one has short records.
MOST_SAMPLES = 50_000
BEFORE_S, AFTER_S = 0.075, 0.075
# The solver takes at least this many steps in a sample, and none that is longer than the other.
OVERSAMPLING, LONGEST_STEP_US = 3, 10.0
# Below this share of its level, a varistor carries less than an ampere.
IDLE = 0.72


@dataclass(frozen=True, slots=True)
class Scenario:
    seed: int
    number: int
    system: System
    happening: Disturbance | None
    settings: dict[str, Any]
    """All that the locator is told."""
    missing: str | None
    """The terminal that has no record."""
    after_s: float
    groups: tuple[str, ...]

    def records(self) -> tuple[list[Block], int]:
        """One for each terminal, and the true time of the happening."""
        simulator, rng = Simulator(self.system), np.random.default_rng([self.seed, self.number, 1])
        if self.happening:
            waves = simulator.run(self.happening, self.after_s, oversampling=OVERSAMPLING)
        else:
            rows = len(self.system.channels) * len(self.system.terminals)
            waves = Waves(simulator.steady(), 0.0, self.after_s, np.zeros((rows, 2), np.float32))
        blocks = record(self.system, waves, BEFORE_S, rng, FIRST_RECORD_NS)
        return blocks, FIRST_RECORD_NS + round(waves.fault_s * 1e9)


def draw(seed: int, number: int) -> Scenario:
    dice = Dice(np.random.default_rng([seed, number, 0]))
    table, groups = draw_line(dice)
    recorders = draw_recorders(dice, table)
    system = _with_idle_varistors(table | {"longest_step_us": LONGEST_STEP_US})
    # No one sets a recorder to stop before the first echoes can have come.
    longest_s = max(MOST_SAMPLES / system.recorder.rate_hz, 4 * system.length_km / LIGHT_KM_PER_S)
    happening, own = draw_happening(dice, system, longest_s)
    after_s = AFTER_S + (last_change_s(system, happening) if happening else 0.0)
    settings = _as_a_user_has_them(dice, system, recorders.channels)
    every = (*groups, *recorders.groups, *own)
    return Scenario(
        seed, number, system, happening, settings, recorders.missing, min(after_s, longest_s), every
    )


def _with_idle_varistors(table: Table) -> System:
    """A varistor that the load made conduct would clamp at the start, and send a false wave."""
    system = System.model_validate(table)
    for terminal in (each for each in table["terminals"] if each.get("varistor_kv")):
        across = Simulator(system).steady().phasors[-len(system.phases) :]
        if (load_kv := np.abs(across).sum(axis=1).max() / 1e3) > IDLE * terminal["varistor_kv"]:
            terminal["varistor_kv"] = float(load_kv / IDLE)
            system = System.model_validate(table)
    return system


def _as_a_user_has_them(dice: Dice, system: System, channels: str) -> dict[str, Any]:
    """The line's data with errors in it. Its user knows that the line has its own protection."""
    document = settings_document(system)
    document["locator"] = {"in_service": True}
    document["velocity"] = {"km_per_s": _speed(dice, document["velocity"]["km_per_s"])}
    length_km = dice.off_by(document.pop("length_km"), LENGTH_ERROR)
    for section in document.get("sections", ()):
        section["length_km"] = dice.off_by(section["length_km"], LENGTH_ERROR)
        if "km_per_s" in section:
            section["km_per_s"] = _speed(dice, section["km_per_s"])
    if "sections" not in document:
        document["length_km"] = length_km
    if system.frequency_hz:
        overhead = next(section.type for section in system.sections if section.type != "cable")
        document["impedance"] = _impedance(dice, system, overhead)
        for section, own in zip(document.get("sections", ()), system.sections, strict=False):
            if own.type == "cable":
                section["impedance"] = _impedance(dice, system, own.type)
    for terminal, bus in zip(document["terminals"], system.terminals, strict=True):
        terminal["voltages_on"] = bus.sensors.voltages_on
        if channels != "both":
            del terminal["currents" if channels == "voltages" else "voltages"]
    return document


def _impedance(dice: Dice, system: System, line_type: str) -> dict[str, Any]:
    """The four series values, which every relay's settings have."""
    errors = {"1": dice.off_by(1.0, Z1_ERROR), "0": dice.off_by(1.0, Z0_ERROR)}
    return {
        key: round(value * errors[key[1]], 6) if key[0] in "rx" else value
        for key, value in impedance_table(system, line_type).items()
        if key[0] != "b"
    }


def _speed(dice: Dice, km_per_s: float) -> float:
    """No one writes a speed above that of light."""
    return min(dice.off_by(km_per_s, SPEED_ERROR), LIGHT_KM_PER_S)


def channels_of(system: System, block: Block, names: list[str]) -> Block:
    rows = [system.channels.index(name) for name in names]
    return replace(block, samples=block.samples[rows], steps=block.steps[rows])


def recordings_of(
    scenario: Scenario, settings: LineSettings, blocks: Sequence[Block]
) -> list[Recording]:
    """What its user has of the records."""
    return [
        Recording(terminal, channels_of(scenario.system, block, terminal.channels))
        for terminal, block in zip(settings.terminals, blocks, strict=True)
        if terminal.name != scenario.missing
    ]
