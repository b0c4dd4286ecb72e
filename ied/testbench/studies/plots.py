"""A study's plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ied.testbench.studies.campaign import Outcome

# An error of nothing has no place on a logarithmic axis.
LEAST_M = 0.1


def plot_errors(
    path: Path, groups: dict[tuple[str, str], list[Outcome]], pipelines: Sequence[str]
) -> None:
    """Plot each trial's error along the line, and its share of faults within each error."""
    trials = list(dict.fromkeys(trial for trial, _ in groups))
    figure = Figure(figsize=(11, 3.4 * len(trials)), layout="constrained")
    for trial, (along, shares) in zip(
        trials, figure.subplots(len(trials), 2, squeeze=False), strict=True
    ):
        for pipeline in pipelines:
            if not (outcomes := groups.get((trial, pipeline))):
                continue
            points = [
                (o.fault.distance_km, 1e3 * abs(o.error_km))
                for o in outcomes
                if o.error_km is not None
            ]
            km, errors = np.reshape(points, (-1, 2)).T
            errors = np.maximum(errors, LEAST_M)
            along.plot(km, errors, ".", markersize=3, alpha=0.5)
            percent = 100 * np.arange(1, errors.size + 1) / len(outcomes)
            shares.step(np.sort(errors), percent, where="post", label=pipeline)
        along.set(title=trial, xlabel="fault distance (km)", ylabel="error (m)")
        shares.set(xlabel="error (m)", ylabel="faults within it (%)", ylim=(0, 101))
        if any(o.error_km is not None for p in pipelines for o in groups.get((trial, p), ())):
            along.set_yscale("log")
            shares.set_xscale("log")
        shares.tick_params(which="minor", labelbottom=False)
        shares.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def plot_filters(path: Path, shares: dict[str, dict[int, float]]) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for kind, by_length in shares.items():
        axes.plot(list(by_length), list(by_length.values()), "o-", label=kind)
    axes.set(xlabel="element length (samples)", ylabel="faults within 0.5 % of the line (%)")
    axes.legend()
    figure.savefig(path, dpi=110)
