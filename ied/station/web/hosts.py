"""The names by which the page may be reached.

Another site could point its own name at our address, and then read the answers as its own. It
cannot do that with an address, nor with a name that is ours.
"""

import ipaddress
import os
import re
import socket
import threading
from collections.abc import Iterable
from typing import Self

from ied.common.errors import InputError

HOSTS = "IED_WEB_HOSTS"
ANY = "*"
_ENTRY = re.compile(r"\*|([a-z0-9_-]+(\.[a-z0-9_-]+)*\.?|\[[0-9a-f:.]+\])(:[0-9]{1,5})?")


class Hosts:
    def __init__(self, listed: Iterable[str] = ()) -> None:
        self._listed = set(listed)
        own = socket.gethostname().lower()
        short = own.partition(".")[0]
        self._names = {"localhost", own, short, f"{short}.local", *map(name_in, self._listed)}

    @classmethod
    def from_environment(cls) -> Self:
        listed = os.environ.get(HOSTS, "").lower().replace(",", " ").split()
        if wrong := [each for each in listed if not _ENTRY.fullmatch(each)]:
            # A URL may hold a password.
            given = repr(wrong[0].rpartition("@")[2][:60])
            raise InputError(f"{HOSTS}: expected NAME or NAME:PORT, with commas; got {given}")
        hosts = cls(listed)
        # It may wait long for a name server that is away, and the page must not.
        threading.Thread(target=hosts._learn_full_name, daemon=True).start()
        return hosts

    def _learn_full_name(self) -> None:
        self._names.add(socket.getfqdn().lower())

    def allows(self, host: str) -> bool:
        name = name_in(host)
        return name in self._names or ANY in self._names or _is_address(name)

    def is_own_origin(self, origin: str, host: str) -> bool:
        """A proxy may have put another Host in the place of the browser's."""
        scheme, _, place = origin.lower().partition("://")
        usual_port = f"{place}:{443 if scheme == 'https' else 80}"
        return bool(place and {place, usual_port} & {host.lower(), *self._listed})


def name_in(host: str) -> str:
    """Return the host's name without its port."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return name.lower().removesuffix(".")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
