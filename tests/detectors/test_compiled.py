"""How the kernels are compiled, cached and imported."""

import os
import platform
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from detectors import counts, frames, fronts, gmr, modes, morphology, park
from tests.support import ROOT

# An addition, multiplication or maximum on a whole register.
VECTOR = {
    "x86_64": r"\b(v?(add|mul|max)p[sd]|v?p(max|cmpgt)s?d)\b",
    "aarch64": r"\b(fadd|fmul|fmax|fcmgt|smax)(\.(4s|2d)|\s+v\d+\.(4s|2d))",
}
VECTOR["arm64"] = VECTOR["aarch64"]
SINGLE, DOUBLE = np.zeros((2, 99), np.float32), np.zeros((2, 99))
CALLS = [
    (modes.project, (SINGLE, 0, 9, SINGLE, SINGLE, 0)),
    (modes.all_usable, (SINGLE, 0, 9)),
    (frames.frame_means, (SINGLE[0], 0, 1, DOUBLE[0])),
    (gmr.gmr_frames, (SINGLE, 0, 1, 1, 2, SINGLE, DOUBLE[0], DOUBLE[0])),
    (park.park_energy, (DOUBLE, 0, 0.0, 1, DOUBLE[0])),
    (counts._scale, (SINGLE, SINGLE[0])),
    (fronts.correlate, (DOUBLE[0], DOUBLE[0], DOUBLE[0])),
    (morphology._raise, (DOUBLE[0], 0.0, DOUBLE[0], 0.0, 1.0, DOUBLE[0])),
]
USE_KERNELS = """
import numpy as np
from detectors.frames import frame_means
from sim_sources.emt import stepping
frame_means(np.arange(4, dtype=np.float32), 0, 4, out := np.zeros(1))
print(out[0], stepping.kernel(stepping.probe)(), frame_means.stats.cache_hits.total())
"""


def python(code, folder=ROOT, **env):
    env = {"PATH": os.environ["PATH"], "PYTHONPATH": str(folder), **env}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], capture_output=True, text=True, cwd=folder, env=env
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def install(tmp_path):
    for package in ("detectors", "sim_sources"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    with (tmp_path / "sim_sources/emt/stepping.py").open("a") as file:
        file.write("\ndef probe():\n    return 7\n")  # the real kernels take long to compile
    return tmp_path


@pytest.mark.skipif(platform.machine() not in VECTOR, reason="knows only x86-64 and aarch64")
@pytest.mark.parametrize(("kernel", "arguments"), CALLS, ids=[k.__name__ for k, _ in CALLS])
def test_the_kernels_use_vector_instructions(kernel, arguments):
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # cached code cannot be inspected
    fresh.compile(signature := tuple(map(numba.typeof, arguments)))
    assert re.search(VECTOR[platform.machine()], fresh.inspect_asm(signature))


def test_flags_and_settings_need_no_numba():
    code = """
import sys, locator, ied.settings.line, ied.wire.messages, sim_sources
from detectors import Arrival, Measurement, DetectorSettings, Recipe
DetectorSettings(morphology=Recipe(length=4)).morphology.reach()
print("numba" in sys.modules)
from detectors import Detector, morphology
print(Detector.__name__, morphology.__name__)
"""
    assert python(code) == ["False", "Detector", "detectors.morphology"]


def test_the_cache_follows_a_change_in_an_imported_file(install):
    assert python(USE_KERNELS, install) == ["1.5", "7", "0"]
    assert python(USE_KERNELS, install) == ["1.5", "7", "1"]
    lanes = install / "detectors/lanes.py"
    lanes.write_text(lanes.read_text().replace("IRBuilder.fadd", "IRBuilder.fmul"))
    assert python(USE_KERNELS, install) == ["0.0", "7", "0"]


def test_kernels_work_with_no_folder_for_the_cache(install):
    # A file in each folder's place stops root too, which permissions would not.
    for path in ("detectors/__pycache__", "sim_sources/emt/__pycache__", "home"):
        (install / path).touch()
    assert python(USE_KERNELS, install, HOME=str(install / "home")) == ["1.5", "7", "0"]


@pytest.mark.parametrize("room", [0, 4_000])
def test_kernels_work_on_a_full_disk_and_leave_a_sound_cache(install, room):
    python(USE_KERNELS, install)
    frames = install / "detectors/frames.py"
    frames.write_text(frames.read_text().replace("total(sums) / frame", "total(sums) * frame"))
    (install / "sim_sources/emt/stepping.py").touch()
    full = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    assert python(full + USE_KERNELS, install) == ["24.0", "7", "0"]
    assert python(USE_KERNELS, install) == ["24.0", "7", "0"]
