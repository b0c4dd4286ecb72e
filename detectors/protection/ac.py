"""The elements of one ac terminal, frame by frame."""

import math

import numpy as np

from detectors._kernel import F64, I64, lean_kernel
from detectors.protection import frames as bits
from detectors.protection.closing import CLOSING_STATE, closed_onto_fault
from detectors.protection.direction import DIRECTION, incremental_direction, wave_direction
from detectors.protection.distance import (
    DISTANCE_STATE,
    charge_capacitor,
    sound_loops,
    within_reach,
)
from detectors.protection.frames import FRAME_MS
from detectors.protection.modal import (
    KEEP_SQUARES,
    a_cycle_ago,
    butterworth,
    gather,
    in_modes,
    low_pass,
    phases_named,
    to_modes,
)
from detectors.protection.model import BASE_OHM, LineModel
from detectors.protection.overcurrent_supervision import (
    LASTING,
    LIGHTNING_MS,
    RECHARGE,
    charge_of,
    current_lasts,
)
from detectors.protection.poles import POLES, watch_opening, watch_poles
from detectors.protection.settings import ProtectionSettings
from detectors.protection.start import START, start
from detectors.protection.state import Record, fields, preset

# The replica holds below the line's first resonance, so the filter lies under a share of that.
FILTER_HZ, UNDER_RESONANCE = 250.0, 0.5
# The distance element allows for this share of what the filter passes of an undamped ringing.
RINGING = 0.5
# The usual reaches. That to earth allows for a Z0 that is 30 % out.
REACH, EARTH_REACH = 0.75, 0.65
# The change at the reach must pass the old voltage by this, in per unit.
MARGIN = 0.1
# Through a reversed CT, a fault behind looks like one ahead, with a source of the line's impedance
# or more. A source under this share of that is strong.
STRONG = 0.7
# The distance element watches for this many cycles, or for the second figure if the fault may lie
# beyond a series capacitor. That one's voltage is not bounded well once the current has reversed.
DISTANCE_CYCLES, COMPENSATED_CYCLES = 0.6, 0.45
# A reverse fault shows at least this share of the line's impedance.
REVERSE_SHARE = 0.3
# Closing looks for a fault within this many times the line's earth loop, and an arc's resistance.
CLOSING_REACH, ARC_OHM = 1.25, 15.0

AC = fields(
    "cycle count was_healthy line earth_frames tripped",
    modes=(3, 3),
    scales=(2,),
    filter=(3,),
    memory=(2, 6, 2),
    last=(2, 3),
    replica=(3, 2),
    now=(6,),
    raw=(2, 6),
    filtered=(2, 6),
    squares=(3, 3),
    start=START,
    poles=POLES,
    lasting=LASTING,
    wave=DIRECTION,
    direction=DIRECTION,
    distance=DISTANCE_STATE,
    closing=CLOSING_STATE,
)
CHANGE, BEFORE = 0, 1


def ac_state(
    model: LineModel,
    end: int,
    settings: ProtectionSettings,
    on: frozenset[str],
    smear: int,
    has_voltages: bool,
) -> np.ndarray:
    """`on` names the elements that run. A front is `smear` frames wider for the sampling."""
    state = np.zeros(1, AC)
    s, loop, cycle = state[0], model.loops[end], model.cycle_frames
    z1, z0, turn = loop.z1_ohm / BASE_OHM, loop.z0_ohm / BASE_OHM, 2 * math.pi / cycle
    transit_s, left = model.furthest_s(end), 1 - loop.compensation
    resonance_hz = 1 / (4 * transit_s)
    filter_hz = min(FILTER_HZ, UNDER_RESONANCE * resonance_hz)
    lasting_a = settings.permissive.pickup_a
    preset(
        s,
        cycle=cycle,
        modes=to_modes(3),
        scales=[1 / model.peak_v, 1 / model.base_a],
        filter=butterworth(filter_hz),
        replica=[[z.real, z.imag / turn] for z in np.array([z1, z1, z0]) / abs(z1)],
        line=abs(z1) * left,
        earth_frames=model.earth_frames + smear,
    )
    needed = (
        charge_of(math.sqrt(2) * lasting_a / model.base_a, cycle) if lasting_a else LIGHTNING_MS
    )
    preset(s["lasting"], needed=needed, capacitance=model.capacitance_ms)
    s["start"]["quiet_frames"] = s["poles"]["cycle"] = cycle
    s["poles"]["currents_alone"] = not has_voltages
    if "wave_direction" in on:
        s["wave"]["frames"] = settings.wave_direction.window_us / 1e3 / FRAME_MS + smear
    if "direction" in on:
        reverse_ohm = settings.direction.reverse_ohm
        preset(
            s["direction"],
            frames=cycle,
            forward_above=settings.direction.forward_ohm / BASE_OHM,
            reverse_below=-(
                REVERSE_SHARE * s["line"] if reverse_ohm is None else reverse_ohm / BASE_OHM
            ),
        )
    if "distance" in on:
        preset(
            s["distance"],
            frames=(COMPENSATED_CYCLES if loop.compensation else DISTANCE_CYCLES) * cycle,
            reach=abs(z1) * (settings.distance.reach or REACH),
            earth_reach=abs(z1) * (settings.distance.earth_reach or EARTH_REACH),
            margin=MARGIN,
            ringing=RINGING * (filter_hz / resonance_hz) ** 2,
            capacitor=loop.compensation * z1.imag * turn,
        )
    if "closing" in on:
        least_ohm = min(stretch.surge_ohm for stretch in model.stretches)
        # The rms of a wave of the full voltage, and of the charging current with a margin.
        inrush = BASE_OHM / least_ohm + 1.2 * model.charging
        preset(
            s["closing"],
            impedance=min(CLOSING_REACH * loop.furthest_ohm + ARC_OHM, least_ohm / 1.5) / BASE_OHM,
            pickup=(settings.closing.pickup_a or inrush * model.base_a) / model.base_a,
        )
    return state


@lean_kernel
def run_ac(
    state: np.ndarray,
    history: F64,
    rows: I64,
    means: F64,
    lags: I64,
    given: int,
    poles: int,
    out: np.ndarray,
) -> int:
    """Fills `out`, and gives the count of frames before the first with a missing sample.

    `rows` gives each channel's place in a frame. `given` has the bits that the samples do not show,
    and `poles` those that are open.
    """
    s = state[0]
    for n in range(len(means)):
        frame = out[n]
        for channel in range(6):
            frame.values[channel] = 0.0
        for channel in range(len(rows)):
            if np.isnan(means[n, 0, channel]):
                return n
            frame.values[rows[channel]] = means[n, 0, channel]
        in_modes(s.modes, frame.values, s.scales, s.now)
        frame.word = _decide(s, history, poles) | given
        frame.lag_ns = lags[n]
    return len(means)


@lean_kernel
def _decide(s: Record, history: F64, open_poles: int) -> int:
    at = int(s.count)
    s.count += 1
    for column in range(6):
        history[at % len(history), column] = s.now[column]
    word = watch_poles(s.poles, s.start, s.now)
    if not word & (bits.VOLTAGE_LOST | bits.MISFIT):
        word |= closed_onto_fault(s.closing, s.poles, s.now, open_poles) << bits.CLOSING
    if at <= s.cycle + 1:
        return word
    _take_changes(s, history, at)
    change, age = s.raw[CHANGE], s.start.age + 1
    word |= start(s.start, change)
    word |= watch_opening(s.poles, s.start, change, s.raw[BEFORE])
    word |= wave_direction(s.wave, s.start, change)
    word |= incremental_direction(s.direction, s.start, s.filtered[CHANGE])
    if not s.start.age:
        s.was_healthy = word & bits.HEALTHY > 0 and not s.poles.unbalanced
        s.tripped = 0
        # Transformers on the bus do not show the change that closing a pole brings to the line.
        s.lasting.voltage = RECHARGE * (word & bits.ANY_NO_CURRENT > 0)
    gather(s.squares, KEEP_SQUARES if s.start.age else 0.0, change[3:])
    charge_capacitor(s.distance, change, s.start.age > 0)
    loops = sound_loops(s.distance, s.last[CHANGE], s.start.age > 0)
    lasting = current_lasts(s.lasting, s.now, change, s.filtered[CHANGE])
    forward = word & (bits.FORWARD | bits.ANY_REVERSE | bits.FAULTY_INPUTS) == bits.FORWARD
    if not (forward and s.was_healthy):
        return word | int(s.tripped)
    loops = loops if age <= s.distance.frames else 0
    if within_reach(s.distance, loops, s.filtered[CHANGE], s.filtered[BEFORE]) and lasting:
        strong = s.direction.voltage < (STRONG * s.line) ** 2 * s.direction.current
        phases = phases_named(s.squares, age > s.earth_frames)
        s.tripped = int(s.tripped) | phases << bits.DISTANCE | bits.STRONG_SOURCE * strong
    return word | bits.KEY * (lasting and age <= s.cycle) | int(s.tripped)


@lean_kernel
def _take_changes(s: Record, history: F64, at: int) -> None:
    """The change from a cycle before and the old value: raw, and filtered with replica currents."""
    for column in range(6):
        s.raw[BEFORE, column] = a_cycle_ago(history, at, s.cycle, column)
        s.raw[CHANGE, column] = s.now[column] - s.raw[BEFORE, column]
        for kind in range(2):
            value = low_pass(s.filter, s.memory[kind, column], s.raw[kind, column])
            s.filtered[kind, column] = value
    for kind in range(2):
        for mode in range(3):
            current = s.filtered[kind, 3 + mode]
            slope, s.last[kind, mode] = current - s.last[kind, mode], current
            s.filtered[kind, 3 + mode] = s.replica[mode, 0] * current + s.replica[mode, 1] * slope
