"""The service, its command line, and the Python interface of docs/python.md.

Only the names in `__all__` are public. Each is imported at its first use, so `import ied` is quick.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ied.analysis.event_plot import plot_event
    from ied.analysis.events import Event, Events
    from ied.analysis.locating import locate
    from ied.common.errors import InputError
    from ied.settings.line import LineSettings, load_settings
    from ied.testbench.plans.results import Results
    from ied.testbench.plans.running import run_plan
    from ied.testbench.simulation import Simulation, simulate
    from sim_sources import Record, RecordError, read_record

__all__ = [
    "Event",
    "Events",
    "InputError",
    "LineSettings",
    "Record",
    "RecordError",
    "Results",
    "Simulation",
    "load_settings",
    "locate",
    "plot_event",
    "read_record",
    "run_plan",
    "simulate",
]

_MODULES = {
    "ied.analysis.event_plot": ["plot_event"],
    "ied.analysis.events": ["Event", "Events"],
    "ied.analysis.locating": ["locate"],
    "ied.common.errors": ["InputError"],
    "ied.settings.line": ["LineSettings", "load_settings"],
    "ied.testbench.plans.results": ["Results"],
    "ied.testbench.plans.running": ["run_plan"],
    "ied.testbench.simulation": ["Simulation", "simulate"],
    "sim_sources": ["Record", "RecordError", "read_record"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'ied' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
