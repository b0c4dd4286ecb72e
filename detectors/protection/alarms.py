"""What can block the protection or needs a crew, by the cause that the metrics name."""

_COMPARISON = "the elements that compare the terminals"
ALARMS = {
    "gap": "samples were lost, so all elements are blocked until they have armed again",
    "channel": f"another terminal's frames do not come in time, so {_COMPARISON} are blocked",
    "clocks_apart": "the terminals' frames come, but with times that lie far apart, so "
    f"{_COMPARISON} are blocked: check the clocks",
    "clock_step": "a terminal's clock has stepped by whole seconds against the others, which the "
    "protection allows for until it restarts: check the clocks",
    "clock": "the clock is not within 10 µs, so the differentials and the permissive scheme are "
    "blocked",
    "disagreement": "the terminals' load flows do not fit the line, so the fast elements that "
    "rest on them are blocked: check the CTs and the clocks, unless the line has a tap",
    "voltage": "a voltage is lost, or nominal_kv is too high, so the elements that need the "
    "voltages are blocked",
    "settings": "the steady voltages do not fit frequency_hz or nominal_kv, so the elements that "
    "need the voltages are blocked",
    "currents": "the load's currents are unbalanced, so the elements that they would mislead are "
    "blocked: check the CTs",
    "saturation": "a CT seems saturated, so the differential is blocked in that phase",
    "broken_conductor": "a conductor is open",
    "breaker_failure": "the current has not gone since the trip, so the breaker has failed",
}
# The charging current gives a break's place to within this share of the line.
PLACE_ERROR = 0.15


def break_in_words(phase: str, share: float, km: float | None) -> str:
    """`share` of the line's charging current is left, which is that of `km`."""
    words = f"the conductor of phase {phase} is open"
    words += " beyond the junction" if km is None else f" about {km:.0f} km from here"
    words += ", by its charging current, if the line has no reactors"
    return words + "; or a breaker's pole is" * (not PLACE_ERROR < share < 1 - PLACE_ERROR)
