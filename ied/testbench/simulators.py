"""Keeps a worker's simulators, which are slow to set up."""

import functools

from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System


def simulator_of(system: System) -> Simulator:
    return _simulator(system.model_dump_json())


@functools.lru_cache(maxsize=4)
def _simulator(system_json: str) -> Simulator:
    return Simulator(System.model_validate_json(system_json))
