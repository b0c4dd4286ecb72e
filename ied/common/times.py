"""Times as text."""

import time

# The calendar repeats after 400 years.
_CYCLE_YEARS, _CYCLE_S = 400, 146_097 * 86_400


def iso_time(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, 10**9)
    # Windows has no calendar before 1970, where a record that counts from its trigger begins.
    cycles, seconds = divmod(seconds, _CYCLE_S)
    year, *rest = time.gmtime(seconds)[:6]
    return "%04d-%02d-%02dT%02d:%02d:%02d.%09dZ" % (year + cycles * _CYCLE_YEARS, *rest, fraction)  # noqa: UP031
