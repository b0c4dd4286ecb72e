"""The constants of a line per kilometre, from sequence data or from its tower."""

import itertools
import math
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

Floats = NDArray[np.float64]
Complexes = NDArray[np.complexfloating]

MU_0 = 4e-4 * math.pi  # H/km
LIGHT_KM_PER_S = 299_792.458
EPSILON_0 = 1 / (MU_0 * LIGHT_KM_PER_S**2)  # F/km


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def balanced(positive: float, zero: float, conductors: int) -> Floats:
    """The matrix with these sequence values."""
    return positive * np.eye(conductors) + (zero - positive) / conductors


class SequenceData(Table):
    """One sequence, as reactance and susceptance at the power frequency, or as L and C."""

    r_ohm_per_km: float = Field(ge=0, le=100)
    x_ohm_per_km: float | None = Field(default=None, gt=0)
    l_mh_per_km: float | None = Field(default=None, gt=0)
    b_us_per_km: float | None = Field(default=None, gt=0)
    c_nf_per_km: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for pair in (("x_ohm_per_km", "l_mh_per_km"), ("b_us_per_km", "c_nf_per_km")):
            if sum(getattr(self, key) is not None for key in pair) != 1:
                raise ValueError(f"needs either {pair[0]} or {pair[1]}")
        return self

    def rlc(self, frequency_hz: float | None) -> tuple[float, float, float]:
        if not frequency_hz and (self.x_ohm_per_km or self.b_us_per_km):
            raise ValueError("a dc line needs l_mh_per_km and c_nf_per_km")
        omega = 2 * math.pi * (frequency_hz or 1)
        henry = 1e-3 * self.l_mh_per_km if self.l_mh_per_km else (self.x_ohm_per_km or 0) / omega
        micro = 1e-3 * self.c_nf_per_km if self.c_nf_per_km else (self.b_us_per_km or 0) / omega
        return self.r_ohm_per_km, henry, 1e-6 * micro


class Wire(Table):
    """A conductor or a bundle, at its mean height over the span."""

    x_m: float = Field(ge=-1000, le=1000)
    height_m: float = Field(gt=0, le=1000)
    radius_mm: float = Field(ge=0.5, le=200)
    r_dc_ohm_per_km: float = Field(ge=1e-4, le=100)
    bundle: int = Field(default=1, ge=1, le=12)
    spacing_m: float = Field(default=0.45, gt=0, le=5)

    @property
    def outer_m(self) -> float:
        """The radius of the bundle's circle."""
        return self.spacing_m / (2 * math.sin(math.pi / self.bundle)) if self.bundle > 1 else 0.0

    @property
    def radius_m(self) -> float:
        """Return the radius of one conductor that acts as the bundle does: (n·r·Rⁿ⁻¹)^(1/n)."""
        n = self.bundle
        return float((n * self.radius_mm * 1e-3 * self.outer_m ** (n - 1)) ** (1 / n))


class LineType(Table):
    """Either `positive` and `zero`, or `wires` and `soil_ohm_m`.

    A tower with twice as many wires as phases carries a parallel circuit, whose wires come second.
    """

    positive: SequenceData | None = None
    zero: SequenceData | None = None
    wires: list[Wire] = Field(default=[], max_length=6)
    shield_wires: list[Wire] = Field(default=[], max_length=4)
    soil_ohm_m: float | None = Field(default=None, ge=0.1, le=1e6)
    transposed: bool = False

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        sequences = (self.positive, self.zero)
        tower = (self.wires, self.soil_ohm_m)
        if not (all(sequences) and not any((*tower, self.shield_wires))) and not (
            all(tower) and not any(sequences)
        ):
            raise ValueError("needs either positive and zero, or wires and soil_ohm_m")
        wires = [(w, w.outer_m + w.radius_mm * 1e-3) for w in self.wires + self.shield_wires]
        for wire, reach_m in wires:
            if wire.height_m <= reach_m:
                raise ValueError(f"the wire at x_m = {wire.x_m:g} touches the ground")
            if wire.bundle > 1 and wire.spacing_m <= 2e-3 * wire.radius_mm:
                raise ValueError(f"the bundle at x_m = {wire.x_m:g} has wires that touch")
        for (one, one_m), (other, other_m) in itertools.combinations(wires, 2):
            if math.hypot(one.x_m - other.x_m, one.height_m - other.height_m) <= one_m + other_m:
                raise ValueError(f"two wires touch at x_m = {one.x_m:g}")
        return self

    def circuits(self, phases: int) -> int:
        return max(1, len(self.wires) // phases)

    def check(self, phases: int, frequency_hz: float | None) -> None:
        """Raise ValueError if no such line can be part of this system."""
        if self.wires and len(self.wires) not in (phases, 2 * phases):
            raise ValueError(
                f"needs {phases} wires, or {2 * phases} for two circuits; got {len(self.wires)}"
            )
        for name, sequence in (("positive", self.positive), ("zero", self.zero)):
            if sequence:
                _, henry, farad = sequence.rlc(frequency_hz)
                km_per_s = 1 / math.sqrt(max(henry * farad, 1e-300))
                if not 1e4 <= km_per_s <= LIGHT_KM_PER_S:
                    how = "faster than light" if km_per_s > 1e4 else "slower than on any line"
                    raise ValueError(
                        f"its {name}-sequence wave would travel at {km_per_s:.6g} km/s, {how}; "
                        "check the units of its reactance and susceptance"
                    )

    def constants(
        self, phases: int, frequency_hz: float | None, s: Complexes
    ) -> tuple[Complexes, Floats]:
        """The series impedance matrix at each complex frequency, and the capacitance matrix."""
        if self.positive and self.zero:
            pairs = zip(self.positive.rlc(frequency_hz), self.zero.rlc(frequency_hz), strict=True)
            ohm, henry, farad = (balanced(*pair, phases) for pair in pairs)
            return ohm + s[:, None, None] * henry, farad
        impedance, potential = self._tower(s)
        impedance, potential = (_earthed(each, len(self.wires)) for each in (impedance, potential))
        capacitance = np.linalg.inv(potential.real).astype(np.float64)
        if self.transposed:
            farad = _transposed(capacitance, phases).real.astype(np.float64)
            return _transposed(impedance, phases), farad
        return impedance, capacitance

    def _tower(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """Earth return by Deri's complex depth p = √(ρ/sμ₀), with the wires' own skin effect."""
        wires = self.wires + self.shield_wires
        x, height = np.array([(wire.x_m, wire.height_m) for wire in wires]).T
        across, to_image = x[:, None] - x, height[:, None] + height
        direct = np.hypot(across, height[:, None] - height) + np.diag([w.radius_m for w in wires])
        potential = np.log(np.hypot(across, to_image) / direct) / (2 * math.pi * EPSILON_0)
        depth = np.sqrt((self.soil_ohm_m or 0) / (s * MU_0 * 1e-3))[:, None, None]
        image = np.sqrt(across**2 + (to_image + 2 * depth) ** 2)
        impedance = s[:, None, None] * MU_0 / (2 * math.pi) * np.log(image / direct)
        for n, wire in enumerate(wires):
            # A solid round wire, within 4 %: R·(0.5·k·coth(0.777·k) + 0.3565), k = √(sμ₀/πR).
            k = np.sqrt(s * MU_0 / (math.pi * wire.r_dc_ohm_per_km))
            skin = 0.5 * k / np.tanh(0.777 * k) + 1 - 0.5 / 0.777
            impedance[:, n, n] += wire.r_dc_ohm_per_km * skin / wire.bundle
        return impedance, potential.astype(np.complex128)


def _earthed(matrix: Complexes, kept: int) -> Complexes:
    """Kron's reduction: the conductors after the first `kept` are at earth potential."""
    if matrix.shape[-1] == kept:
        return matrix
    shields = np.linalg.solve(matrix[..., kept:, kept:], matrix[..., kept:, :kept])
    return np.asarray(matrix[..., :kept, :kept] - matrix[..., :kept, kept:] @ shields)


def _transposed(matrix: Complexes | Floats, phases: int) -> Complexes:
    """Each circuit is balanced, and only the zero sequence couples one to the other."""
    mean = np.empty(matrix.shape, np.complex128)
    circuits = [slice(n, n + phases) for n in range(0, matrix.shape[-1], phases)]
    for rows, columns in itertools.product(circuits, circuits):
        block = matrix[..., rows, columns]
        mean[..., rows, columns] = (
            _averaged(block) if rows == columns else block.mean(axis=(-2, -1), keepdims=True)
        )
    return mean


def _averaged(matrix: Complexes | Floats) -> Complexes:
    n = matrix.shape[-1]
    own = np.trace(matrix, axis1=-2, axis2=-1)[..., None, None] / n
    mutual = (matrix.sum(axis=(-2, -1))[..., None, None] - n * own) / (n * (n - 1))
    return np.asarray(mutual + (own - mutual) * np.eye(n), np.complex128)
