"""Real brokers and real processes."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ied.analysis import offline
from ied.settings.line import load_settings
from ied.wire import topics
from ied.wire.block_codec import encode_block
from sim_sources.records.stream import cut
from tests.accuracy import records_of, rows_of
from tests.ied.rig import alive, running, until
from tests.locator import circuit
from tests.support import LINE_TOML, ROOT, json_lines, program, run_ied, shared

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they read /proc")
BROKERS = ["mosquitto", "nats-server"]
FIELDS = ("time", "status", "distance_km", "uncertainty_km", "method", "fault_type", "follows")


def assert_replay_is_locate(settings_path, paths, *options, broker=None):
    done = run_ied("replay", settings_path, *paths, "--json", *options, broker=broker)
    settings = load_settings(settings_path)
    located = offline.locate(settings, offline.read_recordings(settings, paths))
    assert [[event[key] for key in FIELDS] for event in json_lines(done.stdout)] == [
        [getattr(event, key) for key in FIELDS] for event in located
    ]
    return done


@pytest.mark.parametrize("broker", BROKERS)
def test_replay_starts_its_own_service_for_any_names(line_toml, records, broker):
    names = LINE_TOML.replace('"test"', '"São/1 #+.*"').replace('name = "A"', 'name = "-a b>"')
    line_toml.write_text(names, encoding="utf-8")
    done = assert_replay_is_locate(line_toml, records(61.3), "--block-ms=0.31", broker=broker)
    assert f"({broker})" in done.stderr
    assert '"located"' in done.stdout


@pytest.mark.parametrize(
    "name", ["cases/hvdc-500", "field/2021-01-17", "field/2023-03-14", "field/2024-03-11"]
)
def test_replay_of_reference_records(name):
    folder = shared(name)
    assert_replay_is_locate(folder / "line.toml", records_of(folder, rows_of(folder)[0]))


@pytest.mark.parametrize(
    ("name", "number", "settings"),
    [
        ("relay-campaign", 9, "full.toml"),
        ("recorders/2021-10-13", 1, "slow.toml"),
        ("networks/ac-double", 4, "line.toml"),
        ("hvdc-field/yahu-2-standby", 0, "I2.toml"),
    ],
)
def test_replay_of_other_peoples_records(name, number, settings):
    folder = shared(name)
    assert_replay_is_locate(folder / settings, records_of(folder, rows_of(folder)[number]))


def test_replay_of_a_reclose_by_the_breakers_contacts_and_of_a_dead_line(tmp_path):
    paths = circuit.write_records(tmp_path, circuit.reclose("AG", "ABC", onto_fault=True))
    done = assert_replay_is_locate(paths[0], paths[1:])
    assert [(e["status"], e["follows"]) for e in json_lines(done.stdout)] == [
        ("located", None),
        ("located", "reclose"),
    ]
    paths = circuit.write_records(tmp_path, circuit.DEAD_LINE)
    (event,) = json_lines(assert_replay_is_locate(paths[0], paths[1:]).stdout)
    assert event["flag_ids"] == []


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.realtime
def test_demo(broker):
    done = run_ied("demo", "--seconds=3", "--seed=1", "--json", broker=broker)
    events = json_lines(done.stdout)
    assert len(events) == 2
    assert all(abs(e["distance_km"] - e["true_distance_km"]) < 0.15 for e in events)
    assert all(e["fault_type"] in (e["true_fault_type"], None) for e in events)
    assert "0 false flags; 6000 blocks sent, 0 lost" in done.stderr
    assert "median" in done.stderr


@pytest.mark.parametrize("broker", BROKERS)
def test_bad_messages_are_counted_and_a_fault_is_still_located(
    tmp_path, line_toml, simulated, records, broker
):
    with running(tmp_path, [line_toml], broker) as rig:
        blocks = list(cut(simulated(60.0)[0], 1200))[:15]
        spoilt = replace(blocks[9], samples=np.full((6, 1200), np.nan, np.float32))
        for block in [*blocks[:4], *blocks[5:9], spoilt, blocks[7], *blocks[10:]]:
            rig.send("A", encode_block(block, 0))
        for payload in (b"", b"TWB" + bytes(99), encode_block(blocks[1], 0)[:-1]):
            rig.send("A", payload)
        for payload in (b"\xff", b"[]", b'{"version": 1}', b"[" * 99_999):
            rig.client.publish(topics.flags("test", "B"), payload, qos=1)
        until(lambda: (rig.count("A", "malformed"), rig.count(None, "malformed")) == (3, 4))
        counts = [rig.count("A", n) for n in ("lost_samples", "bad_samples", "stale_blocks")]
        assert (counts, rig.count("A", "flags"), rig.events()) == ([1200, 1200, 1], 0, [])

        paths = records(123.4)
        for _ in range(2):
            assert_replay_is_locate(line_toml, paths, "--broker", rig.url)
        until(lambda: len(rig.events()) == 2)
        printed = until(lambda: json_lines(rig.printed.read_text()))
        assert printed[0]["distance_km"] == pytest.approx(123.4, abs=0.03)


def test_metrics_pass_promtool_and_the_example_publisher_is_understood(
    tmp_path, line_toml, simulated
):
    promtool = program("promtool")
    with running(tmp_path, [line_toml], "mosquitto") as rig:
        example = [sys.executable, ROOT / "examples/publisher.py", "127.0.0.1", str(rig.port)]
        subprocess.run([*example, "test", "A"], check=True, timeout=120)
        until(lambda: rig.count("A", "blocks") == 1000)
        assert [rig.count("A", name) for name in ("gaps", "flags", "malformed")] == [0, 0, 0]
        rig.play(simulated(60.0))
        until(lambda: [event for event in rig.events() if len(event["flag_ids"]) == 6])
        pages = rig.metrics("A") + rig.metrics(None)
        for terminal in ("A", None):
            check = [promtool, "check", "metrics"]
            subprocess.run(check, input=rig.metrics(terminal), text=True, check=True)
    for expected in (
        'ied_flags_total{line="test",terminal="A"} 1.0',
        'ied_threshold{line="test",method="gmr",quantity="voltage",terminal="A"}',
        'ied_block_latency_seconds_bucket{le="0.00025",line="test",terminal="A"}',
        'ied_queue_depth{line="test"} 0.0',
        'ied_events_total{line="test",status="located"} 1.0',
        'ied_event_latency_seconds_count{line="test"} 1.0',
    ):
        assert expected in pages


@pytest.mark.parametrize("broker", BROKERS)
def test_the_service_outlives_its_broker_and_a_detector(tmp_path, line_toml, simulated, broker):
    with running(tmp_path, [line_toml], broker) as rig:
        os.kill(rig.child(".conf"), signal.SIGKILL)
        until(lambda: all(rig.count(name, "reconnects") for name in (None, "A", "B")))
        os.kill(rig.child("--terminal=B"), signal.SIGKILL)
        until(lambda: not rig.status("B")["online"])
        until(rig.online)
        rig.play(simulated(60.0))
        assert until(rig.events)[0]["distance_km"] == pytest.approx(60, abs=0.03)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_is_left_behind(tmp_path, line_toml, how):
    with running(tmp_path, [line_toml], "nats-server") as rig:
        children = rig.children()
        assert len(children) == 5
        rig.process.send_signal(how)
        assert rig.process.wait(30) == (-how if how == signal.SIGKILL else 0)
        until(lambda: not any(map(alive, children)))
        if how != signal.SIGKILL:
            until(lambda: not any(rig.status(name)["online"] for name in (None, "A", "B")))
            assert not list(tmp_path.glob("ied-broker-*"))
