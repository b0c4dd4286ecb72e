"""Channels and settings that do not fit the samples give the right place, or none and a cause."""

import json
import random
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomlkit

from detectors.protection.settings import ProtectionSettings
from ied.analysis import offline
from ied.analysis.recordings import recordings_of
from ied.analysis.trust import trusted, without_doubtful_distances
from ied.common.errors import InputError
from ied.service.detector_process import DetectorProcess
from ied.settings.line import LineSettings, load_settings
from ied.settings.sums import terms_of
from ied.terminal.misfits import SettingsCheck
from ied.wire import topics
from ied.wire.block_codec import encode_block
from ied.wire.mqtt.address import Address
from sim_sources import Channel, Record, RecordError
from sim_sources.block import Block
from sim_sources.emt.disturbances import Fault
from sim_sources.records.stream import cut
from tests.ied.protection.cases import Case
from tests.ied.rig import api, running, until
from tests.support import EPOCH_NS, LINE_TOML, shared, three_phase

PEAK_V, RATE_HZ = 230e3 * (2 / 3) ** 0.5, 4000.0
SOUND = "mistakes/per-unit-currents"


def files(folder, ends="AB"):
    return [shared(folder) / f"{end}.cfg" if end in ends else None for end in "AB"]


def located(settings, paths):
    (event,) = offline.locate(settings, offline.read_recordings(settings, paths))
    return event


def line_of(folder, **keys):
    return load_settings(shared(folder) / "line.toml").model_copy(update=keys)


def with_keys(settings, ends, **keys):
    return settings.with_terminals(settings.terminal(end).model_copy(update=keys) for end in ends)


def said(event, words):
    return any(words in warning for warning in event.warnings)


def is_at(event, km, fault_type):
    return abs(event.distance_km - km) < event.uncertainty_km and event.fault_type == fault_type


def is_near(event, km, fault_type):
    """From the far end alone the fault's place may be too unsure for a verdict."""
    (found,) = event.estimates
    is_right = event.status != "external" and event.fault_type == fault_type
    return is_right and abs(found.distance_km - km) < min(found.uncertainty_km, 2)


def test_currents_at_the_rail():
    folder = "mistakes/currents-at-the-rail"
    both, alone = (located(line_of(folder), files(folder, ends)) for ends in ("AB", "A"))
    assert is_near(both, 18, "AG")
    assert alone.distance_km is None
    assert all(said(each, "clipped at the limit of its range in 'IA'") for each in (both, alone))


def test_primary_currents_flagged_as_secondary():
    folder = "mistakes/primary-flagged-secondary"
    event = located(line_of(folder), files(folder, "A"))
    assert event.distance_km is None
    assert said(event, "megamperes are not plausible")
    mended = located(with_keys(line_of(folder), "A", current_ratio=1.0), files(folder, "A"))
    assert is_at(mended, 50, "CG")


def test_voltages_and_currents_that_turn_in_opposite_orders():
    folder = "mistakes/rotation-mismatch-one-end"
    alone = located(line_of(folder), files(folder, "A"))
    assert alone.distance_km is None
    assert said(alone, "the voltages turn ACB and the currents ABC")
    assert is_near(located(line_of(folder), files(folder)), 66, "AB")


@pytest.mark.parametrize(("name", "fault_type"), [("KZ1", "BCG"), ("KZ3", "ABG")])
def test_an_rtds_record_as_its_channels_are_listed(name, fault_type):
    folder = shared("public/rtds-one-end")
    event = located(load_settings(folder / "as-listed.toml"), [folder / f"{name}.cfg"])
    assert (event.distance_km, event.fault_type, event.trips) == (None, fault_type, ())
    assert said(event, "check the order of the channels")


@pytest.mark.parametrize(
    ("name", "ends", "currents"),
    [
        ("two-breakers", "A", ["IAW + IAX", "IBW+IBX", "icx + ICW"]),
        ("two-phases-and-residual", "AB", ["IA", "IR - IA - IC", "IC"]),
    ],
)
def test_a_channel_that_is_a_sum(ied, line_toml, name, ends, currents):
    settings = with_keys(line_of(f"mistakes/{name}"), ends, currents=currents)
    line_toml.write_text(tomlkit.dumps(settings.model_dump(exclude_unset=True)))
    (event,) = ied("locate", line_toml, *files(f"mistakes/{name}"), "--json")
    assert (event["distance_km"], event["fault_type"]) == (pytest.approx(50, abs=0.3), "CG")


def test_a_sum_of_any_names_is_read_back():
    names = ["IA", "IB", "IA-IB", "L1 - IA", "V+", "V-", "3I0", "Bay 2-IC+"]
    rng = random.Random(0)
    for _ in range(300):
        terms = [(rng.choice([1, -1]), rng.choice(names)) for _ in range(rng.randint(1, 5))]
        text = " ".join(f"{'+' if sign > 0 else '-'} {name}" for sign, name in terms)
        assert terms_of(text.removeprefix("+ "), names) == terms
    assert terms_of("IB\N{MINUS SIGN}IA", names) == [(1, "IB"), (-1, "IA")]


def settings_of(**keys):
    return LineSettings.model_validate(tomllib.loads(LINE_TOML) | keys)


def load(seconds=0.2, hertz=60.0, volts=PEAK_V, amperes=500.0, rate_hz=RATE_HZ):
    wave = three_phase(rate_hz, seconds, hertz)
    return np.vstack([volts * wave, amperes * wave])


def record_of(rows, names=("VA", "VB", "VC", "IA", "IB", "IC"), units="VVVAAA"):
    return Record(
        source="x.cfg",
        station="",
        start_ns=EPOCH_NS,
        clock_quality=0,
        rate_hz=RATE_HZ,
        times_s=np.arange(len(rows[0])) / RATE_HZ,
        channels=tuple(
            Channel(name=name, unit=unit, values=row)
            for name, unit, row in zip(names, units, rows, strict=True)
        ),
    )


def recording_of(record, settings=None):
    settings = settings or settings_of()
    return recordings_of(settings, settings.terminals[0], record)[0]


def test_each_term_has_its_own_unit_and_a_missing_one_is_named():
    rows = load()
    record = record_of([rows[3], rows[4] / 1e3, rows[0]], ["I-1", "I-2", "V"], ["A", "kA", "V"])

    def read(name):
        settings = with_keys(settings_of(), "A", voltages=[], currents=[name], reversed=[name])
        return recording_of(record, settings).block.samples[0]

    assert read("I-1 - I-2") == pytest.approx(rows[4] - rows[3], abs=1e-3)
    with pytest.raises(RecordError, match="no channel is named 'I-3'"):
        read("I-1 + I-3")
    with pytest.raises(InputError, match="adds volts to amperes"):
        read("I-1 + V")


def test_a_clipped_term_is_seen_in_its_sum():
    rows = load()
    names = ("VA", "VB", "VC", "IA", "IB", "IC", "IAX")
    record = record_of([*rows, 4 * rows[4].clip(-250, 250)], names, "VVVAAAA")
    settings = with_keys(settings_of(), "A", currents=["IA + IAX", "IB", "IC"])
    assert recording_of(record, settings).unfit == "currents"


def ringing(seconds):
    """An open line with 70 % of its charging in reactors."""
    rows = load(seconds, 50.2, amperes=0)
    return rows * np.exp(-np.arange(rows.shape[1]) / RATE_HZ / 3)


def with_a_glitch(rows):
    rows[3, 500] = 3e6
    return rows


NO_MISTAKES = {
    "sound": load,
    "off frequency": lambda s: load(s, 57.5),
    "dead": lambda s: np.zeros_like(load(s)),
    "induced in a dead line": lambda s: load(s, volts=0.2 * PEAK_V, amperes=2),
    "ringing": ringing,
    "per unit": lambda s: load(s, volts=1, amperes=0.3),
    "secondary": lambda s: load(s, volts=94, amperes=2),
    "high-pass": lambda s: load(s, volts=0.06 * PEAK_V),
    "a harmonic through a high-pass filter": lambda s: load(s, 419.0, volts=300, amperes=0),
    "both turn ACB": lambda s: load(s)[[0, 2, 1, 3, 5, 4]],
    "an earth fault on an unearthed grid": lambda s: (
        load(s) - np.c_[[1, 1, 1, 0, 0, 0]] * load(s)[0]
    ),
    "a coarse converter": lambda s: np.round(load(s, amperes=4)),
    "a damaged sample": lambda s: with_a_glitch(load(s)),
}
MISTAKES = {
    "of 50 Hz, and frequency_hz is 60": lambda s: load(s, 49.9),
    "of 16.7 Hz": lambda s: load(s, 16.7),
    "of 400 Hz": lambda s: load(s, 400.0),
    "give it from phase to phase": lambda s: load(s, volts=3**0.5 * PEAK_V),
    "of 115 kV, and nominal_kv is 230": lambda s: load(s, volts=PEAK_V / 2),
    "turn ABC and the currents ACB": lambda s: load(s)[[0, 1, 2, 3, 5, 4]],
    "a load of 42 kA": lambda s: load(s, amperes=120 * 500),
}


def block_of(rows, rate_hz=RATE_HZ, index=0):
    samples, steps = rows.astype(np.float32), np.zeros(len(rows), np.float32)
    return Block(time_ns=EPOCH_NS, index=index, rate_hz=rate_hz, samples=samples, steps=steps)


def watched(block, size=100, check=None):
    settings = settings_of()
    check = check or SettingsCheck(settings, settings.terminals[0])
    for each in cut(block, size):
        check.feed(each)
    return check


@pytest.mark.parametrize("name", NO_MISTAKES)
def test_what_is_no_mistake(name):
    assert recording_of(record_of(NO_MISTAKES[name](0.2))).warnings == ()
    assert watched(block_of(NO_MISTAKES[name](3.0))).findings() == []


def test_counts_are_not_held_against_the_rating():
    record = record_of(load(volts=2e6, amperes=2e6), units=["counts"] * 6)
    assert recording_of(record).warnings == ()


def test_a_record_that_begins_in_a_fault_of_three_phases_is_no_mistake():
    rows = np.hstack([load(volts=PEAK_V / 2, amperes=5000), load()])
    assert recording_of(record_of(rows)).warnings == ()


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named_in_a_record_and_in_the_stream(words):
    try:
        (told,) = recording_of(record_of(MISTAKES[words](0.2))).warnings
    except InputError as error:
        told = str(error)
    assert words in told
    (finding,) = watched(block_of(MISTAKES[words](1.2))).findings()
    assert words in finding


def test_a_dc_lines_voltage_is_held_against_its_rating():
    terminals = [{"name": name, "voltages": ["VP", "VN"]} for name in "AB"]
    settings = settings_of(kind="dc", frequency_hz=None, terminals=terminals)

    def warnings(kv):
        record = record_of(np.c_[[kv, -kv]] * np.ones(400), ["VP", "VN"], ["kV", "kV"])
        return recording_of(record, settings).warnings

    assert warnings(230) == warnings(115) == ()
    assert "of 500 kV, and nominal_kv is 230" in warnings(500)[0]


@pytest.mark.parametrize("size", [7, 1200, 10**6])
def test_a_live_finding_waits_out_a_fault_and_stands_until_it_is_mended(size):
    rate_hz, first = 20e3, 0

    def findings(seconds, volts):
        nonlocal first
        rows = load(seconds, volts=volts, amperes=500 * bool(volts), rate_hz=rate_hz)
        watched(block_of(rows, rate_hz, first), size, check)
        first += rows.shape[1]
        return check.findings()

    check = watched(block_of(np.zeros((6, 0))))
    assert findings(1.0, PEAK_V / 2) == []
    assert len(standing := findings(0.5, PEAK_V / 2)) == 1
    assert findings(0.5, PEAK_V / 2.1) == findings(0.5, 0) == standing
    assert findings(0.5, PEAK_V) == []


def test_the_service_is_unhealthy_on_another_frequency(tmp_path, line_toml):
    with running(tmp_path, [line_toml], "mosquitto") as rig:
        rig.play([block_of(load(1.2, 50.0)), block_of(load(1.2, 60.0))])
        problems = until(lambda: [p for p in api(rig.page, "health")["problems"] if "Hz" in p])
    assert len(problems) == 1
    assert "the samples are of 50 Hz, and frequency_hz is 60" in problems[0]


@pytest.mark.parametrize("ratio", [1.0, 1.7])
def test_a_live_detector_sends_no_phasors_that_do_not_fit_the_settings(ratio, monkeypatch):
    monkeypatch.setenv("IED_SPOOL", "")
    case = Case(Fault(type="AG", distance_km=50.0), before_s=1.5, after_s=0.08)
    case.blocks[0].samples[:3] *= ratio
    settings, sent = LineSettings.model_validate(case.document), []
    process = DetectorProcess(settings, settings.terminals[0], Address("127.0.0.1", 1))
    process.link.send = lambda topic, payload: sent.append(json.loads(payload))
    for block in cut(case.blocks[0], 2000):
        process.handle(topics.samples("B", "A"), bytes(encode_block(block, 0)))
        process.on_heartbeat()
    assert any("arrival" in each for each in sent)
    assert any(each.get("measurement", {}).get("after") for each in sent) == (ratio == 1)


def test_a_record_of_another_frequency_is_refused():
    with pytest.raises(
        InputError, match=r"A\.cfg: the samples are of 60 Hz, and frequency_hz is 50"
    ):
        located(line_of(SOUND, frequency_hz=50.0), files(SOUND))


def test_a_wrong_voltage_ratio_gives_no_distance_by_impedance():
    event = located(with_keys(line_of(SOUND), "A", voltage_ratio=1.7), files(SOUND, "A"))
    assert event.distance_km is None
    assert said(event, "nominal_kv is 230")


def test_a_wrong_rating_leaves_the_waves_and_the_protection_from_currents():
    folder = shared("cases/ac-230-20khz")
    paths = [folder / "01_A.cfg", folder / "01_B.cfg"]
    right, wrong = (
        located(line_of(folder, nominal_kv=kv, protection=ProtectionSettings()), paths)
        for kv in (230.0, 133.0)
    )
    assert right.trips
    assert {trip.element for trip in wrong.trips} == {"wave_differential", "current_differential"}
    assert wrong.distance_km == pytest.approx(right.distance_km, abs=right.uncertainty_km)
    assert said(wrong, "the protection ran from currents alone")


def scaled(settings, times):
    ohms = {key: times * value for key, value in settings.impedance if key.endswith("ohm_per_km")}
    return settings.model_copy(update={"impedance": settings.impedance.model_copy(update=ohms)})


@pytest.mark.parametrize(("times", "slip"), [(0.6, "in secondary ohms"), (1.609, "per mile")])
def test_the_drop_along_the_line_shows_a_wrong_impedance(times, slip):
    event = located(scaled(line_of(SOUND), times), files(SOUND))
    assert event.distance_km is None
    assert said(event, "shows 0.53 ohm/km")
    assert said(event, slip)


def test_a_wrong_clock_is_not_taken_for_a_wrong_impedance():
    settings = line_of(SOUND)
    near, far = offline.read_recordings(settings, files(SOUND))
    for out_ns in range(-2_000_000, 2_000_000, 100_000):
        late = replace(far, block=replace(far.block, time_ns=far.block.time_ns + out_ns))
        assert trusted(settings, [near, late]) == (settings, ())


def test_a_replay_withholds_the_distance_that_the_service_took_on_trust():
    folder = "mistakes/currents-at-the-rail"
    settings = line_of(folder)
    recordings = offline.read_recordings(settings, files(folder))
    trusting = [replace(each, misfits=frozenset()) for each in recordings]
    events = offline.locate(settings, trusting)
    assert not is_at(events[0], 18, "AG")
    assert without_doubtful_distances(settings, recordings, events)[0].distance_km is None
    assert without_doubtful_distances(settings, trusting, events) == events


def test_init_leaves_out_a_headers_impedance_that_the_length_makes_impossible(ied, tmp_path):
    name = "recorders/2020-07-14/{0}/SE_{0}_2020_07_14_15h05_LT_e_CABO_220kV.CFG"
    path = tmp_path / "new.toml"
    ied("init", *(shared(name.format(end)) for end in "AB"), "--length-km", 19, "-o", path)
    assert load_settings(path).impedance is None
    assert "# Check the length. x1_ohm_per_km: an overhead line has" in path.read_text()
