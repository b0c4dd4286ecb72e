"""Writes the settings file, and tries it on the records before it does."""

import json
import logging
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path

from detectors.protection.elements import AC_ELEMENTS, DC_ELEMENTS
from ied.analysis.init import line_data
from ied.analysis.init.channel_sets import is_line_to_line
from ied.analysis.init.choosing import Choice
from ied.analysis.init.origin_keys import with_origin_keys
from ied.analysis.init.survey import recorders_at
from ied.analysis.offline import given_paths
from ied.analysis.origins import recorder_of
from ied.analysis.recordings import recordings_of
from ied.common.errors import InputError
from ied.settings.line import VERSION, LineSettings
from ied.settings.plausible import Conductors
from ied.settings.recorders import MOST_RECORDERS
from ied.settings.sections import MOST_TERMINALS
from ied.settings.toml_files import validated, write_whole
from locator import Impedance
from locator.route import is_cable
from locator.velocity import LIGHT_KM_PER_S
from sim_sources.block import CLOCK_FAILED
from sim_sources.records.device_header import DeviceHeader, parse_header
from sim_sources.records.labels import phase_pairs

log = logging.getLogger(__name__)

# A wave runs along a control cable at about this share of the speed of light.
CABLE_SPEED = 0.7


def write_settings(
    places: Sequence[Path | None], lengths_km: Sequence[float] | None, output: Path, force: bool
) -> LineSettings:
    """Write the settings that each terminal's folder or record shows.

    With one, both take its first and second channels.

    With three or more, `lengths_km` may give each terminal's leg to their junction.
    """
    if output.exists() and not force:
        raise InputError(f"{output}: exists; give another file, or --force")
    if len(places) > MOST_TERMINALS:
        raise InputError(f"a line has at most six terminals; got {len(places)} records")
    if lengths_km and len(lengths_km) not in (1, len(places) if len(places) > 2 else 1):
        raise InputError(
            "--length-km: give one length, or with three or more records one for each leg; "
            f"got {len(lengths_km)}"
        )
    if None in places:
        raise InputError("give a record or a folder for each terminal, and no dash")
    ends = recorders_at([*filter(None, places)])
    text = "\n".join(_lines(output.stem, ends, lengths_km)) + "\n"
    settings = validated(output, tomllib.loads(text), LineSettings)
    given_paths(settings, places)
    for terminal, choices in zip(settings.terminals, ends, strict=True):
        for record in (choice.record for choice in choices):
            recordings_of(settings, recorder_of(terminal, record) or terminal, record)
    write_whole(output, text)
    return settings


def _lines(
    name: str, ends: Sequence[Sequence[Choice]], lengths_km: Sequence[float] | None
) -> list[str]:
    choices, names = [choice for own in ends for choice in own], "ABCDEF"[: len(ends)]
    headers = [parse_header(choice.record.header) for choice in choices]
    dc = all(choice.conductors < 3 for choice in choices)
    monopole = dc and any(choice.conductors == 1 for choice in choices)
    kv, kv_remark = line_data.rating(choices, headers, dc)
    hertz, hertz_remark = (0.0, "") if dc else line_data.frequency(choices, headers)
    teed, length_remark = len(ends) > 2, ""
    if not lengths_km:
        if teed or not (found := line_data.length(headers, kv, hertz or 60)):
            whose = "each leg's length" if teed else "the line's length"
            raise InputError(f"--length-km: is needed, since no header gives {whose}")
        lengths_km, length_remark = [found[0]], f"  # {found[1]}"
    # A relay's data on a teed line are those of one way through it.
    whole = [] if teed else headers
    km_per_s, speed_remark = line_data.speed(whole, lengths_km[0])
    lines = [
        "# Guessed from the records. Check each value; docs/settings.md has every key.",
        f"version = {VERSION}",
        f"name = {_quoted(name)}",
        f'kind = "{"dc" if dc else "ac"}"' + "  # the channels seem to be one pole's" * monopole,
        *[f"length_km = {float(lengths_km[0])}{length_remark}"] * (not teed),
        f"nominal_kv = {kv}  # {kv_remark}",
        *[f"frequency_hz = {hertz}  # {hertz_remark}"] * (not dc),
        "",
        "[velocity]",
        f"km_per_s = {km_per_s}  # {speed_remark}",
        *(_legs(names, list(lengths_km)) if teed else ()),
    ]
    for end, letter in enumerate(names):
        lines += _terminal(letter, end, ends, kv)
    if impedance := line_data.impedance([] if dc else whole, lengths_km[0]):
        lines += _impedance(impedance, lengths_km[0], kv, hertz, km_per_s)
    elif not dc:
        lines += ["", "# With the line's impedance, faults that launch no wave are located too."]
        lines += ["# [impedance]", *(f"# {key}_ohm_per_km =" for key in ("r1", "x1", "r0", "x0"))]
    if any(header.follows_remote for header in headers):
        lines += ["", "[locator]", "shared_clock = true  # one relay takes its time from the other"]
    elif any(choice.record.clock_quality == CLOCK_FAILED for choice in choices):
        lines += ["", "# A record says that its clock has failed. If the ends share one, say so."]
        lines += ["# [locator]", "# shared_clock = true"]
    return lines + _protection(DC_ELEMENTS if dc else AC_ELEMENTS)


def _protection(elements: dict[str, tuple[str, str]]) -> list[str]:
    lines = [
        "",
        "# The first table turns the protection on. The others hold its elements' settings.",
    ]
    tables = (f"# [protection.{name}]  # {ansi}: {what}" for name, (ansi, what) in elements.items())
    return [*lines, "# [protection]", *tables]


def _impedance(
    ohms: dict[str, float], length_km: float, kv: float, hertz: float, km_per_s: float
) -> list[str]:
    """What no such line has is written as a comment, so that the rest of the file can be used."""
    table = ["[impedance]  # from a header", *(f"{key} = {ohm}" for key, ohm in ohms.items())]
    line = Conductors(
        length_km=length_km, nominal_kv=kv, hertz=hertz, cable=is_cable(km_per_s), three_phase=True
    )
    if problem := line.problem(Impedance.model_construct(None, **ohms)):
        return ["", f"# Check the length. {problem}", *(f"# {each}" for each in table)]
    return ["", *table]


def _terminal(name: str, end: int, ends: Sequence[Sequence[Choice]], kv: float) -> list[str]:
    # Records of two rates, or of two relays, can have the same channels.
    tables: dict[tuple[str, ...], list[Choice]] = {}
    for choice in ends[end]:
        tables.setdefault(
            tuple(choice.record.names_of(choice.voltages + choice.currents)), []
        ).append(choice)
    recorders = [each for own in tables.values() for each in with_origin_keys(own, end, ends)]
    lines = []
    for number, (choice, keys) in enumerate(recorders[: 1 + MOST_RECORDERS]):
        header, source = (
            parse_header(choice.record.header),
            _quoted(Path(choice.record.source).name),
        )
        if number:
            lines += ["", f"[[terminals.recorders]]  # as in {source}"]
        else:
            lines += ["", "[[terminals]]", f'name = "{name}"  # in {source}', *_delay(header)]
        lines += [f"{key} = {_quoted(text)}" for key, text in keys.items()]
        lines += _channels(choice, header, kv)
    return lines


def _delay(header: DeviceHeader) -> list[str]:
    cable_ns = 1e6 * (header.cable_m or 0) / (CABLE_SPEED * LIGHT_KM_PER_S)
    delay_ns = round(1e3 * (header.cable_us or 0) or cable_ns)
    return [f"delay_ns = {float(delay_ns)}  # the secondary cable, from a header"] * bool(delay_ns)


def _channels(choice: Choice, header: DeviceHeader, kv: float) -> list[str]:
    record, lines = choice.record, []
    for quantity, own in (("voltages", choice.voltages), ("currents", choice.currents)):
        lines += [f"{quantity} = {_listed(record.names_of(own))}"] * bool(own)
    lines += [f"# or {_listed(record.names_of(own))}" for own in choice.others]
    if is_line_to_line(choice.voltages) and not phase_pairs(record.names_of(choice.voltages)):
        lines.append("line_to_line = true")
    shown_kv = line_data.shown_kv(choice, dc=False)
    secondary = math.isclose(
        shown_kv * (header.voltage_ratio or 0), kv, rel_tol=line_data.NEAR_RATING
    )
    for key, own, ratio in (
        ("voltage_ratio", choice.voltages, header.voltage_ratio),
        ("current_ratio", choice.currents, header.current_ratio),
    ):
        if own and ratio and (own[0].flaw or (secondary and own[0].ratio == 1 != ratio)):
            lines.append(
                f"{key} = {ratio}  # from a header, since the record is in secondary values"
            )
        elif any(channel.flaw for channel in own):
            lines.append(f"{key} = 1.0  # the record's ratio is no number: set it")
    return lines


def _legs(names: str, lengths_km: list[float]) -> list[str]:
    lines, remark = (
        ["", "# Every leg meets at one junction. Add sections if the line has more."],
        "",
    )
    if len(lengths_km) == 1:
        log.warning("the legs are written as equally long, which they are not: set each length_km")
        lengths_km, remark = [round(lengths_km[0] / len(names), 3)] * len(names), "  # set it"
    for name, km in zip(names, lengths_km, strict=True):
        lines += ["[[sections]]", f'name = "{name}-tee"', f'from = "{name}"', 'to = "tee"']
        lines += [f"length_km = {km}{remark}", ""]
    return lines[:-1]


def _quoted(name: str) -> str:
    """JSON's escapes are TOML's, but for the one control character that JSON lets through."""
    name = name.encode(errors="replace").decode()  # a file's name need not be valid Unicode
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")


def _listed(names: Sequence[str]) -> str:
    return f"[{', '.join(map(_quoted, names))}]"
