"""Takes signals out of other devices' GOOSE. It has no I/O and no clock."""

import math

from open61850 import data
from open61850.ber import BerError
from open61850.ethernet import ETHERTYPE_GOOSE
from open61850.goose import GoosePDU, decode_goose_pdu
from open61850.quality import Quality

from ied.settings.goose_inputs import Subscription, Way
from sim_sources.lab.errors import WireError
from sim_sources.lab.ethernet import decode_frame

# A double point's two bits. The other two states are a breaker in travel, and a faulty contact.
_POSITIONS = {0b01: 0.0, 0b10: 1.0}
_IN_TRAVEL = 0b00


def pdu_in(raw: bytes) -> GoosePDU | None:
    """None for a frame that is no GOOSE."""
    try:
        frame = decode_frame(raw, ETHERTYPE_GOOSE)
        return decode_goose_pdu(frame.apdu) if frame else None
    except (BerError, OverflowError, RecursionError) as error:
        raise WireError(f"it is no valid GOOSE: {error}") from error


class Subscriber:
    """Follows one control block.

    With `simulation` it changes over to simulated frames once they appear. With `test_mode` it
    takes values whose quality has the test bit.
    """

    def __init__(self, subscription: Subscription, simulation: bool, test_mode: bool) -> None:
        self.subscription, self._simulation, self._test_mode = subscription, simulation, test_mode
        self._values: dict[str, float] = {}
        self._counters, self._simulating = (0, 0), False
        self.expires_s = -math.inf

    def values(self, now_s: float) -> dict[str, float]:
        """Those that are valid, and within the frame's time to live."""
        return self._values if now_s < self.expires_s else {}

    def feed(self, pdu: GoosePDU, now_s: float) -> bool:
        """Whether the frame is news of its control block."""
        own = self.subscription
        if pdu.gocb_ref != own.control:
            return False
        if pdu.simulation and self._simulation and not self._simulating:
            self._simulating, self.expires_s = True, -math.inf
        if pdu.simulation != self._simulating:
            return False
        if pdu.nds_com:
            raise WireError(f"{own.control!r} says that it needs commissioning")
        if own.revision not in (None, pdu.conf_rev):
            raise WireError(
                f"{own.control!r} has confRev {pdu.conf_rev}, and the SCL file has {own.revision}"
            )
        # An old frame may come late, over a second path. After a restart the last one runs out.
        counters = (pdu.st_num, pdu.sq_num)
        ahead = tuple(
            (a - b + 2**31) % 2**32 - 2**31 for a, b in zip(counters, self._counters, strict=True)
        )
        if now_s < self.expires_s and ahead <= (0, 0):
            return False
        values = {name: self._read(pdu, name, now_s) for name in own.ways}
        self._values = {name: value for name, value in values.items() if value is not None}
        self._counters, self.expires_s = counters, now_s + pdu.time_allowed_to_live / 1e3
        return True

    def _read(self, pdu: GoosePDU, name: str, now_s: float) -> float | None:
        own = self.subscription
        bits = _at(pdu, own.qualities[name]) if name in own.qualities else None
        if isinstance(bits, data.BitStringData):
            quality = Quality.from_bitstring(bits)
            if quality.validity != "good" or (quality.test and not self._test_mode):
                return None
        match _at(pdu, own.ways[name]):
            case data.BoolData(value) | data.IntData(value) | data.UIntData(value) if (
                abs(value) < 2**64
            ):
                return float(value)
            case data.FloatData(number):
                return number if math.isfinite(number) else None
            case data.BitStringData(position, 6) if len(position) == 1:
                if position[0] >> 6 == _IN_TRAVEL:
                    return self.values(now_s).get(name)
                return _POSITIONS.get(position[0] >> 6)
        raise WireError(f"{own.control!r} has no state or number in the place of {name!r}")


def _at(pdu: GoosePDU, way: Way) -> data.IECData | None:
    found: data.IECData = data.StructureData(pdu.all_data)
    for n in way:
        if not isinstance(found, data.StructureData) or n >= len(found.members):
            return None
        found = found.members[n]
    return found
