"""Times as text."""

from datetime import UTC, datetime, timedelta


def iso_time(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, 10**9)
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{fraction:09d}Z"
