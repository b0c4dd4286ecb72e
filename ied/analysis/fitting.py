"""Fits a line to known faults, whether a table lists them or the store holds them."""

import contextlib
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ied.settings.line import LineSettings
from locator import Flag, Line, Report
from locator.association.onsets import with_clock_quality
from locator.fitting import tree_calibration as tree
from locator.fitting.calibration import (
    CalibrationError,
    KnownFault,
    MisfitError,
    left_out_km,
    residual_km,
)
from locator.fitting.tuning import energisation, known_fault, tune
from locator.fronts.crossing import TRANSIT_SLACK
from locator.graph import Position
from locator.measured.end import Floats

# Another centre phase must fit this many times better, on this many faults, to be believed.
CENTRE_GAIN, CENTRE_FAULTS = 3.0, 3
# Waves that pass through from one end all take the same time. Of this many or more, one that is
# this many median deviations (four standard ones) from the rest came from somewhere else.
LEAST_PEERS, STRAY_DEVIATIONS = 3, 6.0

_Measured = KnownFault | tree.KnownPlace
_Speeds = tuple[Floats, Floats] | None


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordedCase:
    name: str
    """Messages call the case by this name, which no other case has. No two cases have the same."""
    record: str
    """The report names the case by this record."""
    flags: Callable[[LineSettings], Sequence[Flag | Report]]
    distance_km: float | None = None
    """None if its wave passed through the whole line."""
    position: Position | None = None
    """Only a teed line has it."""
    energised: bool = False
    optional: bool = False
    """If it does not fit, it is set aside. Any other case that does not fit is an error."""


@dataclass(frozen=True, slots=True)
class Errors:
    """One case's errors: by the settings, the fit, a fit to the others, and its worst echo."""

    case: RecordedCase
    before_km: float | None
    residual_km: float | None
    left_out_km: float | None
    echo_residual_km: float | None


@dataclass(frozen=True, slots=True)
class Calibration:
    line: Line
    centre_phase: str
    errors: list[Errors]
    set_aside: list[str]
    """Why each case that was not used was not."""

    def gain_km(self) -> tuple[float, float] | None:
        """The median error by the settings, and by fits that left each case out in turn."""
        pairs = [(each.before_km, each.left_out_km) for each in self.errors]
        both = [(abs(a), abs(b)) for a, b in pairs if a is not None and b is not None]
        if not both:
            return None
        return statistics.median(a for a, _ in both), statistics.median(b for _, b in both)


def fit_cases(
    settings: LineSettings,
    cases: Sequence[RecordedCase],
    speeds: _Speeds = None,
    by_centre: bool = True,
) -> Calibration:
    """`speeds` is the line's v(f), if known. With `by_centre`, each centre phase is tried."""
    best, refusal = None, None
    for centre in _centre_phases(settings, len(cases) * by_centre):
        detector = settings.detector.model_copy(update={"centre_phase": centre})
        trial = _Trial(settings.model_copy(update={"detector": detector}), settings.line(), speeds)
        try:
            trial.fit(cases)
        except CalibrationError as error:
            refusal = refusal or error
            continue
        if best is None or CENTRE_GAIN * max(trial.misfit, 1.0) < best.misfit:
            best = trial
    if best is None:
        raise CalibrationError(str(refusal))
    errors = [best.errors_of(case) for case in cases if case.name in best.measured]
    return Calibration(best.tuned, best.settings.detector.centre_phase, errors, best.set_aside)


def _centre_phases(settings: LineSettings, faults: int) -> list[str]:
    """The one in the settings first. The others only if the user has not chosen."""
    three_phase = all(3 in (len(t.voltages), len(t.currents)) for t in settings.terminals)
    free = "centre_phase" not in settings.detector.model_fields_set and not settings.line().teed
    others = "ABC" if three_phase and free and faults >= CENTRE_FAULTS else ""
    return list(dict.fromkeys(settings.detector.centre_phase + others))


@dataclass(slots=True)
class _Trial:
    """A fit with one centre phase."""

    settings: LineSettings
    tuned: Line
    speeds: _Speeds
    misfit: float = 0.0
    measured: dict[str, _Measured] = field(default_factory=dict)
    echoes_km: dict[str, float] = field(default_factory=dict)
    set_aside: list[str] = field(default_factory=list)

    def fit(self, cases: Sequence[RecordedCase]) -> None:
        for case in cases:
            try:
                self.measured[case.name] = self._measure(case)
            except CalibrationError as error:
                if not case.optional:
                    raise
                self.set_aside.append(str(error))
        if not (count := len(self.measured)):
            raise CalibrationError("\n".join(["no event can be used:", *self.set_aside]))
        optional = [case for case in cases if case.optional]
        while odd := self._fit_once([case for case in optional if case.name in self.measured]):
            del self.measured[odd.name]
            self.set_aside.append(f"{odd.name}: is {odd.missed_km:.3g} km from a fit to the rest")
            if 2 * len(self.measured) <= count:
                raise CalibrationError("\n".join(["the events do not agree:", *self.set_aside]))

    def _measure(self, case: RecordedCase) -> _Measured:
        line, flags = self.settings.line(), case.flags(self.settings)
        if self.settings.locator.shared_clock:
            flags = [with_clock_quality(flag, 0) for flag in flags]
        fault: _Measured
        if line.teed:
            fault = tree.known_place(line, case.name, case.position, flags)
        elif case.energised:
            fault = energisation(line, case.name, flags)
        else:
            fault = known_fault(line, case.name, case.distance_km, flags)
        if case.optional and case.distance_km is None:
            slack = max(TRANSIT_SLACK, line.velocity.doubt())
            if abs(self._error_km(line, fault) or 0.0) > slack * line.uniform().length_km / 2:
                raise CalibrationError(f"{case.name}: its wave did not take a whole transit")
        return fault

    def _fit_once(self, optional: Sequence[RecordedCase]) -> MisfitError | None:
        """Returns the optional case that fits worst, if it does not fit."""
        line = self.settings.line()
        try:
            self._tune(line)
        except CalibrationError as error:
            if isinstance(error, MisfitError) and error.name in (case.name for case in optional):
                return error
            # A place that is far out can give a speed that no line has, and then none is named.
            errors_km = {c.name: self._error_km(line, self.measured[c.name]) for c in optional}
            name = max(errors_km, key=lambda name: abs(errors_km[name] or 0.0), default="")
            if isinstance(error, MisfitError) or len(self.measured) < 2 or not errors_km.get(name):
                raise
            return MisfitError(name, abs(errors_km[name] or 0.0))
        return self._stray([self.measured[c.name] for c in optional if c.distance_km is None])

    def _tune(self, line: Line) -> None:
        if line.teed:
            self.tuned = tree.calibrate(line, self._places())
            return
        tuning = tune(line, self.settings.locator, self._faults(), self.speeds)
        self.tuned, self.misfit, self.echoes_km = tuning.line, tuning.misfit, {}
        missed = [(e.residual_km(self.tuned.uniform()), e.fault.name) for e in tuning.echoes]
        for km, name in sorted(missed, key=lambda each: abs(each[0])):
            self.echoes_km[name] = km

    def _stray(self, passed: Sequence[_Measured]) -> MisfitError | None:
        """Such as a fault on a parallel circuit, near its end."""
        ways: dict[object, list[tuple[_Measured, float]]] = {}
        for fault in passed:
            way = fault.position if isinstance(fault, tree.KnownPlace) else _way_of(fault)
            ways.setdefault(way, []).append((fault, self._error_km(self.tuned, fault) or 0.0))
        for peers in (each for each in ways.values() if len(each) >= LEAST_PEERS):
            usual_km = statistics.median(km for _, km in peers)
            aparts = [(fault, abs(km - usual_km)) for fault, km in peers]
            fault, apart_km = max(aparts, key=lambda each: each[1])
            lag = fault.crossings[0].best if isinstance(fault, tree.KnownPlace) else fault.lags[0]
            scatter_km = STRAY_DEVIATIONS * statistics.median(km for _, km in aparts)
            timing_km = max(lag.period_ns, 3 * lag.noise_ns) * self.tuned.km_per_ns()
            if apart_km > max(scatter_km, timing_km):
                return MisfitError(fault.name, apart_km)
        return None

    def errors_of(self, case: RecordedCase) -> Errors:
        line, fault, left_out = self.settings.line(), self.measured[case.name], None
        if isinstance(fault, KnownFault):
            left_out = left_out_km(line, self._faults(), fault) if fault.lags else None
        elif others := [other for other in self._places() if other is not fault]:
            with contextlib.suppress(CalibrationError):
                left_out = self._error_km(tree.fit(line, others), fault)
        before, after = (self._error_km(each, fault) for each in (line, self.tuned))
        return Errors(case, before, after, left_out, self.echoes_km.get(case.name))

    def _error_km(self, line: Line, fault: _Measured) -> float | None:
        if isinstance(fault, tree.KnownPlace):
            return tree.residual_km(self.settings.line(), line, fault)
        return residual_km(line, fault) if fault.lags else None

    def _faults(self) -> list[KnownFault]:
        return [each for each in self.measured.values() if isinstance(each, KnownFault)]

    def _places(self) -> list[tree.KnownPlace]:
        return [each for each in self.measured.values() if isinstance(each, tree.KnownPlace)]


def _way_of(fault: KnownFault) -> tuple[bool, bool]:
    return fault.round_trip, fault.lags[0].lag_ns > 0
