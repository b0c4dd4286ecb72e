"""Whether anything is left of a disturbance once its first waves have passed.

A fault goes on drawing at least the current of the wave that it launched. A stroke of lightning is
over in 100 µs, and leaves only the line's own ringing.
"""

from typing import Literal, NamedTuple

import numpy as np

from detectors.excerpt import CYCLE
from detectors.measurement import Measurement, Swing
from locator.line import Line
from locator.measured.cycles import Cycles
from locator.measured.direct_current import is_full_band
from locator.measured.end import Measured, has_power_frequency
from locator.measured.profile import SURGE_OHM, is_rated
from locator.measured.signals import AMPERES, SPREAD, VOLTS, fitted_phasors, until_gap

# Of the first wave, a fault leaves a half or more in the current, and ringing less than this.
CURRENT_SHARE = 0.3
# A strong source holds the voltage up, so there a fault can leave as little as ringing does. A
# reactor does not, and no source holds every terminal's voltage within the last share.
VOLTAGE_SHARE, DC_VOLTAGE_SHARE, HELD_SHARE = 0.03, 0.09, 0.01
# Even a source of 1 Ω gives way by more than this share, and so does a load that a fault sags.
UNMOVED_SHARE = 0.004
# A fault of some hundred ohms can leave just under those shares, but not this part of them.
LIKELY = 0.6
# A high-pass channel takes off the load as it does the fault's current. So an ac current must
# have changed by less than the first share of its load, which must be the second share of its wave.
OF_LOAD, LEAST_LOAD = 0.5, 0.02
# A quarter of a cycle, in which a fault's change passes at least 0.7 of its peak.
LEAST_SAMPLES = 4
# A stroke's ringing has had this long to die away, and no breaker has opened yet.
LATEST = 9 * CYCLE // 4

Fleeting = Literal["surely", "likely", "perhaps", "unreflected"]


class _Change(NamedTuple):
    """Peak values in volts. A current counts as the voltage of the wave that would carry it."""

    first: float
    lasting: float


def fleeting(line: Line, measured: Measured, cycles: Cycles | None) -> Fleeting | None:
    """Return None if something lasts, or if the records cannot show that nothing does."""
    if line.dc and not is_full_band(line, measured):
        return None
    if cycles and cycles.balance and cycles.balance.inside[:, cycles.windows(lasting=False)].any():
        return None
    if cycles and (cycles.is_open[..., cycles.span].any(axis=-1) & ~cycles.was_open).any():
        return None  # a breaker may have ended it
    volts, amperes = dict[int, _Change](), dict[int, _Change]()
    for end, measurement in ((end, m) for end, m in enumerate(measured) if m):
        for swing in (each for each in measurement.swings if each.band == "waves"):
            if (size := _lasting(measurement, swing, cycles, end)) is None:
                continue
            steady = max(map(abs, swing.steady)) * (1.0 if line.dc else 2**0.5)
            if swing.quantity == "voltage":
                if is_rated(line, swing):
                    volts[end] = _Change(swing.peak, size)
            elif not line.dc and size > OF_LOAD * steady > 0:
                return None
            elif line.dc or steady > LEAST_LOAD * swing.peak:
                amperes[end] = _Change(SURGE_OHM * swing.peak, SURGE_OHM * size)
    changes = [*volts.values(), *amperes.values()]
    share = CURRENT_SHARE if amperes else DC_VOLTAGE_SHARE if line.dc else VOLTAGE_SHARE
    if not changes:
        return None
    lasting_v, first_v = max(c.lasting for c in changes), max(c.first for c in changes)
    if lasting_v >= share * first_v:
        return None
    # A weak terminal feeds a fault next to no current, but then its voltage falls. On a dc line
    # a nearer terminal can hold the voltage up while a reactor holds this one's current back.
    held_back = line.dc and lasting_v > DC_VOLTAGE_SHARE * first_v
    both = volts.keys() & amperes.keys() and not held_back
    whole = both or len(amperes) == len(line.terminals)
    held = len(volts) == len(line.terminals) and lasting_v < HELD_SHARE * first_v
    if whole or held or lasting_v < UNMOVED_SHARE * first_v:
        return "surely"
    return "likely" if lasting_v < LIKELY * share * first_v else "perhaps"


def has_only_high_pass_voltages(line: Line, measured: Measured) -> bool:
    reports = [m for m in measured if m]
    if not reports or any(m.currents for m in reports):
        return False
    if line.dc:
        return not is_full_band(line, measured)
    # One terminal's channels may pass enough of the power frequency to seem whole.
    return not all(map(has_power_frequency, reports))


def _lasting(
    measurement: Measurement, swing: Swing, cycles: Cycles | None, end: int
) -> float | None:
    if swing.mean:
        if swing.quantity == "voltage" or not measurement.transient:
            return max(map(abs, swing.mean))
        # A stroke's charge drains through the reactors in a few milliseconds.
        amperes = measurement.transient.excerpt.values()[measurement.rows("current")]
        return float(np.abs(amperes[:, amperes.shape[1] // 2 :].mean(axis=1)).max())
    rows = VOLTS if swing.quantity == "voltage" else AMPERES
    if not cycles or end not in cycles.course.has(rows):
        return None
    stop = min(cycles.stop, cycles.grown + LATEST)
    later = until_gap(cycles.course.increments[end, rows, cycles.grown + SPREAD : stop])
    # The changes may count from a later onset, and are then all 0 until it.
    if later.shape[1] < LEAST_SAMPLES or not later.any():
        return None
    # Only the power frequency counts, since the line rings on after a stroke.
    return float(2**0.5 * np.abs(fitted_phasors(later[:, -CYCLE:])).max())
