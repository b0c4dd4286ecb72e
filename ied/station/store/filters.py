"""Reads a filter from the words of a command line or of a URL."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, get_args

from ied.common.decimals import decimal
from ied.station.store.queries import Filter
from locator.event import Status
from sim_sources.fault_types import FAULT_TYPES, OPEN_TYPES

_LARGEST = 2**63 - 1


def _one_of(allowed: tuple[str, ...]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not (found := [each for each in allowed if each.lower() == text.lower()]):
            raise ValueError(f"one of {' '.join(allowed)}")
        return found[0]

    return parse


def _time_ns(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    except ValueError:
        raise ValueError("a date or time such as 2026-03-14 or 2026-03-14T09:26:16Z") from None
    beyond = re.search(r"[.,]\d{6}(\d{1,3})", text)  # an event's own time has nine decimals
    time_ns = 1000 * (since // timedelta(microseconds=1))
    return max(-_LARGEST, min(time_ns + (int(beyond[1].ljust(3, "0")) if beyond else 0), _LARGEST))


def whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise ValueError("a whole number")
    return int(text)


def _text(text: str) -> str:
    return text.encode(errors="replace").decode()


# Each word's field, and how to read it.
WORDS: dict[str, tuple[str, Callable[[str], object]]] = {
    "line": ("line", _text),
    "status": ("status", _one_of(get_args(Status))),
    "type": ("fault_type", _one_of(FAULT_TYPES["ac"] + FAULT_TYPES["dc"] + OPEN_TYPES["ac"])),
    "since": ("since_ns", _time_ns),
    "until": ("until_ns", _time_ns),
    "from_km": ("from_km", decimal),
    "to_km": ("to_km", decimal),
    "before": ("before", whole),
}


def read_filter(words: Mapping[str, str]) -> Filter:
    """A ValueError starts with the word that is wrong."""
    fields: dict[str, Any] = {}
    for word, text in words.items():
        if word not in WORDS:
            raise ValueError(f"{word:.60}: is not a filter; there are {', '.join(WORDS)}")
        field, parse = WORDS[word]
        try:
            fields[field] = parse(text)
        except ValueError as error:
            raise ValueError(f"{word}: expected {error}; got {text!r:.60}") from None
    return Filter(**fields)
