"""The current differential (87L), on the phasors of the currents alone.

It needs no earlier steady state. It operates on the negative sequence of the currents' sum, and on
the positive one for a fault of three phases. A tap's earthed star draws only the zero sequence.
The charging, the reactors and a tap's load draw a balanced current, the shunt, which restrains.
"""

from detectors._kernel import C128, lean_kernel
from detectors.protection.currents.wiring import CHARGING, WIRINGS, left_by
from detectors.protection.frames import ALL_PHASES
from detectors.protection.modal import axis
from detectors.protection.phasors import EARTHED, dot, of_phase, sequences, unbalanced_phases
from detectors.protection.state import Record, fields, phasor_fields

# The shares of the terminals' sum that restrain: of the same sequence, and of the positive one.
SLOPE, POSITIVE_SLOPE = 0.25, 0.03
# No fault leaves more negative-sequence voltage than a half, and so more of the shunt than this.
SHUNT_SLOPE = 0.6
# A line that is closed onto its trapped charge rings with this many times its charging current.
RINGING = 1.5
# Reactors leave this share of the charging at least. Two sound CTs differ by up to the next share.
LEAST_SHUNT, CT_ERROR = 0.4, 0.07
# What the phases' rotation keeps from one pass to the next (2 s).
KEEP = 0.9995
# A terminal feeds in if it gives this much of an equal share. A saturated CT's remnant is less.
FEEDS = 0.3
# Of a fully offset current, a CT is taken to pass one part in this many before it saturates.
OFFSET = 20.0
# In per unit, a phase with less than this may have an open CT.
NO_CURRENT = 0.02
# A fault of three phases has under this share of negative sequence.
BALANCED = 0.25

CURRENT_DIFFERENTIAL = fields(
    "alternates pickup charging most_shunt shunt rotation "
    "positives negatives zeros positive_least negative_least",
    **phasor_fields("positive negative", total=3),
)


@lean_kernel
def operates(s: Record, phasors: C128, started: bool, was_dead: bool) -> bool:
    """`phasors` are by terminal: three voltages, which may be zero, and three currents."""
    for mode in range(3):
        s.total[mode] = 0
    for own in phasors:
        if not started:
            s.rotation += _turning(own[0], own[1]) + _turning(own[3], own[4])
        for mode in range(3):
            s.total[mode] += own[3 + mode]
    s.rotation, s.positives, s.negatives, s.zeros = KEEP * s.rotation, 0.0, 0.0, 0.0
    for own in phasors:
        positive, negative = sequences(own[3], own[4], s.rotation)
        s.positives, s.negatives = s.positives + abs(positive), s.negatives + abs(negative)
        s.zeros += abs(own[5])
    s.positive, s.negative = sequences(s.total[0], s.total[1], s.rotation)
    balanced = min(abs(abs(s.positive) - abs(s.negative)), s.most_shunt)
    if s.alternates and not started and abs(s.negative) < BALANCED * abs(s.positive):
        s.shunt = max(balanced, LEAST_SHUNT * s.charging)
    s.positive_least = 2 * s.pickup + CHARGING * s.most_shunt + SLOPE * s.positives
    s.negative_least = s.pickup + SHUNT_SLOPE * max(s.shunt, balanced)
    s.negative_least += SLOPE * s.negatives + POSITIVE_SLOPE * s.positives
    s.negative_least += RINGING * s.charging * was_dead
    return bool(abs(s.positive) > s.positive_least or abs(s.negative) > s.negative_least)


@lean_kernel
def _turning(alpha: complex, beta: complex) -> float:
    """One reversed CT makes a set seem to turn backwards, so a balanced set counts for far more."""
    turning = (alpha * beta.conjugate()).imag
    return turning * (2 * turning / (dot(alpha, alpha) + dot(beta, beta) + 1e-12)) ** 4


@lean_kernel
def passes(s: Record, left: complex, sizes: float, share: float) -> bool:
    """Whether the terminals carry a sequence, of which less than this share is left in the line."""
    flows = sizes > s.pickup / 2 + POSITIVE_SLOPE * s.positives
    return bool(s.alternates and flows and abs(left) < share * sizes)


@lean_kernel
def an_error_explains(s: Record, wiring: Record, currents: C128, ways: int) -> bool:
    """Whether an open CT, or a terminal that is wrong in one of the first `ways`, explains it."""
    for end in range(len(currents)):
        own = currents[end]
        for way in range(ways):
            positive, negative = left_by(wiring, way, own, s.total, s.rotation)
            share = CT_ERROR if way < WIRINGS else SLOPE
            slack = s.pickup / 2 + POSITIVE_SLOPE * s.positives
            fits = positive < slack + CHARGING * max(s.shunt, s.charging) + share * s.positives
            fits &= negative < slack + SHUNT_SLOPE * s.shunt + share * s.negatives
            if fits and not wiring.ruled_out[end, way]:
                return True
        phase = _phase_without_current(own)
        if s.alternates and phase >= 0:
            x, y = axis(phase)
            if abs(x * s.total[1] - y * s.total[0]) < 2 * s.negative_least:
                return True
    return False


@lean_kernel
def _phase_without_current(own: C128) -> int:
    """It is −1 unless there is just one."""
    found, count = -1, 0
    for phase in range(3):
        if abs(of_phase(phase, own)) < NO_CURRENT:
            found, count = phase, count + 1
    return found if count == 1 else -1


@lean_kernel
def faulted_phases(s: Record, currents: C128, through: Record, is_behind: bool) -> int:
    """While a CT may be saturated, a phase needs all terminals' feed, or many times what passed.

    It may be before any current is seen to pass, if some terminal finds that the fault `is_behind`.
    """
    phases, believed = ALL_PHASES, 0
    if abs(s.negative) > BALANCED * (abs(s.positive) - s.shunt):
        phases = unbalanced_phases(s.positive, s.negative, s.total[2], s.rotation)
    for phase in range(3):
        total, all_feed = of_phase(phase, s.total), True
        for own in currents:
            all_feed &= dot(of_phase(phase, own), total) > FEEDS * dot(total, total) / len(currents)
        # A CT that comes out of saturation can seem to feed, but with less than had passed.
        least = max(s.negative_least, (1.0 if all_feed else OFFSET) * through.peaks[phase])
        believed |= int(abs(total) > least) << phase
    with_earth = abs(s.total[2]) >= EARTHED * abs(s.negative)
    if not (through.stands or is_behind) or (phases & believed and not with_earth):
        return phases
    return phases & believed
