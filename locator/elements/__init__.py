"""The elements. Each has one principle, reads a disturbance, and gives the arbiter evidence."""

from collections.abc import Callable, Iterable

from locator.disturbance import Disturbance
from locator.elements import (
    assumptions,
    clearance,
    dc_boundary,
    dc_direction,
    differential,
    direction,
    earth_mode,
    echo_speed,
    echoes,
    end_zone,
    impedance,
    leg_echoes,
    lightning,
    load,
    networks,
    plugins,
    switching,
    takagi,
    timing,
    tree_timing,
    wave_differential,
    wave_direction,
)
from locator.evidence import Evidence

Element = Callable[[Disturbance], Iterable[Evidence]]

# These read the flags, and of the measurements only whether it is earthed or miswired.
BY_WAVES: tuple[Element, ...] = (
    timing.examine,
    tree_timing.examine,
    echoes.examine,
    leg_echoes.examine,
    echo_speed.examine,
    earth_mode.examine,
)
BY_MEASUREMENTS: tuple[Element, ...] = (
    end_zone.examine,
    wave_differential.examine,
    wave_direction.examine,
    switching.examine,
    lightning.examine,
    load.examine,
    clearance.examine,
    differential.examine,
    direction.examine,
    dc_direction.examine,
    dc_boundary.examine,
    impedance.examine,
    takagi.examine,
    networks.examine,
    plugins.examine,
    assumptions.examine,
)
