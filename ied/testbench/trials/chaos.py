"""Injects failures into a service on trial, one at a time, and times each recovery."""

import asyncio
import contextlib
import itertools
import logging
import signal
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import aiohttp
import numpy as np

from ied.service.children import SILENT_S, Child
from ied.testbench.trials.tally import Tally
from ied.testbench.trials.watch import ServiceMonitor

log = logging.getLogger(__name__)

SPOILING = ("drop", "repeat", "reorder", "corrupt")
# The share of a terminal's blocks that are spoilt, and for how long.
SPOILT_SHARE, SPOILING_S = 0.05, 2.0
LONGEST_STALL_S = 3.0
# It gives up on a recovery after this long, and injects no failure this near to the end.
PATIENCE_S, LAST_S = 30.0, 6.0
# A sender is killed while its receiver is away, this long after a fault. It has sent all by then.
ORPHAN, SENT_S = "kill_unheard", 0.5
# How much longer than that last stretch these need.
LONGER_S = {"hang": SILENT_S + 2, ORPHAN: LONGEST_STALL_S}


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
        for kind, target, receiver in self._rounds():
            if kind in LONGER_S and time.monotonic() + every_s + LONGER_S[kind] > last_s:
                continue
            # Half of the injections fall within the moment that a fault is being answered.
            await self._next_fault(2 * every_s)
            await asyncio.sleep(self._rng.uniform(0, self._rng.choice([0.1, every_s])))
            if time.monotonic() > last_s:
                return
            log.info("chaos: %s %s%s", kind, target, f", with {receiver} away" if receiver else "")
            async with self._away(receiver):
                blinds = kind in SPOILING or carries_samples(target)
                blinds &= kind not in ("stall", "repeat")
                now_s, shed = time.monotonic(), self._shed()
                injection = InjectedFailure(kind, target, now_s, now_s, None, blinds)
                self.injections.append(injection)
                await self._strike(kind, target)
            injection.end_s = time.monotonic()
            if await self._recovered(injection.end_s):
                injection.recovered_s = time.monotonic()
            injection.blinds |= kind == "stall" and carries_samples(target) and self._shed() > shed

    def _shed(self) -> int:
        """A detector that has fallen too far behind drops its backlog."""
        return sum(self._watch.counts[name]["shed_blocks"] for name in self._tally.blocks)

    async def _next_fault(self, within_s: float) -> None:
        faults = len(self._tally.truths)
        await _until(lambda: len(self._tally.truths) > faults, within_s, 0.002)

    @contextlib.asynccontextmanager
    async def _away(self, receiver: str | None) -> AsyncIterator[None]:
        """It misses a fault, and is killed afterwards so that the broker forgets that too."""
        if not receiver:
            yield
            return
        (process := self._children[receiver].process).send_signal(signal.SIGSTOP)
        try:
            await self._next_fault(LONGEST_STALL_S)
            await asyncio.sleep(SENT_S)
            yield
        finally:
            process.kill()

    def _rounds(self) -> Iterator[tuple[str, str, str | None]]:
        """Every injection on every target once in each round, with the receiver that is away."""
        locator = next(name for name in self._children if name.endswith(" locator"))
        detectors = [name for name in self._children if name != "broker" and carries_samples(name)]
        injections = [
            *itertools.product(("kill", "stall", "hang"), self._children, [None]),
            *itertools.product(SPOILING, self._tally.blocks, [None]),
            *itertools.product([ORPHAN], detectors, [locator, "station"]),
            (ORPHAN, locator, "station"),
        ]
        while True:
            yield from (injections[n] for n in self._rng.permutation(len(injections)))

    async def _strike(self, kind: str, target: str) -> None:
        if kind in ("kill", ORPHAN):
            self._children[target].process.kill()
        elif kind == "hang":
            (process := (child := self._children[target]).process).send_signal(signal.SIGSTOP)
            try:
                await _until(lambda: child.process is not process, PATIENCE_S)
            finally:
                process.kill()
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
