"""The samples of one case. A simulated fault is worked out again as the relay's orders come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ied.analysis.recordings import Recording
from ied.lab.stand_in import LOOP_OVERSAMPLING, LOOP_STEP_US, rows_of
from ied.settings.line import LineSettings
from ied.testbench.plans.cases import Simulated
from ied.testbench.simulation import recorded, span_s
from ied.testbench.simulators import simulator_of
from sim_sources.block import Block
from sim_sources.emt.disturbances import Disturbance, Fault, Order
from sim_sources.emt.simulator import OVERSAMPLING

# A later solution takes over within this long, so that the change sends no front.
HANDOVER_S = 0.005


@dataclass(slots=True)
class Shot:
    """Its times count from the fault's start."""

    line: LineSettings
    blocks: dict[str, Block]
    """Each terminal's samples, as floats and in the rows of its settings."""
    starts_s: dict[str, float]
    quiet_until_s: float = 0.0
    """Nothing has happened on the line before this."""

    @property
    def end_s(self) -> float:
        return min(self.starts_s[n] + len(b.samples[0]) / b.rate_hz for n, b in self.blocks.items())

    def index_at(self, name: str, time_s: float) -> int:
        return max(0, math.ceil((time_s - self.starts_s[name]) * self.blocks[name].rate_hz))

    def time_s(self, name: str, time_ns: int) -> float:
        """Of a time on that terminal's clock."""
        return self.starts_s[name] + (time_ns - self.blocks[name].time_ns) / 1e9

    def between(self, name: str, start_s: float, stop_s: float) -> Block:
        whole, first = self.blocks[name], self.index_at(name, start_s)
        samples = whole.samples[:, first : self.index_at(name, stop_s)]
        return replace(
            whole, time_ns=whole.time_after(first), index=first, samples=samples, last=False
        )

    def recordings(self, stop_s: float) -> list[Recording]:
        wholes = {
            name: self.between(name, start_s, stop_s) for name, start_s in self.starts_s.items()
        }
        return [Recording(self.line.terminal(n), replace(b, last=True)) for n, b in wholes.items()]

    def take_over(self, later: "Shot", by_s: float, sent_s: float) -> None:
        """Change over to a later solution before `by_s`, and keep what has been sent."""
        stop_s = max(min(by_s, self.end_s), sent_s)
        for name, own in self.blocks.items():
            samples = later.blocks[name].samples
            stop = min(self.index_at(name, stop_s), own.samples.shape[1], samples.shape[1])
            start = min(stop, self.index_at(name, max(stop_s - HANDOVER_S, sent_s)))
            weights = np.ones(stop, np.float32)
            weights[start:] = np.cos(np.linspace(0, math.pi / 2, stop - start)) ** 2
            samples[:, :stop] = weights * own.samples[:, :stop] + (1 - weights) * samples[:, :stop]
            self.blocks[name] = replace(own, samples=samples)


class Solver:
    """The first solution has the steps of `ied simulate`. The later ones must be quick."""

    def __init__(self, source: Simulated, line: LineSettings, before_s: float) -> None:
        self._source, self._line, self._before_s = source, line, before_s
        self._quick = source.system.model_copy(update={"longest_step_us": LOOP_STEP_US})
        fault = source.disturbance if isinstance(source.disturbance, Fault) else None
        self._lead_s = fault.lead_s if fault else 0.0
        self.usual_s = span_s(source.system, [source.disturbance], source.after_ms) - self._lead_s
        self.longest_s = simulator_of(self._quick).longest_s(LOOP_OVERSAMPLING) - self._lead_s
        self.longest_s = self.usual_s if source.after_ms else max(self.longest_s, self.usual_s)
        # A dc line's current has no zero at which a breaker could open.
        self.obeys = bool(fault and not fault.trip and source.system.frequency_hz)

    def first(self) -> Shot:
        return self._solved(self._source.disturbance, self.usual_s, quickly=False)

    def again(self, orders: Sequence[Order], end_s: float) -> Shot:
        disturbance = self._source.disturbance
        if isinstance(disturbance, Fault):
            disturbance = replace(disturbance, orders=tuple(orders))
        return self._solved(disturbance, end_s, quickly=True)

    def _solved(self, disturbance: Disturbance, end_s: float, quickly: bool) -> Shot:
        system = self._quick if quickly else self._source.system
        applied, blocks = recorded(
            system,
            disturbance,
            self._before_s,
            self._lead_s + end_s,
            np.random.default_rng(self._source.seed),
            oversampling=LOOP_OVERSAMPLING if quickly else OVERSAMPLING,
        )
        leak = disturbance.leak if isinstance(disturbance, Fault) else None
        shot = Shot(self._line, {}, {}, -leak.lasts_s if leak else 0.0)
        for terminal, bus, block in zip(
            self._line.terminals, system.terminals, blocks, strict=True
        ):
            rows, name = rows_of(terminal, len(system.phases)), terminal.name
            shot.blocks[name] = replace(
                block, samples=block.values()[rows], steps=block.steps[rows]
            )
            shot.starts_s[name] = (block.time_ns - applied.time_ns - bus.clock_offset_ns) / 1e9
        return shot
