"""Reading records in text: COMTRADE against the `comtrade` package, and CSV against NumPy."""

import importlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ied.testbench.bench.figure import Benchmark, medians_s
from sim_sources import read_record

NAME = "read_ascii_vs_comtrade"
CSV_NAME, DECIMALS_NAME = "read_csv_vs_loadtxt", "read_decimals_vs_loadtxt"
# Rows of six 16-bit channels: 25 MB, and 1 MB for a quick look.
ROWS, QUICK_ROWS = 490_000, 20_000
# With decimals, this many rows make 50 MB.
DECIMAL_ROWS = 650_000


def _waves(rows: int) -> NDArray[np.float64]:
    """A sine and noise at 1 MHz, in six channels."""
    waves = 30_000 * np.cos(2 * np.pi * (50e-6 * np.arange(rows) - np.c_[0:6] / 3))
    return np.asarray(waves + 30 * np.random.default_rng(0).standard_normal(waves.shape))


def _write_table(path: Path, heading: str, row: str, columns: Sequence[ArrayLike]) -> None:
    table = np.vstack(columns).T
    with path.open("w", newline="\r\n") as file:
        file.write(heading)
        for part in np.array_split(table, len(table) // 10_000 + 1):
            file.write(row * len(part) % tuple(part.ravel().tolist()))


def write_record(path: Path, rows: int, value: str = "%d") -> None:
    """A .cfg at this path and its .dat."""
    numbers = np.arange(rows)
    columns = [numbers + 1, numbers, _waves(rows)]
    _write_table(path.with_suffix(".dat"), "", "%d,%d" + f",{value}" * 6 + "\n", columns)
    channels = [f"{n},C{n},,,V,0.5,0,0,-32767,32767,1,1,P" for n in range(1, 7)]
    start = "01/01/2026,00:00:00.000000"
    lines = ["bench,1,1999", "6,6A,0D", *channels, "50", "1", f"1000000,{rows}", start, start]
    path.write_text("\n".join([*lines, "ASCII", "1", ""]))


def write_csv(path: Path, rows: int) -> None:
    columns = [np.arange(rows) / 1e6, _waves(rows)]
    _write_table(path, "time,VA,VB,VC,IA,IB,IC\n", "%.9e" + ",%.3f" * 6 + "\n", columns)


def figures(quick: bool) -> Iterator[Benchmark]:
    with tempfile.TemporaryDirectory() as folder:
        path, runs = Path(folder, "record.cfg"), 3 if quick else 5
        write_record(path, QUICK_ROWS if quick else ROWS)
        yield _against_comtrade(path, runs)
        rows = QUICK_ROWS if quick else DECIMAL_ROWS
        write_csv(table := path.with_suffix(".csv"), rows)
        yield _against_numpy(CSV_NAME, table, 1, runs)
        write_record(path, rows, "%.3f")
        yield _against_numpy(DECIMALS_NAME, path.with_suffix(".dat"), 0, runs)


def _against_comtrade(path: Path, runs: int) -> Benchmark:
    try:
        comtrade = importlib.import_module("comtrade")
    except ImportError:
        (ours_s,) = medians_s(lambda: read_record(path), runs=runs)
        return Benchmark(NAME, 1e3 * ours_s, None, "ms", "comtrade is not installed")
    ours_s, theirs_s = medians_s(
        lambda: read_record(path), lambda: comtrade.load(str(path)), runs=runs
    )
    return Benchmark(NAME, 1e3 * ours_s, 1e3 * theirs_s, "ms")


def _against_numpy(name: str, path: Path, heading: int, runs: int) -> Benchmark:
    ours_s, theirs_s = medians_s(
        lambda: read_record(path),
        lambda: np.loadtxt(path, delimiter=",", skiprows=heading),
        runs=runs,
    )
    return Benchmark(name, 1e3 * ours_s, 1e3 * theirs_s, "ms")
