"""The fault type of an event: which evidence is read, and which of it has the last word."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from detectors import Measurement
from detectors.arrival import Quantity
from detectors.measurement import Band
from locator.line import Line
from locator.measured import fault_type
from locator.measured.end import WANDER, End, alive
from locator.measured.fault_type import RINGING, SMOOTH, WAVY, Limits, Movement
from locator.settings import Classifier

QUANTITIES: tuple[Quantity, ...] = ("voltage", "current")
# Beside currents, the voltages' earth mode counts this much, since waves leak into it.
VOLTAGE_EARTH = 0.3

Measured = Sequence[Measurement | None]
# By quantity, and then by the number of the end.
_Movements = dict[Quantity, dict[int, Movement]]


@dataclass(frozen=True, slots=True)
class Typed:
    fault_type: str | None = None
    warnings: tuple[str, ...] = ()


def classify(
    line: Line, classifier: Classifier, measured: Measured, ends: Sequence[End], neural: str | None
) -> Typed:
    """With `auto` the phasors decide, and else the wavelet's whole cycle, or the first waves."""
    if line.dc:
        return _poles(line, measured)
    if classifier == "neural":
        return Typed(neural)
    if classifier == "wavelet_published":
        details = _of_swings(measured, "detail", 3)["voltage"].values()
        return Typed(next(map(fault_type.published_wavelet, details), None))
    readers: dict[str, Callable[[], Typed]] = {
        "phasors": lambda: _phases(line, _of_phasors(ends), SMOOTH, SMOOTH),
        "wavelet": lambda: _phases(line, _of_swings(measured, "approximation", 3), SMOOTH, SMOOTH),
        "waves": lambda: _first_waves(line, measured, classifier == "waves"),
    }
    if classifier != "auto":
        return readers[classifier]()
    if not ends or any(m and m.currents == 3 for m in measured):
        del readers["wavelet"]  # it reads the voltages alone, and at the power frequency
    typed = next((t for read in readers.values() if (t := read()) != Typed()), Typed())
    if neural and typed.fault_type not in (None, neural):
        return Typed(typed.fault_type, (f"the neural classifier says {neural}",))
    return Typed(neural) if neural and not typed.fault_type else typed


def _first_waves(line: Line, measured: Measured, insist: bool) -> Typed:
    movements = _of_swings(measured, "waves", 3)
    if any(m and alive(m, quantity) for m in measured for quantity in QUANTITIES):
        return _phases(line, movements, SMOOTH, WAVY)
    typed = _phases(line, movements, RINGING, RINGING)
    if typed.fault_type and not movements["current"] and not insist:
        # In field records such channels often name another phase than the one that was reported.
        reason = f"high-pass voltages alone do not prove the type; they point to {typed.fault_type}"
        return Typed(None, (reason,))
    return typed


def _of_swings(measured: Measured, band: Band, conductors: int) -> _Movements:
    movements: _Movements = {quantity: {} for quantity in QUANTITIES}
    for number, measurement in enumerate(measured):
        for swing in measurement.swings if measurement else ():
            if swing.band != band or len(swing.products) != conductors:
                continue
            if movement := Movement.of(np.array(swing.products), np.array(swing.noise)):
                movements[swing.quantity][number] = movement
    return movements


def _of_phasors(ends: Sequence[End]) -> _Movements:
    movements: _Movements = {quantity: {} for quantity in QUANTITIES}
    for end in ends:
        for quantity in QUANTITIES:
            if (course := end.course(quantity)) and course.moved:
                products = (course.change.T @ course.change.conj()).real / len(course.change)
                floor = (WANDER * np.abs(course.before).max()) ** 2
                if movement := Movement.of(products + floor * np.eye(3), floor * np.eye(3)):
                    movements[quantity][end.number] = movement
    return movements


def _phases(line: Line, movements: _Movements, of_currents: Limits, of_voltages: Limits) -> Typed:
    limits = of_currents if movements["current"] else of_voltages
    return _agreed(line, movements, lambda m, earth: fault_type.phases(m, earth, limits))


def _poles(line: Line, measured: Measured) -> Typed:
    levels = next((s.steady for m in measured if m and (s := m.swing("voltage"))), ())
    positive = int(len(levels) == 2 and levels[0] < 0 < levels[1])
    movements = _of_swings(measured, "waves", 2)
    if len(levels) == 1 and not any(movements.values()):
        swing = next(s for m in measured if m and (s := m.swing("voltage")))
        # A monopole has one kind of fault, and its level says which pole it is.
        known = levels[0] ** 2 > 0.1 * swing.products[0][0] > swing.noise[0][0]
        return Typed(("PG" if levels[0] > 0 else "NG") if known else None)
    return _agreed(line, movements, lambda m, earth: fault_type.poles(m, earth, positive))


def _agreed(
    line: Line, movements: _Movements, rule: Callable[[Movement, float], str | None]
) -> Typed:
    """By the currents, or failing them the voltages, unless the ends point to other conductors."""
    chosen = movements["current"] or movements["voltage"]
    if not chosen:
        return Typed()
    pooled = Movement.pooled(list(chosen.values()))
    earth = pooled.earth
    if movements["current"] and movements["voltage"]:
        voltages = Movement.pooled(list(movements["voltage"].values()))
        earth = max(earth, VOLTAGE_EARTH * voltages.earth)
    own = [rule(movement, earth) for movement in chosen.values()]
    if len(own) == 2 and own[0] and own[1] and own[0] != own[1] and len(own[0]) == len(own[1]):
        first, second = line.terminals
        reason = (
            f"{first} sees {own[0]} and {second} sees {own[1]}: check the order of the channels"
        )
        return Typed(None, (reason,))
    return Typed(rule(pooled, earth))
