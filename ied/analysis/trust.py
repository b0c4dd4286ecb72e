"""Takes out of the settings what the records of one disturbance contradict."""

import cmath
import math
from collections.abc import Sequence

from ied.analysis.checks import steady_from
from ied.analysis.recordings import Recording
from ied.settings.line import LineSettings
from ied.terminal.misfits import LOWEST, kv_of
from ied.terminal.steady import sequence_of
from ied.wire.messages import EventMessage
from locator.association.clocks import zone_offset_ns
from locator.methods import CHARGING, IMPEDANCE_TWO_ENDED, NEURAL, TAKAGI
from locator.route import is_cable
from sim_sources.block import CLOCK_FAILED

# A line's length and speed, and the instruments, leave (γl)² out by less than this share.
TRANSIT_SLACK = 0.2
# Good settings and that slack stay within this factor. Ohms per mile are 1.61 times too many.
REACTANCE_SLACK = 1.4
# The ends' transformers may differ by this share of the voltage, which is 1.7° in angle.
LEAST_DROP = 0.03


def trusted(
    settings: LineSettings, recordings: Sequence[Recording]
) -> tuple[LineSettings, tuple[str, ...]]:
    """The settings that still hold for one recording of each terminal, and what was left out.

    The waves need no scale, and so still locate.
    """
    misfits = {kind for each in recordings for kind in each.misfits}
    notes = [f"{r.terminal.name} is measured without its {r.unfit}" for r in recordings if r.unfit]
    drop = None if misfits else _impedance_misfit(settings, recordings)
    if off_scale := drop or misfits & {"high_voltage", "low_voltage"}:
        notes += [drop] if drop else []
        if settings.line().impedances():
            notes.append("no distance is taken from the impedance, which the samples do not fit")
        settings = settings.without_impedance()
    if settings.protection and misfits & {"rotation", "current"}:
        notes.append("the protection was not run, since the samples do not fit its settings")
        settings = settings.model_copy(update={"protection": None})
    elif settings.protection and off_scale:
        notes.append("the protection ran from currents alone, since the voltages do not fit")
        own = settings.protection.from_currents_alone()
        settings = settings.model_copy(update={"protection": own})
    return settings, tuple(notes)


def without_doubtful_distances(
    settings: LineSettings, recordings: Sequence[Recording], events: Sequence[EventMessage]
) -> list[EventMessage]:
    """For the events of a service, which was sent these records as they are."""
    drop = _impedance_misfit(settings, recordings)
    if not (drop or any(each.misfits for each in recordings)):
        return list(events)
    place = (
        "distance_km",
        "uncertainty_km",
        "method",
        "fault_ohm",
        "section",
        "span",
        "coordinates",
    )
    none = dict.fromkeys(place) | {"status": "undetermined", "estimates": ()}
    notes = [drop] if drop else []
    words = "the service took the samples on trust, so its distance is not given: use ied locate"
    return [
        event.model_copy(update=none | {"warnings": (*event.warnings, *notes, words)})
        if event.method in (TAKAGI, IMPEDANCE_TWO_ENDED, CHARGING, NEURAL)
        else event
        for event in events
    ]


def _impedance_misfit(settings: LineSettings, recordings: Sequence[Recording]) -> str | None:
    """Measure a plain overhead line by its load, as a π of Z and Y with ZY = (γl)².

    A wrong clock, a reactor, a tap or a transformer's error would each give a wrong Z. But they
    also take ZY from what the waves' transit time makes it, and so Z counts only where ZY is right.
    """
    line, hertz = settings.line(), settings.frequency_hz
    impedances, branches = line.impedances(), line.graph().branches
    speeds = [section.km_per_s or line.velocity.km_per_s for section in line.route.sections]
    unplain = line.teed or line.series_compensated or any(map(is_cable, speeds))
    if unplain or not (hertz and impedances and (loads := _loads(settings, recordings))):
        return None
    (near_v, near_a), (far_v, far_a) = loads
    if not (through := near_a * far_v - far_a * near_v) or not near_v + far_v:
        return None
    # Zc·sinh γl and tanh(γl/2)/Zc.
    series, shunt = (near_v**2 - far_v**2) / through, (near_a + far_a) / (near_v + far_v)
    angle = cmath.acosh(1 + series * shunt)
    transit_rad = 2 * math.pi * hertz * line.uniform().transit_ns() / 1e9
    if not angle or not series.imag > 0:
        return None
    ohm = series * angle / cmath.sinh(angle)
    if abs(angle**2 / (1j * transit_rad**2 * ohm / ohm.imag) - 1) > TRANSIT_SLACK:
        return None
    set_ohm = sum(z.x1_ohm_per_km * b.length_km for z, b in zip(impedances, branches, strict=True))
    drop = abs(set_ohm - ohm.imag) * abs(through / near_v**2) / 2
    if drop < LEAST_DROP or 1 / REACTANCE_SLACK < set_ohm / ohm.imag < REACTANCE_SLACK:
        return None
    slip = "per mile" if set_ohm > ohm.imag else "in secondary ohms"
    return (
        f"the load's drop along the line shows {ohm.imag / line.length_km:.2g} ohm/km, and "
        f"x1_ohm_per_km is {set_ohm / line.length_km:.3g}: check that the impedance is not {slip}, "
        "and the currents' ratios"
    )


def _loads(settings: LineSettings, ends: Sequence[Recording]) -> list[tuple[complex, complex]]:
    """Both ends' balanced primary voltage and current, at the first instant that both hold."""
    failed = any(each.block.clock_quality == CLOCK_FAILED for each in ends)
    if len(ends) != 2 or (failed and not settings.locator.shared_clock):
        return []
    starts_ns = [each.block.time_ns - round(each.terminal.delay_ns) for each in ends]
    starts_ns[1] -= zone_offset_ns(starts_ns[1] - starts_ns[0])
    loads = []
    for each, start_ns in zip(ends, starts_ns, strict=True):
        block, after_s = each.block, (max(starts_ns) - start_ns) / 1e9
        start = math.ceil(after_s * block.rate_hz)
        if not (steady := steady_from(settings, each.terminal, block, start)):
            return []
        volts, amperes = sequence_of(steady.volts), sequence_of(steady.amperes)
        if not (volts and amperes and kv_of(steady) > LOWEST * settings.nominal_kv):
            return []
        back = cmath.exp(2j * math.pi * steady.hertz * (after_s - start / block.rate_hz))
        loads.append((volts[1] * back, amperes[1] * back))
    return loads
