"""The neural classifier and locators of one line, as they are stored and run.

The inputs are the twelve rms magnitudes three cycles after the onset: each end's voltages and then
its currents. Every network is 12–h–n with tanh in the hidden layer, on inputs scaled (x − μ)/2σ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from detectors import Measurement
from detectors.table import Table
from locator.graph import Floats

# The networks read twelve values, from the phasors three cycles after the onset.
INPUTS, CYCLES = 12, 3.0
Group = Literal["one_phase", "two_phases", "two_and_earth", "three_phases"]
# Each group's types, by how far the phases are turned to give the first.
GROUPS: dict[Group, tuple[str, ...]] = {
    "one_phase": ("AG", "BG", "CG"),
    "two_phases": ("BC", "CA", "AB"),
    "two_and_earth": ("BCG", "CAG", "ABG"),
    "three_phases": ("ABC",),
}
GROUP_OF = {fault_type: group for group, types in GROUPS.items() for fault_type in types}


def signs_of(fault_type: str) -> tuple[float, ...]:
    """What the classifier should give for A, B, C and earth."""
    return tuple(1.0 if letter in fault_type else -1.0 for letter in "ABCG")


def inputs_of(measured: Sequence[Measurement | None]) -> Floats | None:
    """None until both ends' phasors have come."""
    windows = [
        phasors.magnitudes
        for m in measured
        for phasors in (m.after if m else ())
        if m and abs(phasors.after_ns * m.nominal_hz / 1e9 - CYCLES) < 0.01
    ]
    inputs = np.array([value for window in windows for value in window])
    return inputs if inputs.size == INPUTS else None


def turned(inputs: Floats, fault_type: str) -> Floats:
    """Rename the phases so that the fault is the first of its group."""
    turn = GROUPS[GROUP_OF[fault_type]].index(fault_type)
    return np.roll(inputs.reshape(4, 3), -turn, axis=1).ravel()


class Network(Table):
    mean: list[float] = Field(min_length=INPUTS, max_length=INPUTS)
    deviation: list[float] = Field(min_length=INPUTS, max_length=INPUTS)
    hidden: list[list[float]] = Field(min_length=1)
    """A row for each neuron: its weights, then its bias. So is `output`."""
    output: list[list[float]] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if {len(row) for row in self.hidden} != {INPUTS + 1} or min(self.deviation) <= 0:
            raise ValueError(f"needs {INPUTS + 1} weights a neuron, and deviations above 0")
        if {len(row) for row in self.output} != {len(self.hidden) + 1}:
            raise ValueError(f"needs {len(self.hidden) + 1} weights an output")
        return self

    def scaled(self, inputs: Floats) -> Floats:
        return np.asarray((inputs - self.mean) / self.deviation / 2)

    def run(self, inputs: Floats) -> Floats:
        """The output layer's sums."""
        hidden, output = np.array(self.hidden), np.array(self.output)
        values = np.tanh(self.scaled(inputs) @ hidden[:, :-1].T + hidden[:, -1])
        return np.asarray(values @ output[:, :-1].T + output[:, -1])


class GroupLocator(Table):
    network: Network
    """It gives the distance as a share of the line, less a half."""
    turned: bool
    """Whether it takes the phases renamed, and so has learnt one type for three."""
    uncertainty_km: float = Field(gt=0)
    cases: list[list[float]] = Field(min_length=1)
    """The scaled inputs that it was trained on."""
    reach: float = Field(gt=0)
    """Inputs further than this from every case are outside its training."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if {len(row) for row in self.cases} != {INPUTS} or len(self.network.output) != 1:
            raise ValueError(f"needs {INPUTS} inputs a case, and one output")
        return self

    def strangeness(self, inputs: Floats) -> float:
        return float(np.linalg.norm(self.cases - self.network.scaled(inputs), axis=1).min())


@dataclass(frozen=True, slots=True)
class NetworkAnswer:
    fault_type: str | None = None
    distance_km: float | None = None
    """None if the inputs lie outside what the model was trained on."""
    uncertainty_km: float = 0.0


class Model(Table):
    length_km: float = Field(gt=0)
    classifier: Network
    locators: dict[Group, GroupLocator] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len(self.classifier.output) != 4:
            raise ValueError("the classifier needs four outputs")
        return self

    def classify(self, inputs: Floats) -> str | None:
        signs = tuple(np.sign(self.classifier.run(inputs)))
        return next((each for each in GROUP_OF if signs_of(each) == signs), None)

    def locate(self, inputs: Floats, fault_type: str) -> tuple[float, bool] | None:
        """The distance, and whether the inputs are like those that it was trained on."""
        if not (locator := self.locators.get(GROUP_OF[fault_type])):
            return None
        inputs = turned(inputs, fault_type) if locator.turned else inputs
        share = min(max(0.5 + float(locator.network.run(inputs)[0]), 0.0), 1.0)
        return share * self.length_km, locator.strangeness(inputs) <= locator.reach

    def answer(self, inputs: Floats) -> NetworkAnswer:
        fault_type = self.classify(inputs)
        found = fault_type and self.locate(inputs, fault_type)
        if not (fault_type and found and found[1]):
            return NetworkAnswer()
        return NetworkAnswer(
            fault_type, found[0], self.locators[GROUP_OF[fault_type]].uncertainty_km
        )
