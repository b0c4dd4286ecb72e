"""Scenarios of the blind study as data, so that no change to its draw can alter them.

`python -m tests.saved_scenarios SEED NUMBER "what makes it hard"` saves one more.
"""

import json
import re
import sys
from dataclasses import replace

from pydantic import TypeAdapter

from ied.testbench.blind.recording import End
from ied.testbench.blind.scenario import Scenario, draw
from ied.testbench.blind.scoring import COUNTS
from ied.testbench.blind.study import played
from sim_sources.emt import disturbances
from sim_sources.emt.system import System
from tests.support import ROOT

FOLDER = ROOT / "tests/ied/testbench/scenarios"
MARKS = COUNTS[1:]
_ENDS = TypeAdapter(tuple[End, ...])


def expected(name):
    """Whether it must be `decided`, and the marks that it is known to get under `fails`."""
    return json.loads((FOLDER / f"{name}.json").read_text())


def load(name):
    saved = expected(name)
    kind = TypeAdapter(getattr(disturbances, saved["kind"]) if saved["kind"] else None)
    return Scenario(
        seed=saved["noise"][0],
        number=saved["noise"][1],
        system=System.model_validate(saved["system"]),
        disturbance=kind.validate_python(saved["disturbance"]),
        settings=saved["settings"],
        ends=_ENDS.validate_python(saved["ends"]),
        stop_s=saved["stop_s"],
    )


def save(scenario, words):
    name, event = "-".join(re.findall(r"\w+", words.lower().replace("'", ""))), scenario.disturbance
    score, plain = played(scenario)[0].score, {"mode": "json", "exclude_defaults": True}
    saved = {
        "decided": score.decided and not (score.wrong or score.phantom),
        "fails": [mark for mark in MARKS if getattr(score, mark)],
        "kind": event and type(event).__name__,
        "disturbance": TypeAdapter(type(event)).dump_python(event, **plain),
        "ends": _ENDS.dump_python(scenario.ends, **plain),
        "stop_s": scenario.stop_s,
        "noise": [scenario.seed, scenario.number],
        "settings": scenario.settings,
        "system": scenario.system.model_dump(**plain),
    }
    lines = ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in saved.items())
    (FOLDER / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
    assert load(name) == replace(scenario, groups=())
    print(name, saved["decided"], *saved["fails"])


if __name__ == "__main__":
    save(draw(int(sys.argv[1]), int(sys.argv[2])), sys.argv[3])
