"""Where the broker is, and what lets us in."""

import ipaddress
import logging
import os
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from ied.common.errors import InputError
from ied.settings.environment import secret

log = logging.getLogger(__name__)

VARIABLES = "IED_BROKER_"
_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}
# OpenSSL's X509_V_ERR codes: those that only its strict checks give, a wrong name, a wrong date.
_NOT_STRICT, _OTHER_NAME, _OUT_OF_DATE = range(78, 95), (62, 64), (9, 10)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def join_host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read a broker's URL, and add the credentials that the environment gives."""
        if "@" in url:
            raise InputError(
                "--broker: other users can read a URL, so it takes no user name or password; "
                f"set {VARIABLES}USER and {VARIABLES}PASSWORD"
            )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = _PORTS.get(parts.scheme) if parts.port is None else parts.port
            host = (parts.hostname or "").encode("idna").decode()
        except ValueError as error:
            raise InputError(f"--broker: {error}; got {url!r}") from error
        if parts.scheme not in _PORTS or not host or not port or parts.path.strip("/"):
            raise InputError(f"--broker: expected mqtt://HOST:PORT or mqtts://…; got {url!r}")
        user, password = secret(f"{VARIABLES}USER"), secret(f"{VARIABLES}PASSWORD")
        if password and not user:
            raise InputError(f"{VARIABLES}PASSWORD needs {VARIABLES}USER")
        tls = _tls(parts.scheme == "mqtts")
        if password and not tls and not is_loopback(host):
            log.warning("the password goes to %s in the clear; use mqtts://", host)
        return cls(host, port, tls, user, password)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{join_host_and_port(self.host, self.port)}"


def certificate_trouble(error: ssl.SSLCertVerificationError) -> str:
    """Why the broker's certificate was refused, and what to do about it."""
    remedy = f"{VARIABLES}CA must be the authority that signed the broker's certificate"
    if error.verify_code in _NOT_STRICT:
        remedy = (
            "from Python 3.13 the broker's and the authority's certificates must keep to RFC 5280, "
            "and those of the recipe in mosquitto-tls(7) do not; "
            "make new ones with deploy/mosquitto/certificates.sh"
        )
    elif error.verify_code in _OTHER_NAME:
        remedy = "the broker's certificate must have the host of --broker as a subjectAltName"
    elif error.verify_code in _OUT_OF_DATE:
        remedy = "check this machine's clock, and the dates of the certificates"
    return f"certificate verify failed: {error.verify_message.rstrip('.')}: {remedy}"


def _tls(wanted: bool) -> ssl.SSLContext | None:
    ca, cert, key = (os.environ.get(VARIABLES + name) or None for name in ("CA", "CERT", "KEY"))
    if not wanted:
        if ca or cert or key:
            raise InputError(f"--broker: {VARIABLES}CA, _CERT and _KEY need an mqtts:// URL")
        return None
    if key and not cert:
        raise InputError(f"{VARIABLES}KEY needs {VARIABLES}CERT")
    name = f"{VARIABLES}CA"
    try:
        context = ssl.create_default_context(cafile=ca)
        name = f"{VARIABLES}CERT and {VARIABLES}KEY"
        if cert:
            # With no password at all, OpenSSL would stop and ask the terminal for one.
            context.load_cert_chain(cert, key, secret(f"{VARIABLES}KEY_PASSWORD") or "")
    except ssl.SSLError as error:
        cause = f"not PEM, no pair, or locked and {VARIABLES}KEY_PASSWORD does not open it"
        raise InputError(f"{name}: {cause if 'KEY' in name else 'not PEM'}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    return context
