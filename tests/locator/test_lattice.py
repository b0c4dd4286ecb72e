"""The lattice's scores against their plain formulas."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from detectors import Echo, Trace
from locator import Line, Velocity
from locator.echoes.lattice import SIGNS, Lattice, scores_at, stretches_of
from locator.echoes.views import View

LINE = Line(name="test", length_km=150.0, velocity=Velocity(km_per_s=295_000.0))
seeds = st.integers(0, 2**32)


def view_of(seed, end, scale_ns=2_500.0):
    drawn = np.random.default_rng(seed).uniform([0, -1], [2.3e6, 1], (24, 2))
    echoes = tuple(Echo(delay_ns, size, 0.01) for delay_ns, size in drawn.tolist())
    return View(LINE, end, None, (Trace("voltage", "alpha", scale_ns, 1.0, 0.01, echoes),))


@given(seeds, st.integers(0, 1))
def test_the_scores_are_those_of_the_formulas(seed, end):
    view, distances = view_of(seed, end), np.random.default_rng(seed).uniform(0, 150, 400)
    distances.sort()
    times, evidence = np.arange(0, 4.4 * LINE.transit_ns(), 1_250.0), 0
    for echo in view.traces[0].echoes:
        bell = np.exp(-0.5 * np.minimum(((times - echo.delay_ns) / 2_500) ** 2, 100))
        evidence += bell * echo.size * max(0, 1 - (0.022 / echo.size) ** 2)
    roots, stretches = np.sign(evidence) * np.abs(evidence) ** 0.5, stretches_of(LINE, [view])
    near, far = (np.outer(stretches, f(view.along(distances))) for f in (view.near_ns, view.far_ns))

    def at(values, delays_ns):
        return values[np.clip(np.rint(delays_ns / 1_250).astype(int), 0, times.size - 1)]

    sizes = np.abs(evidence)
    peaks = [n for n in range(1, times.size - 1) if sizes[n - 1] < sizes[n] >= sizes[n + 1]]
    earlier = np.array(
        [
            max((sizes[n] for n in peaks if 60_000 <= times[n] <= due - 10_000), default=0)
            for due in np.minimum(near, far)[0]
        ]
    )
    late = view.far_ns(0.0) * stretches[0] - 5_000
    for pair, found in zip(SIGNS, scores_at(LINE, [view], distances), strict=True):
        a = np.maximum(-pair[end] * at(roots, near), 0)
        b = np.maximum(pair[1 - end] * at(roots, far), 0)
        a, b = (np.where(due > late, np.minimum(a, b), own) for due, own in ((near, a), (far, b)))
        score = (a**0.5 + b**0.5) ** 2
        score += np.clip(at(roots, 2 * near), -a / 2, a) + np.clip(-at(roots, 2 * far), -b / 2, b)
        score /= 1 + earlier / (np.maximum(a, b) ** 2 + 1e-6)
        score *= np.c_[1 - 0.15 * ((stretches - 1) / (stretches[-1] - 1)) ** 2]
        np.testing.assert_allclose(found, score, atol=1e-8)


@given(seeds, st.sampled_from([2_500.0, 2_000.0, 8_000.0]))
def test_what_a_lattice_keeps_does_not_show(seed, scale_ns):
    used, views = Lattice(), [view_of(seed, 0), view_of(seed + 1, 1, scale_ns)]
    for view in (view_of(seed + 2, 0), *views):
        used.rank(LINE, [view])
    assert used.rank(LINE, views) == Lattice().rank(LINE, views)
