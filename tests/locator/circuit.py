"""A double circuit with breakers and series capacitors, which the product's simulator lacks.

    source A ─ bus A ─ breaker ─ line ─ fault ─ line ─ breaker ─ capacitor ─ bus B ─ source B
                     └────────── the parallel circuit, likewise ───────────┘

It is solved by the trapezoidal rule, with each piece of line as Bergeron's model in its modes.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import tomlkit

from ied.analysis import offline
from ied.settings.line import LineSettings
from sim_sources.block import Block
from tests.support import EPOCH_NS

HERTZ, KV = 50.0, 400.0
OMEGA = 2 * np.pi * HERTZ
# For a kilometre: resistance and reactance in Ω, and susceptance in S.
AERIAL, EARTH, MUTUAL = (0.025, 0.3, 3.7e-6), (0.22, 0.95, 2.4e-6), (0.19, 0.55, -0.45e-6)
KM_PER_S = OMEGA / np.sqrt(AERIAL[1] * AERIAL[2])
SETTLING_S, BEFORE_S, RECLOSE_S = 0.16, 0.1, 0.523
BUS_A, BUS_B, BEHIND_B, OTHER_B, END_A, END_B, FAULT, OTHER_FAULT = (
    np.arange(3) + 3 * n for n in range(8)
)
NODES = 24
PLACES = {"line": FAULT, "parallel": OTHER_FAULT, "bus A": BUS_A, "bus B": BUS_B}


@dataclass(frozen=True)
class Short:
    """A fault from `at_s`, until its current's first zero after `until_s`."""

    type: str
    place: str = "line"
    ohm: float = 2.0
    at_s: float = 0.004
    until_s: float = 99.0


@dataclass(frozen=True)
class Trip:
    """These poles open at their current's first zero after `at_s`, and close at `close_s`."""

    end: str
    poles: str
    at_s: float
    close_s: float = 99.0


@dataclass(frozen=True)
class Case:
    """Times are from the end of the steady part of the records."""

    happenings: tuple
    km: float = 60.0
    length_km: float = 160.0
    parallel: bool = False
    capacitor_ohm: float = 0.0
    source_ohm: tuple = (20.0, 15.0)
    load_deg: float = 12.0
    seconds: float = 0.2
    rate_hz: float = 5000.0
    step_s: float = 50e-6


def reclose(kind, poles, onto_fault, second_after_s=99.0, **keys):
    """A fault, its trip, and A's reclose at RECLOSE_S. B follows this much later, or never."""
    happenings = [
        Short(kind, until_s=0.12),
        Trip("A", poles, 0.055, RECLOSE_S),
        Trip("B", poles, 0.065, RECLOSE_S + second_after_s),
    ]
    if onto_fault:
        happenings.append(Short(kind, at_s=RECLOSE_S - 0.05))
        happenings += [Trip(end, "ABC", RECLOSE_S + 0.06) for end in "AB"]
    return Case(tuple(happenings), seconds=RECLOSE_S + 0.25, **keys)


# Both breakers are open, and a fault on the parallel circuit induces a voltage in the line.
DEAD_LINE = Case(
    (Trip("A", "ABC", -9.0), Trip("B", "ABC", -9.0), Short("AG", "parallel", until_s=0.08)),
    parallel=True,
)


class Network:
    """Each element is a conductance between weighted nodes, beside a current from its past."""

    def __init__(self, step_s):
        self.step_s, self.lumps, self.pieces = step_s, [], []

    def lump(self, start, end, siemens, of_volts, of_amperes):
        """Its past current is of_volts·v + of_amperes·i, and `end` may be None for the earth."""
        for n, node in enumerate(start):
            row = np.zeros(NODES)
            row[node] = 1
            if end is not None:
                row[end[n]] = -1
            self.lumps.append((row, siemens, of_volts, of_amperes))

    def inductor(self, nodes, r, x):
        z = 2 * x / OMEGA / self.step_s
        self.lump(nodes, None, 1 / (z + r), 1 / (z + r), (z - r) / (z + r))

    def capacitor(self, start, end, farads):
        self.lump(start, end, siemens := 2 * farads / self.step_s, -siemens, -1.0)

    def line(self, starts, ends, km):
        clarke = np.array(
            [[2, -1, -1] / np.sqrt(6), [0, 1, -1] / np.sqrt(2), [1, 1, 1] / np.sqrt(3)]
        )
        signs = [[1]] if len(starts) == 1 else np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        for circuits in signs:
            coupled = np.sign(circuits[-1]) * (len(starts) - 1) * np.array(MUTUAL)
            for weights, (r, x, b) in zip(clarke, (AERIAL, AERIAL, EARTH + coupled), strict=True):
                rows = np.zeros((2, NODES))
                rows[0, np.concatenate(starts)] = rows[1, np.concatenate(ends)] = np.kron(
                    circuits, weights
                )
                steps = km * np.sqrt(x * b) / OMEGA / self.step_s
                assert steps >= 1, "a piece of line is shorter than a step"
                self.pieces.append((rows, np.sqrt(x / b), r * km / 2, steps))


def _network(case):
    network = Network(case.step_s)
    for bus, ohm in zip((BUS_A, BUS_B), case.source_ohm, strict=True):
        network.inductor(bus, ohm / 8, ohm)
    for bus in (BUS_A, BUS_B):
        network.lump(bus, None, 1 / 300, 0.0, 0.0)  # the other lines, which take the waves away
    for behind in (BEHIND_B, OTHER_B):
        network.lump(behind, BUS_B, 1 / 300 if case.capacitor_ohm else 1e3, 0.0, 0.0)
        if case.capacitor_ohm:
            network.capacitor(behind, BUS_B, 1 / OMEGA / case.capacitor_ohm)
    count = 1 + case.parallel
    middles = [FAULT, OTHER_FAULT][:count]
    network.line([END_A, BUS_A][:count], middles, case.km)
    network.line(middles, [END_B, OTHER_B][:count], case.length_km - case.km)
    for nodes in (END_A, END_B, OTHER_FAULT):
        network.lump(nodes, None, 2e-5, 0.0, 0.0)  # it drains an open phase
    return network


def _switches(case):
    """Each as its nodes' weights, its conductance, and when it is told to close and to open."""
    found = []
    for end, bus, line in (("A", BUS_A, END_A), ("B", BEHIND_B, END_B)):
        for n, phase in enumerate("ABC"):
            trips = [t for t in case.happenings if isinstance(t, Trip) and t.end == end]
            spells = [(t.at_s, t.close_s) for t in trips if phase in t.poles]
            found.append((np.eye(NODES)[bus[n]] - np.eye(NODES)[line[n]], 100.0, spells))
    for short in (each for each in case.happenings if isinstance(each, Short)):
        nodes = np.eye(NODES)[[PLACES[short.place]["ABC".index(p)] for p in short.type.rstrip("G")]]
        rows = (
            nodes if short.type.endswith("G") else (nodes - np.roll(nodes, 1, 0))[len(nodes) == 2 :]
        )
        found += [(row, 1 / short.ohm, [(-9, short.at_s), (short.until_s, 99)]) for row in rows]
    return found


@functools.cache
def solved(case):
    """At each step: the voltages on both sides of each breaker, and the currents into the line."""
    network, switches = _network(case), _switches(case)
    lumps, siemens, of_volts, of_amperes = map(np.array, zip(*network.lumps, strict=True))
    rows, surge, half_ohm, steps = map(np.array, zip(*network.pieces, strict=True))
    ports, surge, half_ohm = rows.reshape(-1, NODES), np.repeat(surge, 2), np.repeat(half_ohm, 2)
    whole, part = np.repeat(steps.astype(int), 2), np.repeat(steps % 1, 2)
    others = np.arange(len(ports)) ^ 1
    fixed = lumps.T * siemens @ lumps + ports.T / (surge + half_ohm) @ ports
    gaps, closed_siemens = (np.array([each[n] for each in switches]) for n in (0, 1))

    times = np.arange(-SETTLING_S - BEFORE_S, case.seconds, case.step_s)
    told_open = np.zeros((times.size, len(switches)), bool)
    for n, (_, _, spells) in enumerate(switches):
        for start_s, stop_s in spells:
            told_open[:, n] |= (start_s <= times) & (times < stop_s)
    angles = np.r_[0, -120, 120, np.r_[0, -120, 120] - case.load_deg]
    rise = np.sin(np.pi / 2 * np.minimum((times - times[0]) / 0.04, 1)) ** 2
    sources = KV * 1e3 * (2 / 3) ** 0.5 * rise[:, None]
    sources = sources * np.sin(OMEGA * times[:, None] + np.radians(angles))

    left = np.zeros((times.size, len(ports)))
    past, emf, last = np.zeros(len(lumps)), np.zeros(len(lumps)), np.zeros(len(switches))
    is_open, known, found = told_open[0], None, np.zeros((times.size, 18))
    watched = np.r_[END_A, END_B, BUS_A, BEHIND_B]
    for n in range(times.size):
        if known != (key := is_open.tobytes()):
            known, through = key, closed_siemens * ~is_open
            inverse = np.linalg.inv(fixed + gaps.T * through @ gaps)
        emf[:6] = sources[n]
        come = (1 - part) * left[n - whole, others] + part * left[n - whole - 1, others]
        volts = inverse @ (come / (surge + half_ohm) @ ports - (past - siemens * emf) @ lumps)
        across, at_ports = lumps @ volts - emf, ports @ volts
        past = of_volts * across + of_amperes * (siemens * across + past)
        left[n] = at_ports + (surge - half_ohm) * (at_ports - come) / (surge + half_ohm)
        amperes = gaps @ volts * through
        is_open, last = told_open[n] & (is_open | (amperes * last < 1)), amperes
        found[n, :12], found[n, 12:] = volts[watched], amperes[:6]
    return found[round(SETTLING_S / case.step_s) :].T


def blocks_of(case, bus_side=False, snr_db=60.0, seed=0):
    """Each end's three voltages and three currents. The voltages are the line's, or the bus's."""
    found, stride = solved(case), round(1 / case.rate_hz / case.step_s)
    means = found[:, : found.shape[1] // stride * stride].reshape(18, -1, stride).mean(axis=2)
    blocks, rng = [], np.random.default_rng(seed)
    for end in (0, 1):
        values = np.r_[means[3 * end + 6 * bus_side :][:3], means[12 + 3 * end :][:3]]
        noise = np.repeat([KV * 1e3 / 3**0.5, 1e3], 3)[:, None] / 10 ** (snr_db / 20)
        samples = np.float32(values + noise * rng.standard_normal(values.shape))
        start_ns, steps = EPOCH_NS - round(1e9 * BEFORE_S), np.zeros(6, np.float32)
        blocks.append(
            Block(
                time_ns=start_ns,
                index=0,
                rate_hz=case.rate_hz,
                samples=samples,
                steps=steps,
                last=True,
            )
        )
    return blocks


def settings_of(case, only="", z0=1.0, second=None, **keys):
    """As a user has them, with Z0 out by this factor. `second` holds keys for terminal B."""
    channels = {"voltages": ["VA", "VB", "VC"], "currents": ["IA", "IB", "IC"]}
    channels = {only: channels[only]} if only else channels
    ohms = {"r1": AERIAL[0], "x1": AERIAL[1], "r0": z0 * EARTH[0], "x0": z0 * EARTH[1]}
    document = {
        "name": "circuit",
        "kind": "ac",
        "length_km": case.length_km,
        "nominal_kv": KV,
        "frequency_hz": HERTZ,
        "velocity": {"km_per_s": float(KM_PER_S)},
        "impedance": {f"{name}_ohm_per_km": ohm for name, ohm in ohms.items()},
        "terminals": [{"name": "A", **channels}, {"name": "B", **channels, **(second or {})}],
    }
    return LineSettings.model_validate(document | keys)


def _recordings(case, ends="AB", only="", spoil=None, bus_side=False, **keys):
    """With their settings. `spoil` changes the two ends' blocks."""
    settings, blocks = settings_of(case, only, **keys), blocks_of(case, bus_side)
    rows = {"voltages": slice(0, 3), "currents": slice(3, 6), "": slice(0, 6)}[only]
    return settings, [
        offline.Recording(terminal, replace(b, samples=b.samples[rows], steps=b.steps[rows]))
        for terminal, b in zip(settings.terminals, spoil(*blocks) if spoil else blocks, strict=True)
        if terminal.name in ends
    ]


def events_of(case, *options, **keys):
    """What `ied locate` gives."""
    return offline.locate(*_recordings(case, *options, **keys))


def flags_of(case, **keys):
    settings, recordings = _recordings(case, **keys)
    return [flag for recording in recordings for flag in offline.detect(settings, recording)]


def contacts_of(case, end):
    """For each pole and sample, whether the breaker's contact says that it is open."""
    times = np.arange(blocks_of(case)[0].samples.shape[1]) / case.rate_hz - BEFORE_S
    is_open = np.zeros((3, times.size), bool)
    for trip in (t for t in case.happenings if isinstance(t, Trip) and t.end == end):
        is_open[["ABC".index(p) for p in trip.poles]] |= (trip.at_s <= times) & (
            times < trip.close_s
        )
    return is_open


def write_records(folder, case, only="", **keys):
    """The settings, and each end's ASCII COMTRADE with a status channel for each pole."""
    document = settings_of(case, only, **keys).model_dump(exclude_unset=True)
    paths, names = [folder / "line.toml"], [f"52A {phase}" for phase in "ABC"]
    for terminal, block in zip(document["terminals"], blocks_of(case), strict=True):
        terminal["breaker_closed"] = names
        closed, count = ~contacts_of(case, terminal["name"]), block.samples.shape[1]
        lines = ["station,test,1999", "9,6A,3D"]
        for n, name in enumerate(q + phase for q in "VI" for phase in "ABC"):
            lines.append(f"{n + 1},{name},,,{'VA'[n // 3]},0.1,0,0,-99999999,99999999,1,1,P")
        lines += [f"{n + 1},{name},,,0" for n, name in enumerate(names)]
        lines += [f"{HERTZ:g}", "1", f"{case.rate_hz:g},{count}"]
        lines += ["14/03/2026,09:26:15.900000"] * 2 + ["ASCII", "1"]
        paths.append(folder / f"{terminal['name']}.cfg")
        paths[-1].write_text("\n".join(lines) + "\n")
        stamps = [np.arange(count) + 1, np.arange(count) * 1e6 / case.rate_hz]
        rows = np.rint(np.r_[stamps, 10 * block.samples, closed]).T
        np.savetxt(paths[-1].with_suffix(".dat"), rows, "%d", ",")
    paths[0].write_text(tomlkit.dumps(document))
    return paths
