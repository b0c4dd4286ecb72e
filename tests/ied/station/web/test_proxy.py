"""The page behind nginx, with the shipped configuration."""

import base64
import contextlib
import http.client
import json
import os
import socket
import ssl
import subprocess

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from ied.service.broker import free_port
from ied.station.web.guard import Guard
from ied.station.web.hosts import Hosts
from tests.ied.rig import fetch, listens, page_in, started, until
from tests.ied.station.store.entries import event
from tests.ied.station.store.test_store import write
from tests.support import IED, ROOT, program

SECRETS = {"IED_WEB_TOKEN": "t0ken-to-act", "IED_WEB_READ_TOKEN": "t0ken-to-read"}
ACTING, READING = ({"Authorization": f"Bearer {token}"} for token in SECRETS.values())
FINDING = json.dumps({"distance_km": 7.0})


@contextlib.contextmanager
def nginx(folder, page):
    script, port = ROOT / "deploy/mosquitto/certificates.sh", free_port()
    for words in (["authority"], ["broker", "page", "ied.example"]):
        subprocess.run([script, *words], cwd=folder, check=True, capture_output=True)
    server = (ROOT / "deploy/nginx/ied.conf").read_text().replace("/etc/nginx/ied", str(folder))
    server = server.replace("443", f"127.0.0.1:{port}").replace("http://127.0.0.1:8120/", page)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    places = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
    own = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
    (folder / "nginx.conf").write_text(f"{own} http {{ access_log off; {places} {server} }}")
    with started(
        folder / "nginx.log", program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"
    ):
        until(lambda: listens(port))

        def ask(method, path, body=None, **headers):
            tls = ssl.create_default_context(cafile=folder / "ca.crt")
            with contextlib.closing(http.client.HTTPConnection("ied.example", port)) as browser:
                plain = socket.create_connection(("127.0.0.1", port))
                browser.sock = tls.wrap_socket(plain, server_hostname="ied.example")
                browser.request(method, path, body, {"Content-Type": "application/json"} | headers)
                answer = browser.getresponse()
                return answer.status, answer.read().decode()

        yield ask, f"https://ied.example:{port}"


def test_behind_nginx_reading_and_acting_each_need_their_token(tmp_path, line_toml):
    write(tmp_path / "events.db", [event(1)])
    env = os.environ | SECRETS | {"IED_WEB_HOSTS": "ied.example"}
    with (
        started(tmp_path / "log", *IED, "station", line_toml, "--web-port=0", env=env),
        nginx(tmp_path, page_in(tmp_path / "log")) as (ask, origin),
    ):
        password = {"Authorization": f"Basic {base64.b64encode(b'me:t0ken-to-read').decode()}"}
        for path in ("", "static/page.js", "api/events.csv", "api/events/1", "metrics"):
            statuses = [ask("GET", f"/ied/{path}", **own)[0] for own in ({}, READING, password)]
            assert statuses == [401, 200, 200], path
        finding = ("PUT", "/ied/api/events/1/finding", FINDING)
        assert ask(*finding, Origin=origin, **READING)[0] == 401
        assert ask(*finding, Origin="https://elsewhere.example", **ACTING)[0] == 403
        assert ask(*finding, Origin=origin, **ACTING)[0] == 200
        status, words = ask("GET", "/ied/api/lines", Host="elsewhere.example", **READING)
        assert (status, "IED_WEB_HOSTS" in words) == (403, True)
    assert "t0ken" not in (tmp_path / "log").read_text()


def test_a_proxy_does_not_make_the_network_count_as_loopback(tmp_path, line_toml):
    write(tmp_path / "events.db", [event(1)])
    env = os.environ | {"IED_WEB_HOSTS": "ied.example"}
    with (
        started(tmp_path / "log", *IED, "station", line_toml, "--web-port=0", env=env),
        nginx(tmp_path, page := page_in(tmp_path / "log")) as (ask, _),
    ):
        assert ask("GET", "/ied/api/events/1")[0] == fetch(page)[0] == 200
        status, words = ask("PUT", "/ied/api/events/1/finding", FINDING, Host="localhost")
        assert (status, "IED_WEB_TOKEN" in words) == (403, True)


@pytest.mark.parametrize(
    ("host", "allowed"),
    [("ied.example:8120", True), ("192.0.2.7", True), ("[::1]", True), ("other.example", False)],
)
def test_off_loopback_the_host_is_checked_too(host, allowed):
    guard = Guard(loopback=False, token=None, hosts=Hosts(["ied.example"]))
    with contextlib.nullcontext() if allowed else pytest.raises(web.HTTPForbidden):
        guard.check(make_mocked_request("GET", "/", {"Host": host}))
