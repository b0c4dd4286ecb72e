"""The morphological operators on 0.1 s of noise at 1.2 MHz.

Each operator is held against scipy.ndimage, and each gradient against itself with the shortest
element, so that its ratio shows how its cost grows with the length.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from detectors import morphology
from ied.testbench.bench.figure import Benchmark, medians_s

SAMPLES = 120_000
IN_SCIPY = {
    "dilate": "grey_dilation",
    "erode": "grey_erosion",
    "opening": "grey_opening",
    "closing": "grey_closing",
    "gm": "morphological_gradient",
}
# The published length, and the longest published element that is not flat.
FLAT, NON_FLAT = 8, [-3.0, -2.0, -1.0, 0.0, -1.0, -2.0, -3.0]
LENGTHS = (8, 32, 128, 512)


def figures(quick: bool) -> Iterator[Benchmark]:
    values, runs = np.random.default_rng(0).standard_normal(SAMPLES), 3 if quick else 41
    shapes: dict[str, dict[str, object]] = {
        "flat": {"size": FLAT},
        "non_flat": {"structure": NON_FLAT},
    }
    for operator, theirs in IN_SCIPY.items():
        for shape, element in (("flat", FLAT), ("non_flat", NON_FLAT)):
            name = f"{operator}_{shape}_vs_scipy"
            ours = partial(getattr(morphology, operator), values, element)
            ours()  # loads the kernel
            baseline = partial(getattr(ndimage, theirs), values, **shapes[shape])
            ours_s, theirs_s = medians_s(ours, baseline, runs=runs)
            yield Benchmark(name, 1e3 * ours_s, 1e3 * theirs_s, "ms")
    for gradient in (morphology.gmm, morphology.gmmr, morphology.gmr):
        jobs = [partial(gradient, values, length) for length in LENGTHS]
        jobs[0]()
        times_s = medians_s(*jobs, runs=runs)
        for length, time_s in zip(LENGTHS[1:], times_s[1:], strict=True):
            name = f"{gradient.__name__}_{length}_vs_{LENGTHS[0]}"
            yield Benchmark(name, 1e3 * time_s, 1e3 * times_s[0], "ms")
