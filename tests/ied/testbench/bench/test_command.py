import pytest

from tests.support import json_lines, run_ied


def test_the_live_parts_run_and_give_their_ratios():
    parts = ("detector", "latency", "brokers", "trip", "source")
    done = run_ied("bench", *parts, "--quick", "--json", broker="mosquitto")
    figures = json_lines(done.stdout)
    assert [figure["name"] for figure in figures] == [
        "detector_cpu_vs_bare",
        "protected_detector_cpu_vs_bare",
        "latency_p50_vs_bare",
        "latency_p99_vs_bare",
        "bundled_broker_vs_mosquitto",
        "trip_p50_vs_bare",
        "source_cpu_vs_bare",
        "source_cpu_vs_paho",
    ]
    for figure in figures:
        assert figure["ratio"] == pytest.approx(figure["ours"] / figure["baseline"])
        assert figure["ratio"] > 0


def test_many_lines_run_and_a_missing_broker_is_named():
    done = run_ied("bench", "capacity", "scale", "--quick", broker="nats-server")
    names = [line.split()[0] for line in done.stdout.splitlines()]
    assert names == [
        "lines_held_nats-server_4ms",
        "lines_held_nats-server_4ms_faulted",
        "line_among_2_vs_alone",
    ]
    assert "mosquitto is not on the PATH" in done.stderr


def test_an_unknown_part_is_refused(ied):
    assert "expected one of chain" in ied("bench", "all", code=2)
