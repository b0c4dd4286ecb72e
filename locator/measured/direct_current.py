"""What a dc line's levels before a disturbance, and their mean changes after it, show."""

from collections.abc import Sequence

import numpy as np

from detectors.arrival import Quantity
from detectors.measurement import Swing
from locator.line import Line
from locator.measured.end import Floats, Measured
from locator.measured.profile import is_rated, rated_v
from locator.reasons import Reason, reason

# A level and a mean change count from these many times the noise's rms value. The mean of the
# slowest recorder's eight samples has about a third of that noise.
CLEAR, CLEAR_MEAN = 3.0, 1.2
# Transformers that carry one current agree within this share.
ONE_LOAD = 0.05
# A sound pole's mean voltage reaches this share within the first waves, unless it charges slowly.
HELD = 0.7


def swings(measured: Measured, quantity: Quantity) -> dict[int, Swing]:
    """Return the changes at each terminal that sent its mean changes."""
    found = {end: m.swing(quantity) for end, m in enumerate(measured) if m}
    return {end: swing for end, swing in found.items() if swing and swing.mean}


def mean_changes(swing: Swing) -> Floats:
    return _clear(swing, swing.mean, CLEAR_MEAN)


def _clear(swing: Swing, values: Sequence[float], ratio: float) -> Floats:
    """Put 0 for the values that are lost in the noise."""
    return np.where(np.square(values) > ratio**2 * np.diag(swing.noise), values, 0.0)


def is_full_band(line: Line, measured: Measured) -> bool:
    """Whether the channels hold the line's own levels. A high-pass channel has only its offset.

    The rated voltage shows that, and so does one load current in both poles or at both ends.
    """
    if any(is_rated(line, each) for each in swings(measured, "voltage").values()):
        return True
    for each in swings(measured, "current").values():
        poles = np.abs(_clear(each, each.steady, CLEAR))
        if len(poles) == 2 and np.ptp(poles) < ONE_LOAD * poles.max():
            return True
    loads = loads_of(line, measured)
    if loads is None or not loads.all():
        return False
    # Either sign will do, since a reversed transformer is no high-pass one.
    sizes = np.abs(loads)
    return bool((np.abs(2 * sizes.max(axis=0) - sizes.sum(axis=0)) < ONE_LOAD * sizes.max()).all())


def loads_of(line: Line, measured: Measured) -> Floats | None:
    """Return the load by terminal and pole, if every terminal has the same poles' currents."""
    loads = [_clear(each, each.steady, CLEAR) for each in swings(measured, "current").values()]
    whole = len(loads) == len(line.terminals) and len({len(each) for each in loads}) == 1
    return np.array(loads) if whole else None


def mismatch(line: Line, measured: Measured) -> Reason | None:
    """A pole has one polarity at every terminal, and the current that enters it leaves it."""
    levels = [s.steady for s in swings(measured, "voltage").values() if is_rated(line, s)]
    if len({len(each) for each in levels}) == 1 and (np.ptp(levels, axis=0) > rated_v(line)).any():
        return reason("voltages_differ")
    loads = loads_of(line, measured)
    if loads is None and any(map(_runs_one_way, swings(measured, "current").values())):
        return reason("power_differs")
    if loads is None or line.graph().taps() or not is_full_band(line, measured):
        return None
    # A reversed transformer leaves twice its own current.
    sizes = np.abs(loads)
    lost = np.abs(loads.sum(axis=0)) > sizes.min(axis=0) + ONE_LOAD * sizes.max(axis=0)
    return reason("power_differs") if (lost & sizes.all(axis=0)).any() else None


def _runs_one_way(swing: Swing) -> bool:
    """Whether one load current runs the same way in both poles, which no bipole's does."""
    poles = _clear(swing, swing.steady, CLEAR)
    return len(poles) == 2 and bool(np.ptp(poles) < ONE_LOAD * np.abs(poles).max())


def holds_its_charge(line: Line, measured: Measured) -> bool:
    """Whether every pole's voltage came up, which a fault on it would have prevented."""
    means = [np.abs(each.mean) for each in swings(measured, "voltage").values()]
    return any(own.min() > HELD * rated_v(line) for own in means)
