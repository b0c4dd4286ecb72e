"""Simulates disturbances on one system."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt import instruments
from sim_sources.emt.disturbances import Disturbance, SimulationError, Swing
from sim_sources.emt.layout import lay_out
from sim_sources.emt.modal import ModalLine
from sim_sources.emt.steady import Steady, driven_by, solve_steady
from sim_sources.emt.switching import script_of
from sim_sources.emt.system import System
from sim_sources.emt.transient import solve_transient

# Steps in a sample, so that the recorder's filter and not the solver shapes a front.
OVERSAMPLING = 8
# About a gigabyte of waveforms.
MOST_STEPS = 10_000_000
# A swing alone sends no front, so this step serves at any rate.
SWING_STEP_S = 20e-6


@dataclass(frozen=True, slots=True)
class Waves:
    """Each terminal's voltages and currents, a row each, and then the varistors' voltages."""

    steady: Steady
    start_s: float
    """When the disturbance begins, in the time of `steady`."""
    step_s: float
    change: NDArray[np.float32]
    """What it adds. Column n is at start_s + (n + ½)·step_s."""
    lead_s: float = 0.0
    """How long a leak or a swing lasts before the fault itself."""
    saturation: float = 0.0
    """The most that a CT's core took, as a share of the largest change in its current."""

    @property
    def fault_s(self) -> float:
        return self.start_s + self.lead_s


class Simulator:
    def __init__(self, system: System, lines: dict[str, ModalLine] | None = None) -> None:
        """`lines` of another simulator with the same line types save fitting them again."""
        self.system = system
        self.lines = lines or {
            name: ModalLine.of(line_type, len(system.phases), system.frequency_hz)
            for name, line_type in system.types.items()
        }

    def steady(self) -> Steady:
        """The meters of the healthy line in service."""
        network = lay_out(self.system, self.lines).network
        meters = solve_steady(self.system, network).through(network.meters(network.before()))
        return instruments.steady_output(self.system, meters)

    def longest_s(self, oversampling: int = OVERSAMPLING) -> float:
        """How much can follow a disturbance."""
        return MOST_STEPS * self.step_s(0.0, oversampling)

    def step_s(self, duration_s: float, oversampling: int | None = OVERSAMPLING) -> float:
        """With no `oversampling` it is the system's longest step, whatever the recorder's rate."""
        step_s = 1e-6 * self.system.longest_step_us
        if oversampling:
            step_s = min(step_s, 1 / (oversampling * self.system.recorder.rate_hz))
        _check_length(duration_s, step_s)
        return step_s

    def step_for(
        self, disturbance: Disturbance, duration_s: float, oversampling: int | None = OVERSAMPLING
    ) -> float:
        if isinstance(disturbance, Swing):
            _check_length(duration_s, min(SWING_STEP_S, 1 / self.system.recorder.rate_hz))
            return SWING_STEP_S
        return self.step_s(duration_s, oversampling)

    def run(
        self,
        disturbance: Disturbance,
        duration_s: float,
        *,
        not_before_s: float = 0.0,
        oversampling: int | None = OVERSAMPLING,
    ) -> Waves:
        """It comes when the voltage next has its angle, and a leak or swing begins earlier."""
        disturbance.check(self.system)
        step_s = self.step_for(disturbance, duration_s, oversampling)
        script = script_of(self.system, self.lines, disturbance)
        network, lead_s = script.network, round(script.lead_s / step_s) * step_s
        nodes = solve_steady(self.system, network)
        start_s = not_before_s
        if omega := nodes.omegas[0]:
            phasors = nodes.phasors[:, 0]
            if swing := script.swing:
                turn = np.exp(1j * swing.turned_rad(np.array(lead_s))) - 1
                phasors = phasors + turn * driven_by(self.system, network, swing.sources, omega)
            sine_rad = np.angle(script.angle_of @ phasors) + math.pi / 2
            wait_rad = math.radians(disturbance.angle_deg) - sine_rad - omega * (start_s + lead_s)
            start_s += float(wait_rad % (2 * math.pi) / omega)
        steps = math.ceil(duration_s / step_s) + 2
        change = solve_transient(self.system, script, nodes, start_s, step_s, steps)
        steady = nodes.through(network.meters(network.before()))
        saturation = instruments.distort(self.system, steady, start_s, step_s, change)
        steady = instruments.steady_output(self.system, steady)
        return Waves(steady, start_s, step_s, change, lead_s, saturation)


def _check_length(duration_s: float, step_s: float) -> None:
    if duration_s > MOST_STEPS * step_s:
        raise SimulationError(
            f"at this rate at most {1e3 * MOST_STEPS * step_s:.0f} ms can follow a "
            f"disturbance; got {1e3 * duration_s:g} ms"
        )
