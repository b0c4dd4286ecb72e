"""Who may read the page and who may act on it.

With no token set there is no log-in, so the danger is another site in the same browser. It could
send a request across origins, or point its own name at our address and read the answers.
"""

import base64
import hmac

from aiohttp import web

from ied.station.web.hosts import HOSTS, Hosts, name_in
from ied.wire.mqtt.address import is_loopback

TOKEN, READ_TOKEN = "IED_WEB_TOKEN", "IED_WEB_READ_TOKEN"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
# A browser then asks for a password, and sends it with all that the page fetches.
_ASK_FOR_PASSWORD = {"WWW-Authenticate": 'Basic realm="Travelling-wave IED", charset="UTF-8"'}
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For")


class Guard:
    def __init__(
        self,
        loopback: bool,
        token: str | None,
        read_token: str | None = None,
        hosts: Hosts | None = None,
    ) -> None:
        self._loopback, self._token, self._read_token = loopback, token, read_token
        self._hosts = hosts or Hosts()

    @property
    def needs_token(self) -> bool:
        """Tell whether actions need a token."""
        return bool(self._token or self._read_token) or not self._loopback

    def check(self, request: web.Request) -> None:
        if not self._hosts.allows(request.host):
            raise web.HTTPForbidden(
                text="the Host must be localhost, an address, this machine's name or a name in "
                f"{HOSTS}; got {request.host!a:.80}"
            )
        if request.method in ("GET", "HEAD"):
            self._check_reading(request)
        else:
            self._check_action(request)

    def _check_reading(self, request: web.Request) -> None:
        given = _bearer(request) or _password(request)
        if self._read_token and not (_is(given, self._read_token) or _is(given, self._token)):
            raise web.HTTPUnauthorized(
                text=f"give {READ_TOKEN} as a Bearer token, or as the password of any user",
                headers=_ASK_FOR_PASSWORD,
            )

    def _check_action(self, request: web.Request) -> None:
        origin = request.headers.get("Origin")
        if origin is not None and not self._hosts.is_own_origin(origin, request.host):
            raise web.HTTPForbidden(
                text=f"another site cannot act here; a proxy's name and port belong in {HOSTS}"
            )
        # No form can send this type, and a script of another origin must ask first.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="the Content-Type must be application/json")
        if not (self.needs_token or _is_from_afar(request)):
            return
        if not self._token:
            raise web.HTTPForbidden(text=f"actions are off until {TOKEN} is set")
        # Never as a password, which a browser would send by itself.
        if not _is(_bearer(request), self._token):
            raise web.HTTPUnauthorized(
                text="the token is missing or wrong", headers={"WWW-Authenticate": "Bearer"}
            )


def _is_from_afar(request: web.Request) -> bool:
    """A proxy on this machine brings the whole network to loopback."""
    proxied = any(name in request.headers for name in _PROXY_HEADERS)
    return proxied or not is_loopback(name_in(request.host))


def _credentials(request: web.Request, scheme: str) -> bytes:
    given, _, words = request.headers.get("Authorization", "").partition(" ")
    return words.strip().encode(errors="replace") if given.lower() == scheme else b""


def _bearer(request: web.Request) -> bytes:
    return _credentials(request, "bearer")


def _password(request: web.Request) -> bytes:
    try:
        return base64.b64decode(_credentials(request, "basic")).partition(b":")[2]
    except ValueError:
        return b""


def _is(given: bytes, token: str | None) -> bool:
    return bool(token and hmac.compare_digest(given, token.encode(errors="replace")))
