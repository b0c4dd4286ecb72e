"""A running `ied run`, and a plain MQTT client beside it."""

import contextlib
import json
import os
import re
import subprocess
import time
import urllib.request
from pathlib import Path

import paho.mqtt.client as mqtt

from ied import topics
from ied.block_codec import encode_block
from sim_sources.records.stream import cut
from tests.support import IED, path_for


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def alive(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class Bench:
    def __init__(self, process, folder, line):
        self.process, self.line = process, line
        self.log, self.printed = folder / "log", folder / "printed"
        self.port = int(until(lambda: re.search(r"mqtt://\S+:(\d+)", self.log.read_text()))[1])
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.heard = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "bench")
        self.client.reconnect_delay_set(0.1, 0.1)
        wanted = [(f"ied/+/{end}", 1) for end in ("events", "+/status", "terminal/+/status")]
        self.client.on_connect = lambda client, *_: client.subscribe(wanted)
        self.client.on_message = lambda _, __, m: self.heard.append((m.topic, m.payload))
        self.client.connect("127.0.0.1", self.port)
        self.client.loop_start()

    def messages(self, topic):
        return [json.loads(payload) for name, payload in list(self.heard) if name == topic]

    def status(self, terminal):
        return (self.messages(topics.status(self.line, terminal)) or [{}])[-1]

    def count(self, terminal, name):
        return self.status(terminal).get("counts", {}).get(name, 0)

    def online(self):
        return all(self.status(name).get("online") for name in (None, "A", "B"))

    def events(self):
        return list({e["id"]: e for e in self.messages(topics.events(self.line))}.values())

    def metrics(self, terminal):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.status(terminal)["metrics_url"], timeout=30) as response:
            return response.read().decode()

    def send(self, terminal, payload):
        self.client.publish(topics.samples(self.line, terminal), bytes(payload)).wait_for_publish(
            30
        )

    def play(self, ends):
        for terminal, whole in zip("AB", ends, strict=True):
            for block in cut(whole, 1200):
                self.send(terminal, encode_block(block, time.time_ns()))

    def children(self):
        pid = self.process.pid
        pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return {int(p): Path(f"/proc/{p}/cmdline").read_text() for p in pids}


@contextlib.contextmanager
def running(folder, paths, broker, line="test"):
    with (folder / "log").open("w") as log, (folder / "printed").open("w") as printed:
        env = os.environ | {"PATH": path_for(broker), "TMPDIR": str(folder)}
        process = subprocess.Popen(
            [*IED, "run", *paths, "--json"], stdout=printed, stderr=log, env=env
        )
    try:
        bench = Bench(process, folder, line)
        try:
            until(bench.online)
            yield bench
        finally:
            bench.client.disconnect()
            bench.client.loop_stop()
            # Its sockets close when it is collected, so nothing may point back at it.
            bench.client.on_connect = bench.client.on_message = None
            del bench.client
    finally:
        process.terminate()
        process.wait(30)
    assert "Traceback" not in (folder / "log").read_text()
