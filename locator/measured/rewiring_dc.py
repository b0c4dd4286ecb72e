"""Puts a miswired terminal of a bipole right, where the levels before the fault show how."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detectors import Measurement
from detectors.excerpt import Excerpt
from detectors.measurement import Swing
from locator.line import Line
from locator.measured.direct_current import mismatch
from locator.measured.end import Floats, Measured
from locator.measured.profile import is_rated
from locator.reasons import Reason

_SWAP, _SAME = np.eye(2)[::-1], np.eye(2)


def put_right(line: Line, measured: Measured) -> tuple[Measured, Reason | None]:
    """The measurements as they should have been, and what was amiss if one was changed.

    The load cannot tell which terminal has both currents reversed. But a fault on the line draws
    current from every terminal that is wired right, and for any other the choice makes no odds.
    """
    if not (line.dc and (amiss := mismatch(line, measured))):
        return measured, None
    ends = [(end, m) for end, m in enumerate(measured) if m]
    if amiss.code == "power_differs" and len(ends) < len(line.terminals):
        return measured, None  # only the sum of all the loads shows which pole is right
    for end, measurement in sorted(ends, key=lambda each: _drawn_w(each[1])):
        for volts, amperes in _slips(line, measurement, amiss):
            tried = (*measured[:end], _rewired(measurement, volts, amperes), *measured[end + 1 :])
            if not mismatch(line, tried):
                return tried, amiss
    return measured, None


def _slips(line: Line, measurement: Measurement, amiss: Reason) -> Iterator[tuple[Floats, Floats]]:
    """Each way in which its voltages and its currents may have been mixed up."""
    volts, amperes = measurement.swing("voltage"), measurement.swing("current")
    if not {measurement.voltages, measurement.currents} <= {0, 2}:
        return
    rated = volts and is_rated(line, volts)
    if amiss.code == "voltages_differ":
        yield from [(_SWAP, _SWAP)] * bool(volts and rated and volts.steady[0] < 0)
    elif amperes and amperes.steady[0] * amperes.steady[1] > 0:
        yield from ((_SAME, np.diag(signs)) for signs in ((-1.0, 1.0), (1.0, -1.0)))
    elif amperes and rated:
        yield _SAME, -_SAME


def _drawn_w(measurement: Measurement) -> float:
    """Return how much more power the terminal seems to feed into the line."""
    volts, amperes = measurement.swing("voltage"), measurement.swing("current")
    whole = volts and amperes and len(volts.steady) == len(amperes.mean)
    return float(np.dot(volts.steady, amperes.mean)) if volts and amperes and whole else 0.0


def _rewired(measurement: Measurement, volts: Floats, amperes: Floats) -> Measurement:
    mixes = {"voltage": volts, "current": amperes}
    swings = tuple(_mixed(swing, mixes[swing.quantity]) for swing in measurement.swings)
    if transient := measurement.transient:
        values = transient.excerpt.values()
        rows = [
            mixes[q] @ own
            for q in ("voltage", "current")
            if len(own := values[measurement.rows(q)])
        ]
        transient = replace(
            transient, excerpt=Excerpt.of(np.vstack(rows), transient.excerpt.after_ns)
        )
    return replace(measurement, swings=swings, transient=transient, flow=None)


def _mixed(swing: Swing, mix: Floats) -> Swing:
    products, noise = (
        tuple(map(tuple, (mix @ m @ mix.T).tolist())) for m in (swing.products, swing.noise)
    )
    steady, mean = (
        tuple((mix @ row).tolist()) if row else () for row in (swing.steady, swing.mean)
    )
    return replace(swing, products=products, noise=noise, steady=steady, mean=mean)
