"""Child processes that are restarted when they die, and that die with their parent."""

import asyncio
import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import IO

from ied.errors import InputError, ServiceError

log = logging.getLogger(__name__)

POLL_S = 0.1
STOP_S = 5.0
# A child that dies this often within this time is not going to recover.
MOST_DEATHS, DEATHS_WITHIN_S = 5, 30.0
_PR_SET_PDEATHSIG = 1


def die_with_parent(parent: int | None) -> Callable[[], None] | None:
    """What a child calls to be ended when this parent is, where the system can do that."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:
            os._exit(1)

    return arrange


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        stdout: IO[bytes] | int | None = None,
        stderr: IO[bytes] | int | None = None,
    ) -> None:
        self.name = name
        self._command, self._stdout, self._stderr = command, stdout, stderr
        self._deaths: list[float] = []
        self.process = self._start()

    def _start(self) -> "subprocess.Popen[bytes]":
        # In its own session, so that Ctrl-C reaches only the parent, which stops them in order.
        return subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=self._stdout,
            stderr=self._stderr,
            start_new_session=True,
            preexec_fn=die_with_parent(os.getpid()),
        )

    def revive(self) -> None:
        if (code := self.process.poll()) is None:
            return
        if code == 2:
            raise InputError(f"{self.name} refused its settings")
        now = time.monotonic()
        self._deaths = [at for at in self._deaths if now - at < DEATHS_WITHIN_S] + [now]
        if len(self._deaths) >= MOST_DEATHS:
            raise ServiceError(f"{self.name} keeps dying, last with status {code}")
        log.warning("%s died with status %d; starting it again", self.name, code)
        self.process = self._start()


def stop(children: Sequence[Child]) -> None:
    for child in children:
        child.process.terminate()
    deadline = time.monotonic() + STOP_S
    for child in children:
        try:
            child.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()


async def supervise(children: Sequence[Child]) -> None:
    while True:
        await asyncio.sleep(POLL_S)
        for child in children:
            child.revive()
