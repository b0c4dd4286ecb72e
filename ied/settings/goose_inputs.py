"""Where another device's GOOSE has the signals that we want. See docs/lab.md."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any
from xml.etree import ElementTree

from pydantic import BeforeValidator, Field

from detectors.table import Table
from ied.common.errors import InputError
from ied.settings.lab import BREAKER, BREAKER_POLES, RESET, point_of

# The index of a data set's member, and then of each structure's on the way down to a value.
Way = tuple[int, ...]


def _dotted(points: Any) -> Any:
    """TOML makes a table of a key like `A.trip` that has no quotes."""
    if not isinstance(points, dict):
        return points
    flat = {name: own for name, own in points.items() if not isinstance(own, dict)}
    tables = ((name, own) for name, own in points.items() if isinstance(own, dict))
    return flat | {point_of(name, key): value for name, own in tables for key, value in own.items()}


class GoosePoints(Table):
    scl: str | None = Field(default=None, min_length=1)
    control: str | None = Field(default=None, min_length=1)
    points: Annotated[dict[str, Any], BeforeValidator(_dotted)] = Field(default={}, max_length=300)


class GooseInput(GoosePoints):
    interface: str = Field(min_length=1)
    simulation: bool = False


@dataclass(frozen=True, slots=True)
class Subscription:
    control: str
    """The control block's reference, as each frame has it."""
    revision: int | None = None
    ways: dict[str, Way] = field(default_factory=dict)
    qualities: dict[str, Way] = field(default_factory=dict)
    """Those of the same signals, where the data set is known to hold them."""


def misnamed(terminals: Sequence[str], inputs: Sequence[GooseInput]) -> list[str]:
    """Where `[[goose_inputs]]` name signals that the bridge does not take."""
    known = [point_of(name, each) for name in terminals for each in (BREAKER, *BREAKER_POLES)]
    known.append(RESET)
    names, problems = [name for each in inputs for name in each.points], []
    for n, each in enumerate(inputs, 1):
        problems += [f"goose_inputs[{n}].points: is missing"] * (not each.points)
        for name in each.points:
            if name not in known or names.count(name) > 1:
                cause = "comes twice" if name in known else f"is none of {known}"
                problems.append(f"goose_inputs[{n}].points: {name!r} {cause}")
    for terminal in terminals:
        poles = sum(point_of(terminal, pole) in names for pole in BREAKER_POLES)
        if poles and (poles < 3 or point_of(terminal, BREAKER) in names):
            problems.append(f"goose_inputs: {terminal!r} takes its breaker, or all three poles")
    return problems


def subscriptions_of(table: GoosePoints, path: Path, place: str) -> list[Subscription]:
    """One for each control block that carries a point. `path` is the file that has the table."""
    try:
        offers = list(_offers(path.parent / table.scl)) if table.scl else []
    except ValueError as error:
        raise InputError(f"{path}: {place}.scl: {error}") from error
    if table.scl and table.control and table.control not in (known := [o.control for o in offers]):
        raise InputError(f"{path}: {place}.control: the SCL file has only {known}")
    offers = [offer for offer in offers if table.control in (None, offer.control)]
    found: dict[str, Subscription] = {}
    problems = []
    for name, member in table.points.items():
        try:
            offer, way, of_quality = _find(member, offers, table.control)
        except ValueError as error:
            problems.append(f"{path}: {place}.points.{name}: {error}")
            continue
        own = found.setdefault(offer.control, Subscription(offer.control, offer.revision))
        own.ways[name] = way
        if of_quality:
            own.qualities[name] = of_quality
    if problems:
        raise InputError("\n".join(problems))
    return list(found.values())


def _find(
    member: object, offers: Sequence[Subscription], control: str | None
) -> tuple[Subscription, Way, Way | None]:
    """The control block that has this member, the way to its value, and that to its quality."""
    if type(member) is int and member >= 1:
        if not (control or len(offers) == 1):
            raise ValueError("a number needs `control`, the reference of the control block")
        return offers[0] if offers else Subscription(control or ""), (member - 1,), None
    if not isinstance(member, str):
        raise ValueError(f"must be a member's name, or its number from 1; got {member!r:.60}")
    if not offers:
        raise ValueError("a name needs `scl`, a file that has a GOOSE control block")
    wanted = member.strip()
    fitting = {
        name: offer
        for offer in reversed(offers)
        for name in offer.ways
        if wanted in (name, name.partition("/")[2])
    }
    if len(fitting) > 1:
        raise ValueError(f"{wanted!r} could be any of {sorted(fitting)}")
    if not fitting:
        names = [name.partition("/")[2] for offer in offers for name in offer.ways]
        near = [name for name in names if name.startswith(f"{wanted}.")]
        near = near or difflib.get_close_matches(wanted.rpartition("/")[2], names, 3, 0.3)
        raise ValueError(f"no GOOSE data set has the value {wanted!r:.80}; the nearest are {near}")
    name, offer = fitting.popitem()
    thing = ".".join(name.split(".")[:2])
    return offer, offer.ways[name], offer.ways.get(f"{thing}.q")


def _offers(scl: Path) -> Iterator[Subscription]:
    """Each control block of the file, with every value in its data set by its full reference."""
    from open61850.scl import ied_model, load_ieds

    devices, root = load_ieds(scl), ElementTree.parse(scl).getroot()
    for device in (each for each in devices if each.goose_controls):
        model = ied_model(root, device.name)
        data_sets = {(each.domain, each.name): each for each in device.data_sets}
        for block in device.goose_controls:
            offer = Subscription(block.gocb_ref, block.conf_rev)
            data_set = data_sets.get((block.domain, block.dat_set or ""))
            for n, member in enumerate(data_set.references() if data_set else ()):
                nodes = model.logical_devices.get(member.ld)
                node = nodes.logical_nodes.get(member.ln) if nodes else None
                parts = [item.split("$") for item in (node.items if node else ())]
                below = [tuple(each[1:]) for each in parts if each[0] == member.fc]
                for names, way in _values(member.path, (n,), below):
                    offer.ways[".".join([f"{member.ld}/{member.ln}", *names])] = way
            yield offer


def _values(
    names: tuple[str, ...], way: Way, known: Sequence[tuple[str, ...]]
) -> Iterator[tuple[tuple[str, ...], Way]]:
    """A member that is a whole data object is sent as a structure, in the order of its type."""
    children = [each for each in known if each and each[:-1] == names]
    if not children:
        yield names, way
    for n, child in enumerate(children):
        yield from _values(child, (*way, n), known)
