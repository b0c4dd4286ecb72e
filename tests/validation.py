"""Holds the simulator against references that share none of its stepping.

`make validation` prints the differences, each as rms over the rms of the reference's change.
"""

import numpy as np

from ied.common.printing import table
from ied.testbench.simulated import load_system
from sim_sources import read_record
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import Recorder
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from sim_sources.records.stream import as_block
from tests import grid
from tests.accuracy import records_of, rows_of
from tests.networks import against_network, network_rows
from tests.spice import ct_against_ngspice, inverter_against_ngspice, ngspice, ours_at, percent
from tests.support import ROOT, shared

AERIAL = {"r_ohm_per_km": 0.05, "l_mh_per_km": 0.9, "c_nf_per_km": 12.8}
EARTH = {"r_ohm_per_km": 0.4, "l_mh_per_km": 2.4, "c_nf_per_km": 8.5}
BIPOLE = {
    "name": "bipole",
    "kind": "dc",
    "nominal_kv": 100.0,
    "types": {"t": {"positive": AERIAL, "zero": EARTH}},
    "sections": [{"type": "t", "length_km": 100.0}],
    "terminals": [
        {
            "name": name,
            "source": {"per_unit": pu, "r1_ohm": 5.0},
            "reactor_mh": 50.0,
            "capacitance_nf": 20.0,
        }
        for name, pu in (("A", 1.0), ("B", 0.9))
    ],
}


def netlist(fault_km, fault_ohm, closing_s):
    """The whole circuit from its dc operating point, each span as two lossy lines in modes."""
    lines, k = ["bipole"], 0.5**0.5
    for end, kv in (("a", 100e3), ("b", 90e3)):
        for pole, sign in (("p", 1), ("n", -1)):
            n = end + pole
            lines += [f"V{n} e{n} 0 {sign * kv}", f"R{n} e{n} x{n} 5", f"L{n} x{n} u{n} 50m"]
            lines += [f"C{n} u{n} 0 20n", f"Vi{n} u{n} {n} 0"]
    for span, (ends, km) in enumerate(((("a", "f"), fault_km), (("f", "b"), 100 - fault_km))):
        for mode, sign, c in (("d", -1, AERIAL), ("z", 1, EARTH)):
            for bus in ends:
                n = f"{span}{mode}{bus}"
                lines += [f"E1{n} h{n} 0 {bus}p 0 {k}", f"E2{n} m{n} h{n} {bus}n 0 {sign * k}"]
                lines += [f"Vm{n} m{n} t{n} 0", f"F1{n} {bus}p 0 Vm{n} {k}"]
                lines += [f"F2{n} {bus}n 0 Vm{n} {sign * k}"]
            n = f"{span}{mode}"
            lines += [f"O{n} t{n}{ends[0]} 0 t{n}{ends[1]} 0 line{n}"]
            constants = f"r={c['r_ohm_per_km']} l={c['l_mh_per_km']}m c={c['c_nf_per_km']}n"
            lines += [f".model line{n} ltra {constants} g=0 len={km} nocontrol"]
    lines += [f"Vk k 0 pwl(0 0 {closing_s - 2e-7} 0 {closing_s + 2e-7} 1)"]
    lines += [f"Bf fp 0 i=v(fp)/({fault_ohm}+400*(1/max(v(k),1e-9)-1))"]
    return lines


def against_ngspice():
    closing_s, times_s = 20e-6, np.arange(0, 1.1e-3, 1e-6)
    meters = [m for e in "ab" for m in (f"v({e}p)", f"v({e}n)", f"i(Vi{e}p)", f"i(Vi{e}n)")]
    lines = netlist(37.3, 10.0, closing_s)
    theirs = ngspice(lines, "tran 0.4u 1.2m 0 0.4u", meters, times_s + closing_s)
    waves = Simulator(System.model_validate(BIPOLE)).run(
        Fault(type="PG", distance_km=37.3, ohm=10.0), 1.2e-3
    )
    return compared(ours_at(waves, times_s), theirs, theirs[:, :1], 2)


def compared(ours, theirs, before, phases):
    """The voltages' difference, then the currents'."""
    volts = np.arange(len(ours)) // phases % 2 == 0
    return [percent(ours[rows], theirs[rows], before[rows]) for rows in (volts, ~volts)]


def against_laplace(system, fault, seconds=3e-3):
    """A line of one section solved at each frequency with its full matrices, then inverted."""
    simulator, n, count = Simulator(system), len(system.phases), 2**14
    waves = simulator.run(fault, seconds)
    period_s = 2 * seconds
    damping = 10 / period_s
    s = damping + 2j * np.pi * np.arange(count // 2 + 1) / period_s
    series, farad = system.types[system.sections[0].type].constants(n, system.frequency_hz, s)
    nodal = np.zeros((s.size, 3 * n, 3 * n), complex)
    unit, spans = np.eye(n), []
    squares, vectors = np.linalg.eig(s[:, None, None] * farad @ series)
    gamma = 1j * np.sqrt(-squares)
    gamma *= np.sign(gamma.real)
    inverse = np.linalg.inv(vectors) @ (s[:, None, None] * farad)
    for first, km in ((0, fault.distance_km), (n, system.length_km - fault.distance_km)):
        own = vectors * (1 / np.tanh(gamma * km) / gamma)[:, None, :] @ inverse
        mutual = -vectors * (1 / np.sinh(gamma * km) / gamma)[:, None, :] @ inverse
        spans.append(np.block([[own, mutual], [mutual, own]]))
        nodal[:, first : first + 2 * n, first : first + 2 * n] += spans[-1]
    for at, end in zip((0, 2 * n), system.terminals, strict=True):
        henry = 1e-3 * end.reactor_mh + end.source.x1_ohm / (2 * np.pi * (system.frequency_hz or 1))
        shunt = 1 / (end.source.r1_ohm + s * henry) + s * 1e-9 * end.capacitance_nf
        nodal[:, at : at + n, at : at + n] += shunt[:, None, None] * unit
    conductance = fault.conductance(system.phases)
    nodal[:, n : 2 * n, n : 2 * n] += conductance

    # The voltage at the fault before it, from the first terminal's phasors along the same line.
    omega, phasors = waves.steady.omegas[0], waves.steady.phasors[:, 0]
    z, c = system.types[system.sections[0].type].constants(
        n, system.frequency_hz, np.array([1j * omega + 1e-9])
    )
    step = (
        np.eye(2 * n)
        + np.block([[0 * unit, -z[0]], [-1j * omega * c, 0 * unit]]) * fault.distance_km / 2**20
    )
    standing = (np.linalg.matrix_power(step, 2**20) @ phasors[: 2 * n])[:n] * np.exp(
        1j * omega * waves.start_s
    )
    drive = (standing / (s - 1j * omega)[:, None] + standing.conj() / (s + 1j * omega)[:, None]) / 2
    injected = np.zeros((s.size, 3 * n, 1), complex)
    injected[:, n : 2 * n, 0] = -drive @ conductance
    volts = np.linalg.solve(nodal, injected)
    first, second = spans[0] @ volts[:, : 2 * n], spans[1] @ volts[:, n:]
    meters = np.hstack([volts[:, :n], first[:, :n], volts[:, 2 * n :], second[:, n:]])[..., 0]
    window = np.cos(np.linspace(0, np.pi / 2, s.size))[:, None] ** 2
    times_s = np.arange(count) * period_s / count
    theirs = (np.fft.irfft(meters * window, count, axis=0) * np.exp(damping * times_s)[:, None]).T
    kept = times_s < 0.95 * seconds
    ours = ours_at(waves, times_s[kept]) - waves.steady.at(waves.start_s + times_s[kept])
    return compared(ours, theirs[:, kept] * count / period_s, np.zeros((4 * n, 1)), n)


def untransposed():
    document = load_system(str(ROOT / "examples/cable.toml")).model_dump()
    document["sections"] = [{"type": "tower", "length_km": 150.0}]
    document["terminals"][0]["neighbours"] = []
    return System.model_validate(document | {"grid": {}})


def against_case(row):
    """The record does not say when the fault began, so that alone is fitted."""
    system = load_system("B").with_recorder(snr_db=200.0, bits=24)
    numbers = [float(row[key]) for key in ("distance_km", "fault_ohm", "inception_deg")]
    fault = Fault(
        type=row["fault_type"],
        **dict(zip(("distance_km", "ohm", "angle_deg"), numbers, strict=True)),
    )
    waves = Simulator(system).run(fault, 6e-3)
    blocks = [
        as_block(read_record(p), system.channels) for p in records_of(shared("cases/ac-230"), row)
    ]
    count, rate_hz = 4800, system.recorder.rate_hz
    skip = round(0.0648 * rate_hz)
    theirs = np.vstack([block.samples[:, skip : skip + count] for block in blocks])

    def ours(fault_s):
        rows, steady = [], []
        for end, block in enumerate(blocks):
            first_s = waves.start_s - fault_s + (block.time_after(skip) - blocks[0].time_ns) / 1e9
            for into, disturbed in ((rows, True), (steady, False)):
                recorder = Recorder(system, end, waves.steady, first_s, np.random.default_rng(0))
                if disturbed:
                    recorder.add(*recorder.sample(waves))
                into.append(recorder.take(count, True, 0).values())
        return compared(np.vstack(rows), theirs, np.vstack(steady), 3)

    fault_s = 0.065
    for step_s in (2e-5, 2e-6, 2e-7, 2e-8):
        fault_s = min(fault_s + step_s * np.arange(-10, 11), key=lambda at: ours(at)[0])
    return ours(fault_s)


def main():
    pole, phase = (
        Fault(type="PG", distance_km=137.0, ohm=20.0),
        Fault(type="AG", distance_km=52.0, ohm=10.0),
    )
    rows = [
        ("ngspice, lossy bipole", *against_ngspice()),
        ("Laplace, system A", *against_laplace(load_system("A"), pole)),
        ("Laplace, untransposed", *against_laplace(untransposed(), phase)),
    ]
    for row in rows_of(shared("cases/ac-230")):
        rows.append((f"ac-230 {row['fault_type']}, {row['snr_db']} dB", *against_case(row)))
    for name, row in network_rows():
        rows.append(
            (f"{name} {row['record_a'][:2]}, {row['snr_db']} dB", *against_network(name, row))
        )
    rows.append(("ngspice, inverter", *inverter_against_ngspice()))
    rows.append(("ngspice, CT", None, ct_against_ngspice()))
    for name in grid.SETS:
        for row in grid.rows_on_the_line(name):
            rows.append((f"grid/{name} {row['fault_type']}", *grid.against_grid(name, row)))
    for row in grid.saturated_rows():
        error, left = grid.against_saturation(row)
        rows.append((f"grid/saturation, an error of {error:.0f} %", None, left))
    rounded = ((n, v and round(v, 2), round(i, 2)) for n, v, i in rows)
    print(table([("reference", "voltage %", "current %"), *rounded]))


if __name__ == "__main__":
    main()
