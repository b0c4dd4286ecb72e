"""The messages that a first answer waits for, written without their models.

After a quiet spell, making a model and dumping it takes as long as finding the distance does.
"""

import orjson

from ied.common.times import iso_time
from ied.wire.block_codec import LATEST_NS
from locator import FaultEvent, Flag, Report
from locator.event import Action


def _joined(first: dict[str, object], second: object) -> bytes:
    """One JSON object with the fields of both."""
    return (
        orjson.dumps(first)[:-1]
        + b","
        + orjson.dumps(second, option=orjson.OPT_SERIALIZE_NUMPY)[1:]
    )


def flag_payload(line: str, flag: Flag | Report | Action, block_sent_ns: int) -> bytes:
    """A FlagMessage, a MeasurementMessage or an ActionMessage."""
    fields: dict[str, object] = {"version": 1, "line": line}
    if isinstance(flag, Flag):
        fields["block_sent_ns"] = block_sent_ns if 0 < block_sent_ns < LATEST_NS else 0
    return _joined(fields, flag)


def event_payload(event: FaultEvent, late: bool, origin: str) -> bytes:
    """An EventMessage."""
    time = iso_time(event.time_ns)
    return _joined({"version": 1, "time": time, "late": late, "origin": origin}, event)
