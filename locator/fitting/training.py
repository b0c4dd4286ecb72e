"""Trains a line's classifier and its four locators on known faults."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from locator.fitting.levenberg_marquardt import Cases, Shape, fit
from locator.measured.end import Floats
from locator.neural import (
    GROUP_OF,
    GROUPS,
    INPUTS,
    Group,
    GroupLocator,
    Model,
    Network,
    signs_of,
    turned,
)

CLASSIFIER_SIZES, LOCATOR_SIZES = range(12, 20), range(12, 24)
# The weight decay of each network. Training as the study did uses none.
CLASSIFIER_DECAY, LOCATOR_DECAY = 1e-3, 1e-5
# One standard deviation of an instrument transformer's ratio.
RATIO_ERROR = 0.005
# A fifth of these is two cases to validate on.
LEAST_CASES = 10
# Times the widest gap between the training cases.
REACH = 1.25
# A grid has few angles, and a locator for phases as they are named can learn those by heart. It
# must be this many times better, as it is on an untransposed line, to be chosen.
UNTURNED_HANDICAP = 2.0
# Hidden sizes in all: what `done` hears of, if every group has cases.
SEARCHES = len(CLASSIFIER_SIZES) + len(GROUPS) * len(LOCATOR_SIZES)


class TrainingError(ValueError):
    """The cases cannot train a model."""


@dataclass(frozen=True, slots=True, eq=False)
class Case:
    inputs: Floats
    fault_type: str
    distance_km: float


def split(types: Sequence[str], rng: np.random.Generator) -> list[list[int]]:
    """The numbers of the training, validation and test cases: 60, 20 and 20 % of each type."""
    parts: list[list[int]] = [[], [], []]
    for group in GROUPS:
        numbers = rng.permutation([n for n, each in enumerate(types) if GROUP_OF[each] == group])
        for at, number in enumerate(sorted(numbers.tolist(), key=lambda n: types[n])):
            parts[(0, 1, 0, 2, 0)[at % 5]].append(number)
    return [sorted(part) for part in parts]


def train(
    training: Sequence[Case],
    validation: Sequence[Case],
    length_km: float,
    published: bool,
    rng: np.random.Generator,
    done: Callable[[], object] = lambda: None,
) -> Model:
    """Unless `published`, it adds weight decay and ratio errors, and tries renaming the phases."""
    parts = (training, validation)
    by_group = {
        group: [[case for case in part if GROUP_OF[case.fault_type] == group] for part in parts]
        for group in GROUPS
    }
    by_group = {g: own for g, own in by_group.items() if sum(map(len, own)) >= 0.8 * LEAST_CASES}
    if not by_group:
        raise TrainingError(f"no kind of fault has the {LEAST_CASES} cases that training needs")
    trainer = _Trainer(published, rng)
    signs = [
        (np.array([c.inputs for c in part]), np.array([signs_of(c.fault_type) for c in part]))
        for part in parts
    ]
    if not published:
        # A fault is of the same kind under every naming of the phases.
        inputs, targets = signs[0]
        signs[0] = (
            _under_every_name(inputs),
            np.vstack([targets[:, [*np.roll(range(3), -turn), 3]] for turn in range(3)]),
        )
    classifier, _ = trainer.search([signs], CLASSIFIER_SIZES, done)
    locators = {
        group: trainer.locator(group, own, length_km, done) for group, own in by_group.items()
    }
    return Model(length_km=length_km, classifier=classifier, locators=locators)


def _under_every_name(inputs: Floats) -> Floats:
    return np.array([turned(case, each) for each in GROUPS["one_phase"] for case in inputs])


@dataclass(frozen=True, slots=True)
class _Trainer:
    published: bool
    rng: np.random.Generator

    def locator(
        self, group: Group, parts: list[list[Case]], length_km: float, done: Callable[[], object]
    ) -> GroupLocator:
        def sets(turn: bool) -> list[Cases]:
            found = []
            for part in parts:
                inputs = np.array(
                    [turned(c.inputs, c.fault_type) if turn else c.inputs for c in part]
                )
                shares = np.array([[c.distance_km / length_km - 0.5] for c in part])
                if turn and group == "three_phases":  # it is the same under every name
                    inputs = _under_every_name(inputs)
                    shares = np.tile(shares, (3, 1))
                found.append((inputs, shares))
            return found

        forms = [sets(turn) for turn in (False, True)[: 1 if self.published else 2]]
        network, form = self.search(forms, LOCATOR_SIZES, done)
        (inputs, shares), checking = forms[form]
        erring, truth = self._erring(checking, 20)
        errors = np.abs(network.run(erring) - truth)
        # Few cases understate the spread, above all when the network was chosen on them.
        widening = 1 + len(LOCATOR_SIZES) / len(parts[1])
        scaled = network.scaled(inputs)
        gaps = [np.linalg.norm(scaled - case, axis=1) for case in scaled]
        gaps = [g[np.abs(shares - s)[:, 0] > 1e-3] for g, s in zip(gaps, shares, strict=True)]
        if not all(gap.size for gap in gaps):
            raise TrainingError(f"the faults of the kind {group} are all at one place")
        return GroupLocator(
            network=network,
            turned=bool(form),
            uncertainty_km=max(1e-3, widening * length_km * float(np.percentile(errors, 95))),
            cases=np.round(scaled, 3).tolist(),
            reach=max(1e-3, REACH * float(max(gap.min() for gap in gaps))),
        )

    def search(
        self, forms: list[list[Cases]], sizes: range, done: Callable[[], object]
    ) -> tuple[Network, int]:
        """The network that does best on the validation cases, and the form of inputs it takes."""
        best: tuple[float, Network, int] | None = None
        for size, form in itertools.product(sizes, range(len(forms))):
            error, network = self._fit(forms[form], size)
            error *= UNTURNED_HANDICAP if form < len(forms) - 1 else 1
            if best is None or error < best[0]:
                best = (error, network, form)
            if not form:
                done()
        assert best
        return best[1:]

    def _fit(self, sets: list[Cases], size: int) -> tuple[float, Network]:
        inputs, targets = sets[0]
        mean = inputs.mean(axis=0)
        deviation = np.maximum(inputs.std(axis=0), 1e-6 * np.abs(mean) + 1e-12)
        if not self.published:
            sets = [self._erring(each, 1, keep=True) for each in sets]
        training, validation = (((x - mean) / deviation / 2, y) for x, y in sets)
        shape = Shape(INPUTS, size, targets.shape[1], squashed=targets.shape[1] > 1)
        decay = 0 if self.published else CLASSIFIER_DECAY if shape.squashed else LOCATOR_DECAY
        weights, error = fit(shape, training, validation, decay, self.rng)
        hidden, output = (layer.tolist() for layer in shape.layers(weights))
        network = Network(
            mean=mean.tolist(), deviation=deviation.tolist(), hidden=hidden, output=output
        )
        return error if math.isfinite(error) else math.inf, network

    def _erring(self, cases: Cases, copies: int, keep: bool = False) -> Cases:
        """Copies as real instrument transformers would give them."""
        inputs, targets = (np.tile(part, (copies + keep, 1)) for part in cases)
        inputs[keep * len(cases[0]) :] *= self.rng.normal(
            1, RATIO_ERROR, (copies * len(cases[0]), INPUTS)
        )
        return inputs, targets
