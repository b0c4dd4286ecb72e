"""Times as text."""

import time


def iso_time(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, 10**9)
    return "%04d-%02d-%02dT%02d:%02d:%02d.%09dZ" % (*time.gmtime(seconds)[:6], fraction)  # noqa: UP031
