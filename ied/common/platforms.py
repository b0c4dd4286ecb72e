"""What the live service needs of the operating system. Records and simulations need none of it."""

import importlib.util
import sys

from ied.common.errors import ServiceError


def need_the_service(what: str) -> None:
    if sys.platform == "win32" or not importlib.util.find_spec("uvloop"):
        raise ServiceError(
            f"{what} needs the live service, which runs on Linux or macOS with uvloop; on Windows, "
            "use WSL or Docker. Commands on files, such as init, locate and events, run here"
        )
