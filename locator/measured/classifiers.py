"""The fault type by the first waves or the wavelet, and whether the terminals agree on it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detectors.arrival import Quantity
from detectors.measurement import Band
from locator.line import Line
from locator.measured import fault_type
from locator.measured.end import Measured, alive, has_power_frequency
from locator.measured.fault_type import RINGING, SMOOTH, WAVY, Limits, Movement
from locator.reasons import Reason, reason
from locator.settings import Classifier

QUANTITIES: tuple[Quantity, ...] = ("voltage", "current")
# Beside currents, the voltages' earth mode counts this much, since waves leak into it.
VOLTAGE_EARTH = 0.3
# By quantity, and then by the number of the end.
_Movements = dict[Quantity, dict[int, Movement]]


@dataclass(frozen=True, slots=True)
class Typed:
    fault_type: str | None = None
    notes: tuple[Reason, ...] = ()


def classify(line: Line, classifier: Classifier, measured: Measured) -> Typed:
    if not any(measured):
        return Typed()
    if line.dc:
        return _poles(line, measured)
    if line.line_to_line and not any(m and m.currents == 3 for m in measured):
        return Typed(None, (reason("line_to_line"),))
    if classifier == "wavelet_published":
        details = _of_increments(measured, "detail", 3)["voltage"].values()
        return Typed(next(map(fault_type.published_wavelet, details), None))
    if classifier == "wavelet":
        return _phases(line, _of_increments(measured, "approximation", 3), SMOOTH, SMOOTH)
    return _first_waves(line, measured, classifier == "waves")


def _first_waves(line: Line, measured: Measured, insist: bool) -> Typed:
    movements = _of_increments(measured, "waves", 3)
    live = any(m and alive(m, quantity) for m in measured for quantity in QUANTITIES)
    # One terminal's high-pass channels may pass enough of the power frequency to seem whole.
    reports = [m for m in measured if m]
    if live and (any(m.currents for m in reports) or all(map(has_power_frequency, reports))):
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
