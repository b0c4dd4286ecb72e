import sys

import comtrade
import numpy as np
import pytest

from detectors import Detector
from ied.testbench.bench import chain, operators, reading
from ied.testbench.bench.numpy_chain import NumpyChain
from sim_sources import read_record


def test_the_numpy_chain_gives_the_detectors_energies():
    detector = Detector(
        rate_hz=chain.RATE_HZ, voltages=3, currents=3, frequency_hz=chain.FREQUENCY_HZ
    )
    plain, ours = NumpyChain(), detector._chain
    for n, block in enumerate(chain.steady_blocks() * 5):
        assert detector.feed(block, n * 10**6) == []
        crossed = plain.feed(block, n * 10**6)
        if n:
            stop = ours._frames.origin + ours.frames
            np.testing.assert_allclose(ours._peaks[:, stop - 20 : stop], plain.peaks, rtol=5e-3)
            np.testing.assert_allclose(ours._levels[:, stop - 20 : stop], plain.levels, rtol=5e-3)
    assert (detector.state, crossed, detector.counts["gaps"]) == ("armed", False, 0)
    block[0, 600:] += 5e4
    assert detector.feed(block, 100 * 10**6) and plain.feed(block, 100 * 10**6)


def test_the_numpy_chain_gives_the_transient_monitors_values():
    detector = Detector(
        rate_hz=chain.RATE_HZ, voltages=3, currents=3, frequency_hz=chain.FREQUENCY_HZ
    )
    plain, fired = NumpyChain().meter, []
    for n, block in enumerate(chain.steady_blocks() * 8):
        block = block * np.float32(0.8 if n >= 145 else 1)
        detector.feed(block, n * 10**6)
        fired.append(plain.feed(block))
    detector._meter.take(ending=True)
    levels = detector._meter._monitor._levels
    ours = levels.between(levels.count - 8, levels.count)[:2]
    np.testing.assert_allclose(ours, plain.transients[:, -8:], rtol=1e-3)
    assert not any(fired[100:145]) and fired[-1]


def test_both_readers_give_the_same_values(tmp_path):
    reading.write_record(path := tmp_path / "record.cfg", 9_000)
    ours = [channel.values for channel in read_record(path).channels]
    np.testing.assert_array_equal(ours, comtrade.load(str(path)).analog)


@pytest.mark.parametrize(
    ("module", "name"),
    [(chain, "chain_vs_copy"), (operators, "gm_flat_vs_scipy"), (reading, reading.CSV_NAME)],
)
def test_each_figure_has_a_ratio(module, name):
    figures = {figure.name: figure for figure in module.figures(quick=True)}
    assert name in figures
    assert all(figure.ratio > 0 and not figure.skipped for figure in figures.values())


def test_a_missing_baseline_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "comtrade", None)
    figure = next(reading.figures(quick=True))
    assert (figure.ours > 0, figure.baseline, figure.ratio) == (True, None, None)
    assert figure.skipped == "comtrade is not installed"
