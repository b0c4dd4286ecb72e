"""Holds all that the terminals sent about one disturbance, which is what a likelihood reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors import Arrival, Measurement
from locator.echoes.finding import Finder
from locator.echoes.views import View
from locator.event import Evidence, FaultEvent, TerminalFault
from locator.fronts.crossing import Crossing
from locator.fronts.lags import clock_has_failed
from locator.graph import Position
from locator.line import Line
from locator.measured import direct_current, endings, sources
from locator.measured.breakers import BreakerOperation
from locator.measured.classifiers import Typed, classify
from locator.measured.cycles import Cycles
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES
from locator.measured.snapshots import Snapshots
from locator.methods import ONE_ENDED, TWO_ENDED, UNSYNCHRONISED
from locator.neural import NetworkAnswer, inputs_of
from locator.reasons import Reason, reason
from locator.settings import LocatorSettings


@dataclass(frozen=True, kw_only=True)
class Disturbance:
    line: Line
    """The uniform line, on which the waves' distances are."""
    settings: LocatorSettings
    time_ns: int
    """When it was first seen."""
    clocks_ns: tuple[int, ...]
    """How far each terminal's clock is ahead of that time."""
    arrivals: tuple[Arrival | None, ...]
    """Each terminal's first wave. That of a breaker, or of a fault's end, is left out."""
    crossings: tuple[Crossing, ...] = ()
    """The XOR clock's counts, between terminals that timed one wave on comparable clocks."""
    measured: tuple[Measurement | None, ...]
    cycles: Cycles | None = None
    """The power frequency, with the state of each pole."""
    snapshots: Snapshots | None = None
    operation: BreakerOperation | None = None
    rewired: Reason | None = None
    """The mismatch that a dc line's `measured` had before one terminal was put right."""
    earlier: FaultEvent | None = None
    """The latest fault before it."""
    amid_another: bool = False
    """Whether the disturbance before it may go on, and so be part of every change."""
    notes: tuple[Reason, ...] = ()
    """What is amiss with the flags and the clocks."""

    @cached_property
    def views(self) -> list[View]:
        """What each terminal's echoes show."""
        return Finder.of(self.line).views(self.arrivals)

    @cached_property
    def sections(self) -> Sections | None:
        """The line's constants at the power frequency, if they are known."""
        known = self.snapshots and self.line.impedances()
        return Sections.of(self.line, self.snapshots.hertz) if self.snapshots and known else None

    @property
    def ends_a_fault(self) -> bool:
        """Whether it is the end of a fault whose start was not seen."""
        return bool(self.snapshots and self.snapshots.ended)

    @cached_property
    def miswired(self) -> Reason | None:
        """What the load before it shows to be amiss with the wiring."""
        if self.line.dc:
            return self.rewired or direct_current.mismatch(self.line, self.measured)
        # What looked like a load may have been a fault already.
        return self.cycles.course.miswired if self.cycles and not self.ends_a_fault else None

    @property
    def put_right(self) -> bool:
        """Whether a miswired terminal's measurements were corrected. Its waves were not."""
        return bool(self.rewired or (self.cycles and self.cycles.course.rewired))

    @property
    def still_miswired(self) -> bool:
        return bool(self.miswired and not self.put_right)

    @property
    def scrambled(self) -> bool:
        """Whether one terminal's phases are not those of the others, and could not be put right."""
        codes = ("ct_reversed", "rotation_differs", "phases_differ")
        return bool(self.miswired and self.miswired.code in codes and not self.put_right)

    @property
    def names_its_phases(self) -> bool:
        """No load shows which of two terminals has its phases in the right order."""
        return not (self.miswired and self.miswired.code in ("rotation_differs", "phases_differ"))

    @property
    def wiring_notes(self) -> list[Reason]:
        return [self.miswired, *[reason("rewired")] * self.put_right] if self.miswired else []

    @cached_property
    def sources_ohm(self) -> dict[int, float]:
        """The reactance that each terminal's change met, which is positive if from the line."""
        return sources.sources_ohm(self.cycles) if self.cycles and not self.ends_a_fault else {}

    @cached_property
    def ending(self) -> endings.Ending | None:
        if not self.cycles or self.operation:
            return None
        ending = endings.ending_of(self.cycles, self.sources_ohm, self.line.line_side_voltages)
        # A simulator with no relay in its loop takes a fault away and leaves the line closed.
        return ending if ending == "tripped" or self.settings.in_service else None

    @cached_property
    def network_answer(self) -> NetworkAnswer | None:
        model = self.line.model
        inputs = inputs_of(self.measured) if model else None
        return model.answer(inputs) if model and inputs is not None else None

    @cached_property
    def typed(self) -> Typed:
        """The type by the first waves, or by the classifier that the settings name."""
        if self.settings.classifier == "neural" and not self.line.dc:
            return Typed(self.network_answer.fault_type if self.network_answer else None)
        return classify(self.line, self.settings.classifier, self.measured)

    @property
    def evidence(self) -> Evidence:
        measured = self.measured
        if not any(measured):
            # A fault that evolves has no onset of its own, and is seen in the samples alone.
            return "phasors" if self.snapshots and not any(self.arrivals) else "fronts"
        due = [m for m, arrival in zip(measured, self.arrivals, strict=True) if m or arrival]
        if not all(due):
            return "fronts"
        return "phasors" if all(m and m.after for m in due) else "first_waves"

    def began_ns(self, position: Position, method: str) -> int:
        """When a fault at this place began, if waves have timed it."""
        line = self.line
        ways_km = (line.graph().to_terminals(position) @ line.stretches()).tolist()
        if self.crossings and method not in (ONE_ENDED, UNSYNCHRONISED):
            return self.crossings[0].began_ns(line, ways_km[self.crossings[0].ends[0]])
        if not self.views or method not in (ONE_ENDED, UNSYNCHRONISED, TWO_ENDED):
            return self.time_ns
        view = min(self.views, key=lambda each: clock_has_failed(each.arrival))
        travel_ns = line.travel_ns(ways_km[view.end]) + line.delays_ns[view.end]
        return view.arrival.time_ns - self.clocks_ns[view.end] - round(travel_ns)

    def terminals(self, fault_type: str | None) -> tuple[TerminalFault, ...]:
        """What each terminal fed into a fault of this type, and for how long."""
        seen, found = self.snapshots, []
        phases = [n for n, phase in enumerate("ABC") if phase in (fault_type or "")]
        for end, name in enumerate(self.line.terminals if fault_type else ()):
            amperes = cleared_ms = None
            if seen and seen.charging_a and seen.has(AMPERES)[end]:
                amperes = round(float(np.abs(seen.during[end, AMPERES][phases]).max()), 1)
            if self.cycles and not self.ends_a_fault:
                cleared_ms = endings.cleared_ms(self.cycles, end, phases)
            found.append(TerminalFault(name, amperes, cleared_ms))
        return tuple(found)
