"""Which way each echo ran at a terminal, and so which of them it sent on to the fault.

A terminal passes on the echoes of the lines behind it, which are often larger than the fault's own.
Each comes back from the fault inverted, and goes on upright to the far end. A neighbouring line's
echo that is taken for the fault's has no such returns.
"""

from collections.abc import Iterator

from detectors import Arrival, Echo, Trace
from locator.echoes.views import CLEAR_RATIO

# Smaller echoes do not come back above the noise. Only the largest few are followed.
LEAST_SENT, MOST_SENT = 0.12, 3


def along_the_first(arrival: Arrival, trace: Trace) -> list[Echo]:
    """The trace's echoes, but for those that ran against the first wave by the other quantity."""
    return [echo for echo in trace.echoes if _twin_sign(arrival, trace, echo) >= 0]


def passed_on(arrival: Arrival) -> Iterator[tuple[float, int]]:
    """The delay and the voltage's sign of the largest echoes that may have come from behind."""
    echoes = [
        (abs(echo.size), echo, trace)
        for trace in arrival.traces or ()
        for echo in trace.echoes
        if abs(echo.size) >= max(LEAST_SENT, CLEAR_RATIO * echo.noise)
        and _twin_sign(arrival, trace, echo) <= 0
    ]
    taken: list[float] = []
    coarsest_ns = max(trace.scale_ns for trace in arrival.traces or ())
    for _, echo, trace in sorted(echoes, key=lambda each: -each[0]):
        if len(taken) < MOST_SENT and all(
            abs(echo.delay_ns - ns) > 3 * coarsest_ns for ns in taken
        ):
            taken.append(echo.delay_ns)
            # Such a wave runs the other way than the first, so its current is inverted.
            yield echo.delay_ns, 1 if (echo.size > 0) == (trace.quantity == "voltage") else -1


def _twin_sign(arrival: Arrival, trace: Trace, echo: Echo) -> int:
    """1 if the other quantity shows that it came from the line, −1 from behind, and else 0."""
    twins = [
        twin
        for other in arrival.traces or ()
        if other.quantity != trace.quantity
        for twin in other.echoes
        if abs(twin.delay_ns - echo.delay_ns) < 1.5 * max(trace.scale_ns, other.scale_ns)
    ]
    twin = max(twins, key=lambda each: abs(each.size), default=None)
    return 0 if twin is None else 1 if twin.size * echo.size > 0 else -1
