"""Arrivals on simulated lines of other soils, stations and recorders than the built-in systems'."""

import functools

import numpy as np

from detectors import Detector
from ied.testbench.simulated import load_system
from locator import Line, Velocity
from locator.echoes.finding import Finder
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System

RATE_HZ = 1e6


@functools.cache
def simulated(name, kind, km, soil=300.0, length_km=None, nf=None, behind=None, ohm=20.0):
    document = load_system(name).with_recorder(rate_hz=RATE_HZ).model_dump()
    for line_type in document["types"].values():
        line_type["soil_ohm_m"] = soil
    document["sections"][0]["length_km"] = length_km or document["sections"][0]["length_km"]
    for terminal in document["terminals"]:
        terminal["capacitance_nf"] = nf or terminal["capacitance_nf"]
    system = System.model_validate(document)
    fault = Fault(type=kind, distance_km=km, ohm=ohm, behind=behind)
    waves = Simulator(system).run(fault, 1e-3 + system.length_km / 85e3, oversampling=2)
    return system, record(system, waves, 3e-3, np.random.default_rng(0))


def arrivals_of(*fault, only="VI", shape=None, km_per_s=298_000.0, block=None, **options):
    """The line and each end's report. `only` starts the channels' names, or names one."""
    system, blocks = simulated(*fault, **options)
    names = [c for c in system.channels if c == only or (c[0] in only and only in ("V", "I", "VI"))]
    rows, voltages = [system.channels.index(c) for c in names], sum(c[0] == "V" for c in names)
    velocity = Velocity(km_per_s=km_per_s)
    line = Line(name="test", length_km=system.length_km, velocity=velocity, dc=system.kind == "dc")
    ends = []
    for each in blocks:
        detector = Detector(
            rate_hz=RATE_HZ,
            voltages=voltages,
            currents=len(names) - voltages,
            frequency_hz=system.frequency_hz,
            echo_window_s=2.12e-9 * line.transit_ns(),
        )
        values = each.values()[rows].astype(float)
        values = shape(values) if shape else values
        size, found = block or values.shape[1], []
        for at in range(0, values.shape[1], size):
            time_ns = each.time_ns + round(at * 1e9 / RATE_HZ)
            found += detector.feed(values[:, at : at + size], time_ns, steps=each.steps[rows])
        reports = [a for a in found + detector.pause() if a.traces is not None]
        ends.append(max(reports, key=lambda arrival: arrival.over_threshold_db))
    return line, ends


def finding_of(line, end, arrival, earthed=True):
    finder = Finder.of(line)
    return finder.find(finder.views([None] * end + [arrival]), earthed)


def ringing(values):
    """As a recorder gives them that has a high-pass filter and rings at 50 kHz."""
    times_us = np.arange(400.0)
    step = np.exp(-times_us / 60) * (
        1 - 0.8 * np.exp(-times_us / 25) * np.cos(times_us * np.pi / 10)
    )
    slopes = np.diff(values)
    slopes = np.hstack([np.repeat(slopes[:, :200].mean(1, keepdims=True), 399, 1), slopes])
    return np.array([np.convolve(row, step, "valid") for row in slopes])


def followed(after_us, share):
    """With a second front that is no echo, as when an arc strikes in two steps."""

    def shape(values):
        change = values - values[:, :200].mean(axis=1, keepdims=True)
        values[:, after_us:] += share * change[:, :-after_us]
        return values

    return shape
