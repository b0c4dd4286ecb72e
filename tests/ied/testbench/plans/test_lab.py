"""Plans in the closed loop: with our own relay, with the bridge, and with somebody else's."""

import asyncio
import contextlib
import socket
import struct
import subprocess
import sys
import threading

import numpy as np
import pytest

from ied import run_plan
from ied.testbench.plans import in_lab
from ied.testbench.plans.played_records import fitted
from ied.testbench.plans.shots import Shot
from ied.testbench.simulated import line_settings, load_system
from sim_sources.block import Block
from tests.ied.lab.test_loop import bridge, on_free_ports
from tests.support import IED, ROOT, json_lines, shared, three_phase

pytestmark = pytest.mark.realtime

OTHER = ROOT / "tests/ied/lab"
# The limits on the time are far above any delay of a busy machine, or cannot be met.
PLAN = """
system = "B"
rate_hz = 20000
[protection.recloser]
dead_ms = 300.0
reclaim_ms = 400.0
[protection.breaker_failure]
delay_ms = 270.0
[[cases]]
fault_type = "CG"
distance_km = 40
expect = { trip_ms = 900, poles = true, reclose = true, fault_type = true, error_km = 7.5 }
[[cases]]
behind = "B"
expect = { trip = false, status = "external" }
[[cases]]
fault_type = "AB"
expect = { trip_ms = 0, element = "differential" }
"""


def verdicts(results):
    return [(r["passed"], [each.split(":")[0] for each in r["failures"]]) for r in results]


def written(folder, text):
    (folder / "plan.toml").write_text(text)
    return folder / "plan.toml"


def test_the_verdicts_are_the_same_offline_with_our_own_relay_and_with_the_bridge(tmp_path):
    plan, wanted = written(tmp_path, PLAN), [(True, []), (True, []), (False, ["trip_ms = 0"])]
    assert verdicts(run_plan(plan)) == verdicts(run_plan(plan, lab=True)) == wanted
    line = on_free_ports(tmp_path, ROOT / "examples/closed-loop.toml", delay_ms=270.0)
    line.write_text(line.read_text().replace('"trip", ', '"trip", "status", "A.differential", '))
    with bridge(tmp_path, line):
        assert verdicts(run_plan(plan, lab=line)) == wanted


def test_records_are_played_too(tmp_path):
    table = shared("networks/ac-double/check.csv").as_posix()
    fast = written(tmp_path, f'[[cases]]\nrecords = "{table}"\n')

    async def in_a_notebook():
        return run_plan(fast, lab=True, cases=[1])

    assert [r["tripped"] for r in asyncio.run(in_a_notebook())] == [True]
    table = shared("grid/saturation/check.csv").as_posix()
    text = f'[[cases]]\nrecords = "{table}"\nexpect = {{ trip_ms = 900, poles = true }}\n'
    results = run_plan(written(tmp_path, text), lab=True, cases=[1, 7])
    assert [(r["passed"], r["tripped"]) for r in results] == [(True, True), (True, False)]


@pytest.mark.parametrize("rate_hz", [2000.0, 1e5])
def test_a_records_run_up_repeats_its_first_cycle_with_no_step(rate_hz):
    samples = np.vstack([three_phase(rate_hz, 0.06, frequency_hz=59.2, noise=0)] * 2)
    block = Block(time_ns=0, index=0, rate_hz=rate_hz, samples=samples, steps=np.zeros(6))
    line = line_settings(load_system("B"))
    shot = fitted(Shot(line, {"A": block}, {"A": -0.04}), 4800.0, 0.5)
    assert (shot.starts_s["A"], shot.end_s) == (-0.5, pytest.approx(0.02, abs=1e-3))
    bends = np.abs(np.diff(shot.blocks["A"].samples[:, :-4], 2)).max()
    assert bends < 1.2 * (2 * np.pi * 59.2 / 4800) ** 2
    with pytest.raises(ValueError, match=r"has 8\.7 ms before its fault"):
        fitted(Shot(line, {"A": block}, {"A": -0.01}), 4800.0, 0.5)


def test_a_relay_that_never_answers_fails_every_case(tmp_path, monkeypatch):
    monkeypatch.setattr(in_lab, "FIRST_ANSWER_S", 0.1)
    monkeypatch.setattr(in_lab, "MOST_SILENT", 1)
    plan = written(tmp_path, 'system = "B"\nlocate = false\n[[cases]]\nbehind = ["A", "B"]\n')
    results = run_plan(plan, lab=on_free_ports(tmp_path))
    assert [r["failures"] for r in results] == [["the relay never answered"]] * 2


def test_the_plan_maps_another_relays_gtnet_points_and_sees_a_trip_that_stands(tmp_path):
    """The relay trips above 2 kA, and never drops its trip."""
    with socket.socket(type=socket.SOCK_DGRAM) as own, socket.socket() as spare:
        own.bind(("127.0.0.1", 0))
        spare.bind(("127.0.0.1", 0))

        def relay():
            tripped = False
            with contextlib.suppress(OSError):
                while packet := own.recv(2000):
                    tripped |= (
                        np.abs(np.frombuffer(packet, ">f4").reshape(-1, 6)[:, 3:]).max() > 2e3
                    )
                    own.sendto(struct.pack(">ii", 7, int(tripped)), spare.getsockname())

        listen, remote = (f"127.0.0.1:{each.getsockname()[1]}" for each in (own, spare))
        text = f"""
            system = "B"
            expect = {{ trip_ms = 900, poles = "ABC" }}
            [[gtnet]]
            listen = "{listen}"
            remote = "{remote}"
            rate_hz = 4000
            samples_per_packet = 4
            points = ["A.VA", "A.VB", "A.VC", "A.IA", "A.IB", "A.IC"]
            outputs = ["unused", "A.trip"]
            [[cases]]
            distance_km = [10, 20]
        """
        own.settimeout(60)
        (thread := threading.Thread(target=relay)).start()
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(in_lab, "FIRST_ANSWER_S", 0.1)
                first, second = run_plan(written(tmp_path, text), lab=True)
        finally:
            own.sendto(b"", own.getsockname())
            thread.join()
    assert (first["passed"], first["poles"]) == (True, {"A": "ABC"})
    assert second["failures"] == ["the relay tripped before the fault, by A.trip"]


def test_an_overcurrent_relay_on_libiec61850_over_sampled_values_and_goose(tmp_path, namespace):
    plan = written(
        tmp_path,
        'system = "B"\n[[cases]]\nfault_type = "BG"\ndistance_km = 20\n'
        'expect = { trip_ms = 900, poles = true, element = "overcurrent", reclose = true }\n'
        '[[cases]]\nfault_type = "ABC"\nbehind = "B"\n[[cases]]\nbehind = "B"\nohm = 200\n',
    )
    command = [
        *IED,
        "test",
        plan,
        "--lab",
        OTHER / "other-relay.toml",
        "--json",
        "-o",
        tmp_path / "r",
    ]
    relay = subprocess.Popen(
        [*namespace, sys.executable, OTHER / "other_relay.py", "relay", "ied0"]
    )
    try:
        done = subprocess.run([*namespace, *command], capture_output=True, text=True, timeout=120)
    finally:
        relay.kill()
        relay.wait()
    assert done.returncode == 1, done.stderr
    assert verdicts(json_lines(done.stdout)) == [(True, []), (False, ["trip = false"]), (True, [])]
