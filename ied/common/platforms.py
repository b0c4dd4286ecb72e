"""What the live service needs of the operating system. Records and simulations need none of it."""

import importlib.util
import sys

from ied.common.errors import ServiceError


def has_the_service() -> bool:
    return sys.platform != "win32" and bool(importlib.util.find_spec("uvloop"))


def need_the_service(what: str) -> None:
    if not has_the_service():
        raise ServiceError(
            f"{what} needs the live service, which runs on Linux or macOS with uvloop; on Windows, "
            "use WSL or Docker. Commands on files run here, and so do test and a bridge's trips"
        )
