"""Simulated records, and what the protection makes of them."""

from dataclasses import replace

import numpy as np

from detectors.protection.elements import AC_ELEMENTS, DC_ELEMENTS, NEVER_TRIP
from detectors.protection.operations import Pickup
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
        self.document, self.poles = settings_document(system), None

    def at(self, end, ms):
        block = self.blocks[end]
        return round((self.began_ns + 1e6 * ms - block.time_ns) * block.rate_hz / 1e9)

    def change(self, end, **fields):
        self.blocks[end] = replace(self.blocks[end], **fields)

    def without_voltages(self):
        for end, (terminal, block) in enumerate(
            zip(self.document["terminals"], self.blocks, strict=True)
        ):
            count = len(terminal.pop("voltages"))
            self.change(end, samples=block.samples[count:], steps=block.steps[count:])
        return self

    def play(self, ends=None, block_ms=100.0, **protection):
        settings = LineSettings.model_validate(self.document | {"protection": protection})
        recordings = [*map(offline.Recording, settings.terminals, self.blocks)][:ends]
        recordings[0] = replace(recordings[0], poles=self.poles)
        return offline.protect(settings, recordings, block_ms)

    def trips(self, **options):
        """Each as its terminal, element, phases and time."""
        return [
            (trip.terminal, trip.element, trip.phases, (trip.time_ns - self.began_ns) / 1e6)
            for played in self.play(**options)
            for trip in played.trips()
        ]

    def pickups(self, element, **options):
        """By terminal, the time of this element's first."""
        told = (each for played in self.play(**options) for each in reversed(played.told))
        own = (each for each in told if isinstance(each, Pickup) and each.element == element)
        return {each.terminal: (each.time_ns - self.began_ns) / 1e6 for each in own}

    def warnings(self, **options):
        return " ".join(words for played in self.play(**options) for words in played.warnings)


def only(*elements):
    """The settings that turn the other tripping elements off."""
    tripping = {*AC_ELEMENTS, *DC_ELEMENTS} - NEVER_TRIP
    return {name: {"enabled": name in elements} for name in tripping}


def first_trips(trips):
    """By terminal: the first trip's element and time, and all the phases that were named."""
    found = {}
    for terminal, element, phases, ms in sorted(trips, key=lambda trip: trip[3]):
        first = found.setdefault(terminal, [element, ms, ""])
        first[2] = "".join(sorted({*first[2], *phases}))
    return found


def on_line_side():
    """System B with its voltage transformers on the line's side of the breakers."""
    document = load_system("B").model_dump()
    for terminal in document["terminals"]:
        terminal["sensors"]["voltages_on"] = "line"
    return System.model_validate(document)


def dc_line(length_km):
    document = load_system("A").model_dump()
    document["sections"][0]["length_km"] = length_km
    return System.model_validate(document)
