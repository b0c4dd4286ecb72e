"""The studies of travelling waves: their faults, their recipes and their figures.

A recipe is told all that our default is: the same settings, and the same known faults if any.
"""

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from detectors.recipe import NoiseFilter
from ied.common.errors import InputError
from ied.testbench.simulated import load_system, speeds
from ied.testbench.studies.campaign import DEFAULT, RECIPE, Pipeline, Trial, calibrated, pipeline
from ied.testbench.studies.figures import Figure, usual, within
from ied.testbench.studies.plan import Run, Study
from ied.testbench.studies.power_frequency import study_b_zero, study_d, study_e
from locator.fitting.calibration import CalibrationError
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.live import random_faults
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES

log = logging.getLogger(__name__)

FILTER_LENGTHS = (4, 8, 12, 14, 16, 20)
# Known faults lie at these shares of the line, and no scored fault does.
KNOWN_SHARES = (0.124, 0.317, 0.533, 0.726, 0.914)
# Enough for GMR to arm and look back; and for Park's two and a half cycles of 50 Hz.
SHORT_S, LONG_S = 0.005, 0.055
OWN_FAULTS = 200


def _known(system: System) -> list[Fault]:
    kind = FAULT_TYPES[system.kind][0]
    return [
        Fault(type=kind, distance_km=share * system.length_km, ohm=ohm)
        for share, ohm in zip(KNOWN_SHARES, (10, 80, 30, 5, 60), strict=True)
    ]


def _grid(
    types: Sequence[str], km: Sequence[float], ohms: Sequence[float], angles: Sequence[float]
) -> list[Fault]:
    return [
        Fault(type=kind, distance_km=float(at), ohm=float(ohm), angle_deg=float(angle))
        for kind, at, ohm, angle in itertools.product(types, km, ohms, angles)
    ]


def _morphology(name: str, system: System, ends: int, method: str, **recipe: Any) -> Pipeline:
    """The HVDC study's recipe, on the pole voltages."""
    detector = {"method": "morphology", "morphology": recipe}
    locator = {"method": method, "reflections": "largest"}
    return pipeline(name, system, ends, detector=detector, locator=locator)


def _velocity_function(system: System, seed: int) -> Callable[..., Pipeline]:
    """Makes one-ended recipes that share c₁, c₂, c₃ from the line and α from the known faults."""
    plain = _morphology(RECIPE, system, 1, "near_reflection")
    curve = calibrated(
        plain, system, _known(system), SHORT_S, seed, speeds(system)
    ).line.velocity.published

    def recipe(name: str, **changes: Any) -> Pipeline:
        plain = _morphology(name, system, 1, "near_reflection", **changes)
        locator = plain.settings.locator.model_copy(update={"method": "velocity_function"})
        velocity = plain.settings.velocity.model_copy(update={"published": curve})
        settings = plain.settings.model_copy(update={"locator": locator, "velocity": velocity})
        return replace(plain, settings=settings, line=settings.line())

    return recipe


def _tuned(own: Pipeline, system: System, seed: int, before_s: float = SHORT_S) -> Pipeline:
    """Where the calibration is refused, it keeps the speed that the line's constants give."""
    try:
        return calibrated(own, system, _known(system), before_s, seed)
    except CalibrationError as error:
        log.warning("%s is not calibrated at %g Hz: %s", own.name, system.recorder.rate_hz, error)
        return own


def _default(system: System, seed: int, ends: int = 2, only: str = "") -> Pipeline:
    return _tuned(pipeline(DEFAULT, system, ends, only), system, seed)


def _park(system: System) -> Pipeline:
    return pipeline(
        RECIPE, system, detector={"method": "park_published"}, locator={"method": "two_ended"}
    )


def study_a(run: Run) -> Study:
    system = load_system("A")
    faults = _grid(["PG"], range(5, 500, 10), (0, 20, 50, 100), [0])
    one = [_velocity_function(system, run.seed)(RECIPE), _default(system, run.seed, ends=1)]
    recipe = _tuned(_morphology(RECIPE, system, 2, "two_ended"), system, run.seed)
    two = [recipe, _default(system, run.seed)]
    return Study(
        [
            Trial("one end", system, faults, one, SHORT_S),
            Trial("two ends", system, faults, two, SHORT_S),
        ],
        usual("one end", 55.5, 315) + usual("two ends", 64, 146),
    )


def study_a_noise(run: Run) -> Study:
    quiet, trial = load_system("A"), "one end at 30 dB"
    recipe = _velocity_function(quiet, run.seed)
    pipelines = [
        recipe(RECIPE, noise_filter="mean", filter_length=12),
        _default(quiet, run.seed, ends=1, only="voltages"),
        recipe("no filter"),
        *(
            recipe(f"{kind} {length}", noise_filter=kind, filter_length=length)
            for kind, length in itertools.product(get_args(NoiseFilter), FILTER_LENGTHS)
        ),
    ]
    faults = _grid(["PG"], range(15, 495, 10), (0, 20, 50, 100), [0])
    shares = [
        Figure(trial, "within 0.5 % of the line", "%", within(2_500), 93.24),
        Figure(trial, "within 2 % of the line", "%", within(10_000), 99.09),
    ]
    noisy = quiet.with_recorder(snr_db=30.0)
    return Study(
        [Trial(trial, noisy, faults, pipelines, SHORT_S, draws=50)],
        usual(trial, None, None, *shares),
    )


def _faults_b(first_angle: float) -> list[Fault]:
    places = [1.8 * percent for percent in range(10, 91, 5)]
    return _grid(
        FAULT_TYPES["ac"],
        np.round(places, 3).tolist(),
        (0.01, 5, 10, 50, 100),
        (first_angle, 30, 60, 90),
    )


def study_b(run: Run) -> Study:
    bare = load_system("B").with_recorder(
        rate_hz=20e3, snr_db=90.0, anti_alias=0.0, common_grid=True
    )
    filtered = bare.with_recorder(anti_alias=1 / 3, common_grid=False)
    pipelines = [_park(bare), pipeline(DEFAULT, bare)]
    names = ("20 kHz, no filter", "20 kHz, anti-alias filter")
    shares = [
        Figure(n, "within 7.5 km", "%", within(7_500), p)
        for n, p in zip(names, (99.03, None), strict=True)
    ]
    return Study(
        [
            Trial(n, s, _faults_b(0), pipelines, LONG_S)
            for n, s in zip(names, (bare, filtered), strict=True)
        ],
        usual(names[0], 2_305, 20_400, shares[0]) + usual(names[1], None, None, shares[1]),
    )


def study_b_fast(run: Run) -> Study:
    system, trial = load_system("B"), "1.2 MHz at 60 dB"
    pipelines = [_park(system), pipeline(DEFAULT, system)]
    return Study(
        [Trial(trial, system, _faults_b(5), pipelines, LONG_S)],
        usual(trial, None, None, Figure(trial, "within 50 m", "%", within(50))),
    )


def study_c(run: Run) -> Study:
    trials, figures = [], []
    faults = _grid(["AG"], [40], (100, 500), (0, 45, 90))
    gm = {
        "signal": "aerial",
        "average": 1,
        "gradient": "gm",
        "element": [-1.0, 0.0, -1.0],
        "level": 1,
    }
    for khz, published_m in ((15, 6_910), (60, 2_220), (240, 130)):
        # The study has neither noise nor quantisation.
        system = load_system("C").with_recorder(rate_hz=1e3 * khz, snr_db=120.0, bits=24)
        recipe = pipeline(
            RECIPE,
            system,
            only="currents",
            detector={"method": "morphology", "morphology": gm},
            locator={"method": "two_ended"},
        )
        both = (recipe, pipeline(DEFAULT, system, only="currents"))
        pipelines = [_tuned(each, system, run.seed, LONG_S) for each in both]
        trials.append(Trial(f"{khz} kHz", system, faults, pipelines, LONG_S, draws=25))
        figures += usual(trials[-1].name, None, published_m)
    return Study(trials, figures)


def own_study(system: System, run: Run) -> Study:
    """Random faults on a user's line, with the published recipe for its kind."""
    if system.teed:
        raise InputError(f"{system.name}: the published recipes are for a line with no tee")
    rng = np.random.default_rng([run.seed, 2])
    faults = list(itertools.islice(random_faults(system, rng), run.faults or OWN_FAULTS))
    before_s = max(LONG_S, 2.75 / (system.frequency_hz or 50))
    recipe = _morphology(RECIPE, system, 2, "two_ended") if system.kind == "dc" else _park(system)
    plain = [recipe, _morphology(RECIPE, system, 2, "both_reflections"), pipeline(DEFAULT, system)]
    recipe, by_echoes, two = (_tuned(each, system, run.seed, before_s) for each in plain)
    one = [replace(by_echoes, ends=1), replace(two, ends=1)]
    return Study(
        [
            Trial("two ends", system, faults, [recipe, two], before_s),
            Trial("one end", system, faults, one, before_s),
        ],
        usual("two ends") + usual("one end"),
    )


STUDIES: dict[str, Callable[[Run], Study]] = {
    "A": study_a,
    "A-noise": study_a_noise,
    "B": study_b,
    "B-fast": study_b_fast,
    "B-zero": study_b_zero,
    "C": study_c,
    "D": study_d,
    "E": study_e,
}
