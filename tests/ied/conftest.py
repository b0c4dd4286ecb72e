import os
import subprocess

import numpy as np
import pytest

from ied.cli.main import main
from ied.testbench.simulated import load_system
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.records.comtrade_write import write_comtrade
from tests.support import EPOCH_NS, LINE_TOML, json_lines, lacking, program


@pytest.fixture(scope="session")
def simulated():
    """Both ends' blocks for a fault on system B."""
    simulator = Simulator(load_system("B"))

    def blocks(distance_km, **options):
        waves = simulator.run(Fault(type="AG", distance_km=distance_km, ohm=10, **options), 0.005)
        return record(simulator.system, waves, 0.02, np.random.default_rng(0), EPOCH_NS)

    return blocks


@pytest.fixture
def records(tmp_path, simulated):
    def write(distance_km, **options):
        channels = [(q + phase, unit) for q, unit in ("VV", "IA") for phase in "ABC"]
        paths = [tmp_path / f"{distance_km:03.0f}_{end}.cfg" for end in "AB"]
        for path, block in zip(paths, simulated(distance_km, **options), strict=True):
            write_comtrade(path, block, "test", channels, 60.0)
        return paths

    return write


@pytest.fixture
def line_toml(tmp_path):
    (path := tmp_path / "line.toml").write_text(LINE_TOML)
    return path


@pytest.fixture
def ied(capsys):
    def run(*arguments, code=0):
        assert main([*map(str, arguments)]) == code
        printed = capsys.readouterr()
        return json_lines(printed.out) if "--json" in arguments else printed.out + printed.err

    return run


@pytest.fixture
def namespace():
    """The words that run a command beside a veth pair, away from every real interface."""
    ip, name = program("ip"), f"ied-test-{os.getpid()}"
    if subprocess.run([ip, "netns", "add", name], capture_output=True).returncode:
        lacking("the right to make a network namespace")
    try:
        subprocess.run(
            [ip, "-n", name, "link", "add", "ied0", "type", "veth", "peer", "rtds0"], check=True
        )
        for link in ("lo", "ied0", "rtds0"):
            subprocess.run([ip, "-n", name, "link", "set", link, "up"], check=True)
        yield [ip, "netns", "exec", name]
    finally:
        subprocess.run([ip, "netns", "delete", name], check=True)
