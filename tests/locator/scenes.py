"""Disturbances on the built-in systems, as the terminals report them."""

import functools
from dataclasses import replace

import numpy as np

from ied.testbench.simulated import load_system
from ied.testbench.simulators import simulator_of
from ied.testbench.studies.campaign import pipeline
from locator import Locator, Report
from sim_sources.emt.recorder import record
from tests.support import EPOCH_NS


@functools.cache
def blocks_of(disturbance, name, rate_hz, after_s, snr_db):
    system = load_system(name).with_recorder(rate_hz=rate_hz, snr_db=snr_db)
    system = system.model_copy(update={"longest_step_us": 10.0})
    waves = simulator_of(system).run(disturbance, after_s, oversampling=3)
    return system, record(system, waves, 0.07, np.random.default_rng(0), EPOCH_NS)


def sent_of(
    disturbance,
    name="B",
    rate_hz=4e3,
    after_s=0.075,
    snr_db=60.0,
    ends=2,
    only="",
    spoil=None,
    **tables,
):
    """The pipeline, and what its terminals send. `spoil` changes the two ends' blocks."""
    system, blocks = blocks_of(disturbance, name, rate_hz, after_s, snr_db)
    own = pipeline("", system, ends, only, **tables)
    return own, own.flags(system, spoil(*blocks) if spoil else blocks)


@functools.cache
def reports_of(disturbance):
    own, sent = sent_of(disturbance)
    return own.line, [each for each in sent if isinstance(each, Report)]


def event_of(disturbance, line=None, **options):
    """`line` holds changes to the locator's line."""
    own, sent = sent_of(disturbance, **options)
    locator = Locator(replace(own.line, **(line or {})), own.settings.locator)
    sent.sort(key=lambda each: each.time_ns)
    events = [event for each in sent for event in locator.feed(each)] + locator.finish()
    assert len({event.id for event in events}) == 1
    return events[-1]


def rows(block, order=slice(None), gains=1):
    return replace(block, samples=np.float32(block.values()[order] * np.c_[gains]))
