"""The codecs against tshark, and under damage."""

import contextlib
import io
import struct
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open61850.data import BitStringData, BoolData, IntData, StructureData
from open61850.ethernet import ETHERTYPE_GOOSE as GOOSE
from open61850.ethernet import ETHERTYPE_SV as SAMPLED_VALUES
from open61850.ethernet import build_frame
from open61850.goose import decode_goose_pdu, encode_goose_pdu

from ied.lab.goose import Publisher, members_of
from ied.lab.recloser import Orders
from ied.lab.subscriber import pdu_in
from ied.lab.trip import TripOutputs
from ied.settings.lab import Goose, output_names
from sim_sources.lab.capture import read_capture
from sim_sources.lab.errors import WireError
from sim_sources.lab.ethernet import SIMULATED, decode_frame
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
    return [(f"{t // 10**9}.{t % 10**9:09}", f"{f.app_id:#06x}", f.apdu) for t, f in frames if f]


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
    return [leaf for v in values for leaf in (flat(v.members) if type(v) is StructureData else [v])]


def goose_rows(path):
    for when, appid, apdu in ours(path, GOOSE):
        p = decode_goose_pdu(apdu)
        head = [p.gocb_ref, p.time_allowed_to_live, p.dat_set, p.go_id, p.st_num, p.sq_num]
        head += [int(p.simulation), p.conf_rev, len(p.all_data)]
        values = flat(p.all_data)
        data = [joined(int(v.value) for v in values if type(v) is k) for k in (BoolData, IntData)]
        bits = joined(v.value.hex() for v in values if type(v) is BitStringData)
        yield [when, appid, *map(str, head), *data, bits, "", ""]


def framed(kind, apdu, vlan=None, simulated=False):
    ends = {"dst_mac": "01-0C-CD-01-00-01", "src_mac": "00-00-00-00-00-00"}
    more = {"vlan_id": vlan, "reserved1": SIMULATED * simulated}
    return build_frame(ethertype=kind, app_id=1, apdu=apdu, **ends, **more)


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


def test_tshark_decodes_our_frames_with_no_warning(tmp_path):
    frames, values = [], np.array([-1e3, 0, 1, 2**31, 5, 6, 7, 8])
    for vlan, simulated in ((None, False), (5, True)):
        for count in (1, 2, 8):
            asdus = [Asdu("MU01", 4792 + n, 1, 2, data_of(values)) for n in range(count)]
            frames.append(framed(SAMPLED_VALUES, encode_sv(asdus), vlan=vlan, simulated=simulated))
        publisher = Publisher(Goose(interface="x", simulation=simulated))
        for signals in [TripOutputs()] * 200 + [TripOutputs((True, True), True, True, 13, 93.5)]:
            apdu = encode_goose_pdu(publisher.next(signals, EPOCH_NS))
            frames.append(framed(GOOSE, apdu, vlan=vlan, simulated=simulated))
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
    wide = bytes.fromhex(
        "6026800101a221301f80044d5530318204000176ff8304000000018501028708"
    ) + bytes(8)
    assert decode_sv(wide)[0].count == 95_999


def test_a_frame_with_two_vlan_tags_is_read():
    frame = framed(SAMPLED_VALUES, b"ours", vlan=5)
    assert decode_frame(frame[:16] + frame[12:], SAMPLED_VALUES).apdu == b"ours"


def test_each_signal_is_found_at_its_place_in_the_data_set():
    signals = TripOutputs((False,) * 3, section=2, distance_km=7.5, failures=(False, False, True))
    signals = replace(signals, orders=(Orders(), Orders(0b10), Orders(close=True)))
    names, pdu = output_names("ABC", True), Publisher(Goose(interface="x")).next(signals, 0)
    found = [pdu.all_data[n - 1].value for n in members_of(names, 3).values()]
    assert found == list(signals.values())


def test_goose_counts_states_and_repeats_up_to_its_heartbeat():
    publisher, sent = Publisher(Goose(interface="x", first_repeat_ms=50, heartbeat_ms=300)), []
    for n, signals in enumerate([TripOutputs()] * 5 + [TripOutputs(trip=True)] * 2):
        pdu = publisher.next(signals, n * 10**9)
        sent.append((pdu.st_num, pdu.sq_num, pdu.timestamp.timestamp(), publisher.wait_ms))
        assert pdu.time_allowed_to_live >= 2 * publisher.wait_ms
    assert sent == [(1, n, 0, ms) for n, ms in enumerate([50, 100, 200, 300, 300])] + [
        (2, 0, 5, 50),
        (2, 1, 5, 100),
    ]
    publisher.pdu = replace(pdu, sq_num=2**32 - 1)
    assert publisher.next(signals, 9).sq_num == 1


def test_the_scl_file_describes_the_frames(ied, tmp_path):
    text = (ROOT / "examples/process-bus.toml").read_text().replace('"B"', '"<&B>"')
    (tmp_path / "line.toml").write_text(text)
    ied("bridge", tmp_path / "line.toml", "--icd", tmp_path / "ours.icd")
    root = ElementTree.parse(tmp_path / "ours.icd")
    signals = TripOutputs(orders=(Orders(),) * 2, failures=(False,) * 2)
    pdu = Publisher(Goose(interface="x")).next(signals, 0)
    own, control = root.find("{*}IED"), root.find(".//{*}GSEControl")
    device = own.get("name") + own.find(".//{*}LDevice").get("inst")
    assert pdu.gocb_ref == f"{device}/LLN0$GO${control.get('name')}"
    assert (pdu.dat_set, pdu.go_id) == (
        f"{device}/LLN0${control.get('datSet')}",
        control.get("appID"),
    )
    kinds = {"BOOLEAN": bool, "INT32": int, "FLOAT32": float, "Quality": bytes}
    for member, value in zip(root.findall(".//{*}FCDA"), pdu.all_data, strict=True):
        part = own.find(f".//{{*}}LN[@lnClass='{member.get('lnClass')}']")
        for name in (member.get("doName"), *member.get("daName").split(".")):
            part = root.find(
                f".//*[@id='{part.get('lnType') or part.get('type')}']/*[@name='{name}']"
            )
        assert kinds[part.get("bType")] is type(value.value)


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
        GOOSE, encode_goose_pdu(Publisher(Goose(interface="x")).next(TripOutputs(), 0)), vlan=1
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
            for _, raw in read_capture(io.BufferedReader(io.BytesIO(data))):
                frame = decode_frame(raw, SAMPLED_VALUES)
                decoded += bool(decode_sv(frame.apdu) if frame else pdu_in(raw))
    assert 0 < decoded < 2000
