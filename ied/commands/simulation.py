"""Commands that run the simulator."""

from argparse import Namespace

from ied.errors import InputError
from sim_sources.emt.disturbances import SimulationError


def simulate(options: Namespace) -> None:
    from ied import simulate

    try:
        simulate.run(options)
    except SimulationError as error:
        raise InputError(str(error)) from error


def study(options: Namespace) -> None:
    from ied.studies.study import run_study
    from locator.calibration import CalibrationError

    try:
        run_study(
            options.name, options.output, options.seed, options.faults, options.jobs, options.json
        )
    except (SimulationError, CalibrationError) as error:
        raise InputError(str(error)) from error
