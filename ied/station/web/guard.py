"""Who may read the page and who may act on it.

On loopback there is no log-in, so the danger is another site in the same browser. It could send a
request across origins, or point its own name at 127.0.0.1 and read the answers.
"""

import hmac

from aiohttp import web

from ied.wire.mqtt.address import is_loopback

TOKEN = "IED_WEB_TOKEN"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guard:
    def __init__(self, loopback: bool, token: str | None) -> None:
        self._loopback, self._token = loopback, token

    @property
    def needs_token(self) -> bool:
        return bool(self._token) or not self._loopback

    def check(self, request: web.Request) -> None:
        if self._loopback and not is_loopback(_name_in(request.host)):
            raise web.HTTPForbidden(text="on loopback, the Host must be localhost or its address")
        if request.method in ("GET", "HEAD"):
            return
        origin = request.headers.get("Origin")
        if origin is not None and origin.partition("://")[2] != request.host:
            raise web.HTTPForbidden(text="another site cannot act here")
        # No form can send this type, and a script of another origin must ask first.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="the Content-Type must be application/json")
        if not self.needs_token:
            return
        if not self._token:
            raise web.HTTPForbidden(text=f"off loopback, actions are off until {TOKEN} is set")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {self._token}".encode(errors="replace")):
            raise web.HTTPUnauthorized(
                text="the token is missing or wrong", headers={"WWW-Authenticate": "Bearer"}
            )


def _name_in(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].lower()
