"""Other devices' GOOSE: found by name, believed while it is valid, and put into the samples."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from open61850.data import BitStringData, BoolData, StructureData
from open61850.goose import encode_goose_pdu

from ied import InputError, load_settings
from ied.lab.goose import INVALID, TEST, Publisher, quality
from ied.lab.goose_contacts import GooseContacts
from ied.lab.subscriber import pdu_in
from ied.lab.trip import TripOutputs
from ied.settings.lab import Goose
from sim_sources.lab.errors import WireError
from sim_sources.lab.sequencer import Piece, Sequencer
from tests.ied.lab.test_receivers import BUS
from tests.ied.lab.test_wire import GOOSE, framed

HERE = Path(__file__).parent
SCL = f'scl = "{(HERE / "other-relay.cid").as_posix()}"\n'
BY_NAME = SCL + 'points = { B.breaker = "XCBR1.Pos.stVal" }'
CLOSED, OPEN, IN_TRAVEL, FAULTY = (BitStringData(bytes([n << 6]), 6) for n in (2, 1, 0, 3))


def line_with(folder, text):
    path = folder / "line.toml"
    path.write_text(f'{BUS.read_text()}\n[[goose_inputs]]\ninterface = "ied0"\n{text}\n')
    return path


def frame(state, *values, **more):
    pdu = Publisher(Goose(interface="x")).next(TripOutputs(), 0)
    own = {"gocb_ref": "OTHERPROT/LLN0$GO$Breaker", "conf_rev": 3, "time_allowed_to_live": 1000}
    pdu = replace(pdu, st_num=state, all_data=list(values), **own | more)
    return framed(GOOSE, encode_goose_pdu(pdu))


def test_a_position_holds_while_it_is_valid_new_and_alive(tmp_path):
    stream, good = Sequencer(4800.0, {"B": [0]}, Counter()), quality(0)
    contacts = GooseContacts(load_settings(line_with(tmp_path, BY_NAME)), [stream], print)
    stream.keep_fresh()
    steps = [
        (0.0, None, None),
        (0.1, frame(5, CLOSED, good), 0),
        (0.2, frame(6, IN_TRAVEL, good), 0),
        (0.3, frame(7, OPEN, good), 7),
        (0.4, frame(5, CLOSED, good), 7),
        (0.5, frame(8, CLOSED, good, simulation=True), 7),
        (0.6, frame(8, CLOSED, good, gocb_ref="another"), 7),
        (1.4, None, None),
        (1.5, frame(1, CLOSED, good), 0),
        (1.6, frame(2, CLOSED, quality(INVALID)), None),
        (1.7, frame(3, OPEN, quality(TEST)), None),
        (1.8, frame(4, FAULTY, good), None),
    ]
    for n, (at_s, data, poles) in enumerate(steps):
        contacts.feed(data, at_s) if data else contacts.tell(at_s)
        stream.push(Piece(n, None, np.ones((1, 1))), 1)
        ((_, block),) = stream.fresh()
        assert (block.open_poles, block.breaker_open) == (poles, poles == 7), at_s
        assert bool(contacts.warnings()) == (poles is None)
    for wrong, cause in (({"conf_rev": 4}, "has confRev 4"), ({"nds_com": True}, "commissioning")):
        with pytest.raises(WireError, match=cause):
            contacts.feed(frame(9, OPEN, good, **wrong), 2.0)


def test_poles_and_the_reset_by_their_numbers(tmp_path):
    points = "A.breaker_a = 1, A.breaker_b = 2, A.breaker_c = 3, reset = 4"
    path = line_with(tmp_path, f'control = "OTHERPROT/LLN0$GO$Breaker"\npoints = {{ {points} }}')
    stream, commands = Sequencer(4800.0, {"A": [0]}, Counter()), []
    contacts = GooseContacts(load_settings(path), [stream], commands.append)
    for state in (1, 2):
        contacts.feed(frame(state, *map(BoolData, (True, False, True, True))), 0.0)
    assert (stream.open_poles, commands) == ({"A": 0b010}, ["reset"])
    with pytest.raises(WireError, match="no state or number in the place of 'reset'"):
        contacts.feed(frame(3, *[BoolData(True)] * 3), 0.0)


def test_a_frame_that_is_nested_too_deep_is_only_malformed():
    apdu = b""
    for tag in [0xA2] * 600 + [0xAB]:
        apdu = bytes([tag, 0x82]) + len(apdu).to_bytes(2) + apdu
    head = encode_goose_pdu(pdu_in(frame(1, StructureData())))[2:-4]
    with pytest.raises(WireError, match="no valid GOOSE"):
        pdu_in(framed(GOOSE, b"\x61\x82" + len(head + apdu).to_bytes(2) + head + apdu))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BY_NAME.replace(".stVal", ""), r"the nearest are \['XCBR1.Pos.stVal', 'XCBR1.Pos.q'\]"),
        (BY_NAME.replace("B.breaker", "C.breaker"), "'C.breaker' is none of"),
        (BY_NAME.replace("B.breaker", "B.breaker_a"), "or all three poles"),
        (
            BY_NAME.replace("other-relay.cid", "other_relay.py"),
            r"goose_inputs\[1\].scl: cannot read",
        ),
        (BY_NAME.removeprefix(SCL), "a name needs `scl`"),
        (SCL + "points = { reset = 1 }", "a number needs `control`"),
        (BY_NAME + '\ncontrol = "X"', "the SCL file has only"),
    ],
)
def test_a_wrong_table_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(line_with(tmp_path, text))


@pytest.mark.realtime
def test_the_bridge_hears_a_breaker_on_libiec61850(tmp_path, namespace):
    script = """
import asyncio, subprocess, sys
from ied import load_settings
from ied.lab.relay import Relay

async def main():
    relay = Relay(load_settings(sys.argv[1]))
    (stream,) = (each for each in relay._sequencers if "B" in each.terminals)
    command = [sys.executable, sys.argv[2], "breaker", "rtds0"]
    async with relay.opened():
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as breaker:
            for word, poles in (("closed", {"B": 0}), ("open", {"B": 7}), (None, {})):
                while stream.open_poles != poles:
                    if word:
                        print(word, file=breaker.stdin, flush=True)
                    await asyncio.sleep(0.05)
        print(*relay.warnings())

asyncio.run(main())
"""
    words = [sys.executable, "-c", script, line_with(tmp_path, BY_NAME), HERE / "other_relay.py"]
    printed = subprocess.check_output([*namespace, *words], text=True, timeout=120)
    assert "no valid GOOSE gives the state of the breaker at B" in printed
