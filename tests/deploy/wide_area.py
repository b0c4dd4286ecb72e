"""A slow link between two network namespaces, which can be cut. Not every kernel has netem."""

import ctypes
import fcntl
import os
import select
import struct
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Linux's, which Python 3.11 does not name.
CLONE_NEWNET, TUNSETIFF, BARE_TUN = 0x40000000, 0x400454CA, 0x1001


def tunnel(namespace, device):
    """The far side of a new device in that namespace. A thread enters it, and then ends."""

    def made():
        with Path("/run/netns", namespace).open() as handle:
            assert ctypes.CDLL(None).setns(handle.fileno(), CLONE_NEWNET) == 0
        own = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(own, TUNSETIFF, struct.pack("16sH22x", device.encode(), BARE_TUN))
        return own

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(made).result()


class WideAreaLink:
    def __init__(self, near, far, delay_s):
        """It carries IP packets between two tunnels."""
        self._other, self._delay_s = {near: far, far: near}, delay_s
        self.cut, self.carried_bytes, self._open = False, 0, True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        on_the_way = deque()
        while self._open:
            wait_s = on_the_way[0][0] - time.monotonic() if on_the_way else 0.1
            for side in select.select(self._other, [], [], max(wait_s, 0))[0]:
                packet = os.read(side, 65536)
                on_the_way.append((time.monotonic() + self._delay_s, self._other[side], packet))
            while on_the_way and on_the_way[0][0] <= time.monotonic():
                _, side, packet = on_the_way.popleft()
                self.carried_bytes += 0 if self.cut else os.write(side, packet)

    def close(self):
        self._open = False
        self._thread.join()
        for side in self._other:
            os.close(side)
