"""A morphological recipe: moving average, noise filter, gradient. On an array or on a stream."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from detectors.table import Table

Gradient = Literal["gm", "gmm", "gmmr", "gmr"]
NoiseFilter = Literal["mean", "open_close", "alternating", "max_min"]

# How many times each filter's element is applied in a row.
_PASSES = {"mean": 1, "open_close": 2, "alternating": 4, "max_min": 4}


class Recipe(Table):
    """The `[detector.morphology]` table. Lengths are in samples; the defaults are as published."""

    signal: Literal["conductor", "aerial"] = "conductor"
    average: int = Field(default=8, ge=1, le=256)
    noise_filter: NoiseFilter | None = None
    filter_length: int = Field(default=12, ge=1, le=256)
    filter_level: int = Field(default=2, ge=1, le=4)
    gradient: Gradient = "gmr"
    length: int = Field(default=8, ge=2, le=256)
    element: list[float] | None = Field(default=None, min_length=2, max_length=64)
    level: int = Field(default=2, ge=1, le=4)

    @model_validator(mode="after")
    def _element_fits(self) -> Self:
        if self.element and self.gradient not in ("gm", "gmm"):
            raise ValueError(f"{self.gradient} takes a length; only gm and gmm take an element")
        return self

    def apply(self, values: ArrayLike) -> NDArray[np.float64]:
        from detectors import morphology  # settings are read without Numba

        f = morphology.moving_average(values, self.average)
        if self.noise_filter:
            f = morphology.denoise(f, self.noise_filter, self.filter_length, self.filter_level)
        gradient = getattr(morphology, self.gradient)
        return np.asarray(gradient(f, self.element or self.length, self.level))

    def width(self) -> int:
        """How far to either side of a step the gradient answers."""
        length = len(self.element) if self.element else self.length
        return self.average + length * ((1 << self.level) - 1)

    def reach(self) -> int:
        """How far to either side of a sample its output can depend on."""
        passes = _PASSES[self.noise_filter] if self.noise_filter else 0
        return self.width() + passes * (self.filter_length // 2 + 1) * (
            (1 << self.filter_level) - 1
        )


class RecipeStream:
    """Gives what `Recipe.apply` gives for the whole stream, `reach()` samples late."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._reach = recipe, recipe.reach()
        self._held = np.zeros(0)
        self._given = 0

    def feed(self, values: ArrayLike, *, last: bool = False) -> NDArray[np.float64]:
        self._held = np.concatenate([self._held, np.asarray(values, np.float64)])
        stop = self._held.size - (0 if last else self._reach)
        if stop <= self._given:
            return np.zeros(0)
        out = self._recipe.apply(self._held)[self._given : stop]
        self._given = 0 if last else min(stop, self._reach)
        self._held = self._held[stop - self._given :]
        return out
