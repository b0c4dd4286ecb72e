"""The starting element: it learns how large the incremental quantities are when nothing happens."""

from detectors._kernel import F64, lean_kernel
from detectors.protection.frames import ARMED, STARTED
from detectors.protection.state import Record, fields

# The least changes that start it, in per unit. Below them lie tap changers and the load's wander.
LEAST_VOLTAGE, LEAST_CURRENT = 0.02, 0.03
# Gaussian noise in α and β has a square of this many times its mean once in ten million frames.
OVER_NOISE = 16.0
# In frames: it arms after the first, its levels then remember the second, and a disturbance that
# has gone on for the third is learnt as the new steady state.
LEARNING, REMEMBERING, ENDURING = 40, 500, 3000

START = fields("quiet_frames learnt voltage_noise current_noise age calm by_current")


@lean_kernel
def start(s: Record, change: F64) -> int:
    """`age` counts the frames of a disturbance, which ends after `quiet_frames` of calm."""
    voltage, current = change[0] ** 2 + change[1] ** 2, change[3] ** 2 + change[4] ** 2
    armed = s.learnt >= LEARNING
    by_current = current > LEAST_CURRENT**2 + OVER_NOISE * s.current_noise
    if armed and (by_current or voltage > LEAST_VOLTAGE**2 + OVER_NOISE * s.voltage_noise):
        s.age, s.calm, s.by_current = s.age + 1, 0, max(s.by_current, by_current)
    elif s.age and s.calm < s.quiet_frames:
        s.age, s.calm = s.age + 1, s.calm + 1
    else:
        s.age = s.by_current = 0
    if not s.age or s.age > ENDURING:
        s.learnt = min(s.learnt + 1, REMEMBERING)
        s.voltage_noise += (voltage - s.voltage_noise) / s.learnt
        s.current_noise += (current - s.current_noise) / s.learnt
    return int(ARMED * armed | STARTED * (s.age > 0))
