"""The commands of docs/tutorial.md print what the page shows. Its loop is in lab/test_loop.py."""

import re
import subprocess

from tests.support import TUTORIAL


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
