"""The whole loop, in separate processes. `pytest -rP` prints the round trips."""

import contextlib
import re
import socket
import statistics
import subprocess

import numpy as np
import paho.mqtt.publish
import pytest
from open61850.ethernet import ETHERTYPE_SV

from ied.common.printing import trips_in_words
from ied.testbench.simulated import load_system
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.lab.sampled_values import Asdu, data_of, encode_sv
from tests.ied.lab.test_receivers import BUS, GTNET
from tests.ied.lab.test_wire import framed, pcap
from tests.ied.rig import api, page_in, until
from tests.support import IED, ROOT, TUTORIAL, json_lines, program, run_ied

pytestmark = pytest.mark.realtime


@contextlib.contextmanager
def bridge(folder, path, *before):
    with (folder / "log").open("w") as log, (folder / "printed").open("w") as printed:
        process = subprocess.Popen(
            [*before, *IED, "bridge", path, "--json"], stdout=printed, stderr=log
        )
    try:
        until(lambda: "bridge: ready" in (folder / "log").read_text() or process.poll() is not None)
        yield
    finally:
        process.terminate()
        process.wait(30)
    assert process.returncode == 0, (folder / "log").read_text()
    assert "Traceback" not in (folder / "log").read_text()


def stand_in(path, *options, before=(), faults=4, seconds=None):
    command = [*before, *IED, "simulate", "B", "--lab", path, "--json", "--every-s=1", *options]
    length = f"--seconds={seconds}" if seconds else f"--count={faults}"
    done = subprocess.run([*command, length], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return json_lines(done.stdout)


def check(faults, count=4):
    assert len(faults) == count
    for fault in faults:
        assert fault["trip_ms"] is not None, faults
        assert abs(fault["located_km"] - fault["distance_km"]) < 7.5
        assert fault["located_type"] == fault["fault_type"]
    print(f"round trip: median {statistics.median(f['trip_ms'] for f in faults):.0f} ms")


def on_free_ports(folder, example=GTNET, **changes):
    text = example.read_text()
    with socket.socket() as one, socket.socket() as other:
        for own, port in ((one, "12001"), (other, "12002")):
            own.bind(("127.0.0.1", 0))
            text = text.replace(f":{port}", f":{own.getsockname()[1]}")
    for key, value in changes.items():
        text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
    (folder / "line.toml").write_text(text)
    return folder / "line.toml"


def test_gtnet_trips_on_internal_faults_alone_and_obeys_its_commands(tmp_path):
    path = on_free_ports(tmp_path)
    with bridge(tmp_path, path):
        check(stand_in(path))
        assert stand_in(path, "--behind=B", faults=1)[0]["trip_ms"] is None
        port = int(re.search(r"mqtt://\S+:(\d+)", (tmp_path / "log").read_text())[1])
        paho.mqtt.publish.single(
            "ied/B/commands", '{"command": "disarm"}', 1, hostname="127.0.0.1", port=port
        )
        (fault,) = stand_in(path, "--seed=1", faults=1)
        assert (fault["trip_ms"], fault["located_type"]) == (None, fault["fault_type"])
        page = page_in(tmp_path / "log")
        assert any("bridge: it is disarmed" in each for each in api(page, "health")["problems"])
        assert api(page, "lines")["lines"][0]["bridge"]["state"] == "disarmed"
        tripped = [event for event in api(page, "events")["events"] if event["trips"]]
        withheld = [{trip["withheld"] for trip in event["trips"]} for event in tripped]
        assert withheld == [{True}, *[{False}] * 4]
        assert trips_in_words(tripped[0])[0].startswith("no trip at")
    assert "bridge: it is disarmed" in (tmp_path / "log").read_text()
    (counts,) = [
        each["counts"]
        for each in json_lines((tmp_path / "printed").read_text())
        if "counts" in each
    ]
    assert (counts["trips"], counts["malformed"], counts["pauses"] >= 2) == (4, 0, True)


@pytest.mark.parametrize(("protocol", "prefix"), [("tcp_server", "false"), ("tcp_client", "true")])
def test_gtnet_over_tcp(tmp_path, protocol, prefix):
    path = on_free_ports(tmp_path, protocol=f'"{protocol}"', prefix=prefix)
    with bridge(tmp_path, path):
        check(stand_in(path, faults=1), 1)


def test_the_protection_opens_the_stand_ins_breakers_and_recloses_them(tmp_path):
    """It begins with the tutorial's commands."""
    taught = r"ied bridge (\S+)\nied simulate B --lab \1 (.*) --seconds (\d+)\n"
    example, options, seconds = re.search(taught, TUTORIAL.read_text()).groups()
    # A busy machine can make the stand-in's breakers late, which is no failure here.
    path = on_free_ports(tmp_path, ROOT / example, delay_ms=270.0)
    with bridge(tmp_path, path):
        check(faults := stand_in(path, *options.split(), seconds=seconds), 2)
        faults += stand_in(path, "--fault=AB", "--permanent", faults=1)
        faults += stand_in(path, "--behind=B", faults=1)
        (fed_on,) = stand_in(path, "--fault=AG", "--stuck=B", faults=1)
    assert (fed_on["lockout"], fed_on["reclosed"], fed_on["failed"]) == (True, False, ["B"])
    assert [(f["poles"], f["reclosed"], f["lockout"]) for f in faults] == [
        *[({"A": "C", "B": "C"}, True, False)] * 2,
        ({"A": "ABC", "B": "ABC"}, True, True),
        ({}, False, False),
    ]


def test_sampled_values_in_and_goose_out(tmp_path, namespace):
    with bridge(tmp_path, BUS, *namespace):
        check(stand_in(BUS, "--interface=rtds0", before=namespace))


def test_goose_trips_by_pole_and_what_stays_latched_is_no_answer(tmp_path, namespace):
    (path := tmp_path / "line.toml").write_text(BUS.read_text().partition("[bridge]")[0])
    with bridge(tmp_path, path, *namespace):
        (fault,), (outside,) = (
            stand_in(path, "--interface=rtds0", option, before=namespace, faults=1)
            for option in ("--fault=BG", "--behind=B")
        )
    assert (fault["poles"], fault["reclosed"]) == ({"A": "B", "B": "B"}, False)
    check([fault], 1)
    assert [outside[key] for key in ("trip_ms", "located_km", "located_type")] == [None] * 3


def test_a_receiving_interface_is_promiscuous_and_takes_any_vlan(namespace):
    script = """
import select, subprocess
from sim_sources.lab.ethernet import raw_socket
with raw_socket("ied0", 0x88BA) as own, raw_socket("rtds0") as other:
    other.send(bytes.fromhex("010CCD040001 000000000000 8100 8005 88BA 0001 0008 0000 0000"))
    assert select.select([own], [], [], 30)[0]
    subprocess.run(["ip", "-details", "link", "show", "ied0"])
"""
    done = subprocess.run([*namespace, IED[0], "-c", script], capture_output=True, text=True)
    assert "promiscuity 1" in done.stdout, done.stderr


def test_without_the_capability_it_says_what_to_grant(namespace):
    without = [*namespace, program("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    done = subprocess.run(
        [*without, *IED, "bridge", BUS], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, "needs CAP_NET_RAW" in done.stderr) == (2, True)


def test_a_capture_of_two_merging_units_is_located(tmp_path):
    system = load_system("B").with_recorder(rate_hz=4800.0, common_grid=True)
    waves = Simulator(system).run(Fault(type="CG", distance_km=44.0), 0.08)
    ends, frames = record(system, waves, 0.1, np.random.default_rng(0)), []
    for n in range(0, 860, 2):
        for name, end in zip(("MU01", "MU02"), ends, strict=True):
            rows = np.insert(end.values()[[3, 4, 5, 0, 1, 2], n : n + 2].T, [3, 6], 0, axis=1)
            counts = rows * np.repeat([1000.0, 100.0], 4)
            asdus = [Asdu(name, n + k, 1, 2, data_of(row)) for k, row in enumerate(counts)]
            frames.append(framed(ETHERTYPE_SV, encode_sv(asdus)))
    (tmp_path / "c.pcap").write_bytes(pcap(frames, 1e6 / 4800))
    *events, counts = json_lines(
        run_ied("bridge", BUS, "--capture", tmp_path / "c.pcap", "--json").stdout
    )
    assert (events[-1]["fault_type"], events[-1]["distance_km"]) == ("CG", pytest.approx(44, abs=1))
    assert counts["counts"]["packets"] == len(frames)
