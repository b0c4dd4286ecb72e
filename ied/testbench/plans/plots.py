"""A run's figures, at the width of a journal's page and legible in black and white."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from ied.common.printing import plain
from ied.testbench.plans.results import FIRST_TRIP, Results, operating_times

CAPTIONS = {
    "operating-times": "The operating times for the faults on the line. On the left, a line is the "
    "median at each place, and its band runs from the fastest trip to the slowest.",
    "errors": "The error of each distance, along the line and as a share of the faults on it.",
    "sir": "The operating time against the fault's place, for each source to line impedance ratio. "
    "A line is the median, and its band runs from the fastest trip to the slowest.",
}
PAGE_IN, ROW_IN = 7.16, 2.7
STYLE: Any = {
    "font.size": 8,
    "font.family": "serif",
    "pdf.fonttype": 42,  # journals refuse the usual type 3
    "text.parse_math": False,  # a name with dollar signs is no formula
    "axes.grid": True,
    "grid.alpha": 0.3,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
}
# The colours of Okabe and Ito, which the colour-blind can tell apart.
COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#808080")
DASHES, MARKERS = ("-", "--", "-.", ":"), "os^vDP<>X"
# More places than this are gathered into as many stretches of the line.
MOST_PLACES, MOST_SIR_PANELS = 24, 4
# A time or an error of nothing has no place on a logarithmic axis.
LEAST_MS, LEAST_M = 0.01, 0.1

# Pairs of a distance and a value, one after the other.
_Series = dict[Any, "array[float]"]


def write_plots(folder: Path, results: Results) -> list[str]:
    """Write each as PNG and PDF, and return the names of those that the run has."""
    names = []
    with matplotlib.rc_context(STYLE):
        for name, figure in _figures(results):
            figure.savefig(folder / f"{name}.png", dpi=300)
            figure.savefig(folder / f"{name}.pdf", dpi=300)
            names.append(name)
    return names


def _figures(results: Results) -> Iterator[tuple[str, Figure]]:
    times: _Series = defaultdict(lambda: array("d"))
    by_sir: _Series = defaultdict(lambda: array("d"))
    errors, faults, protected = array("d"), 0, 0
    for result in (each for each in results if each["on_line"]):
        options = result["options"]
        km = (
            options.get("second_km", options["distance_km"])
            if "behind" in options
            else options["distance_km"]
        )
        faults, protected = faults + 1, protected + bool(result["trips_ms"])
        if result["error_km"] is not None:
            errors.extend((km, max(1e3 * result["error_km"], LEAST_M)))
        for element, ms in operating_times(result):
            times[element].extend((km, max(ms, LEAST_MS)))
            if "sir" in options and element in (FIRST_TRIP, "distance"):
                line = (options.get("length_km"), options.get("cvt"))
                by_sir[line, element, options["sir"]].extend((km, ms))
    if times:
        yield "operating-times", _operating_times(times, protected, results.plugins)
    if errors:
        yield "errors", _errors(errors, faults)
    if by_sir:
        yield "sir", _sir_diagrams(by_sir)


def _look(n: int) -> dict[str, Any]:
    return {"color": COLOURS[n % len(COLOURS)], "linestyle": DASHES[n % len(DASHES)]}


def _band(axes: Axes, pairs: "array[float]", n: int, label: str) -> None:
    km, values = np.reshape(pairs, (-1, 2)).T
    if np.unique(km).size > MOST_PLACES:
        step_km = np.ptp(km) / MOST_PLACES
        km = km.min() + step_km * (np.minimum((km - km.min()) // step_km, MOST_PLACES - 1) + 0.5)
    places = np.unique(km)
    low, middle, high = np.transpose(
        [np.percentile(values[km == at], (0, 50, 100)) for at in places]
    )
    axes.plot(places, middle, marker=MARKERS[n % len(MARKERS)], label=label, **_look(n))
    axes.fill_between(places, low, high, color=_look(n)["color"], alpha=0.08, linewidth=0)


def _shares(axes: Axes, values: Any, total: int, n: int) -> None:
    ordered = np.sort(values)
    percent = 100 * np.arange(ordered.size + 1) / total
    axes.step(np.r_[ordered[0], ordered], percent, where="post", **_look(n))
    axes.set(xscale="log", ylim=(0, 102))


def _plain_numbers(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(FormatStrFormatter("%g"))
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(FormatStrFormatter("%g") if high < 8 * low else NullFormatter())


def _operating_times(times: _Series, faults: int, plugins: list[str]) -> Figure:
    figure = Figure(figsize=(PAGE_IN, ROW_IN + 0.5), layout="constrained")
    along, shares = figure.subplots(1, 2)
    names = sorted(times, key=lambda name: (name != FIRST_TRIP, name not in plugins, name))
    for n, name in enumerate(names):
        _band(along, times[name], n, "")
        _shares(shares, times[name][1::2], faults, n)
    along.set(xlabel="fault distance (km)", ylabel="operating time (ms)", yscale="log")
    shares.set(xlabel="operating time (ms)", ylabel="faults tripped by then (%)")
    _plain_numbers(along.yaxis, shares.xaxis)
    labels = [plain(name) + " (plug-in)" * (name in plugins) for name in names]
    figure.legend(along.lines, labels, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _errors(pairs: "array[float]", faults: int) -> Figure:
    figure = Figure(figsize=(PAGE_IN, ROW_IN), layout="constrained")
    along, shares = figure.subplots(1, 2)
    along.plot(pairs[::2], pairs[1::2], ".", color=COLOURS[1], alpha=0.6, rasterized=faults > 5000)
    along.set(xlabel="fault distance (km)", ylabel="error (m)", yscale="log")
    _shares(shares, pairs[1::2], faults, 0)
    shares.set(xlabel="error (m)", ylabel="faults within it (%)")
    _plain_numbers(along.yaxis, shares.xaxis)
    return figure


def _sir_diagrams(series: _Series) -> Figure:
    lines = list(dict.fromkeys(line for line, _, _ in series))[:MOST_SIR_PANELS]
    elements = list(dict.fromkeys(element for _, element, _ in series))
    ratios = sorted({sir for _, _, sir in series})
    figure = Figure(figsize=(PAGE_IN, 2.1 * len(elements) + 0.5), layout="constrained")
    grid = figure.subplots(len(elements), len(lines), sharex="col", sharey="row", squeeze=False)
    for axes, (element, line) in zip(grid.flat, itertools.product(elements, lines), strict=True):
        for n, sir in enumerate(ratios):
            if pairs := series.get((line, element, sir)):
                _band(axes, pairs, n, f"SIR {sir:g}")
        length_km, cvt = line
        about = [*([f"{length_km:g} km"] if length_km else []), *[f"{cvt} CVT"] * bool(cvt)]
        words = element if element == FIRST_TRIP else f"{element} element"
        axes.set(title=", ".join(about), xlabel="fault distance (km)", ylabel=f"{words} (ms)")
        axes.label_outer()
    handles = {str(line.get_label()): line for axes in grid.flat for line in axes.lines}
    labels = [label for sir in ratios if (label := f"SIR {sir:g}") in handles]
    figure.legend(
        [handles[k] for k in labels], labels, loc="outside lower center", ncols=8, frameon=False
    )
    return figure
