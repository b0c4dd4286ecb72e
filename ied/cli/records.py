"""Commands that need no detector."""

from argparse import Namespace

from ied.common.printing import show_record
from sim_sources import read_record


def inspect(options: Namespace) -> None:
    show_record(read_record(options.file), options.json)
