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
    # The first waves
    "too_uncertain": "the {cause} are too uncertain: the distance could be out by {km:.3g} km",
    "lag_too_long": "the waves came {lag_us:.1f} µs apart, but one crosses the line in "
    "{transit_us:.1f} µs: check the clocks, length_km and km_per_s",
    "times_inside": "the waves' times put the fault between the terminals",
    "times_behind": "the waves' times put the fault behind {terminal}",
    "end_zone": "without currents, a fault within {km:.2g} km of {terminal} looks like one "
    "behind it",
    "times_misfit": "the terminals' times fit no one place: check the clocks and the sections' "
    "lengths",
    "silent": "{terminal} flagged no such wave",
    "hidden_leg": "it may be on section {section}, or at the junction {junction}, {km:.1f} km from "
    "{first}",
    "modes_disagree": "the modes and quantities disagree by {km:.3g} km",
    "wave_entered": "the current waves have the polarity of a fault between the terminals",
    "wave_left": "the current wave entered at {terminal} and left at the other end",
    "waves_crossed": "each end's current wave left at the other end, as from a parallel circuit",
    "through_polarity": "the currents have the polarity of an external fault: check their wiring",
    "wave_from_behind": "the wave seems to come from behind {terminal}, if currents count into "
    "the line",
    "wave_from_line": "at every end the wave came from the line",
    "waves_from_buses": "at every end the wave came from the bus: the fault is on a parallel "
    "line, or the currents are not positive into the line",
    "parallel_circuit": "nothing here tells this line from its parallel circuit",
    # The echoes
    "echoes_inside": "the echoes fit a fault on the line",
    "echoes_elsewhere": "the echoes point to a place {km:.3g} km away: check the clocks",
    "echoes_overrule": "the first waves and both ends' echoes disagree by {km:.3g} km, as if a "
    "clock were out by {out_us:.0f} µs",
    "no_echo": "no echo of the wave was found",
    "echoes_ambiguous": "the echoes fit more than one place",
    "echoes_cut_short": "the samples end before a wave can cross the line and come back",
    "cable_echoes": "a fault's echoes cannot be told from those of the cable joints",
    "later_wave_larger": "a later wave is larger than the first, so they cannot be a front and "
    "its echo",
    "matched_terminal": "a terminal reflects too little for its echoes to be told apart",
    "lone_echo": "only one echo fits, and it could be from the fault or from the far end",
    "crosses_freely": "the wave crosses the line as freely as it would from a fault outside it",
    "echoes_too_large": "the echoes are too large for a fault to have reflected one and passed "
    "the other",
    "echoes_by_chance": "the two echoes may be from other lines, and fit by chance",
    "foreign_echo": "only one echo fits, and it may be from another line",
    "earth_mode_disagrees": "the earth mode's delay does not fit the place that the echoes give",
    "no_returns": "the echoes may be those of a neighbouring line, since too few of them come back "
    "from their place",
    "echo_mirror": "the echoes fit a place as far from the other end equally well",
    "echo_polarity": "the echo comes again with the wrong polarity for that place",
    "echo_in_wake": "the only echo may be the earth mode, or the station's own ringing",
    "wrong_termination": "the echoes contradict the termination of {terminal}",
    # What lasts
    "nothing_lasts": "the waves left no lasting change, as from lightning with no flashover",
    "little_lasts": "the waves left next to no lasting change, so they may be from lightning",
    NO_FAULT_WAVE: "the waves began on the line, at the place of the first estimate",
    "nothing_reflects": "no echo comes back from the place of the waves, so they may be from "
    "lightning",
    "drawn_from_behind": "the line's charge left through {terminal}, if currents count into the "
    "line",
    # The power frequency
    "current_enters": "current enters the line and does not leave it",
    "current_passes": "the current that enters the line leaves it again",
    "no_lasting_current": "no current left the line after the waves",
    "reactive_current": "the phasors show a reactor or a capacitor switched on the line, and no "
    "fault",
    "load_switched": "the currents changed a little and alike in all phases, as when a load is "
    "switched",
    "change_from_behind": "the phasors put it behind {terminal}, if currents count into the line",
    "change_from_line": "at every end the change came from the line",
    "within_reach": "by its impedance the fault is on the line",
    "beyond_reach": "by its impedance it may lie beyond {terminal}",
    "capacitor_shadow": "a fault beyond the capacitor at {terminal} can show the same impedance",
    "meet_nowhere": "the two ends' phasors meet nowhere on the line",
    "voltages_differ": "the ends' voltages differed before the fault: check their ratios",
    "power_differs": "the ends' load differed before the fault: check the currents' polarity and "
    "ratios",
    "phases_differ": "the ends' angles differed before the fault: check the order and polarity of "
    "the channels",
    "ct_reversed": "the load at {terminal} is balanced only with the current of phase {phase} "
    "reversed: check that transformer",
    "rotation_differs": "the ends' phases turned in opposite orders before the fault: check the "
    "order of the channels",
    "source_behind": "the change at {terminal} seems to come from behind, but met far less than "
    "the line's impedance: check the currents' polarity and ratios",
    "line_to_line": "line-to-line voltages alone do not show the earth, and so give no type",
    "no_step": "the voltage moved with no step, as it does through a smoothing reactor",
    "step_from_line": "the voltage moved in a step, which no smoothing reactor lets through",
    "junction_differs": "the voltages at the junction put the fault on the leg to {terminal}",
    "beyond_line": "the impedance puts the fault well beyond {terminal}",
    "equal_currents": "the wave took a whole transit and the ends' currents changed alike, as "
    "with a reversed transformer: check the currents' polarity",
    "polarity_doubted": "the currents' polarity does not fit the rest of the evidence, and the "
    "load is too small to check it",
    "rewired": "one terminal's measurements were put right, in the only way that fits the load",
    "not_primary": "{terminal} reads {kv:.3g} kV on a line of {nominal_kv:g} kV: the impedance "
    "methods need primary values",
    "line_and_cable": "one [impedance] cannot stand for line and cable: give the cable its own",
    "series_capacitor": "a series capacitor misleads {method}",
    "untrained": "the phasors lie outside what the model was trained on, so it was not used",
    "networks_inside": "the phasors are like those of the faults that the model was trained on",
    # Breakers and the sequence
    "closed_sound": "the breaker at {terminal} closed, and the line is sound",
    "closed_unknown": "the breaker at {terminal} closed, so the wave is its own",
    "closed_onto_fault": "the breaker at {terminal} closed onto a fault",
    "opened": "the breaker at {terminal} opened, and the line is sound",
    "cleared_elsewhere": "the fault ended while the line stayed closed",
    "tripped": "the line was tripped for it",
    "pole_silent": "one pole at {terminal} stopped carrying current, so there may be a fault",
    "all_opened": "every terminal opened, and without the clocks a fault cannot be ruled out",
    "in_dead_time": "a pole was open and no current rose, as when a secondary arc goes out",
    "follows_reclose": "it follows a reclose, {after_s:.3g} s after a fault and a trip of {poles}",
    "reclose_elsewhere": "its distance is {km:.3g} km from that of the fault before the reclose",
    "was_disputed": "the methods disagreed on the fault before the reclose",
    "two_places": "the fault before it may burn at another place, which would mislead takagi",
    "parallel_reclose": "it may be the reclose of the parallel circuit, so it is given no type",
    "follows_dead_time": "it came in the dead time, {after_s:.3g} s after a fault and a trip of "
    "{poles}",
    "follows_fault": "it follows a fault that began {after_s:.3g} s before",
    "follows_external_fault": "it follows an external fault that began {after_s:.3g} s before",
    "withdrawn": "later reports show that this was part of another event, or of none",
    # The fault type
    "types_differ": "{first} sees {first_type} and {second} sees {second_type}: check the order of "
    "the channels",
    "high_pass_type": "high-pass voltages alone do not prove the type; they point to {fault_type}",
    "neural_type": "the neural classifier says {fault_type}",
    "like_a_load": "all three phases changed a little, as when a load is switched",
    "may_resonate": "so long a line can draw as much when it is closed with no fault on it",
    "may_be_noise": "one faint wave, with no cycle recorded around it, may be noise",
    "like_a_closing": "both poles moved alike on a line that may have been dead, as when it is "
    "energised",
    "like_a_dead_line": "nothing shows that the line was live, so it may have been energised",
    "voltage_returned": "a voltage came back, as it does when a pole is closed",
    "load_moved": "the voltage held and the current moved as when another circuit is switched",
    "plugin_failed": "the plugin {name} failed: {error}",
    "trip_alone": "the protection operated, but no wave or phasors came to locate the fault by",
    # What the inference finds amiss
    "inverter": "the source at {terminal} limits its current, as an inverter does",
    "ct_saturated": "a current transformer at {terminal} seems to have saturated",
    "wrong_scale": "the channels at {terminal} seem to be out of scale: check their ratios",
    "reactors": "the line draws less than its charging current, as with shunt reactors",
    "tap": "current leaves the line between its terminals, as at a tap",
    "capacitor": "the line's drop is that of a line with a series capacitor",
    "capacitor_behind": "the source at {terminal} is that of a bus with a series capacitor",
    "rough": "the phasors fit the line's model only roughly",
    "misfit": "the phasors do not fit the line's model",
    # The arbiter
    "disagree": "{first} and {second} disagree by {km:.3g} km",
    "chose_echo": "{method} chose among the echoes",
    "too_wide": "{method} could be out by {km:.3g} km",
    "no_distance": "{method} gives no distance",
    "no_element_locates": "no element gives a distance",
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
