"""Whether a lab's links can play and judge a case, and the link to a relay of our own."""

import contextlib
import math
import socket
from collections.abc import Collection, Iterator

from ied.analysis import offline
from ied.common.errors import InputError
from ied.lab.stand_in import check_fit
from ied.settings.lab import (
    BREAKER,
    CLOSE,
    DISTANCE,
    FAULT_TYPE,
    LOCKOUT,
    SECTION,
    STATUS,
    TRIP,
    TRIP_POLES,
    BridgeSettings,
    Gtnet,
    point_of,
)
from ied.settings.line import LineSettings
from ied.testbench.plans.cases import OF_A_TRIP, Case, Simulated
from ied.testbench.plans.trial import ORDERS, watched
from sim_sources.emt.disturbances import Fault
from sim_sources.lab.gtnet import MOST_POINTS

# GTNET carries little more.
OWN_RATE_HZ = 20_000.0


def misnamed(names: Collection[str], line: LineSettings) -> Iterator[str]:
    """The keys of `[relay.points]` that are no signal of this line."""
    terminals, whole_line = [t.name for t in line.terminals], [*line.output_names(), STATUS]
    for name in names:
        terminal, _, signal = name.rpartition(".")
        if name not in whole_line and terminal not in terminals:
            own = ", ".join(each for each in whole_line if each.rpartition(".")[2] not in ORDERS)
            yield f"{name}: must be {own}, or begin with a terminal, as in {terminals[0]}.{signal}"


def unfed(case: Case, line: LineSettings, terminals: Collection[str]) -> Iterator[str]:
    """Why the links cannot be fed with this case."""
    if case.truth.section and [s.name for s in line.sections] != [
        s.name for s in case.settings.sections
    ]:
        yield f"the sections of {line.name} have other names than those of the plan's settings"
    if isinstance(source := case.source, Simulated):
        try:
            check_fit(source.system, line)
        except InputError as error:
            yield str(error)
        if source.system.frequency_hz != line.frequency_hz:
            yield f"the system and the settings of {line.name} differ in their frequency"
        return
    if len(line.terminals) != len(case.settings.terminals):
        yield f"the records are of a line with other terminals than {line.name}"
        return
    names = dict(zip((t.name for t in case.settings.terminals), line.terminals, strict=True))
    recorded = set()
    for each in offline.read_recordings(case.settings, source):
        own, wanted = each.terminal, names[each.terminal.name]
        if (len(own.voltages), len(own.currents)) == (len(wanted.voltages), len(wanted.currents)):
            recorded.add(wanted.name)
    for name in sorted({*terminals} - recorded):
        yield f"{case.name}: has no record with all the channels that the link sends for {name}"


def unheard(case: Case, line: LineSettings, signals: Collection[str]) -> Iterator[str]:
    """What is expected and could not be judged, since the relay's points lack it."""
    expect, judged = case.expect, watched(case, line, signals)
    first = next(iter(judged), expect.terminal or line.terminals[0].name)

    def at_any(*names: str) -> str | None:
        found = any(point_of(terminal, name) in signals for terminal in judged for name in names)
        return None if found else point_of(first, names[0])

    needs = {
        "poles": at_any(*TRIP_POLES, TRIP),
        "element": at_any(expect.element or ""),
        "reclose": at_any(CLOSE),
        "lockout": at_any(LOCKOUT),
        "status": DISTANCE if expect.status == "located" else STATUS,
        "fault_type": FAULT_TYPE,
        "error_km": SECTION if case.truth.section and DISTANCE in signals else DISTANCE,
    }
    if not judged and (expect.has(*OF_A_TRIP) or case.is_bare):
        yield f"the relay's points lack a trip; add {point_of(first, TRIP)}"
        return
    for key, point in needs.items():
        if expect.has(key) and point and point not in signals:
            yield f"expect.{key}: cannot be judged, since the relay's points lack {point}"


def on_loopback(case: Case) -> LineSettings:
    """The case's settings with a GTNET link on free ports, which carries all that can be judged."""
    line, source = case.settings, case.source
    if isinstance(source, Simulated):
        rate_hz, fed = source.system.recorder.rate_hz, line.terminals
        has_contacts = not (isinstance(source.disturbance, Fault) and source.disturbance.trip)
    else:
        recordings = offline.read_recordings(line, source)
        rate_hz, fed = max(r.block.rate_hz for r in recordings), [r.terminal for r in recordings]
        line, has_contacts = line.with_terminals(fed), False
    rate_hz = min(rate_hz, OWN_RATE_HZ)
    points = [
        point_of(t.name, name) for t in fed for name in (*t.channels, *[BREAKER] * has_contacts)
    ]
    signals = (*TRIP_POLES, CLOSE, LOCKOUT, *line.elements())
    with contextlib.ExitStack() as stack:
        ends = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
        for end in ends:
            end.bind(("127.0.0.1", 0))
        listen, remote = (f"127.0.0.1:{end.getsockname()[1]}" for end in ends)
    link = {
        "listen": listen,
        "remote": remote,
        "rate_hz": rate_hz,
        "prefix": True,
        "samples_per_packet": 2
        * min(math.ceil(rate_hz / 2000), (MOST_POINTS - 3) // len(points) // 2),
        "points": points,
        "outputs": [point_of(t.name, signal) for t in fed for signal in signals],
        "most_packets_per_s": 1000,
    }
    lab = {"gtnet": [Gtnet.model_validate(link)], "bridge": BridgeSettings(), "goose": None}
    return line.model_copy(update=lab | {"sampled_values": [], "goose_inputs": []})
