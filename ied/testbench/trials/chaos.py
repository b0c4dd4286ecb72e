"""Injects failures into a service on trial, one at a time, and times each recovery."""

import asyncio
import itertools
import logging
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import aiohttp
import numpy as np

from ied.service.children import Child
from ied.testbench.trials.tally import Tally
from ied.testbench.trials.watch import ServiceMonitor

log = logging.getLogger(__name__)

SPOILING = ("drop", "repeat", "reorder", "corrupt")
# The share of a terminal's blocks that are spoilt, and for how long.
SPOILT_SHARE, SPOILING_S = 0.05, 2.0
LONGEST_STALL_S = 3.0
# It gives up on a recovery after this long, and injects no failure this near to the end.
PATIENCE_S, LAST_S = 30.0, 6.0


@dataclass(slots=True)
class InjectedFailure:
    kind: str
    target: str
    start_s: float
    end_s: float
    recovered_s: float | None = None
    blinds: bool = False
    """Whether it takes samples away, so that a fault within it may go unseen."""


class Chaos:
    def __init__(
        self,
        children: Mapping[str, Child],
        url: str,
        tally: Tally,
        watch: ServiceMonitor,
        seed: int,
    ) -> None:
        self._children, self._url, self._tally, self._watch = children, url, tally, watch
        self._rng = np.random.default_rng(seed)
        self._spoiling: tuple[str, str] | None = None
        self._held: dict[str, bytearray] = {}
        self.injections: list[InjectedFailure] = []
        self.withheld = self.added = 0
        """Blocks that were not sent, and that were sent twice."""

    def tamper(self, terminal: str, block: bytearray) -> list[bytearray]:
        if held := self._held.pop(terminal, None):
            return [block, held]
        kind, target = self._spoiling or ("", "")
        if terminal != target or self._rng.random() > SPOILT_SHARE:
            return [block]
        self.withheld += kind == "drop"
        self.added += kind == "repeat"
        if kind == "reorder":
            self._held[terminal] = block
        if kind == "corrupt":
            block[self._rng.integers(len(block))] ^= 1 << int(self._rng.integers(8))
        return [block] * {"repeat": 2, "corrupt": 1}.get(kind, 0)

    async def keep_striking(self, seconds: float, every_s: float) -> None:
        last_s = time.monotonic() + seconds - LAST_S
        for kind, target in self._rounds():
            # Half of the injections fall within the moment that a fault is being answered.
            faults = len(self._tally.truths)
            await _until(lambda seen=faults: len(self._tally.truths) > seen, 2 * every_s, 0.002)  # type: ignore[misc]
            await asyncio.sleep(self._rng.uniform(0, self._rng.choice([0.1, every_s])))
            if time.monotonic() > last_s:
                return
            blinds = (
                kind != "repeat" if kind in SPOILING else kind == "kill" and carries_samples(target)
            )
            self.injections.append(
                injection := InjectedFailure(
                    kind, target, now_s := time.monotonic(), now_s, None, blinds
                )
            )
            log.info("chaos: %s %s", kind, target)
            await self._strike(kind, target)
            injection.end_s = time.monotonic()
            if await self._recovered(injection.end_s):
                injection.recovered_s = time.monotonic()

    def _rounds(self) -> Iterator[tuple[str, str]]:
        """Every injection on every target once in each round."""
        injections = [
            *itertools.product(("kill", "stall"), self._children),
            *itertools.product(SPOILING, self._tally.blocks),
        ]
        while True:
            yield from (injections[n] for n in self._rng.permutation(len(injections)))

    async def _strike(self, kind: str, target: str) -> None:
        if kind == "kill":
            self._children[target].process.kill()
        elif kind == "stall":
            (process := self._children[target].process).send_signal(signal.SIGSTOP)
            try:
                await asyncio.sleep(self._rng.uniform(0.2, LONGEST_STALL_S))
            finally:
                process.send_signal(signal.SIGCONT)
        else:
            self._spoiling = (kind, target)
            await asyncio.sleep(SPOILING_S)
            self._spoiling = None

    async def _recovered(self, since_s: float) -> bool:
        """Both detectors are armed and fed, the locator beats, and the station says all is well."""
        names: Sequence[str | None] = [None, *self._tally.blocks]
        working_s = self._watch.working_s
        if not await _until(lambda: all(working_s[name] > since_s for name in names), PATIENCE_S):
            return False
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PATIENCE_S)) as session:
            while time.monotonic() < since_s + PATIENCE_S:
                try:
                    async with session.get(f"{self._url}api/health") as response:
                        if response.ok:
                            return True
                except (aiohttp.ClientError, TimeoutError):
                    pass
                await asyncio.sleep(0.1)
        return False


def carries_samples(process: str) -> bool:
    return process != "station" and not process.endswith(" locator")


async def _until(done: Callable[[], bool], within_s: float, every_s: float = 0.05) -> bool:
    deadline_s = time.monotonic() + within_s
    while not done() and time.monotonic() < deadline_s:  # noqa: ASYNC110
        await asyncio.sleep(every_s)
    return done()
