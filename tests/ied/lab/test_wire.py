"""The codecs against tshark, and under damage."""

import contextlib
import io
import struct
import subprocess
from dataclasses import replace
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ied.lab.goose import INVALID, Pdu, Publisher, decode_goose, encode_goose, quality
from ied.lab.recloser import Orders
from ied.lab.trip import TripOutputs
from ied.settings.lab import Goose
from sim_sources.lab.ber import WireError
from sim_sources.lab.capture import read_capture
from sim_sources.lab.ethernet import GOOSE, SAMPLED_VALUES, Frame, decode_frame
from sim_sources.lab.gtnet import PacketLayout
from sim_sources.lab.sampled_values import Asdu, Form, SvDecoder, data_of, decode_sv, encode_sv
from tests.support import EPOCH_NS, ROOT, program, shared

SV_FIELDS = ["appid", "svID", "smpCnt", "confRev", "smpSynch", "meas_value", "meas_quality"]
GOOSE_FIELDS = ["appid", "gocbRef", "timeAllowedtoLive", "datSet", "goID", "stNum", "sqNum"]
GOOSE_FIELDS += ["simulation", "confRev", "numDatSetEntries", "boolean", "integer", "bit_string"]


def tshark(path, protocol, fields):
    names = [
        "frame.time_epoch",
        *(f"{protocol}.{f}" for f in fields),
        "_ws.expert",
        "_ws.malformed",
    ]
    command = [program("tshark"), "-r", path, "-Y", protocol, "-Tfields", "-n"]
    command += ["-osv.decode_data_as_phsmeas:TRUE", *(f"-e{name}" for name in names)]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in text.splitlines()]


def ours(path, kind):
    with path.open("rb") as file:
        frames = [(at_ns, decode_frame(data, kind)) for at_ns, data in read_capture(file)]
    return [(f"{t // 10**9}.{t % 10**9:09}", f"{f.appid:#06x}", f.apdu) for t, f in frames if f]


def joined(values):
    return ",".join(map(str, values))


def sv_rows(path):
    for when, appid, apdu in ours(path, SAMPLED_VALUES):
        asdus = decode_sv(apdu)
        heads = zip(*((a.sv_id, a.count, a.revision, a.synch) for a in asdus), strict=True)
        pairs = np.concatenate([a.pairs for a in asdus])
        qualities = (f"{quality:#010x}" for quality in pairs["quality"])
        yield [when, appid, *map(joined, [*heads, pairs["value"], qualities]), "", ""]


def flat(values):
    return [leaf for v in values for leaf in (flat(v) if isinstance(v, tuple) else [v])]


def goose_rows(path):
    for when, appid, apdu in ours(path, GOOSE):
        p = decode_goose(apdu)
        head = [p.control, p.life_ms, p.data_set, p.go_id, p.state, p.sequence, int(p.simulated)]
        data = [joined(int(v) for v in flat(p.values) if type(v) is kind) for kind in (bool, int)]
        bits = joined(v[1:].hex() for v in flat(p.values) if isinstance(v, bytes) and len(v) != 8)
        yield [when, appid, *map(str, [*head, p.revision, len(p.values)]), *data, bits, "", ""]


def framed(kind, apdu, **more):
    address = bytes.fromhex("010CCD010001")
    return Frame(
        destination=address, source=bytes(6), kind=kind, appid=1, apdu=apdu, **more
    ).encode()


def pcap(frames, every_us=100):
    rows = (
        struct.pack("<4I", *divmod(EPOCH_NS // 1000 + round(n * every_us), 10**6), len(f), len(f))
        + f
        for n, f in enumerate(frames)
    )
    return struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(rows)


def test_sampled_values_agree_with_tshark_on_every_frame_in_pcap_and_pcapng(tmp_path):
    path = shared("formats/sv-4800hz.pcap")
    theirs = tshark(path, "sv", SV_FIELDS)
    assert len(theirs) == 10_161
    assert list(sv_rows(path)) == theirs
    subprocess.run([program("editcap"), "-Fpcapng", path, tmp_path / "sv.pcapng"], check=True)
    assert list(sv_rows(tmp_path / "sv.pcapng")) == theirs


def test_goose_agrees_with_tshark_on_every_frame():
    path = shared("formats/goose.pcap")
    theirs = tshark(path, "goose", GOOSE_FIELDS)
    assert len(theirs) == 827
    assert list(goose_rows(path)) == theirs
    for (*_, apdu), row in zip(ours(path, GOOSE), tshark(path, "goose", ["t"]), strict=True):
        seconds, nanoseconds = divmod(decode_goose(apdu).time_ns, 10**9)
        assert f"{datetime.fromtimestamp(seconds, UTC):%Y %H:%M:%S}.{nanoseconds:09}" in row[1]


def test_tshark_decodes_our_frames_with_no_warning(tmp_path):
    frames, values = [], np.array([-1e3, 0, 1, 2**31, 5, 6, 7, 8])
    for tag, simulated in ((None, False), (0x8005, True)):
        for count in (1, 2, 8):
            asdus = [Asdu("MU01", 4792 + n, 1, 2, data_of(values)) for n in range(count)]
            frames.append(framed(SAMPLED_VALUES, encode_sv(asdus), tag=tag, simulated=simulated))
        publisher = Publisher(Goose(interface="x", simulation=simulated))
        for signals in [TripOutputs()] * 200 + [TripOutputs((True, True), True, True, 13, 93.5)]:
            apdu = encode_goose(publisher.next(signals, EPOCH_NS))
            frames.append(framed(GOOSE, apdu, tag=tag, simulated=simulated))
    (path := tmp_path / "ours.pcap").write_bytes(pcap(frames))
    assert tshark(path, "sv", SV_FIELDS) == list(sv_rows(path)) != []
    assert tshark(path, "goose", GOOSE_FIELDS) == list(goose_rows(path)) != []
    assert tshark(path, "goose", ["floating_point"])[-1][1] == "08" + struct.pack("!f", 93.5).hex()


@given(
    st.lists(
        st.tuples(st.integers(0, 65_535), st.binary(min_size=16, max_size=16)),
        min_size=1,
        max_size=9,
    ),
    st.data(),
)
def test_a_streams_form_reads_and_writes_what_the_encoding_rules_do(samples, data):
    asdus = [Asdu("MU01", count, 1, 2, body) for count, body in samples]
    form, apdu = Form([replace(asdu, count=0, data=bytes(16)) for asdu in asdus]), encode_sv(asdus)
    assert (form.read(apdu), form.write(*zip(*samples, strict=True))) == (asdus, apdu)
    changed = bytearray(apdu)
    changed[data.draw(st.integers(0, len(apdu) - 1))] ^= 1
    found = form.read(bytes(changed))
    assert found is None or found == decode_sv(bytes(changed))
    decoder = SvDecoder(2)
    assert all(decoder.decode(apdu) == asdus for _ in range(120))


def test_the_known_apdus():
    sv = "6024800101a21f301d80044d553031820200078304000000018501028708fffffc1800000000"
    assert encode_sv([Asdu("MU01", 7, 1, 2, data_of(np.array([-1000.0])))]).hex() == sv
    names = {"control": "G", "data_set": "D", "go_id": "I", "time_quality": 10, "revision": 1}
    pdu = Pdu(
        life_ms=2000,
        time_ns=1700000000_500000000,
        state=1,
        sequence=0,
        simulated=False,
        values=(True, 1.5, quality(INVALID)),
        **names,
    )
    assert encode_goose(pdu).hex() == (
        "613a800147810207d082014483014984086553f1008000000a8501018601008701008801018901008a0103"
        "ab0f8301018705083fc000008403034000"
    )
    assert decode_goose(encode_goose(pdu)) == pdu


def test_goose_counts_states_and_repeats_up_to_its_heartbeat():
    publisher, sent = Publisher(Goose(interface="x", first_repeat_ms=50, heartbeat_ms=300)), []
    for n, signals in enumerate([TripOutputs()] * 5 + [TripOutputs(trip=True)] * 2):
        pdu = publisher.next(signals, n)
        sent.append((pdu.state, pdu.sequence, pdu.time_ns, publisher.wait_ms))
        assert pdu.life_ms >= 2 * publisher.wait_ms
    assert sent == [(1, n, 0, ms) for n, ms in enumerate([50, 100, 200, 300, 300])] + [
        (2, 0, 5, 50),
        (2, 1, 5, 100),
    ]
    publisher.pdu = replace(pdu, sequence=2**32 - 1)
    assert publisher.next(signals, 9).sequence == 1


def test_the_scl_file_describes_the_frames(ied, tmp_path):
    text = (ROOT / "examples/process-bus.toml").read_text().replace('"B"', '"<&B>"')
    (tmp_path / "line.toml").write_text(text)
    ied("bridge", tmp_path / "line.toml", "--icd", tmp_path / "ours.icd")
    root = ElementTree.parse(tmp_path / "ours.icd")
    signals = TripOutputs(orders=(Orders(),) * 2, failures=(False,) * 2)
    pdu = Publisher(Goose(interface="x")).next(signals, 0)
    own, control = root.find("{*}IED"), root.find(".//{*}GSEControl")
    device = own.get("name") + own.find(".//{*}LDevice").get("inst")
    assert pdu.control == f"{device}/LLN0$GO${control.get('name')}"
    assert (pdu.data_set, pdu.go_id) == (
        f"{device}/LLN0${control.get('datSet')}",
        control.get("appID"),
    )
    kinds = {"BOOLEAN": bool, "INT32": int, "FLOAT32": float, "Quality": bytes}
    for member, value in zip(root.findall(".//{*}FCDA"), pdu.values, strict=True):
        part = own.find(f".//{{*}}LN[@lnClass='{member.get('lnClass')}']")
        for name in (member.get("doName"), *member.get("daName").split(".")):
            part = root.find(
                f".//*[@id='{part.get('lnType') or part.get('type')}']/*[@name='{name}']"
            )
        assert kinds[part.get("bType")] is type(value)


def test_a_gtnet_packet_is_big_endian_points_after_its_prefix():
    layout, packet = (
        PacketLayout([False, True], 2, True),
        struct.pack(">3Ififi", 7, 2, 5, 1.5, -3, 2.5, 4),
    )
    sequence, time_ns, values = layout.decode(packet)
    assert (sequence, time_ns, values.tolist()) == (7, 2_000_000_005, [[1.5, 2.5], [-3, 4]])
    assert layout.encode(values, sequence, time_ns) == packet


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    goose = framed(
        GOOSE, encode_goose(Publisher(Goose(interface="x")).next(TripOutputs(), 0)), tag=1
    )
    sv = framed(SAMPLED_VALUES, encode_sv([Asdu("M", 1, 1, 2, data_of(np.ones(2)))] * 2))
    (path := tmp_path_factory.mktemp("captures") / "c.pcap").write_bytes(pcap([goose, sv]))
    subprocess.run([program("editcap"), "-Fpcapng", path, f"{path}ng"], check=True)
    return path.read_bytes(), path.with_suffix(".pcapng").read_bytes()


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1))
def test_damage_gives_only_our_own_error(captures, seed):
    rng, decoded = np.random.default_rng(seed), 0
    for whole in captures * 500:
        data = bytearray(whole[: len(whole) - rng.choice([0, 0, rng.integers(len(whole) - 1)])])
        for at in rng.integers(len(data), size=rng.integers(4)):
            data[at] = rng.choice([0, 0x80, 0x84, 0xA2, 0xFF, rng.integers(256)])
        with contextlib.suppress(WireError):
            for _, raw in read_capture(io.BytesIO(data)):
                for kind, decode in ((GOOSE, decode_goose), (SAMPLED_VALUES, decode_sv)):
                    decoded += bool((frame := decode_frame(raw, kind)) and decode(frame.apdu))
    assert 0 < decoded < 2000
