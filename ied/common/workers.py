"""Spreads work over the cores, and shows how far it is."""

import gc
import itertools
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TYPE_CHECKING, NoReturn, Protocol, TypeVar

from ied.common.errors import ServiceError

if TYPE_CHECKING:
    from tqdm import tqdm

log = logging.getLogger(__name__)

# Windows takes no more processes in a pool.
MOST_JOBS = 61

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_Each = TypeVar("_Each", covariant=True)


class _Tasks(Protocol[_Each]):
    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[_Each]: ...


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
    return list(in_turn(work, tasks, jobs, words, unit, len(tasks) or 1))


def in_turn(
    work: Callable[[_Task], _Result],
    tasks: _Tasks[_Task],
    jobs: int | None,
    words: str,
    unit: str,
    batch: int = 8,
) -> Generator[_Result, None, None]:
    """The result of each task, in order. `jobs` is the number of processes, or None for all cores.

    Each process is given one `batch` of tasks at a time, so that results do not pile up in memory.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = min(jobs or cores or 1, len(tasks) or 1, MOST_JOBS)
    gc.enable()  # `ied locate` has turned it off, for a single set of records
    # One process of its own would take seconds to start, and gain nothing.
    pool = new_pool(jobs) if jobs > 1 else None
    try:
        with progress(words, len(tasks), unit) as bar:
            waiting = iter(tasks)
            while given := list(itertools.islice(waiting, batch * jobs)):
                for result in pool.map(work, given) if pool else map(work, given):
                    yield result
                    bar.update()
    except BrokenExecutor as error:
        raise ServiceError("a worker died, as for want of memory; try fewer --jobs") from error
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def new_pool(jobs: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start)


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops the pool
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
