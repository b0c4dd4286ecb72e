"""A line that runs without end, with a disturbance now and then."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sim_sources.block import Block
from sim_sources.emt.disturbances import Disturbance, Fault, Order, terminal_number
from sim_sources.emt.drift import STEADY, Drift
from sim_sources.emt.recorder import Recorder, recorders
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.switching import last_change_s
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES

# A disturbance lasts until the phasors of its last change are in. It then fades with no front of
# its own, so that the line is back in service for the next.
FAULT_CYCLES, FADING_CYCLES, DC_FAULT_S, DC_FADING_S = 3.6, 1.0, 0.02, 0.02
# The solver shares its cores with the service, so it takes fewer steps than for a file.
OVERSAMPLING = 3
# Steps so short are needed only for the first waves: for this long, and for this many transits of
# the line. The solution at the system's longest step then takes over, within the last time.
FRONTS_S, FRONTS_TRANSITS, HANDOVER_S = 0.005, 3, 0.001
# The transits are reckoned at a cable's speed, which is half that of an overhead line.
CABLE_KM_PER_S = 150_000.0
# A fault is worked out this long after the last one, when the service has answered that.
QUIET_S = 0.2
# After a disturbance that was asked for, the schedule rests this long so that it can be studied.
REST_S = 30.0
# Orders are gathered for this long, so that those of one trip are solved together.
GATHERED_S = 0.003

_Changes = list[tuple[int, NDArray[np.float32]]]


@dataclass(frozen=True, slots=True)
class Applied:
    disturbance: Disturbance
    time_ns: int


def random_faults(
    system: System, rng: np.random.Generator, anywhere: bool = False
) -> Iterator[Fault]:
    """Draw faults of any type, and of up to 100 Ω.

    Unless `anywhere`, they are from 2 to 98 % of the line and at least 10° off a voltage zero.
    """
    share, degrees = (0.0, 0.0) if anywhere else (0.02, 10.0)
    while True:
        fault_type = str(rng.choice(FAULT_TYPES[system.kind]))
        section, distance_km = _place(system, system.length_km * rng.uniform(share, 1 - share))
        yield Fault(
            type=fault_type,
            section=section,
            distance_km=round(distance_km, 3),
            ohm=round(rng.uniform(0, 100), 1),
            angle_deg=round(rng.uniform(degrees, 180 - degrees) + 180 * int(rng.integers(2)), 1),
        )


def _place(system: System, along_km: float) -> tuple[str | None, float]:
    """The section and the distance, so far along a teed line's sections laid end to end."""
    for name, leg in system.legs().items() if system.teed else ():
        if along_km <= leg.far_km - leg.near_km:
            return name, leg.near_km + along_km
        along_km -= leg.far_km - leg.near_km
    return None, along_km


def moved_behind(system: System, fault: Fault, terminal: str) -> Fault:
    """Move a fault as far along that terminal's first neighbour, or else onto its bus."""
    neighbours = system.terminals[terminal_number(system, terminal)].neighbours
    share = neighbours[0].length_km / system.length_km if neighbours else 0.0
    distance_km = round(share * fault.distance_km, 3)
    return replace(fault, distance_km=distance_km, behind=terminal, section=None)


class LiveLine:
    """`schedule` gives each disturbance with its earliest time, in seconds from the start.

    A disturbance lasts `awaits_s` longer than usual, so that late orders still find it there.
    """

    def __init__(
        self,
        system: System,
        schedule: Iterable[tuple[float, Disturbance]],
        rng: np.random.Generator,
        drift: Drift = STEADY,
        oversampling: int = OVERSAMPLING,
        awaits_s: float = 0.0,
    ) -> None:
        self._oversampling, self._awaits_s = oversampling, awaits_s
        self._drift, self._solving_s, self._rest_until_s = drift, 0.5, 0.0
        self.asked: Disturbance | None = None
        """Set it to have this one next, in place of what the schedule has."""
        self._simulator = Simulator(system)
        self._schedule = iter(schedule)
        self._recorders = recorders(system, self._simulator.steady(), 0.0, rng, drift)
        self._names = [terminal.name for terminal in system.terminals]
        self._rate_hz = system.recorder.rate_hz
        # A clock that runs slow takes its samples late, and so meets a fault at an earlier index.
        self._lead = 1 / (1 + 1e-6 * min(0.0, *(t.clock_drift_ppm for t in system.terminals)))
        self.on_applied: Callable[[Applied], None] = lambda applied: None
        self._resume_s = self._applied_s = self._fades_s = 0.0
        self._last: Applied | None = None
        self._ordered: tuple[Fault, float, float] | None = None
        self._revised: tuple[float, Future[tuple[Applied, _Changes]]] | None = None
        # A kernel that is compiled once the stream runs would stall it for seconds. So a spare
        # recorder takes a block now, and the first disturbance is worked out.
        spare = Recorder(system, 0, self._simulator.steady(), 0.0, np.random.default_rng(0), drift)
        spare.take(2, False, 0)
        self._next: Future[tuple[Applied, _Changes]] | None = None
        if first := next(self._schedule, None):
            self._next = Future()
            self._next.set_result(self._work_out(*first))
            self._due_s = first[0]

    def blocks(self, epoch_ns: int, size: int, seconds: float) -> Iterator[tuple[str, Block]]:
        """Each terminal's name and next block, in turn."""
        on_request = False
        with ThreadPoolExecutor(1) as pool:
            while True:
                end_s = (self._recorders[0].index + size) / self._rate_hz
                if self.asked and end_s >= self._resume_s and not (self._next and on_request):
                    # The solver may have to finish another first, and the stream must not wait.
                    self._due_s = end_s + 2.5 * self._solving_s
                    self._next = pool.submit(self._work_out, self._due_s, self.asked)
                    self.asked, self._rest_until_s, on_request = None, end_s + REST_S, True
                elif not self._next and end_s >= self._resume_s:
                    rested = (each for each in self._schedule if each[0] >= self._rest_until_s)
                    if planned := next(rested, None):
                        self._due_s, on_request = max(planned[0], end_s), False
                        # A trip and a reclose can take longer to work out than they last.
                        if last_change_s(self._simulator.system, planned[1]):
                            self._due_s = max(self._due_s, end_s + 2 * self._solving_s)
                        self._next = pool.submit(self._work_out, self._due_s, planned[1])
                if self._next and end_s * self._lead + 2 / self._rate_hz >= self._due_s:
                    applied, changes = self._next.result()
                    for recorder, change in zip(self._recorders, changes, strict=True):
                        recorder.add(*change)
                    self.on_applied(Applied(applied.disturbance, epoch_ns + applied.time_ns))
                    lasts_s = last_change_s(self._simulator.system, applied.disturbance)
                    lasts_s += self._awaits_s
                    self._next, self._resume_s = None, applied.time_ns / 1e9 + lasts_s + QUIET_S
                    self._last, self._applied_s = applied, self._due_s
                    self._fades_s = applied.time_ns / 1e9 + lasts_s + self._spans_s()[0]
                if self._ordered or self._revised:
                    self._revise(pool, end_s)
                last = end_s >= seconds
                blocks = [recorder.take(size, last, epoch_ns) for recorder in self._recorders]
                yield from zip(self._names, blocks, strict=True)
                if last:
                    return

    @property
    def busy(self) -> bool:
        """Whether the last disturbance has yet to fade."""
        return self._recorders[0].index / self._rate_hz < self._fades_s

    def obey(self, orders: Sequence[Order], lasts_s: float) -> None:
        """Apply all orders since the last fault, which then goes on a little past `lasts_s`.

        The fault is worked out again from its start, so each order must leave time for that.
        """
        fault = self._last.disturbance if self._last else None
        if self.busy and isinstance(fault, Fault) and not fault.trip:
            due_s = self._recorders[0].index / self._rate_hz + GATHERED_S
            self._ordered = (replace(fault, orders=tuple(orders)), lasts_s, due_s)

    def _revise(self, pool: ThreadPoolExecutor, end_s: float) -> None:
        """The stream waits for the solver only when it reaches what the new orders change."""
        assert self._last
        began_s = self._last.time_ns / 1e9
        if self._ordered and end_s >= self._ordered[2] and not self._revised:
            fault, lasts_s, _ = self._ordered
            ahead_s = [each.at_s + began_s for each in fault.orders if each.at_s + began_s > end_s]
            solving = pool.submit(self._work_out, self._applied_s, fault, lasts_s)
            self._ordered, self._revised = None, (min([*ahead_s, self._fades_s]), solving)
            self._fades_s = began_s + lasts_s + self._spans_s()[0]
            self._resume_s = self._fades_s + QUIET_S
        if self._revised and (self._revised[1].done() or end_s >= self._revised[0]):
            for recorder, change in zip(self._recorders, self._revised[1].result()[1], strict=True):
                recorder.revise(*change)
            self._revised = None

    def _spans_s(self) -> tuple[float, float]:
        """How long a disturbance lasts after its last change, and how long it then fades."""
        hertz = self._simulator.system.frequency_hz
        return (FAULT_CYCLES / hertz, FADING_CYCLES / hertz) if hertz else (DC_FAULT_S, DC_FADING_S)

    def _work_out(
        self, at_s: float, disturbance: Disturbance, ordered_s: float = 0.0
    ) -> tuple[Applied, _Changes]:
        lasting_s, fading_s = self._spans_s()
        duration_s = min(lasting_s + fading_s, self._simulator.longest_s(self._oversampling))
        duration_s += last_change_s(self._simulator.system, disturbance)
        duration_s += ordered_s or self._awaits_s
        began_s, simulator = time.thread_time(), self._simulator
        fronts_s = max(FRONTS_S, FRONTS_TRANSITS * simulator.system.length_km / CABLE_KM_PER_S)
        fronts_s += HANDOVER_S
        saved = 1 - simulator.step_s(0.0, self._oversampling) / simulator.step_s(0.0, None)
        # A later switching sends fronts of its own.
        if fronts_s < saved * duration_s and not last_change_s(simulator.system, disturbance):
            _, changes = self._solved(at_s, disturbance, duration_s, None)
            fault_s, heads = self._solved(at_s, disturbance, fronts_s, self._oversampling)
            for (_, change), (_, head) in zip(changes, heads, strict=True):
                head -= change[:, : head.shape[1]]
                change[:, : head.shape[1]] += self._faded(head, HANDOVER_S)
        else:
            fault_s, changes = self._solved(at_s, disturbance, duration_s, self._oversampling)
        self._solving_s = time.thread_time() - began_s
        changes = [(first, self._faded(change, fading_s)) for first, change in changes]
        return Applied(disturbance, round(fault_s * 1e9)), changes

    def _solved(
        self, at_s: float, disturbance: Disturbance, duration_s: float, oversampling: int | None
    ) -> tuple[float, _Changes]:
        """When the fault begins, and what each recorder has of it."""
        waves = self._simulator.run(
            disturbance,
            duration_s,
            not_before_s=self._drift.grid_s(at_s),
            oversampling=oversampling,
        )
        waves = replace(waves, start_s=self._drift.true_s(waves.start_s))
        return waves.fault_s, [recorder.sample(waves) for recorder in self._recorders]

    def _faded(self, change: NDArray[np.float32], fading_s: float) -> NDArray[np.float32]:
        """Its end falls smoothly to zero, in place."""
        tail = change[:, -max(1, round(fading_s * self._rate_hz)) :]
        tail *= np.cos(np.linspace(0, math.pi / 2, tail.shape[1], dtype=np.float32)) ** 2
        return change
