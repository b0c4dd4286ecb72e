"""The fault's type, from how the three sequences changed at each terminal.

A fault fixes the ratios of its own sequence currents. The network carries the positive and the
negative one alike, and the zero one with a real factor of its own. So with the special phase first

    one phase: c₂ = c₁      two: c₂ = −c₁, c₀ = 0      two with earth: c₂ = −(1 − w)·c₁, c₀ ∝ −w·c₁

An inverter or a saturated CT breaks that for its currents, but hardly for the voltages. Where
there are no phasors, the first waves' type stands in.
"""

import functools
import itertools

import numpy as np

from locator import priors
from locator.disturbance import Disturbance
from locator.graph import Floats
from locator.hypotheses import AC_TYPES, OPEN_TYPES, Causes, Likelihood, spot
from locator.measured.end import Complexes, has_power_frequency
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import Snapshots

# The zero sequence is carried these many times as well as the others, so often.
ZERO_FACTORS = np.geomspace(0.06, 8, 8)
ZERO_SHARES = np.array([1, 2, 4, 8, 10, 6, 2, 1]) / 34
# w = 1/(1 + Z0/Z2), where a resistance to earth turns Z0, and one in each phase turns both.
EARTHINGS = 1 / (1 + np.array([0.5, 1, 2, 3.5, 1.5 + 0.8j, 1.5 - 1.5j, 3 - 2j, 2 - 5j, 2 - 12j]))
# How far c₂/c₁ and c₀/c₁ are out, and c₀ as a share of itself.
NEGATIVE_SIGMA, ZERO_SIGMA, ZERO_SHARE_SIGMA = 0.07, 0.015, 0.35
# With no load before, c₁ is known within this share: as large as c₂, and 135° behind the voltage.
GUESS_SIGMA, GUESS_RAD = 0.4, -3 * np.pi / 4
# How often a terminal's voltages follow no type, and its currents.
FOLLOWS_NONE = ((VOLTS, 0.01), (AMPERES, 0.15))
# How often the first waves give another type.
MISTYPED = 0.0005
# Half a cycle gives the sequences' angles.
LEAST_SAMPLES = 8


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    causes, seen = Causes.of(disturbance.line), disturbance.snapshots
    if seen and seen.reference == "open" and seen.has(AMPERES).any():
        return None  # the poles shape the change, and only the differential sees through that
    if not (seen and seen.length >= LEAST_SAMPLES and seen.reference != "open"):
        return _by_first_waves(disturbance)
    if seen.reference == "none" and not seen.has(VOLTS).any():
        return None if seen.ended else _by_first_waves(disturbance)
    odds = dict(zip(AC_TYPES, _by_sequences(disturbance, seen).tolist(), strict=True))
    # One pole may move alone, while any other switching moves all three alike.
    anyhow = sum(priors.share_of(each) * odds[each] for each in AC_TYPES)
    found = causes.by_type(odds | {each: odds[each[0] + "G"] for each in OPEN_TYPES}, odds["ABC"])
    notes = [each for each in disturbance.typed.notes if each.code == "line_to_line"]
    return Likelihood(np.where(causes.kinds == "breaker", (found + anyhow) / 2, found), notes=notes)


def _by_first_waves(disturbance: Disturbance) -> Likelihood | None:
    line, typed, causes = disturbance.line, disturbance.typed, Causes.of(disturbance.line)
    # A CT that was put right has left the first waves as they were.
    if not (named := typed.fault_type) or (disturbance.miswired and not line.dc):
        return Likelihood(notes=typed.notes) if typed.notes else None
    reports = [each for each in disturbance.measured if each]
    # A sine that is carried on from a part of a cycle, or across a pole's move, drifts.
    live = not line.dc and any(map(has_power_frequency, reports))
    drifts = disturbance.operation or (live and not disturbance.cycles)
    # Switching moves all conductors. A converter's control moves one pole, which may be all.
    switched = 0.5 if named in ("ABC", "PN") else 0.03 if line.dc else 0.01
    if disturbance.operation or any(1 in (each.voltages, each.currents) for each in reports):
        switched = 1.0
    odds = {named: 1.0, named.replace("G", "O"): 1.0, "": switched}
    found = causes.by_type(odds, priors.AT_TIMES / 2 if drifts else MISTYPED)
    # Little of a parallel circuit's earth mode may reach this one.
    found[(causes.kinds == "parallel") & (causes.types == f"{named}G")] = 0.5
    # A stroke hits one conductor.
    struck = 0.25 if len(named) == 2 and named.endswith("G") else priors.AT_TIMES
    return Likelihood(np.where(causes.kinds == "stroke", struck, found), notes=typed.notes)


def _by_sequences(disturbance: Disturbance, seen: Snapshots) -> Floats:
    """The terminals' errors are much alike, so each quantity counts once, by their mean."""
    negatives, zeros, weights = _shapes(seen.turns_backwards)
    total, guessed = np.zeros(len(AC_TYPES)), seen.reference == "none"
    for rows, follows_none in FOLLOWS_NONE[: 1 if guessed else 2]:
        if not (has := seen.has(rows)).any():
            continue
        zero, positive, negative = (seen.change[has, rows] @ seen.to_sequences).T[..., None]
        noise = np.linalg.norm(seen.sigma[has, rows], axis=1, keepdims=True) / 3
        moved = priors.WANDER * np.abs(seen.before) + priors.DRIFT * seen.drift
        moved = moved[has, rows].max(axis=1, keepdims=True)
        if guessed:
            positive = np.abs(negative) * np.exp(1j * (np.angle(positive) + GUESS_RAD))
            noise, moved = np.hypot(noise, moved / priors.DRIFT), GUESS_SIGMA * np.abs(positive)
        positive = positive + 1e-30
        own, wander = noise / np.abs(positive), np.hypot(noise, moved) / np.abs(positive)
        # An error of c₁ moves each ratio in proportion to itself.
        sigmas = np.hypot(np.hypot(NEGATIVE_SIGMA, own), wander * np.abs(negatives))
        found, anyhow = (
            spot(negative / positive - negatives, sigmas),
            spot(negative / positive, 1.0),
        )
        if not (rows == VOLTS and disturbance.line.line_to_line):
            sigmas = np.hypot(ZERO_SHARE_SIGMA, wander) * np.abs(zeros)
            found *= spot(zero / positive - zeros, np.hypot(np.hypot(ZERO_SIGMA, own), sigmas))
            anyhow *= spot(zero / positive, 1.0)
        logs = np.log(found @ weights + follows_none * anyhow + 1e-300)
        # A strong source holds its voltage whatever the type, so a lost change says nothing.
        logs /= 1 + np.minimum(2 * wander, 6 * noise / (np.abs(negative) + 1e-30)) ** 2
        total += np.average(logs, axis=0, weights=1 / (NEGATIVE_SIGMA**2 + wander[:, 0] ** 2))
    return np.asarray(np.exp(total - total.max()))


@functools.cache
def _shapes(turns_backwards: bool) -> tuple[Complexes, Complexes, Floats]:
    """Samples of c₂/c₁ and of c₀/c₁, and the weight of each in each type."""
    found = []
    for n, fault_type in enumerate(AC_TYPES):
        phases, earthed = fault_type.removesuffix("G"), fault_type.endswith("G")
        special = next((k for k, p in enumerate("ABC") if (p in phases) == (len(phases) == 1)), 0)
        turn = np.exp(2j * np.pi / 3 * (-special if turns_backwards else special))
        ratios = [[(1, 1)], [(w - 1, -w) for w in EARTHINGS] if earthed else [(-1, 0)], [(0, 0)]]
        factors = [*zip(ZERO_FACTORS, ZERO_SHARES, strict=True)] if earthed else [(0.0, 1.0)]
        for (negative, zero), (factor, share) in itertools.product(
            ratios[len(phases) - 1], factors
        ):
            weight = np.eye(len(AC_TYPES))[n] * share / len(ratios[len(phases) - 1])
            found.append((negative * turn, zero * factor * turn**2, weight))
    negatives, zeros, weights = map(np.array, zip(*found, strict=True))
    return negatives, zeros, weights
