"""The command that measures speed."""

import importlib
from argparse import Namespace
from dataclasses import asdict

from ied.common.errors import InputError
from ied.common.platforms import need_the_service
from ied.common.printing import show
from ied.testbench.bench.figure import Benchmark

USUAL = ("chain", "detector", "latency", "brokers", "trip", "reading", "operators", "start")
PARTS = (*USUAL, "source", "capacity", "scale")
OFFLINE = ("chain", "reading", "operators")


def bench(options: Namespace) -> None:
    if unknown := [part for part in options.parts if part not in PARTS]:
        raise InputError(f"PART: expected one of {' '.join(PARTS)}; got {unknown[0]!r}")
    for part in options.parts or USUAL:
        if part not in OFFLINE:
            need_the_service(f"`ied bench {part}`")
        for figure in importlib.import_module(f"ied.testbench.bench.{part}").figures(options.quick):
            show(asdict(figure) | {"ratio": figure.ratio}, _in_words(figure), options.json)


def _in_words(figure: Benchmark) -> str:
    words = f"{figure.name:<34} {figure.ours:8.4g} {figure.unit}"
    if figure.ratio is not None:
        return f"{words:<50} baseline {figure.baseline:8.4g}   ratio {figure.ratio:.3g}"
    return f"{words:<50} skipped: {figure.skipped}" if figure.skipped else words
