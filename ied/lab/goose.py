"""The GOOSE that the bridge publishes: its data set, and when it is repeated."""

from dataclasses import replace
from datetime import UTC, datetime

from open61850.data import BitStringData, BoolData, FloatData, IECData, IntData
from open61850.goose import GoosePDU

from ied.lab.trip import NO_DISTANCE, TripOutputs
from ied.settings.lab import Goose
from ied.wire.scl.devices import GOOSE_CONTROL, GOOSE_DATA_SET, GOOSE_DEVICE

# Of a quality's 13 bits, as they lie in two bytes.
INVALID, TEST = 0x4000, 0x0010
# The host's clock, of no stated accuracy.
TIME_QUALITY = 0x1F
# A repeat of Python's can be tens of milliseconds late, and must still come within its time.
LEAST_LIFE_MS = 100
# The distance's quality follows this many signals.
BEFORE_QUALITY = 6


def control_of(goose: Goose) -> str:
    return f"{goose.ied_name}{GOOSE_DEVICE}/LLN0$GO${GOOSE_CONTROL}"


def values_of(signals: TripOutputs) -> list[IECData]:
    """Return the values in the order of the data set in the SCL file."""
    values, test = [*map(_data, signals.values())], TEST * signals.test
    last = len(values) - len(signals.failures)
    values[last:last] = [quality(test)] * (1 + 2 * len(signals.orders))
    values.insert(BEFORE_QUALITY, quality(test | INVALID * (signals.distance_km == NO_DISTANCE)))
    return values


def members_of(names: list[str], terminals: int) -> dict[str, int]:
    """Each of `output_names` with its place in that data set, counted from 1."""
    last = len(names) - terminals
    return {
        name: 1 + n + (n >= BEFORE_QUALITY) + (1 + 2 * terminals) * (n >= last)
        for n, name in enumerate(names)
    }


def _data(value: float) -> IECData:
    if isinstance(value, int):
        return BoolData(value) if isinstance(value, bool) else IntData(value)
    return FloatData(value)


def quality(bits: int) -> BitStringData:
    return BitStringData(bits.to_bytes(2), 3)


class Publisher:
    """A change goes at once, and is repeated at doubling intervals up to the heartbeat."""

    def __init__(self, goose: Goose) -> None:
        self._goose = goose
        self.wait_ms = goose.heartbeat_ms
        self.pdu: GoosePDU | None = None

    def next(self, signals: TripOutputs, now_ns: int) -> GoosePDU:
        """The frame to send now. The one after it is due in `wait_ms`."""
        goose, last, values = self._goose, self.pdu, values_of(signals)
        repeat = last is not None and last.all_data == values
        self.wait_ms = min(
            2 * self.wait_ms if repeat else goose.first_repeat_ms, goose.heartbeat_ms
        )
        life_ms = max(3 * self.wait_ms, LEAST_LIFE_MS)
        if last and repeat:
            self.pdu = replace(last, time_allowed_to_live=life_ms, sq_num=_after(last.sq_num))
            return self.pdu
        self.pdu = GoosePDU(
            gocb_ref=control_of(goose),
            time_allowed_to_live=life_ms,
            dat_set=f"{goose.ied_name}{GOOSE_DEVICE}/LLN0${GOOSE_DATA_SET}",
            go_id=goose.ied_name,
            timestamp=datetime.fromtimestamp(now_ns / 1e9, UTC),
            time_quality=TIME_QUALITY,
            st_num=_after(last.st_num if last else 0),
            sq_num=0,
            simulation=goose.simulation,
            conf_rev=goose.revision,
            nds_com=False,
            num_dat_set_entries=len(values),
            all_data=values,
        )
        return self.pdu


def _after(counter: int) -> int:
    return counter % (2**32 - 1) + 1
