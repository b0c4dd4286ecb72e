"""`ied locate` with a warm cache, as a whole program, beside a bare import of Numba."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from ied.testbench.bench.figure import Benchmark, medians_s


def figures(quick: bool) -> Iterator[Benchmark]:
    with tempfile.TemporaryDirectory(prefix="ied-bench-") as folder:

        def python(*words: str) -> None:
            subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)

        python("-m", "ied", "simulate", "B", "-o", ".", "--before-ms=45", "--after-ms=5")
        locate = functools.partial(
            python, "-m", "ied", "locate", "line.toml", "01_A.cfg", "01_B.cfg"
        )
        locate()
        ours_s, numba_s = medians_s(
            locate, lambda: python("-c", "import numba"), runs=1 if quick else 15
        )
    yield Benchmark("locate_vs_import_numba", ours_s, numba_s, "s")
