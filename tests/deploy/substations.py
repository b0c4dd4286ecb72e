"""Three bridged brokers in network namespaces, from the shipped files. Run it as root.

Each substation's link to the centre has a delay each way. Both are cut, without a word to either
end, while faults go on. `python -m tests.deploy.substations` cuts them for a minute.
"""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ied.analysis import offline
from ied.analysis.recordings import Recording
from ied.settings.line import load_settings
from ied.station.store import queries
from ied.station.store.database import reading
from ied.testbench.simulated import load_system
from ied.wire import topics
from ied.wire.block_codec import encode_block
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.records.stream import cut
from tests.deploy.documented import SHIPPED, commands, configured, follow, serving
from tests.deploy.wide_area import WideAreaLink, tunnel
from tests.ied.rig import started, until
from tests.support import EPOCH_NS, IED, LINE_TOML, lacking, program

CENTRE, DELAY_S = "192.0.2.1", 0.02


def run(*command, **options):
    return subprocess.run([*map(str, command)], check=True, capture_output=True, **options).stdout


class Network:
    def __init__(self, stack, folder):
        self.folder, self.ip, self.links = folder, program("ip"), {}
        self.names = {place: f"ied-{os.getpid()}-{place}" for place in ("central", "A", "B")}
        for name in self.names.values():
            if subprocess.run([self.ip, "netns", "add", name], capture_output=True).returncode:
                lacking("the right to make a network namespace")
            stack.callback(run, self.ip, "netns", "delete", name)
            run(self.ip, "-n", name, "link", "set", "lo", "up")
        centre = (self.ip, "-n", self.names["central"])
        for n, end in enumerate("AB", 2):
            own, address = (self.ip, "-n", self.names[end]), f"192.0.2.{n}"
            sides = tunnel(self.names[end], "wan"), tunnel(self.names["central"], f"to-{end}")
            run(*centre, "address", "add", CENTRE, "peer", address, "dev", f"to-{end}")
            run(*own, "address", "add", address, "peer", CENTRE, "dev", "wan")
            run(*centre, "link", "set", f"to-{end}", "up")
            run(*own, "link", "set", "wan", "up")
            self.links[end] = WideAreaLink(*sides, DELAY_S)
            stack.callback(self.links[end].close)

    def at(self, place):
        return [self.ip, "netns", "exec", self.names[place]]

    def certificate(self, user):
        return [self.folder / name for name in ("ca.crt", f"{user}.crt", f"{user}.key")]

    def mosquitto(self, tool, place, user, *words, **options):
        ca, crt, key = self.certificate(user)
        tls = ("-h", "127.0.0.1", "-p", 8883, "--cafile", ca, "--cert", crt, "--key", key)
        return run(*self.at(place), program(tool), *tls, *words, **options)

    def play(self, end, whole):
        for block in cut(whole, 40_000):
            words = ("-t", topics.samples("north", end), "-q", 1, "-s")
            payload = bytes(encode_block(block, time.time_ns()))
            self.mosquitto("mosquitto_pub", end, f"north-{end}", *words, input=payload)


def start(stack, network):
    folder = network.folder
    stack.enter_context(configured(folder, *(SHIPPED / "substations").iterdir()))
    for word in ("certificates.sh", "install.sh"):
        follow(folder, commands("substations.md", word))
    for place in network.names:
        stack.enter_context(serving(folder / f"{place}.conf", *network.at(place)))
    for place, user, *words in (
        ("central", "station", "station", "--web-port=0"),
        ("central", "north-locator", "locator"),
        *((end, f"north-{end}", "detector", f"--terminal={end}") for end in "AB"),
    ):
        keys = (f"IED_BROKER_{key}" for key in ("CA", "CERT", "KEY"))
        env = os.environ | dict(zip(keys, map(str, network.certificate(user)), strict=True))
        env |= {"IED_STORE": str(folder / "events.db")}
        command = (*IED, *words, folder / "line.toml", "--broker=mqtts://127.0.0.1:8883")
        stack.enter_context(started(folder / "ied.log", *network.at(place), *command, env=env))
    for terminal in (None, "A", "B"):
        words = ("-t", topics.status("north", terminal), "-C", 1, "-W", 90)
        network.mosquitto("mosquitto_sub", "central", "station", *words)


def stored(folder):
    """Each event's distance, and how many ends have their record, in order of time."""
    with reading(folder / "events.db") as database:
        events = list(queries.events(database, queries.Filter(), by_time=True))
        ends = [len(queries.recorded_terminals(database, event["number"])) for event in events]
    return [(event["distance_km"], count) for event, count in zip(events, ends, strict=True)]


def trial(folder, cut_s):
    (folder / "line.toml").write_text(LINE_TOML.replace('"test"', '"north"'))
    settings, simulator = load_settings(folder / "line.toml"), Simulator(load_system("B"))
    rng, expected = np.random.default_rng(0), []

    def fault(km):
        waves = simulator.run(Fault(type="AG", distance_km=km, ohm=10), 0.005)
        ends = record(simulator.system, waves, 0.02, rng, EPOCH_NS + len(expected) * 20 * 10**9)
        recordings = list(map(Recording, settings.terminals, ends))
        (event,) = offline.locate(settings, recordings)
        expected.append((event.distance_km, 2))
        for end, whole in zip("AB", ends, strict=True):
            network.play(end, whole)
        return ends

    with contextlib.ExitStack() as stack:
        start(stack, network := Network(stack, folder))
        first = fault(61.3)[0]
        until(lambda: stored(folder) == expected)

        before, quiet = (
            network.links["A"].carried_bytes,
            replace(first, samples=first.samples[:, :20_000]),
        )
        for _ in range(10):
            network.play("A", quiet)
        share = (network.links["A"].carried_bytes - before) / (10 * quiet.samples.nbytes)

        network.links["B"].cut = True
        fault(20.0)
        until(lambda: len(stored(folder)) == 2)  # from A alone, for now
        network.links["A"].cut = True
        for km in (100.0, 170.0):
            fault(km)
            time.sleep(cut_s / 2)
        during, mended_s = len(stored(folder)), time.monotonic()
        for end in "AB":
            network.links[end].cut = False
        with contextlib.suppress(AssertionError):
            until(lambda: stored(folder) == expected)
        back_s = time.monotonic() - mended_s
        fault(140.0)
        with contextlib.suppress(AssertionError):
            until(lambda: stored(folder) == expected)
    figures = {"stored_during_cut": during, "share_of_samples": share, "back_s": back_s}
    return figures | {"expected": expected, "stored": stored(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        print(json.dumps(result := trial(Path(place), cut_s=60.0)))
    raise SystemExit(result["stored"] != result["expected"])
