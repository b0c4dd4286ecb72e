"""Nothing is lost or doubled, whichever part is away."""

import asyncio
import contextlib
import json
import os
import resource
import signal
import sys
import time
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from ied.service import locator_process, pulse
from ied.service.broker import free_port, private_broker
from ied.service.locator_process import FLAG_BURST, LocatorProcess
from ied.settings.line import load_settings
from ied.terminal.terminal import Terminal
from ied.wire import topics
from ied.wire.block_codec import encode_block
from ied.wire.messages import ResentMessage
from ied.wire.mqtt.address import Address
from ied.wire.payloads import flag_payload
from locator import Flag
from sim_sources.records.stream import cut
from tests.ied.rig import alive, api, fetch, mosquitto, running, until
from tests.ied.service.test_service import assert_replay_is_locate
from tests.support import LINE_TOML, path_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they read /proc")


def later(ends, seconds):
    return [replace(end, time_ns=end.time_ns + seconds * 10**9) for end in ends]


def first_flags(settings, ends):
    return [
        next(f for f in Terminal(settings, own).feed(end) if isinstance(f, Flag))
        for own, end in zip(settings.terminals, ends, strict=True)
    ]


def places(rig, count):
    until(lambda: len(rig.stored()) >= count)
    assert len(api(rig.page, "events")["events"]) == count
    return sorted(round(event["distance_km"]) for event in rig.stored())


def kill(*pids):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):  # the supervisor ends one that hangs
            os.kill(pid, signal.SIGKILL)


def beats(rig, terminal, count):
    heard = len(rig.messages(topic := topics.status("test", terminal)))
    until(lambda: len(rig.messages(topic)) >= heard + count)


def test_what_comes_while_the_locator_or_the_station_is_down_is_stored_once(
    tmp_path, line_toml, simulated
):
    with running(tmp_path, [line_toml], "mosquitto") as rig:
        # The locator hangs for good, and both detectors die with flags that it has not had.
        os.kill(locator := rig.child("locator"), signal.SIGSTOP)
        rig.play(simulated(60.0))
        rig.play(later(simulated(120.0), 5))
        until(lambda: rig.count("A", "waveforms") == rig.count("B", "waveforms") == 2)
        beats(rig, "A", 2)
        kill(rig.child("--terminal=A"), rig.child("--terminal=B"))
        until(lambda: not alive(locator))
        assert "locator has been silent for 7 s" in rig.log.read_text()
        assert places(rig, 2) == [60, 120]
        assert all(event["late"] and event["method"] == "two_ended" for event in rig.stored())
        assert until(lambda: rig.count(None, "late_events")) == 2

        # The event is made and never stored, and then its locator and a waveform's sender die too.
        until(rig.online)
        os.kill(station := rig.child("station"), signal.SIGSTOP)
        rig.play(later(simulated(30.0), 10))
        until(lambda: len(rig.events()) == 3)
        beats(rig, None, 3)
        kill(rig.child("locator"), rig.child("--terminal=A"), station)
        assert places(rig, 3) == [30, 60, 120]
        assert len(rig.events()) == 3, "a locator that starts again keeps the ids"


def test_a_terminal_that_is_heard_only_after_the_locators_restart_completes_the_event(
    tmp_path, line_toml, simulated
):
    with running(tmp_path, [line_toml], "mosquitto") as rig:
        ends = simulated(60.0)
        rig.play([ends[0]])
        (alone,) = until(rig.events)
        # A has its receipt, so only the locator's own disk still has its messages.
        receipts = topics.locator_receipts("test")
        rig.client.subscribe(receipts)
        until(lambda: any(alone["flag_ids"][0] in each["ids"] for each in rig.messages(receipts)))
        kill(locator := rig.child("locator"))
        until(lambda: not alive(locator))
        for block in cut(ends[1], 1200):
            rig.send("B", encode_block(block, time.time_ns()))
        (stored,) = until(rig.stored)
        assert places(rig, 1) == [60]
        assert (stored["id"], stored["origin"]) == (alone["id"], alone["origin"])
        assert stored["method"] == "two_ended"


@pytest.mark.parametrize("broker", ["mosquitto", "nats-server"])
def test_a_private_broker_answers_the_supervisors_pings_until_it_hangs(broker, monkeypatch):
    monkeypatch.setattr(pulse, "PULSE_S", 0.01)
    monkeypatch.setenv("PATH", path_for(broker))

    async def job(address, child):
        answers = asyncio.Queue()
        pinging = asyncio.create_task(pulse.keep_pinging(address, lambda: answers.put_nowait(1)))
        for _ in range(3):
            await asyncio.wait_for(answers.get(), 60)
        child.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(0.3)
        child.process.kill()
        pinging.cancel()
        return answers.qsize()

    with private_broker([broker]) as started:
        assert asyncio.run(job(*started)) <= 1


def test_a_flag_that_breaks_the_locator_is_an_alarm_and_holds_up_no_other(line_toml, simulated):
    settings, events = load_settings(line_toml), []
    a, b = first_flags(settings, simulated(60.0))
    alone = replace(a, id="alone", arrival=replace(a.arrival, time_ns=a.time_ns + 77 * 10**8))

    async def job():
        process = LocatorProcess(settings, Address("127.0.0.1", free_port()), events.append)
        feed = process._locator.feed
        process._locator.feed = lambda f, *a, **k: 1 / 0 if f.id == "bad" else feed(f, *a, **k)
        for age_s, flag in ((40, replace(a, id="bad")), (30, a), (30, b), (20, alone)):
            payload = ResentMessage.around(flag_payload("test", flag), age_s * 10**9)
            process.handle(topics.resent_flags("test", flag.terminal), payload)
        await asyncio.to_thread(until, lambda: len({event.id for event in events}) == 2)
        process._spool._close()
        return process.status()

    status = asyncio.run(job())
    assert [*{event.id: event.status for event in events}.values()] == ["located", "undetermined"]
    assert status.counts["failures"] == 1 and "ZeroDivisionError" in status.alarms[0]


def test_messages_that_were_sent_together_cost_one_revision_in_a_backlog(
    line_toml, simulated, monkeypatch
):
    monkeypatch.setattr(locator_process, "time", Mock(wraps=time, monotonic_ns=lambda: 10**11))
    settings, events = load_settings(line_toml), []
    ends = zip(settings.terminals, simulated(60.0), strict=True)
    pairs = list(zip(*(Terminal(settings, own).feed(end) for own, end in ends), strict=True))

    async def job():
        process = LocatorProcess(settings, Address("127.0.0.1", free_port()), events.append)
        for n, pair in enumerate(pairs):
            for flag in pair:
                payload = ResentMessage.around(flag_payload("test", flag), (3000 - 2 * n) * 10**7)
                process.handle(topics.resent_flags("test", flag.terminal), payload)
        await asyncio.to_thread(
            until, lambda: events and len(events[-1].flag_ids) == 2 * len(pairs)
        )
        process._spool._close()

    asyncio.run(job())
    assert len(pairs) > 1 and len(events) == len(pairs)
    assert events[-1].late and events[-1].distance_km == pytest.approx(60.0, abs=0.3)


def test_the_flags_of_one_event_share_one_receipt(line_toml, simulated, monkeypatch):
    """A locator that started again between two receipts would make an event of the rest."""
    settings, receipts, now_ns = load_settings(line_toml), [], [0]
    monkeypatch.setattr(locator_process, "time", Mock(wraps=time, monotonic_ns=lambda: now_ns[0]))
    flags = first_flags(settings, simulated(60.0))

    async def job():
        process = LocatorProcess(settings, Address("127.0.0.1", free_port()), lambda _: None)
        process.link.retain = lambda _, payload: receipts.append(json.loads(payload)["ids"])
        for flag in flags:
            process.handle(topics.flags("test", flag.terminal), flag_payload("test", flag))
            now_ns[0] += 50_000_000
        for _ in range(200):
            now_ns[0] += 10_000_000
            process._give_receipts()
        process._spool._close()

    asyncio.run(job())
    assert [ids for ids in receipts if ids] == [[flag.id for flag in flags]]


def test_replay_before_and_after_mosquitto_is_killed(tmp_path, line_toml, records):
    port, early, late = free_port(), records(40.0), records(150.0)
    for path in late:
        path.write_text(path.read_text().replace("/2026,", "/2031,"))
    with (
        mosquitto(tmp_path, port) as broker,
        running(tmp_path, [line_toml], "mosquitto", port=port) as rig,
    ):
        assert_replay_is_locate(line_toml, late, "--broker", rig.url)
        broker.kill()
        until(lambda: "the broker cannot be reached" in api(rig.page, "health")["problems"])
        with mosquitto(tmp_path, port):
            for paths in (early, late):
                assert_replay_is_locate(line_toml, paths, "--broker", rig.url)
            assert places(rig, 3) == [40, 150, 150]


def test_a_full_disk_raises_an_alarm_and_detection_goes_on(tmp_path, line_toml, simulated):
    with running(tmp_path, [line_toml], "mosquitto") as rig:
        until(rig.healthy)
        station, unlimited = rig.child("station"), resource.RLIM_INFINITY
        resource.prlimit(station, resource.RLIMIT_FSIZE, (40_000, unlimited))
        rig.play(simulated(60.0))
        assert until(rig.events)[0]["status"] == "located"
        until(lambda: "the store cannot be written" in "".join(rig.problems()[:1]))
        assert fetch(f"{rig.page}api/health")[0] == 503
        assert b"\nied_store_alarm 1.0" in fetch(f"{rig.page}metrics")[1]
        until(lambda: rig.messages(topics.station_status("test"))[-1]["alarms"])
        assert "ERROR" in rig.log.read_text()

        resource.prlimit(station, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert places(rig, 1) == [60]
        until(rig.healthy)


def test_an_overloaded_detector_sheds_old_blocks_and_a_flood_of_flags_is_refused(
    tmp_path, line_toml, simulated
):
    line_toml.write_text(LINE_TOML + "[service]\nshed_after_ms = 1\n")
    with running(tmp_path, [line_toml], "mosquitto") as rig:
        ends = simulated(60.0)
        steady = replace(ends[0], samples=np.zeros((6, 3000 * 600), np.int16), last=False)
        os.kill(detector := rig.child("--terminal=A"), signal.SIGSTOP)
        for block in cut(steady, 600):
            rig.send("A", encode_block(block, 0))
        os.kill(detector, signal.SIGCONT)
        until(lambda: rig.count("A", "blocks") + rig.count("A", "shed_blocks") == 3000)
        assert rig.count("A", "lost_samples") == 600 * rig.count("A", "shed_blocks") > 0
        assert "overloaded" in rig.log.read_text()

        def flooded():
            for _ in range(FLAG_BURST):
                sent = rig.client.publish(topics.flags("test", "B"), b"{}")
            sent.wait_for_publish(30)
            return rig.count(None, "over_limit")

        until(flooded)
        assert "B sends over 500 flags a second" in rig.log.read_text()
