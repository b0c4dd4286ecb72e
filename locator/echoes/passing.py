"""Whether a wave that seems to come from behind a terminal went on as one that did.

Reversed current transformers make a fault on the line seem to lie behind the terminal. With no
other terminal heard, the load cannot show that. But a wave that really enters the line meets its
surge impedance, and nothing of it comes back before it has crossed the line.
"""

from detectors import Arrival
from locator.echoes import returns
from locator.echoes.views import CLEAR_RATIO, HIGH_OHM, RINGS_FOR_NS, View
from locator.fronts.lags import came_from_behind
from locator.route import is_cable

# A wave that comes round by other lines, or changes its mode on the way, is smaller than this.
LEAST_ECHO = 0.3
# An echo before this share of the round trip is not the far terminal's.
EARLY = 0.9
# No cable has a surge impedance as high as this.
HIGH_CABLE_OHM = 120.0
# Through a shorter cable, a front's height is already that of the line beyond it.
SHORT_KM = 5.0


def seems_reversed(view: View) -> bool:
    """It takes primary values."""
    line, arrival = view.line, view.arrival
    # A parallel circuit brings its waves in at both ends, and carries a part of each.
    if line.parallel_circuit or not (came_from_behind(arrival) and arrival.traces):
        return False
    own = line.route.sections[-view.end] if line.route.sections else None
    cable = own and own.length_km > SHORT_KM and is_cable(own.km_per_s or line.velocity.km_per_s)
    heights = {trace.quantity: trace.height for trace in arrival.traces}
    most_ohm = HIGH_CABLE_OHM if cable else 2 * HIGH_OHM
    # A low ratio proves nothing, since a capacitive voltage transformer passes little of a front.
    if len(heights) == 2 and heights["voltage"] > most_ohm * heights["current"]:
        return True
    plain = not line.route.rings(line.velocity.km_per_s)
    return plain and view.clean and _comes_back_before(arrival, EARLY * view.far_ns(0.0))


def _comes_back_before(arrival: Arrival, delay_ns: float) -> bool:
    return any(
        RINGS_FOR_NS < echo.delay_ns < delay_ns
        and abs(echo.size) > max(LEAST_ECHO, CLEAR_RATIO * echo.noise)
        for trace in arrival.traces or ()
        for echo in set(trace.echoes) - set(returns.along_the_first(arrival, trace))
    )
