"""Whether the load before a fault is that of one line, whose terminals are wired right."""

from collections.abc import Collection, Mapping

import numpy as np

from locator.line import Line
from locator.measured.alignment import LOAD_ANGLE_RAD, Alignment
from locator.measured.end import Complexes
from locator.measured.profile import charging_a, doubles_load, is_primary
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.terminal_log import TerminalLog
from locator.reasons import Reason, reason

# The ends' power and voltage before the fault agree within these shares, if they are wired right.
POWER_SLACK, VOLTAGE_SLACK = 0.3, 0.25
# A sound line's currents sum to less than this many times the charging at its rating, and this
# share of the currents themselves.
MOST_CHARGING, CT_SLACK = 1.3, 0.3
# The other sequences of a sound load are below this share of its own.
BALANCED = 0.3


def mismatch_of(line: Line, logs: Mapping[int, TerminalLog], hertz: float) -> Reason | None:
    """It needs no angle between the ends."""
    for end, log in logs.items():
        if phase := _reversed_phase(log):
            return reason("ct_reversed", terminal=line.terminals[end], phase=phase)
    for rows in (VOLTS, AMPERES):
        turns = {_rotation(log.steady[rows]) for log in logs.values() if log.loaded()[rows].all()}
        if turns >= {1, 2}:
            return reason("rotation_differs")
    return _flows_differ(line, list(logs.values()), hertz)


def draws_too_much(
    line: Line, logs: Mapping[int, TerminalLog], aligned: Mapping[int, Alignment]
) -> bool:
    """Whether the currents before the fault summed to more than the line's charging can be.

    It needs no voltages, but clocks that the first waves bear out.
    """
    first = next(iter(logs.values()))
    onsets_ns = [log.onset.time_ns - aligned[n].ahead_ns for n, log in logs.items()]
    if (
        len(logs) < len(line.terminals)
        or line.graph().taps()
        or any(log.onset.fired != "wave" for log in logs.values())
        or max(onsets_ns) - min(onsets_ns) > line.transit_ns() + first.period_ns
        or max(each.doubt_rad for each in aligned.values()) > LOAD_ANGLE_RAD
    ):
        return False
    times_ns = {n: onsets_ns[0] + aligned[n].ahead_ns for n in logs}
    amperes = np.array(
        [log.steady_at(times_ns[n], first.hertz)[AMPERES] for n, log in logs.items()]
    )
    noise = np.linalg.norm([log.noise[AMPERES] for log in logs.values()], axis=0)
    most = MOST_CHARGING * charging_a(line, first.hertz) + CT_SLACK * np.abs(amperes).sum(axis=0)
    # One phase may be leaking.
    return bool(
        line.nominal_kv and np.count_nonzero(np.abs(amperes.sum(axis=0)) > most + noise) > 1
    )


def _rotation(phasors: Complexes) -> int | None:
    """1 for three balanced phases in the order ABC, 2 for ACB, and None for unbalanced ones."""
    sequences = np.abs(np.fft.ifft(phasors))
    main = int(sequences.argmax())
    return main if main and np.delete(sequences, main).max() < BALANCED * sequences[main] else None


def _reversed_phase(log: TerminalLog) -> str | None:
    if not log.loaded()[AMPERES].all():
        return None
    flipped = (1 - 2 * np.eye(3)) * log.steady[AMPERES]
    return next((p for p, amperes in zip("ABC", flipped, strict=True) if _rotation(amperes)), None)


def _flows_differ(line: Line, logs: Collection[TerminalLog], hertz: float) -> Reason | None:
    """A leak on one phase is no mismatch, so most must fail."""
    loaded = np.array([log.loaded() for log in logs])
    # A terminal of a teed line may well carry no load.
    carrying = np.count_nonzero(loaded[:, AMPERES], axis=0) >= 2
    phases, ends = loaded[:, VOLTS].all(axis=0) & carrying, np.array([log.steady for log in logs])
    if not phases.any():
        return None
    volts, amperes = ends[:, VOLTS][:, phases], ends[:, AMPERES][:, phases]
    if np.median(np.abs(volts).min(axis=0) / np.abs(volts).max(axis=0)) < 1 - VOLTAGE_SLACK:
        return reason("voltages_differ")
    if len(logs) < len(line.terminals) or line.graph().taps() or np.isnan(amperes).any():
        return None
    powers = volts * amperes.conj()
    # With next to no load, the line's own losses are a large share of the power.
    level = float(np.abs(volts).max())
    least = level * charging_a(line, hertz) * is_primary(line, level)
    apart = np.abs(powers.real.sum(axis=0)) / np.maximum(np.abs(powers).max(axis=0), least)
    # A reversed end doubles a reactive load too, beyond what the line's own reactance takes.
    doubled = doubles_load(np.abs(powers.sum(axis=0)), np.abs(powers).sum(axis=0), least)
    failed = np.count_nonzero((apart > POWER_SLACK) | doubled)
    return reason("power_differs") if 2 * failed > apart.size else None
