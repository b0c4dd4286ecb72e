"""Child processes that are restarted when they die, and that die with their parent."""

import asyncio
import logging
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from typing import IO

from ied.common.errors import InputError
from ied.common.workers import die_with_parent

log = logging.getLogger(__name__)

POLL_S = 0.1
STOP_S = 5.0
# A child that dies young waits twice as long each time, so that it cannot take a core for good.
YOUNG_S, FIRST_WAIT_S, LAST_WAIT_S = 10.0, 0.25, 30.0


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        stdout: IO[bytes] | int | None = None,
        stderr: IO[bytes] | int | None = None,
        environment: Mapping[str, str] | None = None,
        descriptors: Sequence[int] = (),
    ) -> None:
        self.name = name
        self._command, self._stdout, self._stderr = command, stdout, stderr
        self._environment, self._descriptors = environment, descriptors
        self._deaths, self._wait_s = 0, 0.0
        self._due_s: float | None = None
        self._start()

    def _start(self) -> None:
        self._started_s = time.monotonic()
        # In its own session, so that Ctrl-C reaches only the parent, which stops them in order.
        self.process = subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=self._stdout,
            stderr=self._stderr,
            env=self._environment,
            pass_fds=self._descriptors,
            start_new_session=True,
            preexec_fn=die_with_parent(os.getpid()),
        )

    def revive(self) -> None:
        if (code := self.process.poll()) is None:
            return
        now_s = time.monotonic()
        if self._due_s is None:
            # Later on, a file that someone spoilt must not take the other lines down.
            if code == 2 and not self._deaths:
                raise InputError(f"{self.name} refused its settings")
            young = self._deaths and now_s - self._started_s < YOUNG_S
            self._wait_s = min(max(2 * self._wait_s, FIRST_WAIT_S), LAST_WAIT_S) if young else 0.0
            self._deaths, self._due_s = self._deaths + 1, now_s + self._wait_s
            when = f" in {self._wait_s:g} s" if young else ""
            log.warning("%s died with status %d; starting it again%s", self.name, code, when)
        if now_s >= self._due_s:
            self._due_s = None
            try:
                self._start()
            except OSError as error:
                log.error("%s cannot be started: %s", self.name, error.strerror)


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
