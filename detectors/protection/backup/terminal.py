"""The slower elements of one ac terminal, pass by pass."""

import math

import numpy as np

from detectors._kernel import C128, F64, I64, lean_kernel
from detectors.protection import frames as bits
from detectors.protection.backup.broken_conductor import (
    BROKEN_CONDUCTOR,
    broken_conductor,
    open_phase,
)
from detectors.protection.backup.distortion import distortion
from detectors.protection.backup.earth_fault import EARTH_FAULT, PICKUP, earth_fault
from detectors.protection.backup.measured import FLOWING, MEASURED, is_unbalanced, measure
from detectors.protection.backup.memory import MEMORY, polarising, remember
from detectors.protection.backup.overcurrent import OVER_LOAD, OVERCURRENT, overcurrent
from detectors.protection.backup.reaches import reaches_of
from detectors.protection.backup.resonance import RESONANCE, SHORTEST_S, builds_up
from detectors.protection.backup.swing import SWING, holds_back, watch_swing
from detectors.protection.backup.timer import is_picked_up, timed
from detectors.protection.backup.voltage_loss import (
    VOLTAGE_LOSS,
    currents_are_miswired,
    voltage_is_lost,
)
from detectors.protection.backup.weak_infeed import KEYING, key
from detectors.protection.backup.zones import ZONES, measure_zones
from detectors.protection.modal import in_modes, to_modes
from detectors.protection.model import BASE_OHM, LineModel
from detectors.protection.phasor_filter import PASS_FRAMES, PASS_MS
from detectors.protection.phasors import aerial_current, fit
from detectors.protection.settings import ProtectionSettings
from detectors.protection.state import Record, fields, phasor_fields, preset

# Zone 1 trips after the first share of a cycle, and zone 2 keys after the second.
CONFIRMED, KEYED = 1 / 8, 1 / 2

BACKUP = fields(
    "count age has_voltages has_zones blocks_swings is_long",
    word=np.dtype(np.int64),
    modes=(3, 3),
    scales=(2,),
    measured=MEASURED,
    memory=MEMORY,
    zones=ZONES,
    swing=SWING,
    resonance=RESONANCE,
    supervision=VOLTAGE_LOSS,
    earth_fault=EARTH_FAULT,
    backup_overcurrent=OVERCURRENT,
    broken=BROKEN_CONDUCTOR,
    keying=KEYING,
    **phasor_fields("", phasors=6),
)


def backup_state(
    model: LineModel, end: int, settings: ProtectionSettings, on: frozenset[str], voltages: bool
) -> np.ndarray:
    """`on` names the elements that run. One that does not never times out, or never picks up."""
    state = np.zeros(1, BACKUP)
    s, loop, cycle = state[0], model.loops[end], model.cycle_frames / PASS_FRAMES
    reaches, load = reaches_of(model, end, settings), model.load_peak_a(settings) / model.base_a

    def pickup(element: str, usual: float) -> float:
        amperes = getattr(settings, element).pickup_a
        own = math.sqrt(2) * amperes / model.base_a if amperes else usual
        return own if element in on else math.inf

    def delay(element: str) -> float:
        return getattr(settings, element).delay_ms / PASS_MS if element in on else math.inf

    preset(
        s,
        has_voltages=voltages,
        has_zones=bool(on & {"zone1", "zone2", "zone3", "pilot"}),
        blocks_swings="swing" in on,
        is_long=model.furthest_s(end) >= SHORTEST_S,
        modes=to_modes(3),
        scales=[1 / model.peak_v, 1 / model.base_a],
    )
    z1, z0 = loop.z1_ohm / BASE_OHM, loop.z0_ohm / BASE_OHM
    preset(s["measured"], cycle=cycle, load=load, z1=z1, z0=z0)
    s["memory"]["nominal"] = 2 * math.pi / cycle
    preset(
        s["zones"],
        reach=reaches.zone1.imag / loop.z1_ohm.imag,
        earth_reach=reaches.zone1_earth.imag / loop.z1_ohm.imag,
        second_reach=reaches.zone2 / BASE_OHM,
        reverse_reach=reaches.zone3 / BASE_OHM,
        resistance=reaches.resistance / BASE_OHM,
    )
    s["zones"]["first_timer"]["delay"] = CONFIRMED * cycle if "zone1" in on else math.inf
    s["zones"]["second_timer"]["delay"] = delay("zone2")
    for element, usual in (("earth_fault", PICKUP), ("backup_overcurrent", OVER_LOAD * load)):
        s[element]["pickup"], s[element]["timer"]["delay"] = pickup(element, usual), delay(element)
    s["broken"]["susceptance"] = model.charging
    s["broken"]["timer"]["delay"] = delay("broken_conductor")
    low = settings.weak_infeed.voltage * ("weak_infeed" in on)
    preset(s["keying"], enabled="pilot" in on, voltage=low)
    s["word"] = bits.UNSETTLED
    return state


@lean_kernel
def run_backup(
    state: np.ndarray,
    ring: F64,
    taps: C128,
    early_taps: C128,
    first: int,
    poles: int,
    rows: np.ndarray,
    words: I64,
) -> None:
    """Takes the frames that the fast elements have been through, from number `first` on.

    It adds its key to each one's word, and gives the whole words. `poles` are those that are open.
    """
    s = state[0]
    for n in range(len(rows)):
        frame, at = rows[n], int(s.count)
        s.count += 1
        in_modes(s.modes, frame.values, s.scales, ring[at % len(ring)])
        s.age = s.age + 1 if frame.word & bits.STARTED else 0
        if s.is_long and s.age == len(early_taps):
            fit(ring, at, early_taps, s.phasors)
            s.resonance.early, s.resonance.passes = aerial_current(s.phasors), 0
        if (first + n) % PASS_FRAMES == 0 and s.count >= len(taps):
            fit(ring, at, taps, s.phasors)
            if s.zones.second_timer.count:
                s.zones.distortion = distortion(
                    ring, at, s.measured.cycle * PASS_FRAMES, s.phasors[3:]
                )
            s.word = _decide(s, frame.word, poles)
        words[n] = frame.word | s.word
        frame.word = words[n] & bits.SENT


@lean_kernel
def _decide(s: Record, fast: int, open_poles: int) -> int:
    m, word = s.measured, 0
    measure(m, s.phasors)
    for phase in range(3):
        word |= int(abs(m.i[phase]) < FLOWING) << bits.GONE + phase
    unsettled = is_unbalanced(m, m.i2 / 2) or m.largest > m.load
    if not s.has_voltages:
        return int(word | bits.UNSETTLED * unsettled)
    lost = voltage_is_lost(s.supervision, m, fast & bits.VOLTAGE_LOST > 0, s.zones.second > 0)
    miswired = currents_are_miswired(s.supervision, m)
    blind = lost or miswired or fast & bits.MISFIT > 0
    if not lost:
        remember(s.memory, m)
    opened = 0 if blind else open_phase(s.broken, m)
    word |= _zones(s, fast, blind or opened > 0)
    blocked = blind or opened > 0 or open_poles > 0
    word |= earth_fault(s.earth_fault, m, blocked, s.swing.swinging > 0) << bits.EARTH_FAULT
    word |= overcurrent(s.backup_overcurrent, m, lost) << bits.OVERCURRENT
    word |= broken_conductor(s.broken, m, opened & ~open_poles) << bits.BROKEN
    word |= bits.EARTH_FAULT_PICKED * is_picked_up(s.earth_fault.timer, m.cycle)
    word |= bits.OVERCURRENT_PICKED * is_picked_up(s.backup_overcurrent.timer, m.cycle)
    word |= bits.NO_VOLTAGE * lost | bits.MISWIRED * miswired
    return int(word | bits.UNSETTLED * (unsettled or word & bits.ANY_PICKED > 0))


@lean_kernel
def _zones(s: Record, fast: int, blocked: bool) -> int:
    m, zones = s.measured, s.zones
    if not s.has_zones:
        return 0
    swings = watch_swing(s.swing, m, zones.second > 0) and s.blocks_swings > 0
    phases = measure_zones(zones, m, polarising(s.memory, m)) & int(m.phases)
    held, wide = holds_back(s.swing, m, swings, zones.second > 0)
    held |= blocked
    first, second = zones.first > 0 and not (held or wide), zones.second > 0 and not held
    first &= not builds_up(s.resonance, m, s.phasors, zones.second_timer.count > 0)
    word = timed(zones.first_timer, first, phases, CONFIRMED * m.cycle) << bits.ZONE1
    word |= timed(zones.second_timer, second, phases, m.cycle) << bits.ZONE2
    word |= bits.ZONE2_PICKED * is_picked_up(zones.second_timer, m.cycle)
    word |= bits.ZONE3_PICKED * (zones.reverse > 0 and phases > 0 and not held)
    word |= bits.SWINGING * (s.swing.swinging > 0 and s.blocks_swings > 0)
    word |= bits.STRONG_BEHIND * (m.strong > 0 and word >> bits.ZONE1 & bits.ALL_PHASES > 0)
    keyed = phases * (second and zones.second_timer.count > KEYED * m.cycle)
    return int(word | key(s.keying, m, zones, keyed, fast) * (not held))
