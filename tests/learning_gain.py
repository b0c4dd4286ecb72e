"""What a calibration from the store gains, on lines whose settings are 1 % out in speed."""

import contextlib
import functools
import io
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ied.analysis import offline
from ied.analysis.recordings import Recording, detect
from ied.cli.main import main
from ied.common.printing import table
from ied.settings.line import load_settings
from ied.testbench.simulated import line_toml, load_system
from sim_sources.emt.disturbances import Energisation
from sim_sources.emt.live import moved_behind, random_faults
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.records.comtrade_write import write_comtrade
from tests.support import EPOCH_NS, json_lines

CHANNELS = [(q + phase, unit) for q, unit in ("VV", "IA") for phase in "ABC"]
simulator_of = functools.cache(lambda name: Simulator(load_system(name)))


class Trial:
    def __init__(self, folder, name, factor, without=()):
        """`without` are keys that the settings lack, such as the voltages."""
        self.folder, self.simulator = folder, simulator_of(name)
        self.system, self.rng, self.count = self.simulator.system, np.random.default_rng(1), 0
        self.faults = random_faults(self.system, self.rng)
        self.path, self.tuned = folder / "line.toml", folder / "tuned.toml"
        self.path.write_text(text := line_toml(self.system))
        wrong = f"km_per_s = {factor * load_settings(self.path).velocity.km_per_s}"
        lines = [x for x in text.splitlines() if not x.startswith(("uncertainty_", *without))]
        self.path.write_text("\n".join(wrong if x.startswith("km_per_s") else x for x in lines))

    def run(self, command, *words):
        words = (command, self.path, *words, "--store", self.folder / "events.db", "--json")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*map(str, words), "--quiet"]) == 0
        return json_lines(printed.getvalue())

    def ends(self, happening):
        self.count += 1
        # It takes the phasors to show that a line that was energised is sound.
        before_s, after_s = (0.05, 0.07) if isinstance(happening, Energisation) else (0.02, 0.005)
        waves = self.simulator.run(happening, after_s)
        return record(self.system, waves, before_s, self.rng, EPOCH_NS + self.count * 100 * 10**9)

    def store(self, happening):
        paths = [self.folder / f"{terminal.name}.cfg" for terminal in self.system.terminals]
        for path, block in zip(paths, self.ends(happening), strict=True):
            write_comtrade(path, block, "test", CHANNELS, self.system.frequency_hz)
        self.run("locate", *paths)

    def store_external(self, count):
        for n in range(count):
            self.store(moved_behind(self.system, next(self.faults), "AB"[n % 2]))

    def store_energisations(self, count):
        for n in range(count):
            self.store(Energisation(terminal="AB"[n % 2], angle_deg=self.rng.uniform(30, 150)))

    def calibrate(self):
        return self.run("calibrate", "-o", self.tuned)[0]

    def errors_km(self, count):
        """The median before and after, on faults that are in no store."""
        errors_km = {self.path: [], self.tuned: []}
        for fault in (next(self.faults) for _ in range(count)):
            ends = self.ends(fault)
            for path, own in errors_km.items():
                settings = load_settings(path)
                rows = slice(None) if settings.terminals[0].voltages else slice(3, None)
                blocks = [replace(b, samples=b.samples[rows], steps=b.steps[rows]) for b in ends]
                recordings = list(map(Recording, settings.terminals, blocks))
                flags = [detect(settings, each) for each in recordings]
                event = offline.last_revisions(offline.revisions_of(settings, recordings, flags))[0]
                own.append(abs(event.distance_km - fault.distance_km))
                assert own[-1] < 1.5 * event.uncertainty_km
        return [statistics.median(own) for own in errors_km.values()]


def rows():
    for name, without, store in (
        ("B", (), Trial.store_external),
        ("B", ("voltages",), Trial.store_external),
        ("B", (), Trial.store_energisations),
        ("B", ("voltages",), Trial.store_energisations),
        ("C", (), Trial.store_external),
        ("tee", (), Trial.store_external),
    ):
        for factor in (0.99, 1.01):
            with tempfile.TemporaryDirectory() as folder:
                store(trial := Trial(Path(folder), name, factor, without), 10)
                trial.calibrate()
                errors_m = [round(1e3 * km, 1) for km in trial.errors_km(21)]
            yield name, " ".join(without), store.__name__.removeprefix("store_"), factor, *errors_m


if __name__ == "__main__":
    print(table([("system", "without", "stored", "speed", "before m", "after m"), *rows()]))
