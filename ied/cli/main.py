"""The command line. It imports a command's modules only to run it, so that --help is quick."""

import argparse
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from ied.cli.parser import new_parser
from ied.common.errors import InputError, ServiceError
from ied.common.platforms import need_the_service

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = new_parser().parse_args(arguments)
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(message)s")
    logging.getLogger("ied").setLevel(logging.WARNING if options.quiet else logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The arrays are small, and idle BLAS threads spin on the cores that the stream needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return _command(options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED


def run() -> int:
    """Run the command line as a program of its own."""
    # Collecting what the imports make, and again at the end, takes a fifth of a brief command.
    if sys.argv[1:2] == ["locate"]:
        gc.disable()
    try:
        return main()
    finally:
        gc.freeze()


def _command(options: argparse.Namespace) -> int:
    from sim_sources import RecordError

    try:
        if options.module in ("live", "trials"):
            need_the_service(f"`ied {options.command}`")
        module = importlib.import_module(f"ied.cli.{options.module}")
        return int(getattr(module, options.command)(options) or 0)
    except (InputError, RecordError, ServiceError) as error:
        for line in str(error).splitlines():
            print(f"ied: {line}", file=sys.stderr)
        return FAILED if isinstance(error, ServiceError) else BAD_INPUT
