"""Independent clients, each in a process of its own: `clients.py dnp3|mms PORT [WORD]`.

Each prints what it is told as JSON lines, until it is ended. The MMS library is under the GPL, and
can crash as it exits.
"""

import json
import os
import sys
import time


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
                    event=info.isEventVariation,
                    unsolicited=self.unsolicited,
                    time_ms=each.value.time.value,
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
        else:
            master.DirectOperate(dnp.ControlRelayOutputBlock(), 0, answered)


def mms(port, block="BR.Buffered01"):
    from pyiec61850 import pyiec61850 as iec

    def plain(value):
        kind = iec.MmsValue_getType(value)
        if kind in (iec.MMS_STRUCTURE, iec.MMS_ARRAY):
            count = iec.MmsValue_getArraySize(value)
            return [plain(iec.MmsValue_getElement(value, n)) for n in range(count)]
        return {
            iec.MMS_FLOAT: iec.MmsValue_toFloat,
            iec.MMS_BOOLEAN: iec.MmsValue_getBoolean,
            iec.MMS_BIT_STRING: iec.MmsValue_getBitStringAsInteger,
            iec.MMS_UTC_TIME: iec.MmsValue_getUtcTimeInMs,
            iec.MMS_VISIBLE_STRING: iec.MmsValue_toString,
            iec.MMS_STRING: iec.MmsValue_toString,
            iec.MMS_DATA_ACCESS_ERROR: lambda _: "refused",
        }.get(kind, iec.MmsValue_toInt32)(value)

    class Handler(iec.RCBHandler):
        def trigger(self):
            values = iec.ClientReport_getDataSetValues(report := self._client_report)
            if iec.ClientReport_getReasonForInclusion(report, 0):
                say(report=plain(iec.MmsValue_getElement(values, 0)))

    def first(result):
        return result[0] if isinstance(result, list | tuple) else result

    connection = iec.IedConnection_create()
    while iec.IedConnection_getState(connection) != iec.IED_STATE_CONNECTED:
        iec.IedConnection_connect(connection, "127.0.0.1", port)
        time.sleep(0.05)
    name = f"TWIEDLD0/LLN0.{block}"
    iec.IedConnection_getRCBValues(
        connection, name, control := iec.ClientReportControlBlock_create(name)
    )
    handler, subscriber = Handler(), iec.RCBSubscriber()
    subscriber.setIedConnection(connection)
    subscriber.setRcbReference(name)
    subscriber.setRcbRptId(iec.ClientReportControlBlock_getRptId(control))
    subscriber.setEventHandler(handler)
    subscriber.subscribe()
    iec.ClientReportControlBlock_setRptEna(control, True)
    iec.IedConnection_setRCBValues(connection, control, iec.RCB_ELEMENT_RPT_ENA, True)
    say(subscribed=True)
    for order in sys.stdin:
        verb, reference, fc = order.split()
        constraint = getattr(iec, f"IEC61850_FC_{fc}")
        if verb == "read":
            value = first(iec.IedConnection_readObject(connection, reference, constraint))
            say(read=reference, value=plain(value))
        else:
            error = iec.IedConnection_writeFloatValue(connection, reference, constraint, 1.0)
            say(write=reference, error=error[-1] if isinstance(error, list | tuple) else error)


if __name__ == "__main__":
    {"dnp3": dnp3, "mms": mms}[sys.argv[1]](int(sys.argv[2]), *sys.argv[3:])
    os._exit(0)
