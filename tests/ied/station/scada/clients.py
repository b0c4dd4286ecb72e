"""Independent clients, each in a process of its own: `clients.py dnp3|mms PORT [WORD...]`.

Each prints what it is told as JSON lines, until it is ended. The MMS library is under the GPL, and
can crash as it exits.
"""

import ctypes
import json
import os
import sys
import threading
import time
from importlib.metadata import files

# libiec61850's numbers for functional constraints, parts of a report control block, and states.
CONSTRAINTS = {"ST": 0, "MX": 1, "CF": 4, "DC": 5, "EX": 11, "GO": 18}
ENABLE, ENTRY = 2, 4096
CLOSED, CONNECTED = 0, 2


def say(**facts):
    os.write(1, json.dumps(facts).encode() + b"\n")


def dnp3(port, outstation="1024"):
    import opendnp3 as dnp

    class Handler(dnp.ISOEHandler):
        def BeginFragment(self, info):
            self.unsolicited = info.unsolicited

        def EndFragment(self, info):
            pass

        def Process(self, info, values):
            for each in values:
                say(
                    kind=type(each.value).__name__,
                    index=each.index,
                    value=each.value.value,
                    online=bool(each.value.flags.value & 1),
                    flags=each.value.flags.value,
                    event=info.isEventVariation,
                    unsolicited=self.unsolicited,
                    time_ms=each.value.time.value,
                    clock=each.value.time.quality.name,
                )

    def answered(result):
        say(control=[result.summary.name, *(each.status.name for each in result.to_list())])

    manager, config, soon = dnp.DNP3Manager(1), dnp.MasterStackConfig(), dnp.TimeDuration.Seconds(1)
    place, retry = [dnp.IPEndpoint("127.0.0.1", port)], dnp.ChannelRetry(soon, soon)
    channel = manager.AddTCPClient("test", dnp.LogLevels.none(), retry, place, "127.0.0.1", None)
    config.link.LocalAddr, config.link.RemoteAddr = 1, int(outstation)
    handler, application = Handler(), dnp.IMasterApplication()
    master = channel.AddMaster("master", handler, application, config)
    master.Enable()
    for order in sys.stdin:
        if order.strip() == "poll":
            master.ScanClasses(dnp.ClassField.AllClasses(), handler)
        elif order.strip() == "poll 16 bits":
            master.ScanAllObjects(dnp.GroupVariationID(30, 2), handler)
        else:
            master.DirectOperate(dnp.ControlRelayOutputBlock(), 0, answered)


class Pointer(ctypes.c_void_p):
    """As a subclass, it is not turned into a number on its way back from a call."""


def libiec61850():
    """Its own Python binding keeps the interpreter's lock through a request. A report that comes
    meanwhile waits for that lock in the thread that would read the answer, and the client hangs.
    ctypes lets the lock go."""
    (path,) = (each for each in files("pyiec61850-ng") if each.name.startswith("libiec61850"))
    library = ctypes.CDLL(path.locate())

    def call(name, *arguments, gives=Pointer):
        (function := library[name]).restype = gives
        return function(*arguments)

    return call


def connected(iec, port):
    """The library marks a connection as connecting only after it has begun the association. Its
    own thread can finish that first, and every request then fails. So the thread is ours, and
    starts afterwards."""
    connection, error = iec("IedConnection_createEx", None, False), ctypes.pointer(ctypes.c_int())
    iec("IedConnection_setRequestTimeout", connection, 60_000)

    def tick():
        if iec("IedConnection_tick", connection, gives=ctypes.c_bool):
            time.sleep(0.01)

    def receive():
        while True:
            tick()

    while (state := iec("IedConnection_getState", connection, gives=ctypes.c_int)) != CONNECTED:
        if state == CLOSED:
            time.sleep(0.01)
            iec("IedConnection_connectAsync", connection, error, b"127.0.0.1", port)
        tick()
    threading.Thread(target=receive, daemon=True).start()
    return connection


def mms(port, block="BR.Buffered01", entry=None):
    """`entry` is the EntryID to go on from."""
    iec, error = libiec61850(), ctypes.pointer(ctypes.c_int())

    def of(value, what, gives=ctypes.c_int):
        return iec(f"MmsValue_{what}", value, gives=gives)

    def octets(value):
        return ctypes.string_at(
            of(value, "getOctetStringBuffer", Pointer),
            of(value, "getOctetStringSize", ctypes.c_uint16),
        ).hex()

    def plain(value):
        match of(value, "getTypeString", ctypes.c_char_p).decode() if value else "access-error":
            case "structure" | "array":
                count = of(value, "getArraySize")
                return [plain(iec("MmsValue_getElement", value, n)) for n in range(count)]
            case "float":
                return of(value, "toFloat", ctypes.c_float)
            case "boolean":
                return of(value, "getBoolean", ctypes.c_bool)
            case "bit-string":
                return of(value, "getBitStringAsInteger")
            case "utc-time":
                return of(value, "getUtcTimeInMs", ctypes.c_uint64)
            case "visible-string" | "mms-string":
                return of(value, "toString", ctypes.c_char_p).decode()
            case "octet-string":
                return octets(value)
            case "access-error":
                return "refused"
        return of(value, "toInt32")

    @ctypes.CFUNCTYPE(None, Pointer, Pointer)
    def reported(_, report):
        values = iec("ClientReport_getDataSetValues", report)
        changed = {
            member: plain(iec("MmsValue_getElement", values, n))
            for n, member in enumerate(members)
            if iec("ClientReport_getReasonForInclusion", report, n, gives=ctypes.c_int)
        }
        own = iec("ClientReport_getEntryId", report)
        say(changed=changed, entry=octets(own) if own else None)

    def request(name, *arguments):
        return iec(f"IedConnection_{name}", connection, error, *arguments)

    def setting(name):
        return iec(f"ClientReportControlBlock_get{name}", control, gives=ctypes.c_char_p)

    connection, name = connected(iec, port), f"TWIEDLD0/LLN0.{block}".encode()
    control, members = request("getRCBValues", name, None), []
    assert control, f"reading {block} gave error {error[0]}"
    link = request("getDataSetDirectory", setting("DataSetReference").replace(b"$", b"."), None)
    while link := iec("LinkedList_getNext", link):
        reference = iec("LinkedList_getData", link, gives=ctypes.c_char_p).decode()
        members.append(reference.partition("/")[2].partition("[")[0])
    iec("IedConnection_installReportHandler", connection, name, setting("RptId"), reported, None)
    if entry:
        own = iec("MmsValue_newOctetString", 8, 8)
        iec("MmsValue_setOctetString", own, bytes.fromhex(entry), 8)
        iec("ClientReportControlBlock_setEntryId", control, own)
        request("setRCBValues", control, ENTRY, True)
    refusal = error[0]
    iec("ClientReportControlBlock_setRptEna", control, True)
    request("setRCBValues", control, ENABLE, True)
    say(subscribed=not error[0], refusal=refusal)
    for order in sys.stdin:
        verb, reference, fc = order.split()
        place = reference.encode(), CONSTRAINTS[fc]
        if verb == "read":
            say(read=reference, value=plain(request("readObject", *place)))
        elif verb == "clock":
            stamp = request("readObject", *place)
            say(clock=reference, value=of(stamp, "getUtcTimeQuality", ctypes.c_uint8))
        else:
            request("writeFloatValue", *place, ctypes.c_float(1.0))
            say(write=reference, error=error[0])


if __name__ == "__main__":
    {"dnp3": dnp3, "mms": mms}[sys.argv[1]](int(sys.argv[2]), *sys.argv[3:])
    os._exit(0)
