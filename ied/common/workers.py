"""Spreads work over the cores, and shows how far it is."""

import ctypes
import gc
import itertools
import logging
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TYPE_CHECKING, NoReturn, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

log = logging.getLogger(__name__)

# Windows takes no more processes in a pool.
MOST_JOBS = 61
_PR_SET_PDEATHSIG = 1

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def progress(words: str, total: int, unit: str) -> "tqdm[NoReturn]":
    from tqdm import tqdm

    quiet = not log.isEnabledFor(logging.INFO)
    return tqdm(desc=words, total=total, unit=unit, mininterval=1.0, disable=quiet)


def spread(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    jobs: int | None,
    words: str,
    unit: str = "fault",
) -> list[_Result]:
    return list(in_turn(work, tasks, jobs, words, unit, len(tasks)))


def in_turn(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    jobs: int | None,
    words: str,
    unit: str,
    ahead: int = 2,
) -> Iterator[_Result]:
    """The result of each task, in order. `jobs` is the number of processes, or None for all cores.

    Each process works only so many tasks `ahead`, so that results do not pile up in memory.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs, waiting = min(jobs or cores or 1, len(tasks) or 1, MOST_JOBS), iter(tasks)
    if jobs == 1:  # a process of its own would take seconds to start, and gain nothing
        gc.enable()  # `ied locate` has turned it off, for a single set of records
        with progress(words, len(tasks), unit) as bar:
            for task in tasks:
                yield work(task)
                bar.update()
        return
    pool = new_pool(jobs)
    try:
        with progress(words, len(tasks), unit) as bar:
            running = deque(
                pool.submit(work, task) for task in itertools.islice(waiting, ahead * jobs)
            )
            while running:
                running += (pool.submit(work, task) for task in itertools.islice(waiting, 1))
                yield running.popleft().result()
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)


def new_pool(jobs: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start, (os.getpid(),))


def _start(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops the pool
    if arrange := die_with_parent(parent):
        arrange()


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
