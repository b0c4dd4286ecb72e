import contextlib
import json
import os
import socket

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from ied.settings.store_limits import StoreLimits
from ied.station.store.writer import Writer
from ied.station.web.guard import Guard
from ied.station.web.view import rays
from tests.ied.rig import api, fetch, page_in, started
from tests.ied.station.store.entries import LAYOUT, event
from tests.support import IED, LINE_TOML, json_lines

TOKEN = "t0ken-of-the-test"
FAULT = json.dumps({"fault_type": "AG", "distance_km": 10}).encode()
AS_JSON = {"Content_Type": "application/json"}
ALLOWED = AS_JSON | {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """A station by itself, with a token and 2,500 events."""
    folder = tmp_path_factory.mktemp("station")
    (folder / "line.toml").write_text(LINE_TOML)
    with contextlib.closing(Writer(StoreLimits(folder / "events.db"))) as writer:
        writer.write(event(n, status="located" if n % 5 else "external") for n in range(1, 2501))
    command = [*IED, "station", "line.toml", "--store=events.db", "--web-port=0"]
    with started(folder / "log", *command, cwd=folder, env=os.environ | {"IED_WEB_TOKEN": TOKEN}):
        yield page_in(folder / "log")
    assert TOKEN not in (folder / "log").read_text()


def test_events_come_in_pages_and_as_exports(page):
    first = api(page, "events", status="external", limit=300)
    second = api(page, "events", status="external", limit=300, before=first["before"])
    assert [e["number"] for e in first["events"] + second["events"]] == list(range(2500, 0, -5))
    assert second["before"] is None
    assert len(json_lines(fetch(f"{page}api/events.jsonl")[1])) == 2500
    assert fetch(f"{page}api/events.csv?status=located")[1].count(b"\r\n") == 2001
    places = api(page, "places")
    assert (places["stretch_km"], len(places["counts"]), sum(places["counts"])) == (1, 180, 2000)


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "words"),
    [
        ("health", None, {}, 503, ""),
        ("events?limit=0", None, {}, 400, "limit: expected 1 to 1000"),
        ("events?since=noon", None, {}, 400, "since: expected a date"),
        ("events?colour=red", None, {}, 400, "colour: is not a filter"),
        ("events/9999", None, {}, 404, "no event has the number"),
        ("events/1/files/..%2Fline.toml", None, {}, 404, "the files of this event are"),
        ("places?line=other", None, {}, 404, "line: expected one of"),
        ("events", None, {"Host": "elsewhere.example"}, 403, "the Host must be localhost"),
        ("faults", FAULT, ALLOWED | {"Origin": "http://elsewhere.example"}, 403, "another site"),
        ("faults", FAULT, ALLOWED | {"Origin": "null"}, 403, "another site"),
        ("faults", FAULT, ALLOWED | {"Content_Type": "text/plain"}, 415, "application/json"),
        ("faults", FAULT, AS_JSON, 401, "token"),
        ("faults", FAULT, AS_JSON | {"Authorization": "Bearer é"}, 401, "token"),
        ("faults", FAULT.replace(b"AG", b"PG"), ALLOWED, 400, "fault_type must be one of AG"),
        ("faults", FAULT.replace(b"10", b"181"), ALLOWED, 400, "distance_km must be 0 to 180"),
        ("faults", b"[", ALLOWED, 400, "JSON"),
        ("faults", b" " * 5000, ALLOWED, 413, "4096"),
        ("faults", FAULT, ALLOWED, 409, "no simulated source"),
    ],
)
def test_a_refusal_says_why(page, path, body, headers, status, words):
    got, answer = fetch(f"{page}api/{path}", body, **headers)
    assert (got, words in answer.decode()) == (status, True), answer


def test_a_broken_request_is_not_logged_with_its_token(page):
    with socket.create_connection(("127.0.0.1", int(page.split(":")[2].strip("/")))) as client:
        client.sendall(f"GET / HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\0\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)


def test_with_no_token_set_actions_work_on_loopback_alone():
    headers = {"Host": "[::1]:8120", "Content-Type": "application/json"}
    Guard(loopback=True, token=None).check(make_mocked_request("POST", "/", headers))
    Guard(loopback=False, token=None).check(make_mocked_request("GET", "/", headers))
    with pytest.raises(web.HTTPForbidden):
        Guard(loopback=False, token=None).check(make_mocked_request("POST", "/", headers))


def test_a_port_that_is_taken_is_named(page, ied, line_toml):
    port = page.split(":")[2].strip("/")
    assert f"port {port}: Address already in use" in ied(
        "run", line_toml, "--web-port", port, code=2
    )


def test_the_lattice_reaches_the_first_terminal_at_the_times_of_the_echoes():
    layout = LAYOUT.model_copy(update={"way": ((0, 0), (100, 300e3), (180, 780e3))})
    arrivals_us = {us for ray in rays(layout, 50.0) for km, us in ray["points"] if km == 0}
    assert sorted(arrivals_us)[:5] == [150, 450, 750, 1050, 150 + 2 * 630]
    assert {"points": [(50, 0), (100, 150), (180, 630)], "turns": 0} in rays(layout, 50.0)
