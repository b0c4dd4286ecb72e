"""An inverter's control, in per unit and space vectors: x = ⅔·(xa + a·xb + a²·xc).

It sees the steady positive sequence and the whole change, and gives the change of its current.
So the grid's standing harmonics and unbalance do not move it.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt.cache import inlined
from sim_sources.emt.equipment import Inverter
from sim_sources.emt.line_types import Complexes

POSITIVE = np.exp(-2j * math.pi / 3 * np.arange(3))
"""The phases' phasors in a positive sequence of 1."""
# The current follows its reference with the first lag, and the measured sequences have the second.
CURRENT_LAG_S, SMOOTHING_S = 0.0007, 0.006
# A second, short lag keeps the resonance of its filter with a weak grid out of the measurement.
RESONANCE_S = 0.002
# The plant supports the voltage below the first, and its PLL holds below the second.
SUPPORT_PU, PLL_HOLDS_PU = 0.9, 0.25
# Between these voltages its current fades to nothing, with this lag.
FADES_PU, BLOCKS_PU, FADING_S = 1.3, 1.5, 0.0002
# It trips for good once it has spent this long above the first of them.
TRIPS_AFTER_S = 0.02
# The PLL's gains in 1/s and 1/s², for a bandwidth of about 10 Hz, and its range in rad/s.
PLL_GAIN, PLL_INTEGRAL, PLL_RANGE = 60.0, 600.0, 30.0
# A grid-forming plant's virtual impedance.
FORMING_R_PU, FORMING_X_PU = 0.05, 0.15

CONTROL = np.dtype(
    [
        ("forming", np.bool_),
        *((name, float) for name in ("power", "limit", "k1", "k2", "step_s", "step_rad")),
        *((name, complex) for name in ("steady_v", "steady_i", "lag", "turn")),
        *((name, complex) for name in ("rough_v1", "rough_v2", "v1", "v2", "i1", "i2", "change")),
        *((name, float) for name in ("pll_rad", "pll_slip", "high_s", "lost")),
    ],
    align=True,
)


def steady_current(plant: Inverter, volts_pu: complex) -> complex:
    """Its reference is in phase with the converter's own voltage."""
    size = min(plant.loading / abs(volts_pu), plant.limit_pu)
    return cmath.rect(size, cmath.phase(volts_pu) - math.radians(plant.lag_deg))


def controls_of(
    plants: list[tuple[Inverter, complex]], omega: float, first_s: float, step_s: float
) -> tuple[NDArray[np.void], Complexes]:
    """For plants with these steady voltages: each one's state, and its last quarter of a cycle."""
    controls = np.zeros(len(plants), CONTROL)
    for control, (plant, volts_pu) in zip(controls, plants, strict=True):
        control["forming"] = plant.control == "forming"
        control["power"], control["limit"] = plant.loading, plant.limit_pu
        control["k1"] = plant.k_factor
        control["k2"] = plant.k_factor * (plant.control == "negative-sequence")
        control["steady_v"] = control["rough_v1"] = control["v1"] = volts_pu
        control["steady_i"] = control["i1"] = steady_current(plant, volts_pu)
        control["lag"] = cmath.rect(1, -math.radians(plant.lag_deg))
        control["pll_rad"] = cmath.phase(volts_pu)
    controls["step_s"], controls["step_rad"] = step_s, omega * step_s
    controls["turn"] = np.exp(1j * omega * first_s)
    quarter = round(math.pi / (2 * omega * step_s)) if plants else 0
    return controls, np.zeros((len(plants), quarter), np.complex128)


@inlined
def next_current(control: np.void, volts: complex, earlier: complex) -> complex:
    """From the change of the voltage now and a quarter of a cycle ago."""
    turn, step_rad = control["turn"], control["step_rad"]
    control["turn"] = later = turn * complex(math.cos(step_rad), math.sin(step_rad))
    steady = control["steady_i"] * later
    if control["forming"]:
        # L·di/dt = −v − R·i, with the whole current clipped.
        change = control["change"]
        whole = steady + change - (volts + FORMING_R_PU * change) * step_rad / FORMING_X_PU
        control["change"] = whole * control["limit"] / max(abs(whole), control["limit"]) - steady
    else:
        share = control["step_s"] / SMOOTHING_S
        positive = control["steady_v"] + (volts + 1j * earlier) / 2 * turn.conjugate()
        control["rough_v1"] += share * (positive - control["rough_v1"])
        control["rough_v2"] += share * ((volts - 1j * earlier) / 2 * turn - control["rough_v2"])
        share = control["step_s"] / RESONANCE_S
        control["v1"] += share * (control["rough_v1"] - control["v1"])
        control["v2"] += share * (control["rough_v2"] - control["v2"])
        _follow(control)
        whole = control["i1"] * later + control["i2"] * later.conjugate()
        headroom = _headroom(control, abs(control["steady_v"] * turn + volts))
        control["change"] = headroom * whole - steady
    return complex(control["change"])


@inlined
def _follow(control: np.void) -> None:
    """The reactive currents come first, and |I₁| + |I₂| stays within the limit."""
    size, limit, step_s = abs(control["v1"]), control["limit"], control["step_s"]
    axis = complex(math.cos(control["pll_rad"]), math.sin(control["pll_rad"]))
    if size > PLL_HOLDS_PU:
        error = (control["v1"] * axis.conjugate()).imag / size
        slip = control["pll_slip"] + PLL_INTEGRAL * error * step_s
        control["pll_slip"] = slip = min(max(slip, -PLL_RANGE), PLL_RANGE)
        control["pll_rad"] += (PLL_GAIN * error + slip) * step_s
    reactive = control["k1"] * max(0.0, SUPPORT_PU - size)
    # This vector turns backwards, so I₂ leads V₂ by 90°.
    negative = -1j * control["k2"] * control["v2"]
    scale = limit / max(reactive + abs(negative), limit)
    reactive, negative = scale * reactive, scale * negative
    room = math.sqrt(max(0.0, (limit - abs(negative)) ** 2 - reactive**2))
    active = min(control["power"] / max(size, PLL_HOLDS_PU), room)
    share = step_s / CURRENT_LAG_S
    control["i1"] += share * (complex(active, -reactive) * axis * control["lag"] - control["i1"])
    control["i2"] += share * (negative * control["lag"].conjugate() - control["i2"])


@inlined
def _headroom(control: np.void, size: float) -> float:
    """The share of its current that the converter can still drive against this voltage."""
    control["high_s"] += control["step_s"] * (size > FADES_PU)
    lost = min(max((size - FADES_PU) / (BLOCKS_PU - FADES_PU), 0.0), 1.0)
    lost = 1.0 if control["high_s"] > TRIPS_AFTER_S else lost
    control["lost"] += (lost - control["lost"]) * min(1.0, control["step_s"] / FADING_S)
    return float(1 - control["lost"])
