"""Runs the lab's sockets and timers, on Windows too."""

import asyncio
import contextlib
import sys
import threading
import time
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ied.common.platforms import has_the_service


class _PreciseLoop(asyncio.SelectorEventLoop):
    """Windows' usual loop cannot watch a socket, and its usual clock ticks every 16 ms."""

    def __init__(self) -> None:
        super().__init__()
        self._clock_resolution = time.get_clock_info("perf_counter").resolution

    def time(self) -> float:
        return time.perf_counter()


def run(job: Coroutine[Any, Any, None]) -> None:
    running = None
    with contextlib.suppress(RuntimeError):
        running = asyncio.get_running_loop()
    if not running:
        return _run(job)
    # A notebook has a loop of its own, so ours gets a thread, and ends when the cell is stopped.
    stopped = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(_run, _until(stopped, job)).result()
        finally:
            stopped.set()


async def _until(stopped: threading.Event, job: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(job)
    while not task.done():
        await asyncio.wait([task], timeout=0.1)
        if stopped.is_set():
            task.cancel()
    await task


def _run(job: Coroutine[Any, Any, None]) -> None:
    if has_the_service():
        import uvloop

        return uvloop.run(job)
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.winmm.timeBeginPeriod(1)  # or every wait lasts 16 ms
    with asyncio.Runner(loop_factory=_PreciseLoop) as runner:
        return runner.run(job)
