"""Unit protection: the elements that compare the terminals, frame by frame."""

import math

import numpy as np

from detectors._kernel import C128, F64, I64, lean_kernel
from detectors.protection import frames as bits
from detectors.protection.currents.comparison import (
    COINCIDENT,
    COMPARISON,
    PICKUP,
    compare_currents,
    preset_comparison,
)
from detectors.protection.dc import STEADY_FRAMES
from detectors.protection.differential import (
    DIFFERENTIAL_STATE,
    SLOW_FRAMES,
    ct_is_open,
    fast_stage,
    measure,
    slow_stage,
)
from detectors.protection.frames import FRAME_MS, MOST_ENDS
from detectors.protection.modal import (
    KEEP_SQUARES,
    a_cycle_ago,
    conductors_named,
    gather,
    in_modes,
    to_modes,
)
from detectors.protection.model import LineModel
from detectors.protection.overcurrent_supervision import LIGHTNING_MS
from detectors.protection.phasor_filter import PASS_FRAMES
from detectors.protection.pilot import PILOT, pilot
from detectors.protection.settings import ProtectionSettings
from detectors.protection.state import Record, fields, preset

# In frames: the fast stage holds for the first, of which the second with every terminal started.
# That rides over a clock that is out by less than the load flow can show.
HOLDING, TOGETHER = 5, 2
# On a dc line, a terminal with no direction is waited for this many frames.
WAITING = 20
# A fault that changes the voltages by under this, in per unit, may start one terminal late.
HARDLY = 0.15
# On a dc line, a change of current over the first figure, in per unit, is a fault's. It passes
# through if the operating current stays under the second share of it.
FAULT_CURRENT, PASSING = 2.0, 0.1
# The keys must be there together for this many frames, against a current reversal.
KEYED = 10
# The changes are from an undisturbed state for this many cycles, even at the fault itself.
FIRST_CYCLES = 0.8
# A CT is called saturated after it has seemed so for this many frames.
SATURATED_FRAMES = 10
# The aerial modes name phases for this many frames after a trip. Once a pole has opened they would
# mislead, so only the slow stage adds a phase after that.
NAMING = 100
# A trip is over when nothing has operated for this many frames.
TRIP_FRAMES = 1000
# While a pole is open, and for this long after a phase was open at every terminal, only the slow
# stage trips. Its pick-up is then raised by the mean current that would charge the line to three
# times its voltage.
CLOSING_CYCLES = 3
# A line's earth mode has this share of the aerial modes' capacitance.
EARTH_CAPACITANCE = 0.65

UNIT = fields(
    "cycle conductors count has_voltages differential permissive has_pilot earth_frames "
    "transit_frames together keyed saturated idle began suspect voltage tripped since "
    "closing unloaded inrush",
    modes=(3, 3),
    scales=(2,),
    totals=(MOST_ENDS, 2, 3),
    changes=(MOST_ENDS, 2, 3),
    steady=(MOST_ENDS, 2, 3),
    started=(MOST_ENDS,),
    squares=(3, 3),
    element=DIFFERENTIAL_STATE,
    comparison=COMPARISON,
    pilot=PILOT,
)


def unit_state(
    model: LineModel,
    settings: ProtectionSettings,
    on: frozenset[str],
    conductors: int,
    has_voltages: bool,
) -> np.ndarray:
    """`has_voltages` says that every terminal has them, to earth."""
    state = np.zeros(1, UNIT)
    s, pickup_a = state[0], settings.differential.pickup_a
    preset(
        s,
        cycle=model.cycle_frames,
        conductors=conductors,
        differential="differential" in on,
        permissive="permissive" in on,
        has_pilot="pilot" in on,
        has_voltages=has_voltages,
        inrush=3 * model.capacitance_ms / (SLOW_FRAMES * FRAME_MS),
        earth_frames=model.earth_frames,
        transit_frames=2e3 * model.referral.delay_s / FRAME_MS,
        modes=to_modes(conductors),
        scales=[1 / model.peak_v, 1 / model.base_a],
    )
    peak = math.sqrt(2) if model.frequency_hz else 1.0
    preset(
        s["element"],
        pickup=peak * pickup_a / model.base_a if pickup_a else PICKUP,
        slope=settings.differential.slope,
        # No load flow shows a dc line's clocks, but no error in them adds to lightning's charge.
        least_charge=0.0 if model.frequency_hz else LIGHTNING_MS,
    )
    preset_comparison(s["comparison"], model, settings, on)
    preset(s["comparison"], conductors=conductors, has_voltages=has_voltages)
    return state


@lean_kernel
def run_unit(
    state: np.ndarray,
    wiring: np.ndarray,
    phasor_taps: C128,
    rings: np.ndarray,
    numbers: I64,
    taps: F64,
    modes: F64,
    referred: F64,
    span: I64,
) -> int:
    """Takes frames from span[0] on, and leaves there the next that it wants. It stops at span[1],
    at a frame that some terminal lacks, or after one whose word is not span[2]. span[3] says
    whether the terminals agree. It gives the last word.
    """
    s, word, ends = state[0], span[2], len(rings)
    while span[0] < span[1] and word == span[2]:
        slot = span[0] % rings.shape[1]
        for end in range(ends):
            if numbers[end, slot] != span[0]:
                return int(word)
        every, some, smear = -1, 0, 0
        for end in range(ends):
            frame = rings[end, slot]
            numbers[end, slot] = bits.NEVER
            every, some = every & frame.word, some | frame.word
            smear = max(smear, frame.word >> bits.SMEAR & bits.MOST_SMEAR)
            s.started[end] = s.started[end] + 1 if frame.word & bits.STARTED else 0
            in_modes(s.modes, frame.values, s.scales, modes[end, int(s.count) % modes.shape[1]])
        is_pass, words = span[0] % PASS_FRAMES == 0, (every, some, smear)
        word = compare_currents(
            s.comparison,
            wiring[0],
            modes,
            phasor_taps,
            int(s.count),
            is_pass,
            s.started[:ends],
            words,
        )
        if s.has_pilot:
            word |= pilot(s.pilot, rings[:, slot], s.comparison.phasors, word)
        if s.has_voltages and _refer(s, taps, modes, referred):
            word |= _decide(s, ends, every, some, smear, span[3] > 0)
        s.count, span[0] = s.count + 1, span[0] + 1
    return int(word)


@lean_kernel
def _refer(s: Record, taps: F64, modes: F64, referred: F64) -> bool:
    """Whether there is enough history for the changes."""
    at, size = int(s.count), modes.shape[1]
    whole = at + 1 - taps.shape[2]
    for end in range(len(taps)):
        for column in range(6):
            part, mode, total = 1 - column // 3, column % 3, 0.0
            for back in range(taps.shape[2]):
                total += taps[end, column // 3, back] * modes[end, (at - back) % size, column]
            total *= EARTH_CAPACITANCE if column == 2 else 1.0
            s.totals[end, part, mode] = referred[end, at % size, column] = total
            if s.cycle:
                s.steady[end, part, mode] = a_cycle_ago(referred[end], at, s.cycle, column)
            else:
                steady = s.steady[end, part, mode]
                s.steady[end, part, mode] += (total - steady) / min(max(whole, 1), STEADY_FRAMES)
            s.changes[end, part, mode] = total - s.steady[end, part, mode]
        if s.cycle and s.started[end]:
            moved = 0.0
            for mode in range(2):
                old = a_cycle_ago(modes[end], at, s.cycle, mode)
                moved += (modes[end, at % size, mode] - old) ** 2
            s.voltage = max(s.voltage, math.sqrt(moved))
    return bool(whole > s.cycle + 2)


@lean_kernel
def _decide(s: Record, ends: int, every: int, some: int, smear: int, agreed: bool) -> int:
    element, totals, changes = s.element, s.totals[:ends], s.changes[:ends]
    measure(element, totals, changes, not some & bits.STARTED)
    element.frames = HOLDING + smear
    _follow_starts(s, ends, every, some)
    # Transformers on the buses show a switched-off line as live, and its inrush then as a fault.
    s.closing = CLOSING_CYCLES * s.cycle if every & bits.ANY_NO_CURRENT else max(s.closing - 1, 0)
    switched = s.closing > 0 or some & bits.OPENED > 0
    fast, inrush = fast_stage(element) and not switched, s.inrush * switched
    # Off the rated frequency, no terminal may have found a direction.
    passed = s.cycle > 0 and s.comparison.through.stands > 0
    slow, saturated, external = 0, False, passed or some & bits.ANY_REVERSE > 0
    if s.cycle:
        slow, saturated = slow_stage(element, totals, changes, inrush, external)
        # Later in a disturbance a CVT that rings, or a break, makes the model give a current that
        # is not there. The currents alone must then show it.
        shown = s.together < FIRST_CYCLES * s.cycle or s.comparison.operating > 0
        fast, slow = fast and shown, slow * shown
    gather(s.squares, KEEP_SQUARES if element.held > 1 or s.keyed else 0.0, element.change)
    keyed = every & bits.KEY and not some & (bits.ANY_REVERSE | bits.OPENED)
    # The last breaker to close sends the load through the line, which both ends then see ahead.
    s.unloaded = s.cycle * CLOSING_CYCLES if some & bits.ANY_NO_CURRENT else max(s.unloaded - 1, 0)
    s.keyed = s.keyed + 1 if keyed and (element.held or not s.unloaded) else 0
    s.idle = 0 if fast or slow or s.keyed else s.idle + 1
    s.tripped *= s.idle < TRIP_FRAMES
    s.since = s.since + 1 if s.tripped else 0
    s.saturated = s.saturated + 1 if saturated and external else 0
    word = bits.OPERATING * fast | bits.SATURATED * (
        s.saturated >= SATURATED_FRAMES and not s.tripped
    )
    if s.cycle and ct_is_open(element, totals, s.steady[:ends]):
        word |= bits.CT_OPEN * (not (s.tripped or s.together))
    sound = bits.ARMED | bits.CLOCK_GOOD
    if (
        not agreed
        or smear == bits.MOST_SMEAR
        or every & sound != sound
        or some & bits.FAULTY_INPUTS
    ):
        return word | int(s.tripped)
    if s.cycle and fast and s.together < s.cycle and not some & bits.ANY_FORWARD:
        # A fault on the line is ahead of some terminal, so this current comes of an error.
        s.suspect = max(s.suspect, some & bits.ANY_REVERSE > 0)
    if not s.cycle and element.restraint > max(FAULT_CURRENT, element.peak / PASSING):
        # An external fault's current grows until some terminal's measurement clips.
        s.suspect = 1
    tripped, conductors = int(s.tripped), int(s.conductors)
    if s.differential:
        fast &= s.since < NAMING and not passed and _directions_consent(s, every, some)
        earth_is_due = element.held - smear >= s.earth_frames
        named = conductors_named(conductors, s.squares, earth_is_due) if fast else 0
        tripped |= (named | slow * (s.together > 0 and not s.suspect)) << bits.DIFFERENTIAL
    if s.permissive and s.keyed == KEYED:
        tripped |= conductors_named(conductors, s.squares, True) << bits.PERMISSIVE
    s.tripped = tripped
    return word | tripped


@lean_kernel
def _directions_consent(s: Record, every: int, some: int) -> bool:
    """`every` has the bits that all terminals set, and `some` those that any does."""
    if some & bits.ANY_REVERSE:
        return False
    if not s.cycle:
        forward = every & bits.WAVE_FORWARD > 0 and s.together >= TOGETHER
        return bool(forward or (s.together >= WAITING and not s.suspect))
    return bool(s.together >= TOGETHER)


@lean_kernel
def _follow_starts(s: Record, ends: int, every: int, some: int) -> None:
    """A clock that is out by whole cycles passes every check but this: the starts lie apart."""
    if not some & bits.STARTED:
        s.suspect = s.began = s.voltage = 0
    s.together = s.together + 1 if every & bits.STARTED else 0
    if s.together == 1 and not s.began:
        s.began = 1
        for end in range(ends):
            slack, age = s.transit_frames + COINCIDENT, s.started[end]
            hardly = s.cycle and s.voltage < HARDLY and slack < age % s.cycle < s.cycle - slack
            s.suspect = max(s.suspect, age > slack and not hardly)
