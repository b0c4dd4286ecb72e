"""Holds a CT and an inverter against ngspice, which solves each whole and from rest."""

import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from sim_sources.emt.disturbances import Fault
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from tests.support import program

OMEGA, PEAK_V = 120 * math.pi, 230e3 * (2 / 3) ** 0.5
MODE = {"r_ohm_per_km": 0.05, "x_ohm_per_km": 0.49, "b_us_per_km": 3.324}


def ngspice(lines, analysis, meters, times_s):
    """Each meter at these times."""
    control = [analysis, f"wrdata out {' '.join(meters)}", "quit"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "x.cir").write_text(
            "\n".join([*lines, ".control", *control, ".endc", ".end\n"])
        )
        command = [program("ngspice"), "-b", "x.cir"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)
        columns = np.loadtxt(Path(folder, "out")).T
    return np.array([np.interp(times_s, columns[0], row) for row in columns[1::2]])


def ours_at(waves, times_s):
    """Every meter, at these times after the disturbance."""
    grid = (np.arange(waves.change.shape[1]) + 0.5) * waves.step_s
    change = np.array([np.interp(times_s, grid, row, left=0) for row in waves.change])
    return waves.steady.at(waves.start_s + times_s) + change


def percent(ours, theirs, before):
    return float(100 * np.sqrt(np.mean((ours - theirs) ** 2) / np.mean((theirs - before) ** 2)))


def stub(source, near, far):
    """A source, and 10 m of line to a second bus."""
    return System.model_validate(
        {"name": "stub", "kind": "ac", "nominal_kv": 230.0, "frequency_hz": 60.0}
        | {"types": {"t": {"positive": MODE, "zero": MODE}}, "longest_step_us": 5.0}
        | {"sections": [{"type": "t", "length_km": 0.01}]}
        | {"terminals": [{"name": "A", "source": source} | near, {"name": "B"} | far]}
    )


def ct_against_ngspice():
    """The IEEE PSRC's 1200:5 CT of 400 V, with 2.6 Ω and 0.6 of remanence, at 11 kA."""
    r, x, flux = 1.0, 12.0, 400 * 2**0.5 / OMEGA
    ct = {"ratio": 240.0, "burden_ohm": 2.6, "saturation_v": 400.0, "remanence": 0.6}
    system = stub({"r1_ohm": r, "x1_ohm": x}, {"sensors": {"ct": ct}}, {})
    fault = Fault(type="AG", distance_km=0.01, angle_deg=0.0)
    times_s = np.arange(0, 0.08, 2e-5)
    ours = ours_at(Simulator(system).run(fault, 0.081, oversampling=None), times_s)[3]
    lines = ["ct", f"V1 e 0 sin(0 {PEAK_V} 60)", f"R1 e x {r}", f"L1 x m {x / OMEGA}", "Vm m 0 0"]
    lines += ["B1 0 s i=i(Vm)/240", "Rb s 0 2.6", "Bv 0 f i=v(s)", f"Cf f 0 {flux} ic=0.6"]
    lines += ["Be s 0 i=10/0.346*sgn(v(f))*pow(abs(v(f)),22)"]
    (theirs,) = ngspice(lines, "tran 5u 80m 0 5u uic", ["v(s)"], times_s) * 240 / 2.6
    return percent(ours, theirs, 0)


def _plant(loading, fault_s, fault_pu):
    """In per unit and by phase, on a grid of 0.015 + j0.3. The control is that of the docs."""
    lines, turns = ["inverter"], dict(zip("abc", np.radians([0, -120, 120]), strict=True))
    for p, rad in turns.items():
        lines += [f"Bs{p} e{p} 0 v=cos({OMEGA}*time+({rad}))*min(1,time/0.02)"]
        lines += [f"Rs{p} e{p} x{p} 0.015", f"Ls{p} x{p} {p} {0.3 / OMEGA}"]
        lines += [f"Rl{p} {p} 0 1e4", f"Vm{p} y{p} {p} 0", f"Rt{p} y{p} z{p} {0.17 / 35}"]
        lines += [f"Lt{p} z{p} u{p} {0.17 / OMEGA}", f"Rf{p} u{p} w{p} 0.9"]
        lines += [f"Cf{p} w{p} 0 {0.06 / OMEGA}", f"Rp{p} u{p} 0 200"]
        angle, back = f"({OMEGA}*time+({rad}))", f"({OMEGA}*time-({rad}))"
        waves = f"v(i1d)*cos{angle}-v(i1q)*sin{angle}+v(i2d)*cos{back}-v(i2q)*sin{back}"
        lines += [f"Bi{p} 0 u{p} i={waves}"]
    lines += [f"Vk k 0 pwl(0 0 {fault_s - 1e-6} 0 {fault_s + 1e-6} 1)"]
    lines += [f"Bf b c i=v(b,c)*v(k)/{fault_pu}"]
    lines += ["Bal al 0 v=(2*v(ua)-v(ub)-v(uc))/3", "Bbe be 0 v=(v(ub)-v(uc))/sqrt(3)"]
    for n in ("al", "be"):
        lines += [f"T{n} {n} 0 {n}q 0 z0=1 td={1 / 240} rel=10 abs=10", f"R{n} {n}q 0 1"]
    c, s = f"cos({OMEGA}*time)", f"sin({OMEGA}*time)"

    def lag(name, value, seconds):
        lines.extend([f"B{name} 0 {name} i={value}-v({name})", f"C{name} {name} 0 {seconds}"])

    # Phase A's phasor of each sequence, as d + jq.
    parts = {
        "1": ("(v(al)-v(beq))/2", "(v(be)+v(alq))/2"),
        "2": ("(v(al)+v(beq))/2", "(v(alq)-v(be))/2"),
    }
    for n, (x, y) in parts.items():
        for axis, value in (("d", f"{x}*{c}+{y}*{s}"), ("q", f"{y}*{c}-{x}*{s}")):
            lag(f"r{n}{axis}", value, 0.006)
            lag(f"v{n}{axis}", f"v(r{n}{axis})", 0.002)
    for name, value in {
        "on": "min(1,max(0,(time-0.05)/0.03))",
        "size": "sqrt(v(v1d)*v(v1d)+v(v1q)*v(v1q)+1e-9)",
        "err": "(v(v1q)*cos(v(pll))-v(v1d)*sin(v(pll)))/max(v(size),0.25)",
        "iq": "2*max(0,0.9-v(size))",
        "neg": "2*sqrt(v(v2d)*v(v2d)+v(v2q)*v(v2q)+1e-12)",
        "scale": "1.15/max(1.15,v(iq)+v(neg))",
        "left": "(1.15-v(scale)*v(neg))*(1.15-v(scale)*v(neg))-v(scale)*v(scale)*v(iq)*v(iq)",
        "id": f"min({loading}/max(v(size),0.25),sqrt(max(v(left),1e-9)))",
    }.items():
        lines += [f"B{name} {name} 0 v={value}"]
    lines += ["Bslip 0 slip i=600*v(err)", "Cslip slip 0 1"]
    lines += ["Bpll 0 pll i=60*v(err)+v(slip)", "Cpll pll 0 1"]
    lag("i1d", "v(on)*(v(id)*cos(v(pll))+v(scale)*v(iq)*sin(v(pll)))", 0.0007)
    lag("i1q", "v(on)*(v(id)*sin(v(pll))-v(scale)*v(iq)*cos(v(pll)))", 0.0007)
    lag("i2d", "-v(on)*v(scale)*2*v(v2q)", 0.0007)
    lag("i2q", "v(on)*v(scale)*2*v(v2d)", 0.0007)
    return lines


def inverter_against_ngspice():
    """A plant with negative-sequence current, for 100 ms of a BC fault on its bus."""
    base_ohm, plant = 230**2 / 250, {"mva": 250.0, "loading": 0.8, "control": "negative-sequence"}
    system = stub({"r1_ohm": 0.015 * base_ohm, "x1_ohm": 0.3 * base_ohm}, {}, {"inverter": plant})
    fault = Fault(type="BC", distance_km=0.0, ohm=0.2 * base_ohm, angle_deg=40.0)
    waves, times_s = Simulator(system).run(fault, 0.101, oversampling=None), np.arange(0, 0.1, 5e-5)
    bases = np.repeat([PEAK_V, PEAK_V / base_ohm], 3)[:, None]
    ours = ours_at(waves, times_s)[6:] / bases
    before = waves.steady.at(waves.start_s + times_s)[6:] / bases
    fault_s = 0.4 + waves.start_s
    meters = [*(f"v({p})" for p in "abc"), *(f"i(Vm{p})" for p in "abc")]
    analysis = f"tran 20u {fault_s + 0.1} 0 20u uic"
    theirs = ngspice(_plant(0.8, fault_s, 0.2), analysis, meters, fault_s + times_s)
    return [percent(ours[rows], theirs[rows], before[rows]) for rows in (slice(3), slice(3, 6))]
