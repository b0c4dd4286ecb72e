"""Scenarios of the blind study that are right only by one piece of reasoning each."""

import pytest

from ied.testbench.blind.scenario import draw
from ied.testbench.blind.scoring import score
from ied.testbench.blind.study import events_of

# The seed and the number, and the status and the reason or method that one event must have.
CASES = {
    "behind a dc reactor, by voltages alone": (21, 2130, "external", "no_step"),
    "beyond the far end, from one end": (21, 199, "external", "beyond_line"),
    "reversed, with no load": (21, 1472, "undetermined", "equal_currents"),
    "reversed, with an end missing": (21, 4201, "located", "source_behind"),
    "a secondary arc goes out": (21, 3936, "external", "in_dead_time"),
    "a silently wrong clock": (21, 7849, "undetermined", "echoes_elsewhere"),
    "two ends of a tee": (21, 96, "located", "takagi"),
    "a record of 11 ms": (21, 1193, "located", "impedance_two_ended"),
    "dc charging, by currents alone": (22, 7316, "external", "closed_sound"),
    "ac charging, by voltages alone": (21, 2499, "external", "closed_sound"),
    "a stroke, by currents alone": (21, 2052, "external", "nothing_lasts"),
    "a stroke whose echo is too small": (6002, 3442, "undetermined", "nothing_reflects"),
    "a reclose that lies elsewhere": (6002, 4268, "undetermined", "reclose_elsewhere"),
    "one end saw only the clearing": (6002, 7809, "undetermined", "all_opened"),
    "a clock puts the clearing at the fault": (6002, 7561, "located", "impedance_two_ended"),
    "a terminal with next to no load": (6002, 3846, "located", "impedance_two_ended"),
    "reversed, at the one end of a dc line": (6002, 1599, "undetermined", "step_from_line"),
    "reversed, at one of three terminals": (6002, 6740, "external", "cleared_elsewhere"),
    "a vague estimate against a sharper one": (6002, 1584, "undetermined", "too_wide"),
    "echoes with no returns": (6002, 6732, "undetermined", "no_returns"),
    "echoes that fit the mirror image": (6002, 3291, "undetermined", "echo_mirror"),
    "a leak that one end noticed": (6003, 8734, "external", "current_passes"),
    "a second fault that seems to begin early": (6003, 4573, "undetermined", "current_enters"),
    "past the junction, on a silent leg": (6002, 7426, "located", "takagi"),
    "a line that goes dead, on a double circuit": (7321, 642, "located", "two_ended"),
    "a line that goes dead, after a fault at its end": (7321, 3909, "located", "two_ended"),
    "a line that goes dead for a second fault": (7321, 9686, "undetermined", "end_zone"),
    "a vague lag in high-pass voltages": (7321, 9243, "undetermined", "end_zone"),
    "a vague lag of more than a transit": (7321, 8078, "undetermined", "rewired"),
    "a wrong clock, and ambiguous echoes": (
        6001,
        5226,
        "undetermined",
        "echoes_elsewhere",
    ),
    "a wrong clock that the phasors cannot tell": (6002, 6248, "located", "echoes_elsewhere"),
    "a failed clock, and echoes that the odds settle": (7321, 1384, "located", "unsynchronised"),
    "currents alone at 6.6 kHz": (7321, 2338, "located", "two_ended"),
    "a poor time from a silent leg": (7321, 6944, "undetermined", "hidden_leg"),
    "a dc fault beyond a cable": (6001, 1832, "undetermined", "one_end"),
    "a dc fault beside the silent end": (6003, 1338, "undetermined", "little_lasts"),
    "behind a small dc reactor": (7321, 1666, "external", "no_step"),
    "a stroke, by one end's voltages": (7321, 718, "external", "nothing_lasts"),
    "a resistive fault beside a strong end": (7321, 270, "located", "takagi"),
    "one end, and a fault beside the other": (7321, 176, "located", "takagi"),
    "reversed, at the one end of a short line": (6003, 8427, "undetermined", "source_behind"),
    "a voltage that comes back after a bus fault": (8413, 298, "external", "cleared_elsewhere"),
    "a parallel circuit's fault, by voltages alone": (8413, 3676, "external", "cleared_elsewhere"),
    "a late trip on a double circuit, by voltages alone": (8413, 52, "located", "two_ended"),
    "a sharp lag of a whole transit": (8413, 7868, "external", "end_zone"),
    "a vague lag from the line's last span": (8413, 5744, "undetermined", "end_zone"),
    "the last span of a dc line": (8502, 4838, "undetermined", "end_zone"),
    "two faults that burn at once": (8413, 1293, "undetermined", "two_places"),
    "a resistive dc fault that leaves little": (8413, 8030, "undetermined", "little_lasts"),
    "a weak fault that one terminal missed": (8413, 6184, "located", "two_ended"),
    "one end's echoes, and odds for the mirror image": (8413, 8754, "undetermined", "echo_mirror"),
    "one pole reversed, at the one end of a dc line": (8413, 878, "undetermined", "power_differs"),
    "reversed, at two of three dc terminals": (8501, 634, "undetermined", "through_polarity"),
    "reversed, at one end that sees the trip": (8504, 8418, "undetermined", "polarity_doubted"),
    "a slow wave, and a terminal put right": (8507, 3862, "located", "rewired"),
    "the parallel circuit's reclose": (8413, 2363, "external", "parallel_reclose"),
    "a reclose, by voltages alone": (8504, 5103, "undetermined", "end_zone"),
    "a reclose onto a disputed fault": (8508, 2627, "undetermined", "was_disputed"),
    "a late pick near a voltage zero": (8413, 6373, "undetermined", "polarity_doubted"),
    "a wrong clock on a teed line": (8501, 7760, "located", "echoes_elsewhere"),
    "an early clock is no sign of a clearing": (8413, 3498, "undetermined", "tripped"),
    "a second fault beside a breaker": (8503, 4190, "located", "two_ended"),
    "a second fault before any breaker can open": (8507, 7743, "located", "two_ended"),
    "a weak fault's trip": (8503, 7620, "undetermined", "tripped"),
    "a fault amid another's current": (8501, 8271, "located", "follows_external_fault"),
    "a fault just inside a cable": (8501, 3091, "undetermined", "beyond_reach"),
    "high-pass voltages that seem whole": (8413, 4361, "undetermined", "high_pass_type"),
    "a dc line is energised, in high-pass voltages": (8413, 9801, "undetermined", "like_a_closing"),
    "a long line that rings at its reclose": (9241, 5592, "undetermined", "may_resonate"),
    "noise at the start of a record": (9241, 9470, "undetermined", "may_be_noise"),
    "the parallel circuit's second breaker": (9241, 3905, "external", "parallel_reclose"),
    "a reclose onto two faults": (9241, 5707, "undetermined", "was_disputed"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_scenario_is_right(case):
    seed, number, status, code = CASES[case]
    scenario = draw(seed, number)
    blocks, happened_ns = scenario.records()
    found = events_of(scenario, blocks)
    marks = score(scenario, happened_ns, found)
    assert not (marks.wrong or marks.phantom)
    assert any(e.status == status and code in (*e.reasons, e.method) for e in found)


def test_voltages_alone_show_a_trip_as_part_of_its_fault():
    scenario = draw(8413, 52)
    (event,) = events_of(scenario, scenario.records()[0])
    assert (event.status, event.fault_type) == ("located", "BG")


def test_a_voltage_that_comes_back_proves_nothing_unless_it_is_the_lines_own():
    scenario = draw(8413, 3676)
    for terminal in scenario.settings["terminals"]:
        del terminal["voltages_on"]
    (event,) = events_of(scenario, scenario.records()[0])
    assert event.status == "undetermined" and "parallel_circuit" in event.reasons
