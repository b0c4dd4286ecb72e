"""The bounded things between a socket and a process."""

import asyncio
import signal
import subprocess
import sys
import time

import pytest

from ied.common.errors import InputError
from ied.service import children
from ied.service.pulse import PIPE
from ied.service.rate_limit import RateLimit
from ied.wire.messages import ReceiptMessage
from ied.wire.mqtt import receipts
from ied.wire.mqtt.inbox import Inbox
from ied.wire.mqtt.receipts import Courier


@pytest.fixture
def clock(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_a_full_inbox_drops_its_oldest_and_counts_them():
    inbox = Inbox(most_messages=3, most_bytes=10)
    for payload in (b"1", b"2", b"3", b"4", b"555555555"):
        inbox.put("topic", payload)
    assert (inbox.dropped, len(inbox), asyncio.run(inbox.get())) == (3, 2, ("topic", b"4"))


def test_shedding_keeps_the_newest_block_and_every_other_topic():
    inbox = Inbox()
    for topic, payload in (("s", b"1"), ("r", b"2"), ("s", b"3"), ("s", b"4")):
        inbox.put(topic, payload)
    assert inbox.shed("s") == 2
    assert [asyncio.run(inbox.get())[1] for _ in range(len(inbox))] == [b"2", b"4"]


def test_an_rate_limit_lets_a_burst_through_and_then_its_rate(clock):
    rate_limit = RateLimit(per_s=10, burst=3)
    assert sum(rate_limit.take() for _ in range(9)) == 3
    clock[0] += 0.21
    assert (sum(rate_limit.take() for _ in range(9)), rate_limit.refused) == (2, 13)


def test_a_courier_resends_for_a_new_session_or_a_long_silence_until_the_receipt(clock):
    sent = []
    courier = Courier(lambda payload, age_ns: not sent.append((payload, age_ns / 1e9)))

    def after(seconds, session, *ids):
        clock[0] += seconds
        sent.clear()
        courier.hear(ReceiptMessage(session=session, ids=ids))
        return sent

    assert after(0, "one") == []
    courier.keep("a", b"A")
    courier.keep("b", b"B")
    assert after(1, "one") == []
    assert after(1, "two", "a") == [(b"B", 2)]
    assert [len(after(seconds, "two")) for seconds in (9, 1, 19, 1)] == [0, 1, 0, 1]
    assert (after(1, "three", "b"), len(courier)) == ([], 0)


def test_a_courier_is_bounded_and_sends_a_backlog_in_parts():
    sent = []
    courier = Courier(lambda payload, _: not sent.append(int(payload)))
    courier.hear(ReceiptMessage(session="one", ids=()))
    for n in range(receipts.MOST_KEPT + 5):
        courier.keep(str(n), b"%d" % n)
    for _ in range(2):
        courier.hear(ReceiptMessage(session="two", ids=()))
    assert (courier.abandoned, sent) == (5, list(range(5, 5 + 2 * receipts.MOST_RESENT)))


def test_a_courier_is_ignored_only_by_a_receiver_that_is_there(clock):
    courier = Courier(lambda *_: True)

    def ignored_after(seconds, session, *ids):
        clock[0] += seconds
        courier.hear(ReceiptMessage(session=session, ids=ids))
        return courier.is_ignored()

    assert not ignored_after(0, "one") and not ignored_after(99, "one")
    courier.keep("a", b"A")
    courier.keep("b", b"B")
    assert [ignored_after(30, "one") for _ in range(2)] == [False, True]
    assert not ignored_after(1, "one", "b") and not ignored_after(500, "two")


@pytest.mark.parametrize(
    ("work", "hangs"),
    [
        ("pulse(); time.sleep(60)", True),
        ("time.sleep(60)", True),
        ("pulse()\nwhile True: pass", True),
        ("while True: pass", False),
        ("while True: pulse(); time.sleep(0.001)", False),
    ],
)
def test_a_silent_child_is_killed_unless_it_is_still_starting(work, hangs):
    pulse = f"lambda: os.write(int(os.environ[{PIPE!r}]), b'.')"
    program = f"import os, time\npulse = {pulse}\nprint(flush=True)\n{work}"
    child = children.Child(
        "it", [sys.executable, "-S", "-c", program], stdout=subprocess.PIPE, pulses=True
    )
    with child.process.stdout as output:
        output.readline()
        for _ in range(40):
            time.sleep(0.01)
            child.end_if_silent(children.SILENT_S / 25)
        children.stop([child])
    assert child.process.returncode == (-signal.SIGKILL if hangs else -signal.SIGTERM)


def test_a_child_that_keeps_dying_waits_longer_and_is_never_given_up(clock, caplog):
    child = children.Child("it", [sys.executable, "-S", "-c", "raise SystemExit(3)"])
    for _ in range(10):
        child.process.wait()
        child.revive()
        clock[0] += 0.1 if child.process.returncode is None else children.LAST_WAIT_S
        child.revive() if child.process.returncode is not None else None
    child.process.wait()
    waits = [record.getMessage().rpartition("again")[2] for record in caplog.records]
    assert waits[:3] == ["", " in 0.25 s", " in 0.5 s"]
    assert " in 30 s" in waits


def test_a_child_that_refuses_its_settings_at_the_start_ends_the_service():
    child = children.Child("it", [sys.executable, "-S", "-c", "raise SystemExit(2)"])
    child.process.wait()
    with pytest.raises(InputError, match="it refused its settings"):
        child.revive()
