"""Writes simulated records to a folder, with their line's settings and their truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ied.common.errors import InputError, writing
from ied.common.times import iso_time
from sim_sources.block import Block
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.live import Applied
from sim_sources.emt.system import System
from sim_sources.records.comtrade_write import write_comtrade

# Records are a minute apart from this instant, so that a seed gives the same files every time.
FIRST_RECORD_NS = 1_767_225_600 * 10**9


def record_names(system: System, number: int) -> list[str]:
    """By the terminals' order, whatever the terminals are called."""
    return [f"{number:02}_{end}.cfg" for end in "ABCDEF"[: len(system.terminals)]]


def prepare(folder: Path, settings: str, records: Sequence[str], force: bool) -> None:
    """Write the line's settings, unless that or the records would replace something."""
    names = [name[:-3] + kind for name in records for kind in ("cfg", "dat")]
    names, path = ["check.csv", *names] if names else [], folder / "line.toml"
    with writing(folder):
        if not (path.is_file() and path.read_bytes() == settings.encode()):
            names = [path.name, *names]
        if not force and (taken := [name for name in names if (folder / name).exists()]):
            raise InputError(f"{folder / taken[0]}: exists; give another folder, or --force")
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(settings.encode())


def channels_of(system: System, block: Block, names: Sequence[str]) -> Block:
    rows = [system.channels.index(name) for name in names]
    return replace(block, samples=block.samples[rows], steps=block.steps[rows])


def write_record(
    path: Path, system: System, number: int, block: Block, happened_ns: int, names: Sequence[str]
) -> None:
    """Write these channels of the terminal with this number."""
    terminal, block = system.terminals[number], channels_of(system, block, names)
    channels = [(name, "V" if name.startswith("V") else "A") for name in names]
    trigger_ns = happened_ns + round(terminal.clock_offset_ns)
    with writing(path):
        write_comtrade(path, block, terminal.name, channels, system.frequency_hz, trigger_ns)


def truth_of(system: System, applied: Applied) -> dict[str, Any]:
    event = applied.disturbance
    fault = event if isinstance(event, Fault) else None
    inside = fault and fault.on_line
    return {
        "distance_km": fault.distance_km if fault and inside else "external" if fault else "none",
        **({"section": fault and fault.section} if system.teed else {}),
        "fault_type": fault and fault.type,
        "fault_ohm": fault.ohm if fault and not fault.breaks else None,
        "inception_deg": event.angle_deg,
        "snr_db": system.recorder.snr_db,
        "time": iso_time(applied.time_ns),
    }
