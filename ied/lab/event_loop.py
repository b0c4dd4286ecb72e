"""Runs the lab's sockets and timers, on Windows too."""

import asyncio
import sys
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

from ied.common.platforms import has_the_service

_Result = TypeVar("_Result")


class _PreciseLoop(asyncio.SelectorEventLoop):
    """Windows' usual loop cannot watch a socket, and its usual clock ticks every 16 ms."""

    def __init__(self) -> None:
        super().__init__()
        self._clock_resolution = time.get_clock_info("perf_counter").resolution

    def time(self) -> float:
        return time.perf_counter()


def run(job: Coroutine[Any, Any, _Result]) -> _Result:
    if has_the_service():
        import uvloop

        return uvloop.run(job)
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.winmm.timeBeginPeriod(1)  # or every wait lasts 16 ms
    with asyncio.Runner(loop_factory=_PreciseLoop) as runner:
        return runner.run(job)
