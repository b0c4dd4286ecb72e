"""Holds all that the terminals sent about one happening, which is what an element reads."""

from dataclasses import dataclass
from functools import cached_property

from detectors import Arrival, Measurement
from locator.echoes.finding import Finder
from locator.echoes.odds import Odds, odds_of
from locator.echoes.reflecting import is_unreflected
from locator.echoes.views import View
from locator.fronts.crossing import Crossing
from locator.fronts.tree_fit import MOST_MISFIT, TreeFit, tree_fit
from locator.line import Line
from locator.measured import direct_current, directions, lasting, polarity
from locator.measured.breakers import BreakerOperation
from locator.measured.classifiers import Typed, classify
from locator.measured.cycles import Cycles
from locator.measured.endings import Ending, ending_of
from locator.measured.neural import NetworkAnswer, inputs_of
from locator.measured.signals import AMPERES
from locator.reasons import Reason, reason
from locator.settings import LocatorSettings


@dataclass(frozen=True, kw_only=True)
class Disturbance:
    line: Line
    """The uniform line, on which all distances are until the event is placed."""
    settings: LocatorSettings
    time_ns: int
    """When it was first seen."""
    clocks_ns: tuple[int, ...]
    """How far each terminal's clock is ahead of that time."""
    arrivals: tuple[Arrival | None, ...]
    """Each terminal's first wave. A breaker's own wave is left out."""
    crossings: tuple[Crossing, ...] = ()
    """The XOR clock's counts, between terminals that timed one wave on comparable clocks."""
    measured: tuple[Measurement | None, ...]
    cycles: Cycles | None = None
    """The power frequency, with the state of each pole."""
    operation: BreakerOperation | None = None
    rewired: Reason | None = None
    """The mismatch that a dc line's `measured` had before one terminal was put right."""
    notes: tuple[Reason, ...] = ()
    """What is amiss with the flags and the clocks."""

    @property
    def crossing(self) -> Crossing | None:
        """The only one, on a line that is not teed."""
        return self.crossings[0] if self.crossings and not self.line.teed else None

    @cached_property
    def tree_fit(self) -> TreeFit | None:
        return tree_fit(self.line, self.crossings) if self.crossings and self.line.teed else None

    @property
    def fitting_crossings(self) -> tuple[Crossing, ...]:
        """Where three terminals' times fit no one place, a clock is out and any two may mislead."""
        return () if self.tree_fit and self.tree_fit.misfit > MOST_MISFIT else self.crossings

    @cached_property
    def views(self) -> list[View]:
        """What each terminal's echoes show."""
        return Finder.of(self.line).views(self.arrivals)

    @cached_property
    def odds(self) -> Odds:
        """Return the odds of each place, by all the echoes. It needs a view."""
        return odds_of(self.views, self.earthed)

    @cached_property
    def miswired(self) -> Reason | None:
        """Why the ends' polarities cannot be compared, mostly by the load before it."""
        if self.line.dc:
            return self.rewired or direct_current.mismatch(self.line, self.measured)
        if not (cycles := self.cycles):
            return None
        for end, ohm in self.sources_ohm.items():
            if directions.looks_reversed(self.line, cycles, end, ohm):
                return reason("source_behind", terminal=self.line.terminals[end])
        seen = (cycles, self.crossings, self.sources_ohm, self.ending)
        code = None if self.operation else polarity.doubt_about(self.line, *seen)
        return reason(code) if code else cycles.course.miswired

    @property
    def put_right(self) -> bool:
        """Whether a miswired terminal's measurements were corrected."""
        return bool(self.rewired or (self.cycles and self.cycles.course.rewired))

    @property
    def comparable(self) -> bool:
        """Whether the terminals' currents can be added up, whichever way they all point."""
        if not self.miswired or self.put_right:
            return True
        alike = bool(self.cycles and polarity.is_shown(self.cycles.course))
        return alike and self.miswired.code == "source_behind"

    @cached_property
    def ending(self) -> Ending | None:
        if not self.cycles or self.operation:
            return None
        ending = ending_of(self.cycles, self.sources_ohm, self.line.line_side_voltages)
        # A simulator with no relay in its loop takes a fault away and leaves the line closed.
        return ending if ending == "tripped" or self.settings.in_service else None

    @cached_property
    def may_be_anothers(self) -> bool:
        """Whether its wave seems to have passed through, and so gives no fault's place.

        If the currents then show a fault on the line, that fault began after this wave.
        """
        line, code = self.line, self.miswired and self.miswired.code
        if code == "through_polarity":
            return True
        if self.cycles and self.cycles.was_down and not self.cycles.course.has(AMPERES):
            # Voltages alone show no poles, so this may be a breaker closing onto the fault.
            return any(each.may_have_passed(line) for each in self.crossings)
        # Had a terminal been reversed, the fault that the currents show would not have tripped.
        doubted = code and not (self.cycles and self.cycles.inside and self.ending == "tripped")
        trusted = code in (None, "polarity_doubted")
        return trusted and any(
            each.passes_through
            and (each.may_have_passed(line) or not (doubted or each.is_sharp(line)))
            for each in self.crossings
        )

    @cached_property
    def sources_ohm(self) -> dict[int, float]:
        """Return the reactance that each terminal of an ac line sees.

        It is positive for a change that came from the line.
        """
        return directions.sources_ohm(self.cycles) if self.cycles else {}

    @cached_property
    def fleeting(self) -> lasting.Fleeting | None:
        """Whether its waves left nothing behind."""
        if self.operation or self.ending:
            return None
        found = lasting.fleeting(self.line, self.measured, self.cycles)
        if found == "likely":
            return "surely" if self._is_unreflected() else "perhaps"
        # High-pass voltages cannot show what lasts, so there only the echoes can.
        if not found and lasting.has_only_high_pass_voltages(self.line, self.measured):
            return "unreflected" if self._is_unreflected() else None
        return found

    def _is_unreflected(self) -> bool:
        line = self.line
        if self.crossing:
            km = self.crossing.estimates[0].distance_km
            return is_unreflected(line, self.arrivals, [km, max(0.0, line.length_km - km)])
        if not self.tree_fit:
            return False
        ways_km = line.graph().to_terminals(self.tree_fit.position) @ line.stretches()
        return is_unreflected(line, self.arrivals, ways_km.tolist())

    def was_open(self, terminal: int) -> bool:
        """Whether one of its poles was open, so that it saw the line only through the others."""
        return bool(self.cycles and self.cycles.was_open[terminal].any())

    @property
    def earthed(self) -> bool:
        """Whether it can have sent an earth mode, as a fault of no known type can."""
        return (self.typed.fault_type or "G").endswith("G")

    @cached_property
    def network_answer(self) -> NetworkAnswer | None:
        model = self.line.model
        inputs = inputs_of(self.measured) if model else None
        return model.answer(inputs) if model and inputs is not None else None

    @cached_property
    def typed(self) -> Typed:
        if not (self.cycles or any(self.measured)):
            return Typed()
        neural = self.network_answer.fault_type if self.network_answer else None
        return classify(self.line, self.settings.classifier, self.measured, self.cycles, neural)
