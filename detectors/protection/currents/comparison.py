"""Runs the two differentials on the terminals' currents, frame by frame."""

import math

import numpy as np

from detectors._kernel import C128, F64, lean_kernel
from detectors.protection import frames as bits
from detectors.protection.currents.current_differential import (
    CURRENT_DIFFERENTIAL,
    NO_CURRENT,
    an_error_explains,
    faulted_phases,
    operates,
    passes,
)
from detectors.protection.currents.through_fault import PASSES, STANDS, THROUGH_FAULT, watch_through
from detectors.protection.currents.wave_differential import (
    WAVE_DIFFERENTIAL,
    charge_operates,
    follow_waves,
)
from detectors.protection.currents.wiring import (
    SKEW,
    SMALL_TURNS,
    WAYS,
    WIRINGS,
    weigh_currents,
    weigh_powers,
)
from detectors.protection.dc import STEADY_FRAMES
from detectors.protection.frames import FRAME_MS, MOST_ENDS
from detectors.protection.modal import a_cycle_ago, conductors_named
from detectors.protection.model import LineModel
from detectors.protection.overcurrent_supervision import MEMORY_MS, charge_of
from detectors.protection.phasor_filter import DC_FRAMES, PASS_FRAMES
from detectors.protection.phasors import fit, sequences
from detectors.protection.settings import ProtectionSettings
from detectors.protection.state import Record, fields, phasor_fields, preset

# The least operating current, in per unit. A fault of one phase has half as much in a sequence.
PICKUP = 0.12
# A tap that the settings do not state draws no more than the base current, or this, in rms.
TAP_A = 400.0
# One wave starts all terminals within its transit and this many frames.
COINCIDENT = 30
# A dc line's times are counted as if it had a cycle of this many frames.
DC_CYCLE = 200
# In cycles: the wave differential decides within the first. The current differential holds for the
# second, or for the third unless the starts have shown the clocks to be together.
WAVES, HOLDING, LONG_HOLDING = 0.6, 0.4, 1.25
# An unbalance counts as passing through for this many passes after it was last seen to.
PASSING = 50
# An error that has explained the currents for this many cycles is suspected for the whole fault.
EXPLAINED = 0.2
# A fault that operates within this many windows of a stream's beginning may have started nothing.
YOUNG = 2

COMPARISON = fields(
    "cycle conductors transit_frames earth_frames by_waves by_phasors has_voltages "
    "dead together apart held chosen chosen_for waves phasors_trip passing "
    "explained suspect operating unseen",
    currents=(MOST_ENDS, 3),
    steady=(MOST_ENDS, 3),
    changes=(MOST_ENDS, 3),
    charges=(MOST_ENDS, 3),
    squares=(3, 3),
    through=THROUGH_FAULT,
    wave=WAVE_DIFFERENTIAL,
    differential=CURRENT_DIFFERENTIAL,
    **phasor_fields("", phasors=(MOST_ENDS, 6)),
)


def preset_comparison(
    s: Record, model: LineModel, settings: ProtectionSettings, on: frozenset[str]
) -> None:
    cycle, peak = model.cycle_frames, math.sqrt(2) if model.frequency_hz else 1.0

    def pickup(element: str) -> float:
        amperes = getattr(settings, element).pickup_a or settings.differential.pickup_a
        return peak * amperes / model.base_a if amperes else PICKUP

    preset(
        s,
        cycle=cycle,
        transit_frames=2e3 * model.referral.delay_s / FRAME_MS,
        earth_frames=model.earth_frames,
        by_waves="wave_differential" in on,
        by_phasors="current_differential" in on,
    )
    load = model.load_peak_a(settings) / model.base_a
    preset(s["through"], load=load, capacitance=model.capacitance_ms, least=math.inf)
    preset(
        s["wave"],
        pickup=pickup("wave_differential"),
        capacitance=model.capacitance_ms,
        sine_ms=charge_of(1.0, cycle) if cycle else MEMORY_MS,
    )
    # A dc line's mean holds what its voltage's swing has charged it with.
    charging = model.charging if cycle else 2 * model.capacitance_ms / (DC_FRAMES * FRAME_MS)
    tap = max(1.0, peak * TAP_A / model.base_a) if cycle else 0.0
    preset(
        s["differential"],
        pickup=pickup("current_differential") / 2,
        charging=charging,
        shunt=charging,
        most_shunt=charging + tap,
        alternates=bool(cycle),
    )


@lean_kernel
def compare_currents(
    s: Record,
    wiring: Record,
    modes: F64,
    taps: C128,
    at: int,
    is_pass: bool,
    ages: F64,
    words: tuple[int, int, int],
) -> int:
    """The bits for the unit's word. `modes` are the terminals' rings, whose newest row is `at`.

    `ages` counts the frames since each terminal started. `words` has the bits that every terminal
    sets, those that some terminal does, and the widest smear.
    """
    every, some, smear = words
    ends, has_changes = len(modes), at > s.cycle + 1
    _take_changes(s, modes, at, has_changes)
    watch_through(s.through, s.charges[:ends], s.currents[:ends], has_changes, s.operating > 0)
    _follow_starts(s, ages, every, some)
    in_service = every & bits.CLOCK_GOOD > 0
    if is_pass and at >= len(taps):
        for end in range(ends):
            fit(modes[end], at, taps, s.phasors[end])
        _by_phasors(s, wiring, ends, at < YOUNG * len(taps), every, some)
    if some & bits.STARTED and s.by_waves:
        # A CT can saturate before its current is seen to pass, and then only the voltages tell.
        in_service &= has_changes and not some & bits.REVERSE
        _by_waves(s, wiring, ages, smear, in_service)
    elif s.waves or s.wave.flowing:
        s.waves = s.wave.flowing = 0
    word = int(s.waves) << bits.WAVE_DIFFERENTIAL
    word |= int(s.phasors_trip) << bits.CURRENT_DIFFERENTIAL | bits.PASSING * (s.passing > 0)
    word |= bits.UNLIKE * int(wiring.is_wrong)
    for end in range(ends):
        word |= int(wiring.by_power[end] or wiring.ruled_out[end, 0]) << bits.POLARITY_SHOWN + end
    return int(word)


@lean_kernel
def _take_changes(s: Record, modes: F64, at: int, has_changes: bool) -> None:
    for end in range(len(modes)):
        for mode in range(3):
            now = s.currents[end, mode] = modes[end, at % modes.shape[1], 3 + mode]
            if s.cycle:
                old = a_cycle_ago(modes[end], at, s.cycle, 3 + mode) if has_changes else now
            else:
                s.steady[end, mode] += (now - s.steady[end, mode]) / min(at + 1, STEADY_FRAMES)
                old = s.steady[end, mode]
            s.changes[end, mode] = now - old
            s.charges[end, mode] += FRAME_MS * (now - old - s.charges[end, mode] / MEMORY_MS)


@lean_kernel
def _follow_starts(s: Record, ages: F64, every: int, some: int) -> None:
    """`together` counts the frames since one wave started every terminal."""
    if not some & bits.STARTED:
        s.together, s.dead = 0, every & bits.ANY_NO_CURRENT > 0
    elif s.together:
        s.together += 1
    elif every & bits.STARTED:
        oldest, newest = 0.0, np.inf
        for age in ages:
            oldest, newest = max(oldest, age), min(newest, age)
        s.apart = oldest - newest
        s.together = newest == 1 and s.apart <= s.transit_frames + COINCIDENT


@lean_kernel
def _by_waves(s: Record, wiring: Record, ages: F64, smear: int, in_service: bool) -> None:
    ends, wave = len(ages), s.wave
    charges = s.charges[:ends]
    flows = follow_waves(wave, charges, s.changes[:ends], s.currents[:ends], ages, smear)
    timely = 0 < s.together < WAVES * (s.cycle or DC_CYCLE)
    if flows and timely and in_service and not (s.through.stands or s.suspect or wiring.is_wrong):
        shunt = (s.differential.most_shunt if s.dead else s.differential.shunt) if s.cycle else 0.0
        if charge_operates(wave, wiring, charges, shunt, s.apart, s.dead > 0):
            due = s.together >= s.earth_frames + smear
            s.waves = int(s.waves) | conductors_named(int(s.conductors), wave.squares, due)


@lean_kernel
def _by_phasors(s: Record, wiring: Record, ends: int, young: bool, every: int, some: int) -> None:
    element, phasors, cycle = s.differential, s.phasors[:ends], s.cycle or DC_CYCLE
    currents, steady = phasors[:, 3:], every & bits.ARMED > 0 and not some & bits.STARTED
    operating = operates(element, phasors, some & bits.STARTED > 0, s.dead > 0)
    s.unseen = operating and (s.unseen or young)
    if steady and not s.unseen and s.has_voltages and every & bits.HEALTHY:
        weigh_powers(wiring, phasors)
    if not every & bits.CLOCK_GOOD:
        s.held = s.phasors_trip = s.passing = s.operating = 0
        return
    weigh_currents(
        wiring, currents, element.total, element.rotation, steady, s.unseen + s.phasors_trip > 0
    )
    _watch_unbalance(s, operating)
    s.phasors_trip *= operating
    ways = WIRINGS + SMALL_TURNS if s.together else WAYS
    explained = operating and an_error_explains(element, wiring, currents, ways)
    # A CT that then saturates would spoil the likeness.
    s.explained = s.explained + PASS_FRAMES if explained else 0
    s.suspect = STANDS if s.explained > EXPLAINED * cycle else max(s.suspect - PASS_FRAMES, 0)
    disturbed = s.together > 0 or s.unseen > 0 or _all_take_part(element, phasors)
    phases, s.operating = 0, operating
    if s.by_phasors and operating and disturbed and not (explained or s.suspect or wiring.is_wrong):
        is_behind = some & bits.REVERSE > 0
        phases = faulted_phases(element, currents, s.through, is_behind) if s.cycle else _poles(s)
    s.held = s.held + PASS_FRAMES if phases else 0
    s.chosen, s.chosen_for = phases, s.chosen_for + PASS_FRAMES if phases == s.chosen else 0
    # The phasors mislead while a pole opens, so a further phase takes longer.
    named = s.chosen_for >= cycle * (LONG_HOLDING if s.phasors_trip else HOLDING / 2)
    if named and s.held >= cycle * (HOLDING if s.together else LONG_HOLDING):
        s.phasors_trip = int(s.phasors_trip) | phases


@lean_kernel
def _watch_unbalance(s: Record, operating: bool) -> None:
    """An outside fault, a broken conductor and an open pole all send one through the line."""
    element = s.differential
    negative, negatives = element.negative, element.negatives
    large = element.pickup / PASSES + SKEW * element.positives
    if passes(element, negative, negatives, PASSES) and negatives > large:
        s.through.stands = STANDS
    mostly = passes(element, negative, negatives, 0.5)
    mostly |= passes(element, element.total[2], element.zeros, 0.5)
    if s.through.stands or (mostly and not operating):
        s.passing = PASSING * (not s.phasors_trip)
    else:
        s.passing = max(s.passing - 1, 0) * (not operating)


@lean_kernel
def _poles(s: Record) -> int:
    """A dc line's measurement may clip once a fault's current has passed through."""
    for one in range(3):
        for other in range(3):
            s.squares[one, other] = (s.differential.total[one] * s.differential.total[other]).real
    return 0 if s.through.stands else conductors_named(int(s.conductors), s.squares, True)


@lean_kernel
def _all_take_part(element: Record, phasors: C128) -> bool:
    """A clock that is out by whole cycles shows one terminal's fault beside another's load."""
    for own in phasors:
        balanced = unbalanced = 0.0
        for first in (0, 3):
            positive, negative = sequences(own[first], own[first + 1], element.rotation)
            balanced += abs(positive)
            unbalanced += abs(negative) * element.alternates + abs(own[first + 2])
        if balanced > NO_CURRENT and unbalanced < 0.02 * abs(element.negative) + 0.03 * balanced:
            return False
    return True
