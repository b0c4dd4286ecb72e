"""The commands of docs/tutorial.md print what the page shows. Its loop is in lab/test_loop.py."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import IED, ROOT, TUTORIAL


def without_times(text):
    """Another machine's arithmetic may move an arrival by a nanosecond."""
    return re.sub(r"\d{6}Z", "", text)


def test_each_command_prints_what_the_page_shows(ied, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```console\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)
    steps = [step.split("\n", 1) for block in blocks for step in block.split("$ ")[1:]]
    assert sum(bool(shown) for _, shown in steps) == 5
    for command, shown in steps:
        if command.startswith("ied "):
            assert without_times(shown) in without_times(ied(*command.split()[1:])), command
        else:
            subprocess.run(["sh", "-c", command], check=True)
    assert '"status": "located"' in (tmp_path / "fault.html").read_text()


def with_its_output(kind):
    """The last block of this kind, and the block of text that follows it."""
    blocks = re.findall(r"```(\w*)\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)
    at = max(n for n, (own, _) in enumerate(blocks) if own == kind)
    return blocks[at][1], blocks[at + 1][1]


def test_the_plan_sets_the_plugin_beside_the_built_in_elements(tmp_path):
    commands, shown = with_its_output("sh")
    (*_, package), (_, *words) = (line.split() for line in commands.splitlines())
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tmp_path]
    subprocess.run([*install, ROOT / package], check=True, timeout=240)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([*IED, *words], cwd=tmp_path, env=env, text=True)
    rows = {line.split()[0]: line.split() for line in printed.splitlines() if line}
    for name, kind, *numbers in map(str.split, shown.splitlines()[1:]):
        assert rows[name][1] == kind
        assert [*map(float, rows[name][2:])] == pytest.approx([*map(float, numbers)], abs=0.11)
    assert "plug-in" in (tmp_path / "results-plugin/report.html").read_text()


def test_the_script_prints_what_the_page_shows(tmp_path):
    script, shown = with_its_output("python")
    env = os.environ | {"MPLBACKEND": "Agg"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env)
    assert printed.decode() == shown
    assert (tmp_path / "fault.png").read_bytes().startswith(b"\x89PNG")
