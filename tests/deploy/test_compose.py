"""With no Docker engine: the file is validated, and its commands run as plain processes."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from ied.testbench.simulated import line_toml, load_system
from tests.ied.rig import started, until
from tests.support import IED, ROOT, lacking, program

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def test_the_file_is_valid_and_keeps_to_loopback():
    subprocess.run([program("docker-compose"), "config", "-q"], cwd=ROOT, check=True)
    for service in SERVICES.values():
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        sources = [volume.split(":")[0] for volume in service["volumes"]]
        assert all(each in COMPOSE["volumes"] or (ROOT / each).is_dir() for each in sources)
    assert "\nUSER 10001\n" in (ROOT / "deploy/Dockerfile").read_text()
    settings = tomllib.loads((ROOT / "deploy/ied/line.toml").read_text())
    del settings["service"]
    assert settings == tomllib.loads(line_toml(load_system("B")))


def test_grafana_is_given_the_dashboard_and_its_source():
    def read(name):
        return yaml.safe_load((ROOT / "deploy/grafana" / name).read_text())

    (source,) = read("provisioning/datasources/prometheus.yml")["datasources"]
    (provider,) = read("provisioning/dashboards/ied.yml")["providers"]
    assert {p["datasource"]["uid"] for p in read("dashboards/ied.json")["panels"]} == {
        source["uid"]
    }
    assert (
        f"./deploy/grafana/dashboards:{provider['options']['path']}:ro"
        in SERVICES["grafana"]["volumes"]
    )


@pytest.fixture
def inside(tmp_path):
    """The words that run a command where only loopback exists, and every service's name is it."""
    (tmp_path / "hosts").write_text(f"127.0.0.1 localhost {' '.join(SERVICES)}\n")
    script = f"{program('ip')} link set lo up && mount --bind hosts /etc/hosts"
    script += " && echo up && exec sleep 600"
    command = [program("unshare"), "--net", "--mount", "sh", "-c", script]
    with started(tmp_path / "unshare.log", *command, cwd=tmp_path) as holder:
        until(lambda: "up" in (tmp_path / "unshare.log").read_text().split() or holder.poll())
        if holder.poll():
            lacking("the right to make a network namespace")
        yield [program("nsenter"), f"--target={holder.pid}", "--net", "--mount", f"--wdns={ROOT}"]


def test_its_commands_and_health_checks_run_as_plain_processes(tmp_path, inside):
    programs = {"python": sys.executable}
    environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}

    def on_this_machine(service, words):
        for volume in service["volumes"]:
            source, target = volume.split(":")[:2]
            place = ROOT / source if source.startswith("./") else tmp_path / source
            words = [
                w.replace(f"={target}", f"={place}", 1) if w.startswith("--") else w for w in words
            ]
            words = [
                f"{place}{w.removeprefix(target)}" if w.startswith(target) else w for w in words
            ]
        return [
            *inside,
            programs.get(words[0]) or shutil.which(words[0]) or program(words[0]),
            *words[1:],
        ]

    def run(service, *words):
        return subprocess.run(on_this_machine(service, words), capture_output=True, env=environment)

    def get(url, *more):
        return run(SERVICES["station"], "wget", "-q", "-O", "-", url, *more)

    plain = {name: service for name, service in SERVICES.items() if name != "grafana"}
    with contextlib.ExitStack() as stack:
        for name, service in plain.items():
            entry = IED if "build" in service else ["prometheus"] * (name == "prometheus")
            command = on_this_machine(service, [*entry, *service["command"]])
            given = service.get("environment", {})
            own = environment | {k: re.sub(r"\$\{\w+:-\}", "", v) for k, v in given.items()}
            own |= {"IED_SPOOL": str(tmp_path / "spool")} if "IED_SPOOL" in given else {}
            stack.enter_context(started(tmp_path / f"{name}.log", *command, env=own))
        for service in plain.values():
            until(lambda s=service: run(s, *s["healthcheck"]["test"][1:]).returncode == 0)
        until(lambda: b'"located"' in get("http://station:8120/api/events").stdout)
        scraped = "http://prometheus:9090/api/v1/query?query=sum(up)"
        until(
            lambda: (
                [r["value"][1] for r in json.loads(get(scraped).stdout)["data"]["result"]] == ["4"]
            )
        )
        foreign = ["--header=Host: elsewhere.example", "--content-on-error"]
        assert b"IED_WEB_HOSTS" in get("http://station:8120/api/events", *foreign).stdout
        action = ["--post-data={}", "--header=Content-Type: application/json", "--content-on-error"]
        assert b"IED_WEB_TOKEN" in get("http://station:8120/api/faults", *action).stdout
    assert (tmp_path / "events/events.db").exists() and any((tmp_path / "spool").iterdir())
    for name in ("source", "locator", "station"):
        assert run(plain[name], *plain[name]["healthcheck"]["test"][1:]).returncode == 1
