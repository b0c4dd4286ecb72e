"""The protection in the service, through a real broker, and its messages."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.protection.frames import FRAME, Frames
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from ied.wire.block_codec import MalformedError
from ied.wire.frames_codec import decode_frames, encode_frames
from ied.wire.messages import ActionMessage, decode
from sim_sources import read_record
from sim_sources.emt.disturbances import Fault
from tests.ied.protection.cases import Case
from tests.ied.rig import api, fetch, running, until
from tests.support import run_ied

FRAMES_V1 = bytes.fromhex(
    "54574601057c55050900000000000000"
    "0000803f0000004000004040000080400000a0400000c0400d00000090010000"
)
ACTION_V1 = (
    b'{"version":1,"line":"B","id":"s-a1","terminal":"A","stream":"s","trips":[{"terminal":"A",'
    b'"element":"differential","time_ns":7,"phases":"BC"}],"pickups":[{"terminal":"A",'
    b'"element":"direction","time_ns":5,"direction":"forward"}]}'
)


def test_messages_of_version_1_open_whole():
    frames = decode_frames(FRAMES_V1)
    assert (frames.first, frames.rows["values"].tolist()) == (9, [[1, 2, 3, 4, 5, 6]])
    assert (frames.rows["word"][0], frames.rows["lag_ns"][0]) == (13, 400)
    assert encode_frames(frames) == [FRAMES_V1]
    again = json.loads(decode(ActionMessage, ACTION_V1).encode())
    added = [again["trips"][0].pop("withheld"), again.pop("block_sent_ns")]
    added += [again[key][0].pop("delay_ns") for key in ("trips", "pickups")]
    assert (added, again) == ([False, 0, 0, 0], json.loads(ACTION_V1))


@given(st.integers(0, len(FRAMES_V1) - 1), st.integers(1, 255), st.booleans())
def test_damaged_frames_are_refused(at, flip, cut):
    payload = bytearray(FRAMES_V1)
    payload[at] ^= flip
    with pytest.raises(MalformedError):
        decode_frames(bytes(payload[:at] if cut else payload))


def test_no_frames_that_decode_can_crash_a_terminal():
    case, rng = Case(Fault(type="AG", distance_km=9.0)), np.random.default_rng(0)
    protection = LineProtection(LineSettings.model_validate(case.document | {"protection": {}}))
    (own,) = protection.feed("A", case.blocks[0])
    for first in (own.first, -(2**45), 2**45, own.first + 500, own.first):
        rows = np.frombuffer(bytearray(rng.bytes(900 * FRAME.itemsize)), FRAME)
        protection.hear("B", decode_frames(encode_frames(Frames(first, rows))[0]))
        assert {told.element for _, told in protection.decide() if hasattr(told, "phases")} <= {
            "distance",
            "zone1",
        }


def test_the_service_trips_as_the_files_do_and_stores_the_signals(tmp_path, ied):
    words = ("--fault=CG", "--distance-km=40", "--trip=single-pole", "--rate-hz=200000")
    ied("simulate", "B", *words, "--before-ms=60", "-o", tmp_path)
    path, records = tmp_path / "line.toml", [tmp_path / f"01_{end}.cfg" for end in "AB"]
    path.write_text(path.read_text() + "\n[protection]\n")
    (expected,) = ied("locate", path, *records, "--json")
    assert {(trip["terminal"], trip["phases"]) for trip in expected["trips"]} == {
        ("A", "C"),
        ("B", "C"),
    }
    with running(tmp_path, [path], "mosquitto", line="B") as rig:
        run_ied("replay", path, *records, "--broker", rig.url)
        until(lambda: len(api(rig.page, "events/1").get("files", ())) == 12)
        until(lambda: len(api(rig.page, "events/1")["trips"]) == len(expected["trips"]))
        stored = api(rig.page, "events/1")
        for key in ("trips", "pickups"):
            assert sorted(map(str, stored[key])) == sorted(map(str, expected[key]))
        assert 'ied_trips_total{element="differential",line="B",terminal="A"} 1.0' in rig.metrics(
            "A"
        )
        for name in stored["files"]:
            (tmp_path / name).write_bytes(fetch(f"{rig.page}api/events/1/files/{name}")[1])
    assert "differential  " in (tmp_path / "event-000001.txt").read_text()
    fast, slow = (read_record(tmp_path / f"event-000001-{name}.cfg") for name in ("A", "A2"))
    first_ns = min(trip["time_ns"] for trip in stored["trips"] if trip["terminal"] == "A")
    for record in (fast, slow):
        rose_ns = record.start_ns + 1e9 * record.times_s[record.status("trip C").values.argmax()]
        assert rose_ns == pytest.approx(first_ns, abs=1.01e9 / record.rate_hz)
        assert not record.status("trip A").values.any()
    current = np.abs(slow.channel("IC").values)
    assert (slow.rate_hz, current.max() > 1e3, current[-200:].max() < 10) == (1e4, True, True)
