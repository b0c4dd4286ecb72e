"""Keeps a process's fitted line models, which are slow to set up."""

import functools

from sim_sources.emt.modal import ModalLine
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System


def simulator_of(system: System) -> Simulator:
    lines = _lines(system.model_dump_json(include={"types", "kind", "frequency_hz"}))
    simulator = Simulator(system, lines)
    lines |= simulator.lines
    return simulator


@functools.lru_cache(maxsize=8)
def _lines(types_json: str) -> dict[str, ModalLine]:
    """Empty until the first simulator of these line types has filled it."""
    return {}
