"""A station by itself, the independent clients that read it, and tshark between them."""

import contextlib
import json
import platform
import select
import socket
import struct
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from ied.service.broker import free_port
from tests.ied.rig import listens, started, until
from tests.support import IED, LINE_TOML, program

needs_clients = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the clients need x86 Linux"
)
DISTANCE = "TWIEDLD0/RFLO1.FltDiskm"
GOOD, INVALID = 0, 2
# The quality of an IEC 61850 time.
SYNCHRONISED, UNSYNCHRONISED, FAILED = 0x1F, 0x3F, 0x7F
LAST_POINT = 16


class Client:
    def __init__(self, process, path):
        self._process, self._path = process, path

    def told(self, **wanted):
        assert self._process.poll() is None, f"the client ended with {self._process.returncode}"
        lines = [line for line in self._path.read_text().split("\n")[:-1] if line[:1] == "{"]
        return [each for each in map(json.loads, lines) if wanted.items() <= each.items()]

    def ask(self, order, **wanted):
        count = len(self.told(**wanted))
        self._process.stdin.write(f"{order}\n")
        self._process.stdin.flush()
        return until(lambda: self.told(**wanted)[count:])[-1]

    def read(self, reference, fc="MX"):
        return self.ask(f"read {reference} {fc}", read=reference)["value"]

    def reports(self, member="RFLO1.FltDiskm"):
        return [
            each["changed"][member] for each in self.told() if member in each.get("changed", ())
        ]

    def clock(self, reference, fc="MX"):
        return self.ask(f"clock {reference}.t {fc}", clock=f"{reference}.t")["value"]

    def points(self, kind="Analog", poll="poll"):
        """Their present values, with None for one that is not online."""
        self.ask(poll, kind="Analog", index=LAST_POINT, event=False)
        latest = {each["index"]: each for each in self.told(kind=kind, event=False)}
        return [each["value"] if each["online"] else None for _, each in sorted(latest.items())]


@contextlib.contextmanager
def client(folder, protocol, port, *words):
    command = [sys.executable, Path(__file__).with_name("clients.py"), protocol, str(port), *words]
    path = folder / f"{protocol}-{len(list(folder.iterdir()))}"
    with (
        path.open("w") as told,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=told, text=True) as process,
    ):
        try:
            # The master's own first poll must not pass for the answer to one of the test's.
            first = {"index": LAST_POINT, "event": False} if protocol == "dnp3" else {}
            own = Client(process, path)
            until(lambda: own.told(**first))
            yield own
        finally:
            process.kill()


def with_scada(path, more=""):
    ports = free_port(), free_port()
    tables = '\n[dnp3]\nlisten = "127.0.0.1:{}"\n[mms]\nlisten = "127.0.0.1:{}"\n'.format(*ports)
    path.write_text(LINE_TOML + more + tables)
    return ports


@contextlib.contextmanager
def station(folder, more="", broker_port=None):
    """By itself, so that the test writes its store."""
    ports, broker = with_scada(folder / "line.toml", more), broker_port or free_port()
    options = "--web-port=0", f"--store={folder}/events.db", f"--broker=127.0.0.1:{broker}"
    with started(folder / "log", *IED, "station", folder / "line.toml", *options):
        until(lambda: all(map(listens, ports)))
        yield ports


@contextlib.contextmanager
def tapped(port):
    """A port that passes one client on to this one, and the bytes each way."""
    segments = []

    def relay():
        with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            while True:
                for own in select.select([near, far], [], [])[0]:
                    with contextlib.suppress(ConnectionError):
                        if data := own.recv(1400):
                            segments.append((own is far, data))
                            (near if own is far else far).sendall(data)
                            continue
                    return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=relay, daemon=True)).start()
        yield listener.getsockname()[1], segments
    thread.join(30)


def decoded(folder, segments, port):
    """By tshark, as if the server had been on its protocol's own port."""
    capture, sent = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101), [1, 1]
    for from_server, data in segments:
        ports = (port, 40000) if from_server else (40000, port)
        tcp = struct.pack(
            "!HHIIBBHHH", *ports, sent[from_server], sent[not from_server], 80, 24, 65535, 0, 0
        )
        ip = struct.pack("!BBHIBBH", 0x45, 0, 40 + len(data), 0, 64, 6, 0) + b"\x7f\0\0\1" * 2
        capture += struct.pack("<4I", 0, 0, *[40 + len(data)] * 2) + ip + tcp + data
        sent[from_server] += len(data)
    (path := folder / f"{port}.pcap").write_bytes(capture)
    command = [program("tshark"), "-r", path, "-V"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
