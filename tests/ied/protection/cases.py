"""Simulated records, and what the protection makes of them."""

from dataclasses import replace

import numpy as np

from ied.analysis import offline
from ied.settings.line import LineSettings
from ied.testbench.simulated import load_system, settings_document
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from tests.support import EPOCH_NS


class Case:
    """Its records can be spoilt before they are played. Times are in ms from the disturbance."""

    def __init__(self, disturbance, system="B", after_s=0.04, before_s=0.08, **recorder):
        system = load_system(system) if isinstance(system, str) else system
        system = system.with_recorder(**{"rate_hz": 2e4} | recorder)
        system = system.model_copy(update={"longest_step_us": 10.0})
        waves = Simulator(system).run(disturbance, after_s, not_before_s=1.0, oversampling=3)
        blocks = record(system, waves, before_s, np.random.default_rng(0), EPOCH_NS)
        self.blocks = [replace(block, samples=block.values()) for block in blocks]
        self.began_ns = EPOCH_NS + round(waves.fault_s * 1e9)
        self.document = settings_document(system)

    def at(self, end, ms):
        block = self.blocks[end]
        return round((self.began_ns + 1e6 * ms - block.time_ns) * block.rate_hz / 1e9)

    def change(self, end, **fields):
        self.blocks[end] = replace(self.blocks[end], **fields)

    def play(self, ends=None, block_ms=100.0, **protection):
        settings = LineSettings.model_validate(self.document | {"protection": protection})
        recordings = [*map(offline.Recording, settings.terminals, self.blocks)][:ends]
        return offline.protect(settings, recordings, block_ms)

    def trips(self, **options):
        """Each as its terminal, element, phases and time."""
        return [
            (trip.terminal, trip.element, trip.phases, (trip.time_ns - self.began_ns) / 1e6)
            for played in self.play(**options)
            for trip in played.trips()
        ]

    def warnings(self, **options):
        return " ".join(words for played in self.play(**options) for words in played.warnings)


def only(*elements):
    """The settings that turn the other tripping elements off."""
    others = {"distance", "differential", "permissive", "closing", "rocov"} - {*elements}
    return {name: {"enabled": False} for name in others}


def on_line_side():
    """System B with its voltage transformers on the line's side of the breakers."""
    document = load_system("B").model_dump()
    for terminal in document["terminals"]:
        terminal["sensors"]["voltages_on"] = "line"
    return System.model_validate(document)
