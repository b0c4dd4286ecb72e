"""The current differential: current that enters the line and does not leave it is a fault on it.

It needs currents at every terminal, and neither voltages nor the line's impedance.
"""

import math
from collections.abc import Iterator

import numpy as np

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.lags import driven
from locator.measured.balance import SLOPE, Balance
from locator.measured.cycles import Cycles
from locator.measured.lookalikes import is_balanced
from locator.measured.signals import AMPERES, VOLTS
from locator.reasons import reason

# Beyond this electrical length, about 290 km, a weak fault draws no more than the line's charging.
SHORT_RAD = 0.3
# These samples and the filter's delay are a quarter of a cycle, in which any fault draws current.
LEAST_SAMPLES = 3
# With the ends aligned so poorly that the slope passes this, a fault's current can seem to leave.
MOST_SLOPE = 0.75
# A series capacitor can make some of a fault's current leave the line, but not all but this share.
MOST_LOST = 0.3
# By then a fault on the line has drawn at least this share of what its first waves carried.
WAVE_SHARE = 0.5
# From an rms value to its peak, and twice that for the line's own reactance in the fault's loop.
PEAK_MARGIN = 2 * math.sqrt(2)
# A switched reactor or capacitor leaves this share of the voltage, and is no larger than this
# many times the line's charging.
STILL_UP, MOST_REACTIVE = 0.85, 1.5


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    if disturbance.miswired:
        yield Evidence(notes=(disturbance.miswired, *[reason("rewired")] * disturbance.put_right))
        if not disturbance.comparable:
            return
    if not ((cycles := disturbance.cycles) and (balance := cycles.balance)):
        return
    places, strength = Hypotheses.of(disturbance.line), Strength.PROOF
    if cycles.inside and disturbance.fleeting:
        return  # a stroke's charge enters the line too
    if cycles.inside:
        allows, code = places.on_line, "current_enters"
        # A tap's transformer or generator feeds an external fault too, and no terminal meters it.
        # A correction of the wiring can fit the load by chance.
        if disturbance.line.graph().taps() or disturbance.put_right:
            strength = Strength.WEAK
        if _is_reactive(cycles, balance):
            allows, code = places.switching, "reactive_current"
    elif outside := _outside(disturbance, cycles, balance):
        allows, code = places.off_line, outside
    else:
        return
    yield Evidence(strength=strength, allows=allows, because=reason(code))


def _outside(disturbance: Disturbance, cycles: Cycles, balance: Balance) -> str | None:
    """The reason's code, if the balance shows that the line lost no current."""
    span = cycles.span
    operate, restraint = balance.operate[:, span], balance.restraint[:, span]
    if np.count_nonzero(restraint.any(axis=0)) < LEAST_SAMPLES:
        return None
    slope = SLOPE + cycles.course.doubt_rad / 2
    forward = [ohm > 0 for ohm in disturbance.sources_ohm.values()]
    # Nothing passes through a line that every terminal feeds, or that only one is closed onto.
    fed = sum(forward) == len(disturbance.line.terminals)
    radial = cycles.is_open[..., span].all(axis=(1, 2)).sum() == len(cycles.is_open) - 1
    if slope > MOST_SLOPE or fed or radial:
        return None
    slope = min(slope, MOST_LOST)
    if restraint.max() > 3 * balance.floor and operate.max() < slope * restraint.max():
        return "current_passes"
    # The rest must be the line's own charging, which only a short line tells from a weak fault.
    length_rad = 2 * math.pi * cycles.course.hertz * disturbance.line.transit_ns() / 1e9
    allowed = balance.floor + balance.charging[:, span] + slope * restraint
    if (operate > allowed).any():
        return None
    short = length_rad <= SHORT_RAD
    if short and balance.by_voltage and restraint.max() > 3 * balance.floor:
        return "current_passes"
    waves_a = sum(
        math.hypot(*(front.size for front in driven(arrival) if front.quantity == "current"))
        for arrival in disturbance.arrivals
        if arrival
    )
    if short:
        drawn_a = np.linalg.norm(balance.sums[:, span], axis=0).max()
    elif (windows := cycles.windows(lasting=False)).size:
        # The samples of a long line hold the waves themselves, so only the phasors count.
        drawn_a = PEAK_MARGIN * np.linalg.norm(balance.operate[:, windows], axis=0).max()
    else:
        return None
    return "no_lasting_current" if drawn_a < WAVE_SHARE * waves_a else None


def _is_reactive(cycles: Cycles, balance: Balance) -> bool:
    course, windows = cycles.course, cycles.lasting
    if not (windows.size and len(course.has(VOLTS)) == len(course.samples)):
        return False
    volts = course.phasors[:, VOLTS][..., windows]
    level = np.abs(course.steady[:, VOLTS, 0]).max(axis=1)[:, None, None]
    if (np.abs(volts) < STILL_UP * level).any() or not is_balanced(cycles.ends):
        return False
    power = np.vdot(course.change[:, AMPERES][..., windows].sum(axis=0), volts.mean(axis=0))
    small = balance.operate[:, windows].max() < MOST_REACTIVE * course.charging_a
    return bool(small and abs(power.imag) > 2 * abs(power.real))
