"""Draws an event's voltages and currents with Matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from ied.analysis.events import Event
from ied.analysis.reading import read_together
from ied.analysis.time_bases import shifts_ns
from ied.common.printing import after_ms as trip_after_ms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_event(event: Event, before_ms: float = 20.0, after_ms: float = 60.0) -> "Figure":
    """Plot each terminal's record around an event of `locate`, with its first trip."""
    from matplotlib import pyplot

    settings, records = event.inputs()
    found, errors = read_together(settings, records, {})
    if errors:
        raise errors[0]
    stretches = list(found.values())
    # A name with dollar signs is no formula.
    with pyplot.rc_context({"text.parse_math": False}):
        figure = pyplot.figure(figsize=(1 + 4.5 * len(stretches), 5.5), layout="constrained")
        figure.suptitle(str(event).partition("\n")[0], fontsize="medium")
        grid = figure.subplots(2, len(stretches), sharex=True, squeeze=False)
        shifts = shifts_ns(stretches, event.time_ns)
        for (upper, lower), own, shift_ns in zip(grid.T, stretches, shifts, strict=True):
            at_ns = event.time_ns - shift_ns
            nearest = min(own, key=lambda r: max(0, r.block.time_ns - at_ns, at_ns - r.stop_ns))
            terminal, block = nearest.terminal, nearest.block
            times_ms = 1e3 * np.arange(block.samples.shape[1]) / block.rate_hz
            times_ms += (block.time_ns - at_ns) / 1e6
            shown = (times_ms >= -before_ms) & (times_ms <= after_ms)
            for n, (name, row) in enumerate(zip(terminal.channels, block.values(), strict=True)):
                axes = upper if n < len(terminal.voltages) else lower
                axes.plot(times_ms[shown], row[shown] / 1e3, linewidth=0.9, label=name)
            _mark_the_trip(lower, event, terminal.name)
            upper.set(ylabel=f"{terminal.name}: kV")
            lower.set(xlabel="time from the event (ms)", ylabel=f"{terminal.name}: kA")
            for axes in (each for each in (upper, lower) if each.lines):
                place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4}
                axes.legend(fontsize="x-small", frameon=False, handlelength=1.2, **place)
    return figure


def _mark_the_trip(axes: "Axes", event: Event, terminal: str) -> None:
    trips = (trip for trip in event.model_dump()["trips"] if trip["terminal"] == terminal)
    timed = [(trip_after_ms(trip, event.time_ns), trip["element"]) for trip in trips]
    if timed:
        ms, element = min(timed)
        axes.axvline(ms, color="black", linestyle="--", linewidth=0.9, label=f"trip by {element}")
