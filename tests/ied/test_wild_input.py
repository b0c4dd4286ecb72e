"""Whatever the samples, the chain gives well-formed messages and never fails."""

import tomllib

import numpy as np
import pytest

from ied.settings.line import LineSettings
from ied.terminal.terminal import Terminal
from ied.wire.messages import EventMessage, FlagMessage, MeasurementMessage, decode
from ied.wire.payloads import event_payload, flag_payload
from locator import Flag, Locator
from sim_sources.block import Block
from sim_sources.records.stream import cut
from tests.support import EPOCH_NS, LINE_TOML, three_phase

METHODS = ["combined", "gmr", "park", "park_published", "morphology", "wavelet"]
IMPEDANCE = {"r1_ohm_per_km": 0.1, "x1_ohm_per_km": 0.5, "r0_ohm_per_km": 0.5, "x0_ohm_per_km": 1.4}


def wild_samples(rng, count):
    """Steps, spikes, ramps, bursts and holes of any size, on silence, noise or a constant."""
    samples = rng.choice([0, 1, 1e5]) + rng.choice([0, 1e-3, 10]) * rng.standard_normal((6, count))
    for _ in range(rng.integers(1, 12)):
        at = rng.choice([rng.integers(count), count - rng.integers(1, 12)])
        n = np.arange(count - at)
        shapes = [n >= 0, n < 1, n < 2, n / 100, np.sin(n), rng.standard_normal(n.size)]
        samples[rng.random(6) < 0.6, at:] += shapes[rng.integers(6)] * 10 ** rng.uniform(-4, 9)
        if rng.random() < 0.2:
            samples[0, max(0, at - rng.integers(40))] = np.nan
    return samples.astype(np.float32)


def run_wild(seed):
    rng = np.random.default_rng(seed)
    document = tomllib.loads(LINE_TOML) | {"length_km": float(rng.choice([0.1, 3, 180, 2000]))}
    document["detector"] = {"method": METHODS[seed % 6], "hold_off_ms": float(rng.choice([1, 100]))}
    document["locator"] = {"reflections": str(rng.choice(["lattice", "largest"]))}
    document["impedance"] = IMPEDANCE
    settings = LineSettings.model_validate(document)
    locator, events = Locator(settings.line(), settings.locator), []
    rate_hz = float(rng.choice([200, 3840, 2e4, 6e4, 2.4e5, 1.2e6, 1e7]))
    rate_hz = max(rate_hz, 7680.0) if settings.detector.method == "wavelet" else rate_hz
    samples = wild_samples(rng, int(rng.choice([50, 3000, 20_000])))
    mains = three_phase(rate_hz, samples.shape[1] / rate_hz, noise=0)
    samples += rng.choice([0, 1e5]) * np.vstack([mains, mains * rng.choice([0, -1e-2])])
    for terminal in settings.terminals:
        steps = np.full(6, rng.choice([0, 0.01]), np.float32)
        time_ns = EPOCH_NS + int(rng.choice([0, 100, 300_000, 10**10]))
        whole = Block(
            time_ns=time_ns, index=0, rate_hz=rate_hz, samples=samples, steps=steps, last=True
        )
        watcher = Terminal(settings, terminal)
        for block in cut(whole, int(rng.integers(40, 5000))):
            for flag in watcher.feed(block):
                kind = FlagMessage if isinstance(flag, Flag) else MeasurementMessage
                events += locator.feed(decode(kind, flag_payload("", flag)).flag())
    for event in (events := events + locator.finish()):
        assert decode(EventMessage, event_payload(event, False, "")).id == event.id
        assert event.distance_km is None or 0 <= event.distance_km <= settings.length_km
    return len(events)


@pytest.mark.parametrize("first_seed", range(0, 100, 20))
def test_wild_samples(first_seed):
    assert sum(run_wild(seed) for seed in range(first_seed, first_seed + 20)) > 0
