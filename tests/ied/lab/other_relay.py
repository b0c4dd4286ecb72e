"""An overcurrent relay and a breaker on libiec61850, which share no code with ours.

`python other_relay.py relay INTERFACE` takes the Sampled Values of MU01, and publishes the GOOSE
of other-relay.cid. With `breaker` it publishes the position that each line of its input gives.
"""

import ctypes as c
import importlib.util
import math
import sys
import threading
import time
from collections import deque
from pathlib import Path

PICKUP_A, CYCLE, DEAD_S = 900.0, 80, 0.3

site = Path(importlib.util.find_spec("pyiec61850").origin).parent.parent
library = c.CDLL(str(next(site.glob("pyiec61850_ng.libs/libiec61850*"))))


def call(name, *arguments, gives=c.c_void_p):
    function = getattr(library, name)
    function.restype = gives
    result = function(*arguments)
    return c.c_void_p(result) if gives is c.c_void_p else result


class Address(c.Structure):
    _fields_ = (
        ("priority", c.c_uint8),
        ("vlan", c.c_uint16),
        ("appid", c.c_uint16),
        ("mac", c.c_uint8 * 6),
    )


class Publisher:
    def __init__(self, interface, name):
        address = Address(4, 0, 7, (c.c_uint8 * 6)(1, 12, 0xCD, 1, 0, 7))
        self.own = call("GoosePublisher_create", c.byref(address), interface.encode())
        call("GoosePublisher_setGoCbRef", self.own, f"OTHERPROT/LLN0$GO${name}".encode())
        call("GoosePublisher_setDataSetRef", self.own, f"OTHERPROT/LLN0${name}".encode())
        call("GoosePublisher_setConfRev", self.own, 3)
        call("GoosePublisher_setTimeAllowedToLive", self.own, 1000)
        self.lock, self.state = threading.Lock(), None

    def publish(self, state, members):
        with self.lock:
            if state != self.state:
                self.state = state
                call("GoosePublisher_increaseStNum", self.own)
            values = call("LinkedList_create")
            for member in members(state):
                call("LinkedList_add", values, member)
            call("GoosePublisher_publish", self.own, values)
            call("LinkedList_destroyDeep", values, library.MmsValue_delete)


def structure(*members):
    whole = call("MmsValue_createEmptyStructure", len(members))
    for n, member in enumerate(members):
        call("MmsValue_setElement", whole, n, member)
    return whole


def bits(size, *ones):
    value = call("MmsValue_newBitString", size)
    for n in ones:
        call("MmsValue_setBitStringBit", value, n, True)
    return value


def orders(state):
    *poles, close = (call("MmsValue_newBoolean", each) for each in state)
    general, start = (call("MmsValue_newBoolean", any(state[:3])) for _ in range(2))
    stamp = call("MmsValue_newUtcTime", int(time.time()))
    return [start, structure(general, *poles, bits(13), stamp), close]


def relay(interface):
    """It trips one pole or all three, and recloses once, by the count of its samples."""
    publisher, squares = Publisher(interface, "Trips"), [deque(maxlen=CYCLE) for _ in range(3)]
    state = {"orders": (False,) * 4, "since": None, "heard_s": 0.0}

    def on_sample(_subscriber, _parameter, pointer):
        asdu = c.c_void_p(pointer)
        if call("SVSubscriber_ASDU_getSvId", asdu, gives=c.c_char_p) != b"MU01":
            return
        if time.monotonic() > state["heard_s"] + 0.3:
            state["since"] = None
            for own in squares:
                own.clear()
        state["heard_s"] = time.monotonic()
        for n, own in enumerate(squares):
            own.append(
                (call("SVSubscriber_ASDU_getINT32", asdu, 8 * n, gives=c.c_int32) / 1e3) ** 2
            )
        over = [math.sqrt(sum(own) / CYCLE) > PICKUP_A for own in squares]
        if state["since"] is not None or any(over):
            state["since"] = (state["since"] or 0) + 1
        close = not any(over) and 0 < (state["since"] or 0) / (60 * CYCLE) - DEAD_S < 0.1
        if (now := (*([True] * 3 if sum(over) > 1 else over), close)) != state["orders"]:
            state["orders"] = now
            publisher.publish(now, orders)

    listener = c.CFUNCTYPE(None, c.c_void_p, c.c_void_p, c.c_void_p)(on_sample)
    receiver, subscriber = call("SVReceiver_create"), call("SVSubscriber_create", None, 0x4000)
    call("SVReceiver_setInterfaceId", receiver, interface.encode())
    call("SVSubscriber_setListener", subscriber, listener, None)
    call("SVReceiver_addSubscriber", receiver, subscriber)
    call("SVReceiver_start", receiver)
    while True:
        if time.monotonic() > state["heard_s"] + 0.3:
            state["orders"] = (False,) * 4
        publisher.publish(state["orders"], orders)
        time.sleep(0.05)


def breaker(interface):
    publisher = Publisher(interface, "Breaker")
    for line in sys.stdin:
        publisher.publish(line.strip(), lambda word: [bits(2, word == "open"), bits(13)])


if __name__ == "__main__":
    {"relay": relay, "breaker": breaker}[sys.argv[1]](sys.argv[2])
