"""What a terminal sends to the pilot scheme: a key, or the echo of a weak infeed (27WI)."""

from detectors._kernel import lean_kernel
from detectors.protection import frames as bits
from detectors.protection.backup.measured import is_unbalanced
from detectors.protection.state import Record, fields

# A fault behind blocks both for this many passes. That covers a current reversal, and a clock that
# is out by hundreds of milliseconds.
BLOCKED = 500

KEYING = fields("enabled voltage blocked behind low")


@lean_kernel
def key(s: Record, m: Record, zones: Record, phases: int, fast: int) -> int:
    """The bits for the frame's word. `phases` are those that zone 2 has picked up for."""
    behind = zones.reverse or (m.sense < 0 and (is_unbalanced(m, m.i2) or is_unbalanced(m, m.i0)))
    # As a phasor first moves, it can point anywhere.
    s.behind = s.behind + 1 if behind else 0
    # A saturated CT can turn the phasors round, but not the first changes.
    is_behind = s.behind > m.cycle / 3 or fast & bits.REVERSE > 0
    s.blocked = BLOCKED if is_behind else max(s.blocked - 1, 0)
    lowest = min(abs(m.v[0]), abs(m.v[1]), abs(m.v[2]))
    s.low = s.low + 1 if lowest < s.voltage and m.largest < m.load and not behind else 0
    if s.blocked or behind or not s.enabled:
        return 0
    if phases:
        return phases << bits.KEYED
    return (bits.WEAK | bits.ALL_PHASES << bits.KEYED) * int(s.low > m.cycle / 2)
