"""Reading an ASCII COMTRADE record, against the `comtrade` package."""

import importlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ied.testbench.bench.figure import Benchmark, medians_s
from sim_sources import read_record

NAME = "read_ascii_vs_comtrade"
# Rows of six 16-bit channels: 25 MB, and 1 MB for a quick look.
ROWS, QUICK_ROWS = 490_000, 20_000


def write_record(path: Path, rows: int) -> None:
    """A .cfg at this path and its .dat, with a sine and noise at 1 MHz."""
    numbers = np.arange(rows)
    waves = 30_000 * np.cos(2 * np.pi * (50e-6 * numbers - np.c_[0:6] / 3))
    waves += 30 * np.random.default_rng(0).standard_normal(waves.shape)
    table = np.vstack([numbers + 1, numbers, waves.astype(np.int64)]).T
    with path.with_suffix(".dat").open("w", newline="\r\n") as file:
        for part in np.array_split(table, rows // 10_000 + 1):
            file.write(("%d," * 7 + "%d\n") * len(part) % tuple(part.ravel().tolist()))
    channels = [f"{n},C{n},,,V,0.5,0,0,-32767,32767,1,1,P" for n in range(1, 7)]
    start = "01/01/2026,00:00:00.000000"
    lines = ["bench,1,1999", "6,6A,0D", *channels, "50", "1", f"1000000,{rows}", start, start]
    path.write_text("\n".join([*lines, "ASCII", "1", ""]))


def figures(quick: bool) -> Iterator[Benchmark]:
    with tempfile.TemporaryDirectory() as folder:
        path, runs = Path(folder, "record.cfg"), 3 if quick else 5
        write_record(path, QUICK_ROWS if quick else ROWS)
        try:
            comtrade = importlib.import_module("comtrade")
        except ImportError:
            (ours_s,) = medians_s(lambda: read_record(path), runs=runs)
            yield Benchmark(NAME, 1e3 * ours_s, None, "ms", "comtrade is not installed")
            return
        ours_s, theirs_s = medians_s(
            lambda: read_record(path), lambda: comtrade.load(str(path)), runs=runs
        )
        yield Benchmark(NAME, 1e3 * ours_s, 1e3 * theirs_s, "ms")
