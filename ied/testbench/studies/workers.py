"""Spreads simulations over the cores, and shows how far they are."""

import functools
import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NoReturn, TypeVar

from tqdm import tqdm

from ied.service.children import die_with_parent
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System

log = logging.getLogger(__name__)

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def progress(words: str, total: int, unit: str) -> "tqdm[NoReturn]":
    quiet = not log.isEnabledFor(logging.INFO)
    return tqdm(desc=words, total=total, unit=unit, mininterval=1.0, disable=quiet)


def spread(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    jobs: int | None,
    words: str,
    unit: str = "fault",
) -> list[_Result]:
    """The result of each task, in order."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    context, results = multiprocessing.get_context("spawn"), []
    pool = ProcessPoolExecutor(min(jobs or cores or 1, len(tasks)), context, _start, (os.getpid(),))
    try:
        with progress(words, len(tasks), unit) as bar:
            for result in pool.map(work, tasks):
                results.append(result)
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def simulator_of(system: System) -> Simulator:
    return _simulator(system.model_dump_json())


@functools.lru_cache(maxsize=4)
def _simulator(system_json: str) -> Simulator:
    return Simulator(System.model_validate_json(system_json))


def _start(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops the pool
    if arrange := die_with_parent(parent):
        arrange()
