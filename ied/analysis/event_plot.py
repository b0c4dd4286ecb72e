"""Draws an event's voltages and currents with Matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from ied.analysis.events import Event
from ied.analysis.reading import read_together
from ied.analysis.time_bases import around
from ied.common.printing import after_ms as trip_after_ms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_event(event: Event, before_ms: float = 20.0, after_ms: float = 60.0) -> "Figure":
    """Plot each terminal's record around an event of `locate`, with its first trip."""
    from matplotlib import pyplot

    settings, records = event.inputs()
    found, errors = read_together(settings, records, {})
    if errors:
        raise errors[0]
    # A name with dollar signs is no formula.
    with pyplot.rc_context({"text.parse_math": False}):
        size = (1 + 4.5 * len(found), 5)
        figure = pyplot.figure(figsize=size, layout="constrained")
        figure.suptitle(str(event).partition("\n")[0], fontsize="medium")
        grid = figure.subplots(2, len(found), sharex=True, squeeze=False)
        for (upper, lower), (recording, *_) in zip(grid.T, found.values(), strict=True):
            terminal, block = recording.terminal, around(recording.block, event.time_ns)
            times_ms = 1e3 * np.arange(block.samples.shape[1]) / block.rate_hz
            times_ms += (block.time_ns - event.time_ns) / 1e6
            shown = (times_ms >= -before_ms) & (times_ms <= after_ms)
            for n, (name, row) in enumerate(zip(terminal.channels, block.values(), strict=True)):
                axes = upper if n < len(terminal.voltages) else lower
                axes.plot(times_ms[shown], row[shown] / 1e3, linewidth=0.9, label=name)
            trips = [
                trip for trip in event.model_dump()["trips"] if trip["terminal"] == terminal.name
            ]
            for ms, element in sorted(
                (trip_after_ms(t, event.time_ns), t["element"]) for t in trips
            )[:1]:
                lower.axvline(ms, color="black", linestyle="--", label=f"trip by {element}")
            upper.set(title=terminal.name, ylabel="kV")
            lower.set(xlabel="time from the event (ms)", ylabel="kA")
            for axes in (upper, lower):
                if axes.lines:
                    axes.legend(fontsize="small", loc="upper left")
    return figure
