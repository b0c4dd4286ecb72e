"""Runs a job on uvloop beside the processes that it needs, until it ends or a signal comes."""

import asyncio
import contextlib
import signal
import subprocess
import sys
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from types import FrameType
from typing import Any

import uvloop

from ied.live.broker import private_broker
from ied.live.children import Child, stop, supervise
from ied.live.detector_process import warm_up
from ied.live.link import Address
from ied.settings import LineSettings

Job = Callable[[Address], Coroutine[Any, Any, None]]
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def serve(
    job: Job,
    broker: Address | None,
    lines: Sequence[tuple[Path, LineSettings]] = (),
    *,
    options: Sequence[str] = (),
    silent: bool = False,
) -> bool:
    """Start a broker unless one is given, and the processes of `lines` with these `options`.

    Returns whether the job ran to its end. `silent` discards what the processes print.
    """
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        _on_signal(_interrupt)
        try:
            watched = []
            if broker is None:
                broker, child = stack.enter_context(private_broker())
                watched.append(child)
            children: list[Child] = []
            stack.callback(stop, children)
            for path, settings in lines:
                # Compile once here, or each child would on a new installation.
                warm_up(settings, settings.terminals[0])
                for name, words in _commands(settings):
                    command = [sys.executable, "-P", "-m", "ied", *words, *options]
                    command += [f"--broker={broker}", str(path.absolute())]
                    stdout = subprocess.DEVNULL if silent else None
                    children.append(Child(name, command, stdout=stdout))
            return uvloop.run(_until_done(job(broker), watched + children))
        finally:
            _on_signal(signal.SIG_IGN)  # a second Ctrl-C must not leave children behind
    return False


async def forever(_: Address) -> None:
    await asyncio.Event().wait()


def _commands(settings: LineSettings) -> list[tuple[str, list[str]]]:
    return [(f"{settings.name} locator", ["locator"])] + [
        (f"{settings.name} detector {t.name}", ["detector", f"--terminal={t.name}"])
        for t in settings.terminals
    ]


def _wanted_signals() -> list[signal.Signals]:
    """Under nohup a hang-up is ignored, and stays so."""
    ignored = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    return [number for number in _SIGNALS if not (ignored and number is signal.SIGHUP)]


def _on_signal(handler: Callable[[int, FrameType | None], None] | signal.Handlers) -> None:
    for number in _wanted_signals():
        signal.signal(number, handler)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


async def _until_done(work: Coroutine[Any, Any, None], children: list[Child]) -> bool:
    stopped = asyncio.Event()
    for number in _wanted_signals():
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    job = asyncio.create_task(work)
    tasks = [job, asyncio.create_task(supervise(children)), asyncio.create_task(stopped.wait())]
    done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in pending:
        task.cancel()
    await asyncio.gather(*pending, return_exceptions=True)
    for task in done:
        task.result()
    return job in done
