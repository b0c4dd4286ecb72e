"""The protection on random lines with saturating CTs, and with VTs on the bus.

`make accuracy` prints the table, from a seed that was not used in development.
"""

import math

import numpy as np

from ied.common.printing import table
from sim_sources.emt.disturbances import Energisation, Fault, Trip
from sim_sources.emt.stepping import saturate as through_core
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES
from tests.ied.protection.cases import Case

SEED, SCENARIOS = 6553, 2000
CT_RATIO = 400.0


def wide(rng, least, most):
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def line_of(rng, km, source_km, voltages_on):
    """A 400 kV line. Each source has the impedance of some length of it, in this range."""
    hertz = float(rng.choice([50, 60]))
    x = 0.006 * hertz * rng.uniform(0.95, 1.4)
    b = 1e6 * (2 * math.pi * hertz / 2.95e5) ** 2 / x
    modes = {
        "positive": {"r_ohm_per_km": x / rng.uniform(6, 18), "x_ohm_per_km": x, "b_us_per_km": b},
        "zero": {"r_ohm_per_km": 0.25, "x_ohm_per_km": x * rng.uniform(2.6, 3.6)},
    }
    modes["zero"]["b_us_per_km"] = 0.65 * b
    terminals = []
    for name, degrees in (("A", 0.0), ("B", rng.uniform(-1, 1) * min(25, km / 6))):
        x1, quality = x * wide(rng, *source_km), rng.uniform(8, 30)
        x0 = x1 * rng.uniform(0.6, 3)
        source = {"r1_ohm": x1 / quality, "x1_ohm": x1, "r0_ohm": 2 * x0 / quality, "x0_ohm": x0}
        terminals.append(
            {"name": name, "capacitance_nf": rng.uniform(3, 30)}
            | {"sensors": {"voltages_on": voltages_on}, "source": source | {"angle_deg": degrees}}
        )
    return System.model_validate(
        {"name": "line", "kind": "ac", "nominal_kv": 400.0, "frequency_hz": hertz}
        | {"types": {"tower": modes}, "sections": [{"type": "tower", "length_km": km}]}
        | {"terminals": terminals, "recorder": {"rate_hz": 1e4}}
    )


def rate_of(rng):
    return float(rng.choice([4800, 7680, 1e4, 2e4]))


def saturate(case, rng, end):
    """The CTs hold 0.15 to 3 times the flux of the fault, and at least 8 times that of the load."""
    block, at = case.blocks[end], case.at(end, 0)
    currents = block.samples[3:]
    peak_a = max(
        np.abs(currents[:, at:]).max() * wide(rng, 0.15, 3), 8 * np.abs(currents[:, : at - 5]).max()
    )
    gain = 2 * math.pi * case.document["frequency_hz"] / block.rate_hz * CT_RATIO / peak_a
    for row in currents[:, at:]:
        through_core(row, CT_RATIO, gain, rng.uniform(-0.7, 0.7), 0j, 0.0)


def bus_fault(rng):
    """Behind B, with the CTs of one end or both saturating."""
    km = wide(rng, 15, 250)
    fault = Fault(
        type=str(rng.choice(FAULT_TYPES["ac"])),
        distance_km=0.0,
        behind="B",
        angle_deg=rng.uniform(0, 360),
        ohm=wide(rng, 0.05, 3),
    )
    system = line_of(rng, km, (0.08 * km, 3 * km), "line")
    case = Case(fault, system, after_s=0.05, before_s=0.05, rate_hz=rate_of(rng))
    for end in ([0], [1], [0, 1])[rng.integers(3)]:
        saturate(case, rng, end)
    return case


def switching(rng):
    """A sound line is switched off or on, by one pole or three, with its VTs on the buses."""
    system = line_of(rng, wide(rng, 100, 600), (30, 400), "bus")
    angle_deg, single_pole = rng.uniform(0, 360), bool(rng.integers(2))
    trip = Trip(after_s=0.005, single_pole=single_pole, dead_s=0.1)
    disturbance = Fault(type="AG", distance_km=9.0, ohm=1e9, angle_deg=angle_deg, trip=trip)
    if rng.random() < 0.2:
        disturbance = Energisation(terminal="A", angle_deg=angle_deg, other_closed=single_pole)
    return Case(disturbance, system, after_s=0.18, before_s=0.06, rate_hz=rate_of(rng))


def false_trips(draw, seed, count):
    """The numbers of the scenarios that trip: from both ends, from A, or from currents alone."""
    cases = (draw(np.random.default_rng([seed, n])) for n in range(count))
    return [
        n
        for n, case in enumerate(cases)
        if case.trips() or case.trips(ends=1) or case.without_voltages().trips()
    ]


if __name__ == "__main__":
    rows = [
        (draw.__name__, SCENARIOS, len(false_trips(draw, SEED, SCENARIOS)))
        for draw in (bus_fault, switching)
    ]
    print(table([("", "scenarios", "false trips"), *rows]))
