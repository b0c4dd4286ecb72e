"""The fault type of an event: which evidence is read, and which of it has the last word."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from detectors.arrival import Quantity
from detectors.measurement import Band
from locator.line import Line
from locator.measured import fault_type
from locator.measured.cycles import Cycles
from locator.measured.end import WANDER, Complexes, End, Measured, alive
from locator.measured.fault_type import RINGING, SMOOTH, WAVY, Limits, Movement
from locator.measured.lasting import has_only_high_pass_voltages
from locator.measured.profile import OVERSHOOT
from locator.measured.signals import AMPERES, SPREAD
from locator.reasons import Reason, reason
from locator.settings import Classifier

QUANTITIES: tuple[Quantity, ...] = ("voltage", "current")
# Beside currents, the voltages' earth mode counts this much, since waves leak into it.
VOLTAGE_EARTH = 0.3
# Each phase of a fault that is closed onto draws at least this share of the largest current.
LEAST_FAULTED = 0.1

# By quantity, and then by the number of the end.
_Movements = dict[Quantity, dict[int, Movement]]


@dataclass(frozen=True, slots=True)
class Typed:
    fault_type: str | None = None
    notes: tuple[Reason, ...] = ()


def classify(
    line: Line,
    classifier: Classifier,
    measured: Measured,
    cycles: Cycles | None,
    neural: str | None,
) -> Typed:
    """With `auto` the phasors decide, and else the wavelet's whole cycle, or the first waves."""
    ends = cycles.ends if cycles else []
    if line.dc:
        return _poles(line, measured)
    if line.line_to_line and not any(m and m.currents == 3 for m in measured):
        return Typed(None, (reason("line_to_line"),))
    if classifier == "neural":
        return Typed(neural)
    if classifier == "wavelet_published":
        details = _of_increments(measured, "detail", 3)["voltage"].values()
        return Typed(next(map(fault_type.published_wavelet, details), None))
    readers: dict[str, Callable[[], Typed]] = {
        "phasors": lambda: _by_phasors(line, cycles),
        "wavelet": lambda: _phases(
            line, _of_increments(measured, "approximation", 3), SMOOTH, SMOOTH
        ),
        "waves": lambda: _first_waves(line, measured, classifier == "waves"),
    }
    if cycles and (miswired := cycles.course.miswired):
        # No load shows which terminal names its phases rightly, and only the phasors are rewired.
        if miswired.code in ("rotation_differs", "phases_differ"):
            readers["phasors"] = Typed
        elif miswired.code == "ct_reversed":
            readers |= {"waves": Typed} | ({} if cycles.course.rewired else {"phasors": Typed})
    if classifier != "auto":
        return readers[classifier]()
    if has_only_high_pass_voltages(line, measured):
        readers = {"waves": readers["waves"]}
    elif not ends or any(m and m.currents == 3 for m in measured):
        del readers["wavelet"]  # it reads the voltages alone, and at the power frequency
    typed = next((t for read in readers.values() if (t := read()) != Typed()), Typed())
    if neural and typed.fault_type not in (None, neural):
        return Typed(typed.fault_type, (reason("neural_type", fault_type=neural),))
    return Typed(neural) if neural and not typed.fault_type else typed


def _by_phasors(line: Line, cycles: Cycles | None) -> Typed:
    """For a fault on the line, the sum of the ends' currents is the fault's own current."""
    if not (cycles and cycles.ends):
        return Typed()
    drawn = np.nansum(cycles.course.change[:, AMPERES][..., cycles.lasting], axis=0)
    named = _closed_onto(cycles, drawn)
    if not named and cycles.inside:
        movement = Movement.of((drawn @ drawn.conj().T).real, np.zeros((3, 3)))
        named = fault_type.phases(movement, movement.earth, SMOOTH) if movement else None
        named = named and _with_earlier_phases(cycles, named)
    return Typed(named) if named else _phases(line, _of_phasors(cycles.ends), SMOOTH, SMOOTH)


def _closed_onto(cycles: Cycles, drawn: Complexes) -> str | None:
    """The sound phases of a line that is energised draw its charging current, and no more."""
    if cycles.breaker is None or not cycles.was_open[cycles.breaker].all():
        return None
    sizes = np.abs(drawn).mean(axis=1)
    least = max(OVERSHOOT * cycles.course.charging_a, LEAST_FAULTED * sizes.max())
    faulted = sizes > least
    if faulted.all() or not faulted.any():
        return None
    return fault_type.named(faulted, np.abs(drawn[faulted].sum(axis=0)).mean() > least)


def _with_earlier_phases(cycles: Cycles, named: str) -> str:
    """A weak fault that spreads to another phase is small beside it, but is still there."""
    assert cycles.balance
    inside, windows = cycles.balance.inside, cycles.lasting
    earlier = inside[:, max(0, cycles.start - 2 * SPREAD)] & inside[:, windows].all(axis=1)
    faulted = earlier | [phase in named for phase in "ABC"]
    return fault_type.named(faulted, named.endswith("G"))


def _first_waves(line: Line, measured: Measured, insist: bool) -> Typed:
    movements = _of_increments(measured, "waves", 3)
    live = any(m and alive(m, quantity) for m in measured for quantity in QUANTITIES)
    if live and not has_only_high_pass_voltages(line, measured):
        return _phases(line, movements, SMOOTH, WAVY)
    typed = _phases(line, movements, RINGING, RINGING)
    if typed.fault_type and not movements["current"] and not insist:
        # In field records such channels often name another phase than the one that was reported.
        return Typed(None, (reason("high_pass_type", fault_type=typed.fault_type),))
    return typed


def _of_increments(measured: Measured, band: Band, conductors: int) -> _Movements:
    movements: _Movements = {quantity: {} for quantity in QUANTITIES}
    for number, measurement in enumerate(measured):
        for first in measurement.swings if measurement else ():
            if first.band != band or len(first.products) != conductors:
                continue
            if movement := Movement.of(np.array(first.products), np.array(first.noise)):
                movements[first.quantity][number] = movement
    return movements


def _of_phasors(ends: Sequence[End]) -> _Movements:
    movements: _Movements = {quantity: {} for quantity in QUANTITIES}
    for end in ends:
        for quantity in QUANTITIES:
            if (own := end.windows(quantity)) and own.moved:
                products = (own.change.T @ own.change.conj()).real / len(own.change)
                floor = (WANDER * np.abs(own.before).max()) ** 2
                if movement := Movement.of(products + floor * np.eye(3), floor * np.eye(3)):
                    movements[quantity][end.number] = movement
    return movements


def _phases(line: Line, movements: _Movements, of_currents: Limits, of_voltages: Limits) -> Typed:
    limits = of_currents if movements["current"] else of_voltages
    return _agreed(line, movements, lambda m, earth: fault_type.phases(m, earth, limits))


def _poles(line: Line, measured: Measured) -> Typed:
    levels = next((s.steady for m in measured if m and (s := m.swing("voltage"))), ())
    positive = int(len(levels) == 2 and levels[0] < 0 < levels[1])
    movements = _of_increments(measured, "waves", 2)
    if len(levels) == 1 and not any(movements.values()):
        first = next(s for m in measured if m and (s := m.swing("voltage")))
        # A monopole has one kind of fault, and its level says which pole it is.
        known = levels[0] ** 2 > 0.1 * first.products[0][0] > first.noise[0][0]
        return Typed(("PG" if levels[0] > 0 else "NG") if known else None)
    return _agreed(line, movements, lambda m, earth: fault_type.poles(m, earth, positive))


def _agreed(
    line: Line, movements: _Movements, rule: Callable[[Movement, float], str | None]
) -> Typed:
    """Take the type from the currents or else the voltages, unless the ends disagree."""
    chosen = movements["current"] or movements["voltage"]
    if not chosen:
        return Typed()
    pooled = Movement.pooled(list(chosen.values()))
    earth = pooled.earth
    if movements["current"] and movements["voltage"]:
        voltages = Movement.pooled(list(movements["voltage"].values()))
        earth = max(earth, VOLTAGE_EARTH * voltages.earth)
    own = {line.terminals[end]: rule(movement, earth) for end, movement in chosen.items()}
    for (first, one), (second, other) in itertools.combinations(own.items(), 2):
        if one and other and one != other and len(one) == len(other):
            types = {"first_type": one, "second_type": other}
            return Typed(None, (reason("types_differ", first=first, second=second, **types),))
    return Typed(rule(pooled, earth))
