"""`ied calibrate --store`, on lines whose settings are 1 % out in speed."""

import functools
import statistics

import numpy as np
import pytest

from ied.analysis import offline
from ied.analysis.recordings import Recording, detect
from ied.settings.line import load_settings
from ied.station.learning.advice import Adviser
from ied.station.store.database import reading
from ied.testbench.simulated import line_toml, load_system
from sim_sources.emt.disturbances import Energisation, Fault
from sim_sources.emt.live import moved_behind, random_faults
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.records.comtrade_write import write_comtrade
from tests.support import EPOCH_NS

CHANNELS = [(q + phase, unit) for q, unit in ("VV", "IA") for phase in "ABC"]
simulator_of = functools.cache(lambda name: Simulator(load_system(name)))


class Trial:
    def __init__(self, ied, folder, name, factor):
        self.ied, self.folder, self.simulator = ied, folder, simulator_of(name)
        self.system, self.rng, self.count = self.simulator.system, np.random.default_rng(1), 0
        self.faults = random_faults(self.system, self.rng)
        self.path, self.tuned = folder / "line.toml", folder / "tuned.toml"
        self.path.write_text(text := line_toml(self.system))
        true = load_settings(self.path).velocity.km_per_s
        lines = [line for line in text.splitlines() if not line.startswith("uncertainty_percent")]
        wrong = f"km_per_s = {factor * true}"
        self.path.write_text("\n".join(wrong if x.startswith("km_per_s") else x for x in lines))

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
        self.ied("locate", self.path, *paths, "--store")

    def store_external(self, count):
        for n in range(count):
            self.store(moved_behind(self.system, next(self.faults), "AB"[n % 2]))

    def calibrate(self):
        return self.ied("calibrate", self.path, "--store", "-o", self.tuned, "--json")[0]

    def advice(self, path):
        with reading(self.folder / "events.db") as database:
            return Adviser(load_settings(path)).advice(database)

    def gain(self):
        """On faults that are in no store: how many times the median error falls."""
        errors_km = {self.path: [], self.tuned: []}
        for fault in (next(self.faults) for _ in range(9)):
            ends = self.ends(fault)
            for path, own in errors_km.items():
                settings = load_settings(path)
                recordings = list(map(Recording, settings.terminals, ends))
                flags = [detect(settings, each) for each in recordings]
                event = offline.judge(settings, recordings, flags)[0]
                own.append(abs(event.distance_km - fault.distance_km))
                assert own[-1] < 1.5 * event.uncertainty_km
        before, after = map(statistics.median, errors_km.values())
        return before / after


@pytest.mark.parametrize(("name", "factor"), [("B", 0.99), ("C", 1.01), ("tee", 1.01)])
def test_ten_external_faults_bring_the_error_down_tenfold(ied, tmp_path, name, factor):
    trial = Trial(ied, tmp_path, name, factor)
    trial.store_external(10)
    typed, report = trial.path.read_text(), trial.calibrate()
    assert trial.gain() > 10
    assert report["gain"]["before_km"] > 10 * report["gain"]["left_out_km"]
    assert (trial.advice(trial.path)["events"], trial.advice(trial.tuned)) == (10, None)
    assert trial.path.read_text() == typed


def test_energisations_give_the_speed_by_their_echo(ied, tmp_path):
    trial = Trial(ied, tmp_path, "B", 1.01)
    for angle_deg in (60.0, 90.0, 120.0):
        trial.store(Energisation(terminal="A", angle_deg=angle_deg))
    trial.calibrate()
    assert trial.gain() > 5


def test_findings_calibrate_and_a_mistyped_one_is_named_and_set_aside(ied, tmp_path):
    trial = Trial(ied, tmp_path, "B", 0.99)
    assert "no store" in ied("calibrate", trial.path, "--store", "-o", trial.tuned, code=2)
    trial.store(Fault(type="AG", distance_km=20.0))
    assert "--found-km" in ied("calibrate", trial.path, "--store", "-o", trial.tuned, code=2)
    ied("events", 1, "--found-km=20")
    for km, typed_km in ((55.0, 55), (143.0, 14.3), (110.0, 110), (165.0, 165)):
        trial.store(Fault(type="BC", distance_km=km, ohm=5.0))
        ied("events", trial.count, f"--found-km={typed_km}")
    report = trial.calibrate()
    assert [words.partition(":")[0] for words in report["set_aside"]] == ["event 3"]
    assert trial.gain() > 10
