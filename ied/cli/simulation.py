"""Commands that run the simulator."""

from argparse import Namespace

from ied.common.errors import InputError
from sim_sources.emt.disturbances import SimulationError


def simulate(options: Namespace) -> None:
    from ied.testbench import simulate

    try:
        simulate.run(options)
    except SimulationError as error:
        raise InputError(str(error)) from error


def study(options: Namespace) -> None:
    from ied.testbench.extra_settings import ExtraSettings
    from ied.testbench.studies.plan import Run
    from ied.testbench.studies.study import run_study
    from locator.fitting.calibration import CalibrationError

    extra = ExtraSettings.read(options.extra)
    if options.name.casefold() == "protection":
        from ied.testbench.protection.study import run_protection

        run_protection(options, extra)
        return
    if options.name.casefold() == "blind":
        from ied.testbench.blind.study import run_blind

        run_blind(options, extra)
        return
    if options.scenarios or options.write is not None:
        raise InputError("--scenarios and --write are options of the blind study")
    try:
        run = Run(options.seed, options.faults, options.jobs, options.seeds)
        run_study(options.name, options.output, run, options.json, extra)
    except (SimulationError, CalibrationError) as error:
        raise InputError(str(error)) from error


def train(options: Namespace) -> None:
    from ied.testbench.training import train

    try:
        train.run(options)
    except SimulationError as error:
        raise InputError(str(error)) from error
