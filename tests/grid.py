"""Holds the simulator against ../shared/grid, whose README gives the lines and not the sources.

So each source is read from its own terminal's phasors, before the fault and in it.
"""

import itertools
import math
import tomllib
from dataclasses import replace

import numpy as np

from sim_sources import read_record
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.stepping import saturate
from sim_sources.emt.system import System
from tests.accuracy import records_of, rows_of
from tests.support import shared

HERTZ, OMEGA = 60.0, 120 * math.pi
SEQUENCES = np.exp(2j * math.pi / 3 * np.outer(range(3), range(3))) / 3
# Phasors of the cycles that begin then are compared, since the ringing is of unknown capacitances.
BEFORE_S, DURING_S = -0.05, 0.035
# Their converter's lag of 0.7 ms acts on the phase currents, and nothing makes up for it.
LAG_RAD = math.atan(0.0007 * OMEGA)
ARC_KV = {"reactors": 4.0, "tapped": 2.0}
SETS = ("reactors", "tapped", "broken", "inverter")


def rows_on_the_line(name):
    return [row for row in rows_of(shared(f"grid/{name}")) if row["distance_km"] != "external"]


def saturated_rows():
    """The external faults but the first, in which no CT saturates."""
    return [r for r in rows_of(shared("grid/saturation")) if r["distance_km"] == "external"][1:]


def _ends(name, row):
    """Each record's times from the inception, and its channels."""
    for record in map(read_record, records_of(shared(f"grid/{name}"), row)):
        times_s = record.times_s - (int(row["inception_ns"]) - record.start_ns) / 1e9
        yield times_s, np.array([channel.values for channel in record.channels])


def _sequences(times_s, values, from_s):
    """Those of the voltages and of the currents, over one cycle."""
    own = (times_s >= from_s) & (times_s < from_s + 1 / HERTZ)
    t = times_s[own]
    basis = np.c_[np.cos(OMEGA * t), -np.sin(OMEGA * t), np.ones(t.size), t]
    real, imaginary, *_ = np.linalg.lstsq(basis, values[:, own].T, rcond=None)[0]
    return (real + 1j * imaginary).reshape(2, 3) @ SEQUENCES.T


def _source(end, peak_v, earthed):
    before, during = _sequences(*end, BEFORE_S), _sequences(*end, DURING_S)
    volts, amperes = during - before
    z1 = -volts[1] / amperes[1]
    z0 = -volts[0] / amperes[0] if earthed else z1
    emf = (before[0, 1] + z1 * before[1, 1]) / peak_v
    source = {"per_unit": abs(emf), "angle_deg": np.angle(emf, deg=True)}
    source |= {"r1_ohm": max(z1.real, 0), "x1_ohm": z1.imag}
    source |= {"r0_ohm": max(z0.real, 0), "x0_ohm": z0.imag}
    return {key: float(value) for key, value in source.items()}


def _document(name, row, ends):
    line = tomllib.loads(shared(f"grid/{name}/line.toml").read_text())
    ohms, kv = line["impedance"], line["nominal_kv"]
    x1, x0 = ohms["x1_ohm_per_km"] / 1.015, ohms["x0_ohm_per_km"] / 1.07
    b1 = 1e6 * (OMEGA / line["velocity"]["km_per_s"]) ** 2 / x1
    positive = {"r_ohm_per_km": ohms["r1_ohm_per_km"], "x_ohm_per_km": x1, "b_us_per_km": b1}
    zero = {"r_ohm_per_km": ohms["r0_ohm_per_km"] / 0.9, "x_ohm_per_km": x0}
    terminals = [
        {"name": letter, "capacitance_nf": 5.0, "sensors": {"voltages_on": "line"}}
        | {"line_shunt_mvar": 165.0 * (name == "reactors")}
        for letter in "AB"
    ]
    for terminal, end in zip(terminals, ends, strict=True):
        if name == "inverter" and terminal["name"] == "B":
            volts, amperes = _sequences(*end, BEFORE_S)[:, 1]
            loading = float(1.5 * (volts * amperes.conjugate()).real / 250e6)
            terminal["inverter"] = {"mva": 250.0, "loading": loading / math.cos(LAG_RAD)}
            terminal["inverter"]["lag_deg"] = math.degrees(LAG_RAD)
        else:
            earthed = row["fault_type"][-1] in "GO"
            terminal["source"] = _source(end, kv * 1e3 * (2 / 3) ** 0.5, earthed)
    return {
        "name": name,
        "kind": "ac",
        "nominal_kv": kv,
        "frequency_hz": HERTZ,
        "longest_step_us": 10.0,
        "types": {"t": {"positive": positive, "zero": zero | {"b_us_per_km": 0.65 * b1}}},
        "sections": [{"type": "t", "length_km": line["length_km"]}],
        "terminals": terminals,
        "taps": [{"mva": 40.0, "distance_km": 19.3}] * (name == "tapped"),
    }


def _difference(document, fault, ends):
    simulator = Simulator(System.model_validate(document))
    # The sources' angles hold at the inception, so the fault must begin at a whole cycle.
    late_deg = 360 * HERTZ * simulator.run(fault, 1e-4, oversampling=None).start_s
    waves = simulator.run(replace(fault, angle_deg=90 - late_deg), 0.055, oversampling=None)
    steps_s = (np.arange(waves.change.shape[1]) + 0.5) * waves.step_s
    ours = np.array([_sequences(steps_s, end, DURING_S) for end in np.split(waves.change, 2)])
    theirs = np.array([_sequences(*end, DURING_S) - _sequences(*end, BEFORE_S) for end in ends])
    # The worse terminal counts, since a weak one would be lost in the sum.
    shares = np.linalg.norm(ours - theirs, axis=2) / np.linalg.norm(theirs, axis=2)
    return (100 * shares.max(axis=0)).tolist()


def against_grid(name, row, without=None):
    """The difference in the changes of the voltages' and the currents' phasors, in %.

    `without` leaves out the "arc", the "tap" or the "reactors", to show what each is worth.
    """
    ends = list(_ends(name, row))
    document = _document(name, row, ends)
    # Their fault between two phases has the resistance and the arc in each.
    paths = 2 if row["fault_type"] in ("AB", "BC", "CA") else 1
    fault = Fault(
        type=row["fault_type"],
        distance_km=float(row["distance_km"]),
        ohm=paths * float(row["fault_ohm"] or 0),
        arc_kv=paths * ARC_KV.get(name, 0.0) * (without != "arc"),
    )
    document["taps"] *= without != "tap"
    for terminal in document["terminals"] if without == "reactors" else ():
        terminal["line_shunt_mvar"] = 0.0
    if name != "inverter":
        return _difference(document, fault, ends)
    found = []
    # The README does not say which records have negative-sequence current.
    for control in ("following", "negative-sequence"):
        document["terminals"][1]["inverter"]["control"] = control
        found.append(_difference(document, fault, ends))
    return min(found, key=sum)


def against_saturation(row):
    """The rms error of the worst CT in an external fault, and what our CT leaves of it, in %.

    The other end gives the true current. The CT's knee and remanence are fitted.
    """
    times_s = np.arange(-0.02, 0.05, 2e-5)
    ends = [
        np.array([np.interp(times_s, t, own) for own in values[3:]])
        for t, values in _ends("saturation", row)
    ]
    phase = np.abs(sum(ends)).sum(axis=1).argmax()
    either_way = list(itertools.permutations(end[phase] for end in ends))

    def left(currents, knee, remanence):
        seen, other = currents
        out = (-other).astype(np.float32)
        saturate(out, 400.0, OMEGA * 2e-5 * 400 / (knee * np.abs(other).max()), remanence, 0j, 0.0)
        return float(100 * np.linalg.norm(out - seen) / np.linalg.norm(other))

    tried = itertools.product(either_way, np.geomspace(0.2, 8, 60), np.linspace(-0.8, 0.8, 33))
    best = min(tried, key=lambda each: left(*each))
    return left(best[0], 1e6, 0.0), left(*best)
