"""The teed line and the double circuit of ../shared/networks, from the data in its README."""

import numpy as np

from sim_sources import read_record
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import Recorder
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from sim_sources.records.stream import as_block
from tests.accuracy import rows_of
from tests.support import shared

FLAT = [(-7.6, 16.0), (0.0, 16.5), (7.6, 16.0)]
UPRIGHT = [(-5.2, 33.0), (-6.4, 25.5), (-5.4, 18.0)]


def _tower(places, soil_ohm_m):
    wire = {"radius_mm": 14.1, "r_dc_ohm_per_km": 0.0718, "bundle": 2, "spacing_m": 0.4}
    return {
        "soil_ohm_m": soil_ohm_m,
        "wires": [wire | {"x_m": x, "height_m": y} for x, y in places],
    }


def _terminal(name, per_unit, angle_deg, x1, nanofarad, behind_km):
    def source(x):
        impedance = {"r1_ohm": x / 20, "x1_ohm": x, "r0_ohm": x / 12, "x0_ohm": 1.2 * x}
        return impedance | {"per_unit": per_unit, "angle_deg": angle_deg}

    behind = {"type": "flat", "length_km": behind_km, "source": source(2 * x1)}
    behind |= {"capacitance_nf": nanofarad, "load_ohm": 900.0}
    return {"name": name, "source": source(x1), "capacitance_nf": nanofarad, "neighbours": [behind]}


def _system(name, hertz, types, sections, terminals):
    document = {"name": name, "kind": "ac", "nominal_kv": 230.0, "frequency_hz": hertz}
    document |= {"types": types, "sections": sections}
    document["terminals"] = [_terminal(*each) for each in terminals]
    return System.model_validate(document | {"recorder": {"rate_hz": 1e6}})


def tee():
    legs = {"A": 64.3, "B": 47.8, "C": 22.6}
    sections = [
        {"name": f"{end}-tee", "from": end, "to": "tee", "type": "flat", "length_km": km}
        for end, km in legs.items()
    ]
    ends = [("A", 1.03, 0, 38, 4, 43), ("B", 1, -8, 55, 6, 29), ("C", 0.99, -11, 120, 3, 56)]
    return _system("ac-tee", 60.0, {"flat": _tower(FLAT, 200.0)}, sections, ends)


def double():
    mirrored = [(-x, y) for x, y in reversed(UPRIGHT)]
    types = {"flat": _tower(FLAT, 150.0), "double": _tower(UPRIGHT + mirrored, 150.0)}
    ends = [("A", 1.03, 0, 30, 4, 52), ("B", 1, -10, 44, 6, 34)]
    return _system("ac-double", 50.0, types, [{"type": "double", "length_km": 121.6}], ends)


def network_rows():
    return [(n, row) for n in ("ac-tee", "ac-double") for row in rows_of(shared(f"networks/{n}"))]


def _fault(system, row):
    """Its spans are the sections, and then the lines behind the terminals."""
    numbers = {"ohm": float(row["fault_ohm"]), "angle_deg": float(row["inception_deg"])}
    if len(words := row["place"].split()) == 1:
        return Fault(type=row["fault_type"], distance_km=0.0, behind=words[0], **numbers)
    span, circuit, km = int(words[1]), int(words[3]), float(words[5])
    place = {"distance_km": km, "parallel": bool(circuit)}
    if span >= len(system.sections):
        place["behind"] = system.terminals[span - len(system.sections)].name
    elif system.teed:
        place = {"distance_km": float(row["distance_km"]), "section": row["section"]}
    return Fault(type=row["fault_type"], **place, **numbers)


def against_network(name, row, seconds=4e-3):
    """The difference in the voltages' and the currents' changes, in %. Nothing is fitted."""
    system = {"ac-tee": tee, "ac-double": double}[name]().with_recorder(snr_db=200.0, bits=24)
    waves = Simulator(system).run(_fault(system, row), seconds + 1e-4)
    count, ours, theirs, steady = round(seconds * 1e6), [], [], []
    for end, terminal in enumerate(system.terminals):
        path = shared(f"networks/{name}") / row[f"record_{terminal.name.lower()}"]
        block, fault_ns = as_block(read_record(path), system.channels), int(row["inception_ns"])
        first = (fault_ns - block.time_ns) // 1000
        theirs.append(block.values()[:, first : first + count])
        first_s = waves.start_s + (block.time_after(first) - fault_ns) / 1e9
        for into, disturbed in ((ours, True), (steady, False)):
            recorder = Recorder(system, end, waves.steady, first_s, np.random.default_rng(0))
            if disturbed:
                recorder.add(*recorder.sample(waves))
            into.append(recorder.take(count, True, 0).values())
    apart, change = np.subtract(ours, theirs), np.subtract(theirs, steady)
    return [
        float(100 * np.linalg.norm(apart[:, rows]) / np.linalg.norm(change[:, rows]))
        for rows in (slice(0, 3), slice(3, 6))
    ]
