"""The current differential on the line's model.

Its operating current is the change in the sum of the terminals' currents, each referred to the
line's middle. The fast stage takes the aerial modes, with the consent of every terminal's
direction. The slow stage takes each phase by itself, and needs no such consent, so it finds a fault
that follows an external one or that draws current out at a terminal.
"""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.frames import FRAME_MS
from detectors.protection.modal import in_phase
from detectors.protection.start import REMEMBERING
from detectors.protection.state import Record, fields

# The share of the charging current's change that restrains. Shunt reactors cancel most of it.
CHARGING_SLOPE = 0.7
# The margin over the deviation of the operating current's noise.
OVER_NOISE = 3.5
# A fault's current stays above this share of its recent peak, where lightning's falls away.
STAYS = 0.35
# The terminals feed at least this share of it. An open line that rings with its reactors gets none.
FED = 0.1
# What each of these keeps from one frame to the next: the restraint (5 ms), that peak (2 ms), and
# the memory of a through current that may have left a CT saturated (200 ms).
KEEP_RESTRAINT, KEEP_PEAK, KEEP_THROUGH = 0.98, 0.95, 0.9995
# The slow stage holds for this many frames, over twice the pick-up and this slope.
SLOW_FRAMES, SLOW_SLOPE = 30, 0.5
# A terminal feeds in if it gives this much of an equal share. A saturated CT's remnant is less.
FEEDS = 0.3
# A CT that saturates after 2 ms has passed a seventh of the peak. Those of the other phases do not.
STRESSED, SPARED = 7.0, 2.0
# Of a fully offset current it may have passed less. It is taken to pass one part in this many.
OFFSET = 20.0
# A fault of one phase draws the same current through the other two, to this share of its own.
ALIKE = 0.1
# A CT's circuit is open if its current has been gone for this many frames, and the others' has not.
GONE_FRAMES = 20

# Of each terminal's referred current, by mode: the part from its currents and from its voltages.
OWN, CHARGING = 0, 1
DIFFERENTIAL_STATE = fields(
    "pickup slope frames least_charge noise learnt restraint charging peak held charge size fed"
    " several",
    total=(3,),
    change=(3,),
    lasting=(2,),
    slow=(3,),
    through=(3,),
    phase_restraint=(3,),
    gone=(3,),
)


@lean_kernel
def measure(s: Record, totals: F64, changes: F64, quiet: bool) -> None:
    """`totals` and `changes` are by terminal, by part and by mode."""
    own = charging = 0.0
    for mode in range(3):
        s.total[mode] = s.change[mode] = 0.0
        for end in range(len(totals)):
            s.total[mode] += totals[end, OWN, mode] + totals[end, CHARGING, mode]
            s.change[mode] += changes[end, OWN, mode] + changes[end, CHARGING, mode]
    fed = flowing = 0.0
    for end in range(len(totals)):
        fed += changes[end, OWN, 0] * s.change[0] + changes[end, OWN, 1] * s.change[1]
        flowing += totals[end, OWN, 0] * s.change[0] + totals[end, OWN, 1] * s.change[1]
        own = max(own, math.hypot(changes[end, OWN, 0], changes[end, OWN, 1]))
        charging += math.hypot(changes[end, CHARGING, 0], changes[end, CHARGING, 1])
    s.fed = min(fed, flowing)
    s.restraint = max(own, KEEP_RESTRAINT * s.restraint)
    s.charging = max(charging, KEEP_RESTRAINT * s.charging)
    s.size = math.hypot(s.change[0], s.change[1])
    s.peak = max(s.size, KEEP_PEAK * s.peak)
    if quiet:
        s.learnt = min(s.learnt + 1, REMEMBERING)
        s.noise += (s.size**2 - s.noise) / s.learnt


@lean_kernel
def fast_stage(s: Record) -> bool:
    threshold = s.pickup + OVER_NOISE * math.sqrt(s.noise)
    threshold += s.slope * s.restraint + CHARGING_SLOPE * s.charging
    same_way = s.change[0] * s.lasting[0] + s.change[1] * s.lasting[1] >= 0
    # When a fault is cleared the change is as large as when it began, but no current is left.
    flows = math.hypot(s.total[0], s.total[1]) > s.size / 2 and s.fed > FED * s.size**2
    if s.size > max(threshold, STAYS * s.peak) and same_way and flows:
        s.held, s.charge = s.held + 1, s.charge + FRAME_MS * s.size
    else:
        s.held = s.charge = 0
    s.lasting[0], s.lasting[1] = s.change[0] * (s.held > 0), s.change[1] * (s.held > 0)
    return bool(s.held >= s.frames and s.charge >= s.least_charge)


@lean_kernel
def slow_stage(
    s: Record, totals: F64, changes: F64, inrush: float, external: bool
) -> tuple[int, bool]:
    """The faulted phases, and whether a CT seems to be saturated.

    Saturation only takes away from a current that passes through. So it can neither make every
    terminal feed in, nor give many times the current that had passed. But while some terminal sees
    an `external` fault, that fault's current may grow on long after a CT has stopped showing it.
    If that fault is of `several` phases, this holds even for the one that has shown the least.
    """
    phases, saturated = 0, False
    for phase in range(3):
        change = in_phase(phase, s.change[0], s.change[1], s.change[2])
        total = in_phase(phase, s.total[0], s.total[1], s.total[2])
        largest = flowing = charging = fed = 0.0
        all_feed = True
        for end in range(len(totals)):
            own, charge = _parts(phase, changes[end])
            largest, charging = max(largest, abs(own)), charging + abs(charge)
            charging += abs(changes[end, CHARGING, 2])
            flowing += abs(own + charge)
            own, charge = _parts(phase, totals[end])
            fed += own
            all_feed &= (own + charge) * total > FEEDS * total**2 / len(totals)
        restraint = SLOW_SLOPE * largest + CHARGING_SLOPE * charging + 0.1 * s.restraint
        s.phase_restraint[phase] = max(restraint, KEEP_RESTRAINT * s.phase_restraint[phase])
        s.through[phase] = max((flowing - abs(change)) / 2, KEEP_THROUGH * s.through[phase])
        threshold = 2 * (s.pickup + OVER_NOISE * math.sqrt(s.noise)) + s.phase_restraint[phase]
        operates = abs(change) > threshold + inrush and total / change > 0.5 and fed / change > 0.5
        # A tap's earthed star draws one current in all phases. A fault's is two thirds aerial.
        operates &= s.size > abs(change) / 3
        through = s.through[phase]
        stressed = 2 * through > max(s.through[0], s.through[1], s.through[2])
        if external and through > s.pickup and (stressed or s.several):
            # A CT that comes out of saturation can seem to feed, but with less than had passed.
            believed = abs(change) > (1.0 if all_feed else OFFSET) * through
        else:
            believed = all_feed or abs(change) > (STRESSED if stressed else SPARED) * through
        s.slow[phase] = s.slow[phase] + 1 if operates and believed else 0
        phases |= int(s.slow[phase] >= SLOW_FRAMES) << phase
        saturated |= operates and not believed
    s.several = external and (s.several > 0 or _of_several_phases(s))
    return phases, saturated


@lean_kernel
def _of_several_phases(s: Record) -> bool:
    a, b, c = s.through[0], s.through[1], s.through[2]
    least, most = min(a, b, c), max(a, b, c)
    middle = a + b + c - least - most
    return bool(middle - least > ALIKE * most + s.pickup / 2)


@lean_kernel
def ct_is_open(s: Record, totals: F64, before: F64) -> bool:
    """Whether the operating current is just the load that one terminal has stopped showing."""
    found = False
    for phase in range(3):
        total, gone = in_phase(phase, s.total[0], s.total[1], s.total[2]), False
        for end in range(len(totals)):
            now, old = _parts(phase, totals[end])[0], _parts(phase, before[end])[0]
            gone |= abs(old) > s.pickup / 2 and abs(now) + abs(total + old) < 0.3 * abs(old)
        s.gone[phase] = s.gone[phase] + 1 if gone else 0
        found |= s.gone[phase] >= GONE_FRAMES
    return found


@lean_kernel
def _parts(phase: int, x: F64) -> tuple[float, float]:
    own = in_phase(phase, x[OWN, 0], x[OWN, 1], x[OWN, 2])
    return own, in_phase(phase, x[CHARGING, 0], x[CHARGING, 1], x[CHARGING, 2])
