"""Signals, files and programs that several test modules use."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
EPOCH_NS = 1_773_480_376 * 10**9
IED = [sys.executable, "-m", "ied"]
TUTORIAL = ROOT / "docs" / "tutorial.md"

LINE_TOML = """\
name = "test"
kind = "ac"
length_km = 180.0
nominal_kv = 230.0
frequency_hz = 60.0

[velocity]
km_per_s = 287160.0  # from the line's constants

[[terminals]]
name = "A"
voltages = ["VA", "VB", "VC"]
currents = ["IA", "IB", "IC"]

[[terminals]]
name = "B"
voltages = ["VA", "VB", "VC"]
currents = ["IA", "IB", "IC"]
"""


def lacking(what):
    """Skip for want of something, unless this is CI, which must have it all."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is missing")


def shared(path):
    if not SHARED.is_dir():
        lacking("the reference folder ../shared")
    return SHARED / path


def program(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin") or lacking(name)


def path_for(broker):
    """A PATH on which the private broker is this one."""
    return str(Path(program(broker)).parent) if broker == "mosquitto" else "/nonexistent"


def run_ied(*arguments, broker=None, code=0):
    env = os.environ | ({"PATH": path_for(broker)} if broker else {})
    done = subprocess.run(
        [*IED, *map(str, arguments)], capture_output=True, text=True, timeout=240, env=env
    )
    assert code in (None, done.returncode), done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def three_phase(rate_hz, seconds, frequency_hz=60.0, noise=1e-3, seed=0):
    t = np.arange(round(rate_hz * seconds)) / rate_hz
    wave = np.cos(2 * np.pi * (frequency_hz * t - np.c_[0:3] / 3) + 0.7)
    return wave + noise * np.random.default_rng(seed).standard_normal(wave.shape)


def front(count, rate_hz, at_s, rise_s=None):
    """A unit step whose half height is at `at_s`."""
    rise_s = rise_s or max(0.6 / rate_hz, 0.3e-6)
    return 0.5 + 0.5 * np.tanh((np.arange(count) / rate_hz - at_s) / rise_s)
