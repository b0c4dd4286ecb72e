"""Which elements a terminal can run, and why it cannot run the others."""

from collections.abc import Collection, Sequence

from detectors.protection.elements import AC_ELEMENTS, DC_ELEMENTS, FAST, FROM_CURRENTS, UNIT, ZONES
from detectors.protection.model import LineModel
from detectors.protection.settings import ProtectionSettings

# IEC 61850-9-2LE's rate at 50 Hz is the lowest that the fast elements run on.
FAST_RATE_HZ, LOWEST_RATE_HZ = 4e3, 2e3
# Below this, a recorder's own filter makes lightning's pulse as long as a fault's wave.
ROCOV_RATE_HZ = 5e4

Channels = tuple[int, int]
"""The counts of a terminal's voltages and currents."""


def elements_of(
    model: LineModel,
    settings: ProtectionSettings,
    channels: Sequence[Channels],
    end: int,
    rate_hz: float | None = None,
) -> tuple[frozenset[str], dict[str, str]]:
    """Return the elements that run, and what each other enabled one still needs."""
    ac, (voltages, currents) = bool(model.frequency_hz), channels[end]
    wanted = {e for e in (AC_ELEMENTS if ac else DC_ELEMENTS) if settings.wants(e)}
    conductors = 3 if ac else max(currents, 1)
    amperes = "three currents" if ac else "each pole's current"
    both = "three voltages and three currents" if ac else "each pole's voltage and current"
    directions = {"direction", "wave_direction", "pole_wave"} & wanted
    with_voltages, whole = wanted - FROM_CURRENTS - {"breaker_failure"}, (conductors, conductors)
    lacks: dict[str, tuple[bool, Collection[str]]] = {
        f"{LOWEST_RATE_HZ:g} samples a second": ((rate_hz or 1e9) < LOWEST_RATE_HZ, wanted),
        both: (channels[end] != whole, with_voltages),
        amperes: (currents != conductors, wanted),
        f"{both} at every terminal": ({*channels} != {whole}, UNIT & with_voltages),
        f"{amperes} at every terminal": (any(own != conductors for _, own in channels), UNIT),
        "voltages to earth": (end in model.line_to_line, with_voltages),
        "voltages to earth at every terminal": (bool(model.line_to_line), UNIT & with_voltages),
        f"{FAST_RATE_HZ:g} samples a second": ((rate_hz or 1e9) < FAST_RATE_HZ, FAST),
        "[impedance]": (not model.has_impedance, {"distance", *ZONES, "pilot", "weak_infeed"}),
        "the pilot scheme": ("pilot" not in wanted, ["weak_infeed"]),
        "the direction element": ("direction" not in wanted, ["distance", "permissive"]),
        # The other pole's fault sends as steep a wave along a sound one.
        "both poles": (voltages != 2, ["rocov"]),
        "the pole wave element": ("pole_wave" not in wanted, ["rocov"]),
        "a directional element": (not directions, ["differential"]),
        f"{ROCOV_RATE_HZ:g} samples a second": ((rate_hz or 1e9) < ROCOV_RATE_HZ, ["rocov"]),
        # No default is safe, since a fault beyond a smaller reactor would trip.
        "reactor_mh or kv_per_ms in [protection.rocov]": (
            not (settings.rocov.reactor_mh or settings.rocov.kv_per_ms),
            ["rocov"],
        ),
    }
    needs: dict[str, str] = {}
    for what, (lacking, elements) in lacks.items():
        needs = {element: what for element in wanted if lacking and element in elements} | needs
    listed = AC_ELEMENTS if ac else DC_ELEMENTS
    return frozenset(wanted) - needs.keys(), {e: needs[e] for e in listed if e in needs}
