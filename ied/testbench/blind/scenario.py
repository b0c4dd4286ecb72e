"""One scenario: its truth, and the settings that its user would write."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ied.testbench.blind.disturbances import draw_breakers, draw_disturbance, groups_of
from ied.testbench.blind.draws import Draws
from ied.testbench.blind.lines import Table, draw_line
from ied.testbench.blind.recording import End, draw_recorders, draw_spans
from ied.testbench.blind.user import draw_settings
from sim_sources.emt.disturbances import Disturbance, Fault, SimulationError, Swing
from sim_sources.emt.line_types import LIGHT_KM_PER_S
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.switching import last_change_s
from sim_sources.emt.system import System

# A recorder's memory holds this many samples after the trigger, so a fast one has short records.
MOST_SAMPLES = 50_000
# It goes on for this long after the last change, or for the second time if a breaker has failed.
AFTER_S, AFTER_FAILURE_S = 0.075, 0.2
LONGEST_STEP_US = 10.0
# Below this share of its level, a varistor carries less than an ampere.
IDLE = 0.72


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    seed: int
    number: int
    system: System
    disturbance: Disturbance | None
    settings: dict[str, Any]
    """All that the locator is told."""
    ends: tuple[End, ...]
    stop_s: float
    """When the records end, from the start of the disturbance."""
    groups: tuple[str, ...] = ()


def draw(seed: int, number: int) -> Scenario:
    draws = Draws(np.random.default_rng([seed, number, 0]))
    table, faults_ka, line_groups = _line_in_service(draws)
    ends, recorder_groups = draw_recorders(draws, table, faults_ka)
    system = System.model_validate(table)
    # No one sets a recorder to stop before the first echoes can have come.
    longest_s = max(MOST_SAMPLES / system.recorder.rate_hz, 4 * system.length_km / LIGHT_KM_PER_S)
    disturbance, kind = draw_disturbance(draws, system, longest_s)
    if system.kind == "ac":
        draw_breakers(draws, table["terminals"], disturbance)
        system = System.model_validate(table)
    own_groups = groups_of(system, disturbance)
    trigger_s = _trigger_s(draws, disturbance)
    stop_s = AFTER_FAILURE_S if "breaker failure" in own_groups else AFTER_S
    stop_s += last_change_s(system, disturbance) if disturbance else 0.0
    stop_s = min(stop_s, trigger_s + longest_s)
    ends, span_groups = draw_spans(draws, ends, trigger_s, stop_s)
    settings, user = draw_settings(draws, system, ends)
    return Scenario(
        seed=seed,
        number=number,
        system=system,
        disturbance=disturbance,
        settings=settings,
        ends=tuple(ends),
        stop_s=stop_s,
        groups=(*line_groups, *recorder_groups, *span_groups, user, kind, *own_groups),
    )


def _line_in_service(draws: Draws) -> tuple[Table, list[float], list[str]]:
    """A line that cannot take its plant's power is not built, and another is drawn."""
    while True:
        table, faults_ka, groups = draw_line(draws)
        table["longest_step_us"] = LONGEST_STEP_US
        system = System.model_validate(table)
        with contextlib.suppress(SimulationError):
            phasors = Simulator(system).steady().phasors
            for terminal in (each for each in table["terminals"] if each.get("varistor_kv")):
                # A varistor that the load made conduct would clamp at the start, and send a wave.
                load_kv = np.abs(phasors[-len(system.phases) :]).sum(axis=1).max() / 1e3
                terminal["varistor_kv"] = max(terminal["varistor_kv"], float(load_kv / IDLE))
            return table, faults_ka, groups


def _trigger_s(draws: Draws, disturbance: Disturbance | None) -> float:
    """A swing or a tree begins too gently to trigger a recorder at once."""
    if isinstance(disturbance, Swing):
        return draws.even(0, 0.4) * disturbance.lasts_s
    if not isinstance(disturbance, Fault):
        return 0.0
    leak = disturbance.leak
    unseen = draws.even(0, 1) if leak and not leak.ohm else 0.0
    return disturbance.lead_s - (1 - unseen) * (leak.lasts_s if leak else 0.0)
