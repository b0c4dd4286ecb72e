"""A live stream must find every kernel loaded."""

import subprocess
import sys
from typing import get_args

import pytest

from detectors.settings import Method
from tests.support import LINE_TOML, ROOT

LOADED = """
import sys

def loaded():
    packages = ("detectors.", "sim_sources.")
    modules = [m for name, m in sys.modules.items() if name.startswith(packages)]
    kernels = {k for m in modules for k in vars(m).values() if hasattr(k, "py_func")}
    return {(k.__name__, signature) for k in kernels for signature in k.signatures}
"""
SOURCE = """
import numpy as np
from ied.testbench.simulated import load_system
from ied.testbench.trials.soak import DRIFT
from sim_sources.emt.live import LiveLine, random_faults

system, rng, applied = load_system(sys.argv[1]), np.random.default_rng(0), []
line = LiveLine(system, zip([0.1, 0.5], random_faults(system, rng)), rng, DRIFT)
line.on_applied, before = applied.append, loaded()
assert list(line.blocks(0, 1200, 0.6)) and len(applied) == 2
assert loaded() == before, loaded() - before
"""
STREAM = """
from dataclasses import replace
from pathlib import Path
import numpy as np
from ied.wire.block_codec import decode_block, encode_block
from ied.service.detector_process import warm_up
from ied.settings.line import load_settings
from ied.terminal.terminal import Terminal
from sim_sources.block import Block
from sim_sources.records.stream import cut
from tests.support import front, three_phase

line = load_settings(Path(sys.argv[1]))
warm_up(line, line.terminals[0])
before = loaded()
for rate_hz, kind in ((1.2e6, np.int16), (20e3, np.float32)):
    samples = 1e4 * np.tile(three_phase(rate_hz, 0.25), (2, 1))
    samples[1] += 9e3 * front(samples.shape[1], rate_hz, 0.15)
    samples[2, round(0.01 * rate_hz)] += 9e3
    samples[0, round(0.02 * rate_hz)] = -32768 if kind is np.int16 else np.nan
    steps, terminal = np.ones(6, np.float32), Terminal(line, line.terminals[0])
    whole = Block(time_ns=0, index=0, rate_hz=rate_hz, samples=samples.astype(kind), steps=steps)
    for block in cut(replace(whole, last=True), round(rate_hz / 1e3)):
        terminal.feed(decode_block(bytes(encode_block(block, 0)))[0])
    assert terminal.counts["flags"]
assert loaded() == before, loaded() - before
"""


@pytest.mark.parametrize("method", get_args(Method))
def test_no_kernel_loads_after_the_warm_up(method, tmp_path):
    (path := tmp_path / "line.toml").write_text(f'{LINE_TOML}\n[detector]\nmethod = "{method}"\n')
    command = [sys.executable, "-c", LOADED + STREAM, path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("system", ["A", "B"])
def test_a_simulated_source_loads_no_kernel_once_it_streams(system):
    command = [sys.executable, "-c", LOADED + SOURCE, system]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
