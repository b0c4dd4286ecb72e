"""Every reason that an event can give: its code, and its sentence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from locator.event import FaultEvent

# The line monitor counts the events that have this reason.
NO_FAULT_WAVE = "no_fault_wave"
SENTENCES = {
    # The flags and the clocks
    "no_wave": "no wave was found",
    "one_end": "only {terminal} flagged a wave",
    "not_one_wave": "the ends flagged waves {apart_s:.6g} s apart, too long for one wave: "
    "check the clocks, length_km and km_per_s",
    "unrelated_wave": "{terminal} saw a disturbance {apart_s:.6g} s apart, which seems unrelated: "
    "if it was the same one, check the clocks",
    "other_wave": "{terminal} flagged another wave {apart_ms:.3g} ms {when}, which was not used",
    "clock_corrected": "the clock at {terminal} is {offset} {side} the clock at {other}, "
    "and was corrected",
    "clocks_differ": "the clock at {terminal} is about {offset} {side} the clock at {other}, "
    "so their times were not compared",
    "clock_failed": "the clock at {terminal} has failed",
    "clock_contradicted": "by the load flow, the clock at {terminal} is out by {out_ms:.3g} ms",
    "too_slow": "{rate_hz:.0f} Hz at {terminal} is too slow to time a travelling wave",
    "after_gap": "{terminal} lost samples just before, so it may have seen a reflection",
    # The waves
    "too_uncertain": "the {cause} are too uncertain: the distance could be out by {km:.3g} km",
    "lag_too_long": "the waves came {lag_us:.1f} µs apart, but one crosses the line in "
    "{transit_us:.1f} µs: check the clocks, length_km and km_per_s",
    "times_inside": "the waves' times put their source between the terminals",
    "silent": "{terminal} flagged no such wave",
    "hidden_leg": "it may be on section {section}, or at the junction {junction}, {km:.1f} km from "
    "{first}",
    "modes_disagree": "the modes and quantities disagree by {km:.3g} km",
    "through_polarity": "the currents have the polarity of an external fault: check their wiring",
    "no_echo": "no echo of the wave was found",
    "echoes_ambiguous": "the echoes fit more than one place",
    "no_step": "the voltage moved with no step, as it does through a smoothing reactor",
    NO_FAULT_WAVE: "the waves began on the line, at the place of the first estimate",
    # The power frequency
    "current_enters": "current enters the line and does not leave it",
    "current_passes": "the current that enters the line leaves it again",
    "not_primary": "{terminal} reads {kv:.3g} kV on a line of {nominal_kv:g} kV: the impedance "
    "methods need primary values",
    "line_and_cable": "one [impedance] cannot stand for line and cable: give the cable its own",
    "untrained": "the phasors lie outside what the model was trained on, so it was not used",
    # The wiring
    "voltages_differ": "the ends' voltages differed before the fault: check their ratios",
    "power_differs": "the ends' load differed before the fault: check the currents' polarity and "
    "ratios",
    "phases_differ": "the ends' angles differed before the fault: check the order and polarity of "
    "the channels",
    "ct_reversed": "the load at {terminal} is balanced only with the current of phase {phase} "
    "reversed: check that transformer",
    "rotation_differs": "the ends' phases turned in opposite orders before the fault: check the "
    "order of the channels",
    "rewired": "one terminal's measurements were put right, in the only way that fits the load",
    # The fault type
    "line_to_line": "line-to-line voltages alone do not show the earth, and so give no type",
    "types_differ": "{first} sees {first_type} and {second} sees {second_type}: check the order of "
    "the channels",
    "high_pass_type": "high-pass voltages alone do not prove the type; they point to {fault_type}",
    # Breakers and the sequence
    "closed_sound": "the breaker at {terminal} closed, and the line took its charge",
    "closed_unknown": "the breaker at {terminal} closed, so the wave is its own",
    "opened": "the breaker at {terminal} opened",
    "cleared_elsewhere": "the fault ended while the line stayed closed",
    "tripped": "the line was tripped for it",
    "in_dead_time": "a pole was open when it came",
    "follows_reclose": "it follows a reclose, {after_s:.3g} s after a fault and a trip of {poles}",
    "follows_dead_time": "it came in the dead time, {after_s:.3g} s after a fault and a trip of "
    "{poles}",
    "follows_fault": "it follows a fault that began {after_s:.3g} s before",
    "follows_external_fault": "it follows an external fault that began {after_s:.3g} s before",
    "withdrawn": "later reports show that this was part of another event, or of none",
    "trip_alone": "the protection operated, but no wave or phasors came to locate the fault by",
    # What the inference finds amiss
    "echoes_overrule": "the waves' times do not fit the echoes or the phasors, as if a clock were "
    "out",
    "echoes_elsewhere": "the echoes or the phasors may point to another place than the waves' "
    "times: check the clocks",
    "source_behind": "the currents at {terminal} seem to be reversed: check their polarity",
    "polarity_doubted": "a terminal's currents may be reversed, and no load shows if they are",
    "ct_saturated": "a current transformer at {terminal} seems to have saturated",
    "wrong_scale": "a terminal's channels seem to be out of scale: check their ratios",
    "wrong_length": "the line seems to be of another length: check that length_km is not in miles",
    "tap": "current leaves the line between its terminals, as at a tap",
    "capacitor": "the line's drop is that of a line with a series capacitor",
    "misfit": "the phasors do not fit the line's model",
    # The decision
    "was_behind": "a fault behind {terminal} explains it",
    "was_parallel": "a fault on a parallel circuit explains it",
    "was_switching": "switching behind {terminal} explains it",
    "was_breaker": "the breaker at {terminal} explains it, with the line sound",
    "was_stroke": "lightning with no flashover, or a spark, explains it",
    "was_nothing": "a swing, a change of load or noise explains it",
    "inside_or_outside": "a fault on the line is {percent:.0f} % likely, and otherwise {other}",
    "parallel_circuit": "nothing here tells this line from its parallel circuit",
    "no_element_locates": "the fault is on the line, but its place could be out by {km:.3g} km",
    "too_wide": "{method} could be out by {km:.3g} km",
    "no_distance": "{method} gives no distance",
    "plugin_failed": "the plugin {name} failed: {error}",
    "near_section": "it may be in section {section}",
    "beyond_towers": "it is outside the tower list",
}


class Reason(NamedTuple):
    code: str
    sentence: str


def reason(code: str, **values: object) -> Reason:
    return Reason(code, SENTENCES[code].format(**values))


def with_reasons(event: FaultEvent, reasons: Sequence[Reason]) -> FaultEvent:
    if not reasons:
        return event
    codes, sentences = zip(*reasons, strict=True)
    return replace(event, warnings=event.warnings + sentences, reasons=event.reasons + codes)
