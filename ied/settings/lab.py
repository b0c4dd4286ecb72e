"""The tables of a lab's links, and `[bridge]`. See docs/lab.md."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from detectors.table import Table
from sim_sources.lab.gtnet import MOST_POINTS
from sim_sources.lab.sample_counter import TWO_BYTES

RESET, ARM, UNUSED, BREAKER, FLAG = "reset", "arm", "unused", "breaker", "flag"
TRIP, ARMED, FAULT_TYPE, DISTANCE = "trip", "armed", "fault_type", "distance_km"
SECTION, CLOSE, LOCKOUT, FAILURE = "section", "close", "lockout", "breaker_failure"
# On a dc line the first is the positive pole, and the second the negative one.
TRIP_POLES = ("trip_a", "trip_b", "trip_c")
BREAKER_POLES = ("breaker_a", "breaker_b", "breaker_c")
STATUS, STATUSES = "status", (None, "located", "external", "undetermined")
LIGHT_EDITION = ["IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN"]


def split_host_and_port(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:]+)\]|([A-Za-z0-9.-]{1,200})):([0-9]{1,5})", text)
    if not match or not 0 < int(match[3]) < 65_536:
        raise ValueError(f"must be HOST:PORT; got {text!r:.60}")
    return match[1] or match[2], int(match[3])


def mac_bytes(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{2}([:-][0-9a-fA-F]{2}){5}", text):
        raise ValueError(f"must be like 01-0C-CD-01-00-01; got {text!r:.60}")
    return bytes.fromhex(re.sub("[:-]", "", text))


IedName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,27}$")]
Endpoint = Annotated[str, AfterValidator(lambda text: split_host_and_port(text) and text)]
Mac = Annotated[str, AfterValidator(lambda text: mac_bytes(text) and text)]


class Point(Table):
    name: str
    type: Literal["int", "float"] | None = None
    """None for float where it is a channel or the distance, and else int."""
    scale: float | None = None

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.scale is not None and not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError(f"scale must be from 1e-12 to 1e12 in size; got {self.scale:g}")
        return self


Points = list[Annotated[Point, BeforeValidator(lambda p: {"name": p} if isinstance(p, str) else p)]]


class Gtnet(Table):
    protocol: Literal["udp", "tcp_server", "tcp_client"] = "udp"
    listen: Endpoint = "127.0.0.1:12002"
    remote: Endpoint = "127.0.0.1:12001"
    rate_hz: float = Field(default=20_000.0, ge=200, le=1e6)
    prefix: bool = False
    samples_per_packet: int = Field(default=1, ge=1, le=MOST_POINTS)
    scale: float = Field(default=1.0, ge=1e-12, le=1e12)
    points: Points = Field(default=[], max_length=MOST_POINTS)
    outputs: Points = Field(default=[], max_length=MOST_POINTS)
    most_packets_per_s: float = Field(default=100.0, ge=1, le=1000)

    @model_validator(mode="after")
    def _fits_a_packet(self) -> Self:
        if (count := 3 * self.prefix + self.samples_per_packet * len(self.points)) > MOST_POINTS:
            raise ValueError(f"a packet holds at most {MOST_POINTS} points; these make {count}")
        if not (self.points or self.outputs):
            raise ValueError("needs points, outputs or both")
        return self


class SampledValues(Table):
    terminal: str
    sv_id: str = Field(pattern=r"^[ -~]{1,129}$")
    interface: str | None = Field(default=None, min_length=1)
    rate_hz: int = Field(default=4800, ge=200, le=1_000_000)
    counter_wraps_at: int | None = Field(default=None, ge=100, le=1_000_000)
    channels: list[str] = Field(default=LIGHT_EDITION, min_length=1, max_length=128)
    volts_per_count: float = Field(default=0.01, ge=1e-12, le=1e12)
    amperes_per_count: float = Field(default=0.001, ge=1e-12, le=1e12)
    simulation: bool = False
    shared_local_clock: bool = False
    destination: Mac = "01-0C-CD-04-00-01"
    appid: int = Field(default=0x4000, ge=0, le=0xFFFF)
    vlan: int = Field(default=0, ge=0, le=4094)

    @property
    def modulus(self) -> int:
        return self.counter_wraps_at or min(self.rate_hz, TWO_BYTES)


class Goose(Table):
    interface: str = Field(min_length=1)
    ied_name: IedName = "TWIED"
    destination: Mac = "01-0C-CD-01-00-01"
    appid: int = Field(default=1, ge=0, le=0x3FFF)
    vlan: int = Field(default=0, ge=0, le=4094)
    priority: int = Field(default=4, ge=0, le=7)
    revision: int = Field(default=1, ge=1, lt=2**32)
    simulation: bool = False
    first_repeat_ms: int = Field(default=4, ge=1, le=1000)
    heartbeat_ms: int = Field(default=1000, ge=10, le=60_000)


class BridgeSettings(Table):
    armed: bool = True
    test_mode: bool = False
    reset_after_ms: float | None = Field(default=None, ge=10, le=1e9)


def point_of(terminal: str, what: str) -> str:
    return f"{terminal}.{what}"


def output_names(terminals: Sequence[str], teed: bool) -> list[str]:
    """What a teed line adds and the breakers' orders come last, so the others keep their places."""
    first, second, *more = (point_of(name, FLAG) for name in terminals)
    orders = [point_of(name, each) for name in terminals for each in (*TRIP_POLES, CLOSE, LOCKOUT)]
    usual = [first, second, TRIP, ARMED, FAULT_TYPE, DISTANCE]
    return usual + [*more, SECTION] * teed + orders + [point_of(t, FAILURE) for t in terminals]


def misfits(
    channels: Mapping[str, Sequence[str]],
    links: Sequence[Gtnet],
    streams: Sequence[SampledValues],
    elements: Sequence[str],
) -> list[str]:
    """Where the links do not fit the terminals, each of which is given with its channels."""
    if len(channels) < 2:
        return []  # such a line is refused for its terminals
    inputs = [point_of(t, what) for t, own in channels.items() for what in (*own, BREAKER)]
    outputs = [*output_names([*channels], True), STATUS]
    outputs += (point_of(name, each) for name in channels for each in (TRIP, *elements))
    problems, fed = [], [stream.terminal for stream in streams]
    for n, link in enumerate(links, 1):
        for key, known in (("points", [*inputs, RESET, ARM]), ("outputs", outputs)):
            names = [point.name for point in getattr(link, key) if point.name != UNUSED]
            if wrong := [name for name in names if name not in known or names.count(name) > 1]:
                cause = "comes twice" if wrong[0] in known else f"is none of {[*known, UNUSED]}"
                problems.append(f"gtnet[{n}].{key}: {wrong[0]!r} {cause}")
        names = [point.name for point in link.points]
        for terminal, own in channels.items():
            lacking = [point_of(terminal, c) for c in own if point_of(terminal, c) not in names]
            if len(lacking) < len(own) or point_of(terminal, BREAKER) in names:
                fed.append(terminal)
                problems += [f"gtnet[{n}].points: lacks {name!r}" for name in lacking[:1]]
    for n, stream in enumerate(streams, 1):
        if stream.terminal not in channels:
            problems.append(f"sampled_values[{n}].terminal: must be one of {list(channels)}")
        elif lacking := [c for c in channels[stream.terminal] if c not in stream.channels]:
            problems.append(f"sampled_values[{n}].channels: lacks {lacking[0]!r}")
    return problems + [f"terminals: two links feed {t!r}" for t in channels if fed.count(t) > 1]
