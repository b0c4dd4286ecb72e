"""A running `ied run`, and a plain MQTT client beside it."""

import contextlib
import json
import os
import re
import socket
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt

from ied.wire import topics
from ied.wire.block_codec import encode_block
from sim_sources.block import Block
from sim_sources.records.stream import cut
from tests.support import IED, path_for, program


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def fetch(url, body=None, **headers):
    """The status and the body. Underscores in a header's name stand for dashes."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        response = opener.open(urllib.request.Request(url, body, headers), timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read()


def api(page, path, **words):
    return json.loads(fetch(f"{page}api/{path}?{urllib.parse.urlencode(words)}")[1])


def logged(path, pattern):
    return until(lambda: re.search(pattern, path.read_text()))[1]


def page_in(log):
    return logged(log, r"the page is at (\S+),")


@contextlib.contextmanager
def started(log, *command, **options):
    with log.open("a") as output:
        options = {"stdout": output, "stderr": output} | options
        process = subprocess.Popen(list(map(str, command)), **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(30)
    assert "Traceback" not in log.read_text()


def listens(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


@contextlib.contextmanager
def mosquitto(folder, port, config=None):
    config = config or f"listener {port} 127.0.0.1\nallow_anonymous true\n"
    (path := folder / "mosquitto.conf").write_text("user root\n" * (os.geteuid() == 0) + config)
    with started(folder / "mosquitto.log", program("mosquitto"), "-c", path) as process:
        until(lambda: listens(port))
        yield process


def alive(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class Rig:
    def __init__(self, process, folder, line, port):
        self.process, self.line = process, line
        self.log, self.printed = folder / "log", folder / "printed"
        self.port = port or int(logged(self.log, r"mqtt://\S+:(\d+)"))
        self.page = page_in(self.log)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.heard = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "rig")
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
        return fetch(self.status(terminal)["metrics_url"])[1].decode()

    def stored(self):
        """Each event in the store that is whole, the last first."""
        events = [
            api(self.page, f"events/{e['number']}") for e in api(self.page, "events")["events"]
        ]
        return [e for e in events if e["evidence"] != "fronts" and len(e["files"]) == 8]

    def send(self, terminal, payload):
        self.client.publish(topics.samples(self.line, terminal), bytes(payload)).wait_for_publish(
            30
        )

    def play(self, ends):
        for terminal, whole in zip("AB", ends, strict=False):
            for block in cut(whole, 1200):
                self.send(terminal, encode_block(block, time.time_ns()))

    def feed(self):
        """Give each terminal a moment of a quiet line, since one with no samples is a problem."""
        samples, steps = np.zeros((6, 40), np.int16), np.ones(6, np.float32)
        block = Block(time_ns=0, index=0, rate_hz=4000.0, samples=samples, steps=steps, last=True)
        for terminal in "AB":
            self.send(terminal, encode_block(block, 0))

    def problems(self):
        return api(self.page, "health")["problems"]

    def healthy(self):
        self.feed()
        return api(self.page, "health")["healthy"]

    def children(self):
        pid = self.process.pid
        pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return {int(p): Path(f"/proc/{p}/cmdline").read_text() for p in pids}

    def child(self, word):
        (pid,) = (pid for pid, command in self.children().items() if word in command)
        return pid


@contextlib.contextmanager
def running(folder, paths, broker, *options, line="test", port=None):
    """`port` is that of a broker that is there already."""
    env = os.environ | {"PATH": path_for(broker), "TMPDIR": str(folder)}
    command = [*IED, "run", *paths, "--json", "--web-port=0", *options]
    command += [f"--broker=127.0.0.1:{port}"] if port else []
    with (
        (folder / "printed").open("w") as printed,
        started(folder / "log", *command, stdout=printed, env=env) as process,
    ):
        rig = Rig(process, folder, line, port)
        try:
            until(rig.online)
            yield rig
        finally:
            rig.client.disconnect()
            rig.client.loop_stop()
            # Its sockets close when it is collected, so nothing may point back at it.
            rig.client.on_connect = rig.client.on_message = None
            del rig.client
