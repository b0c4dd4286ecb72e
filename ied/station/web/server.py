"""The web server around the API: its guard, its limits, its errors and the static page."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Sequence

from aiohttp import web
from aiohttp.typedefs import Handler

from ied.common.errors import InputError
from ied.service.metrics import Metrics
from ied.settings.environment import secret
from ied.station.intake import Intake
from ied.station.store.archive import Archive
from ied.station.web.event_api import EventApi
from ied.station.web.guard import HEADERS, READ_TOKEN, TOKEN, Guard
from ied.station.web.hosts import Hosts
from ied.station.web.line_api import LineApi
from ied.station.web.single_file import STATIC
from ied.wire.block_codec import MalformedError
from ied.wire.mqtt.address import is_loopback

log = logging.getLogger(__name__)

MOST_REQUEST_BYTES = 4096
STOP_S = 0.5

# The library would log a broken request whole, with any token in it.
_QUIET = logging.getLogger(f"{__name__}.library")
_QUIET.disabled = True


@contextlib.asynccontextmanager
async def serving(
    intakes: Sequence[Intake], archive: Archive, metrics: Metrics, listener: socket.socket
) -> AsyncIterator[None]:
    loopback = is_loopback(listener.getsockname()[0])
    guard = Guard(loopback, secret(TOKEN), secret(READ_TOKEN), Hosts.from_environment())

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check(request)
            return await handler(request)
        except web.HTTPError as error:
            headers = {k: v for k, v in error.headers.items() if k != "Content-Type"}
            return web.json_response({"error": error.text}, status=error.status, headers=headers)
        except MalformedError as error:
            return web.json_response({"error": str(error)}, status=400)
        except InputError as error:  # the store cannot be read
            return web.json_response({"error": str(error).partition(": ")[2]}, status=503)
        except ConnectionError:
            raise
        except Exception:
            log.exception("the page failed on %s", request.path)
            raise

    async def stamp(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    async def index(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=metrics.page(), content_type="text/plain", charset="utf-8")

    app = web.Application(middlewares=[guarded], client_max_size=MOST_REQUEST_BYTES)
    app.on_response_prepare.append(stamp)
    app.add_routes(
        [web.get("/", index), web.static("/static", STATIC), web.get("/metrics", scrape)]
    )
    app.add_routes(LineApi(intakes, archive, guard.needs_token).routes())
    app.add_routes(EventApi(archive.path).routes())
    runner = web.AppRunner(app, access_log=None, logger=_QUIET, shutdown_timeout=STOP_S)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
