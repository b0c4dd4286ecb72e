"""Grey-scale morphology on plain arrays: dilation, erosion, the gradients and the noise filters.

An element is a length, which is flat, or its values. Samples beyond the ends do not count. A flat
element costs the same at any length, by van Herk's running extremes.
"""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from detectors._kernel import F64, kernel

Element = int | Sequence[float]
Gradient = Literal["gm", "gmm", "gmmr", "gmr"]
NoiseFilter = Literal["mean", "open_close", "alternating", "max_min"]

__all__ = [
    "closing",
    "denoise",
    "dilate",
    "erode",
    "gm",
    "gmm",
    "gmmr",
    "gmr",
    "moving_average",
    "opening",
]


def dilate(values: ArrayLike, element: Element, origin: int | None = None) -> F64:
    """(f⊕g)(n) = max f(n−m) + g(m). `origin` is the index of m = 0, by default the middle."""
    f, g = _signal(values), _element(element)
    return _highest(f, g[::-1].copy(), g.size - 1 - _origin(g, origin), 1.0)


def erode(values: ArrayLike, element: Element, origin: int | None = None) -> F64:
    """(f⊖g)(n) = min f(n+m) − g(m)"""
    f, g = _signal(values), _element(element)
    return _highest(f, g, _origin(g, origin), -1.0)


def opening(values: ArrayLike, element: Element) -> F64:
    return dilate(erode(values, element), element)


def closing(values: ArrayLike, element: Element) -> F64:
    return erode(dilate(values, element), element)


def gm(values: ArrayLike, element: Element, level: int = 1) -> F64:
    """f⊕g − f⊖g. Each level works on the one before, with an element twice as long."""
    return _levels(lambda f, g: dilate(f, g) - erode(f, g), values, element, level)


def gmm(values: ArrayLike, element: Element, level: int = 1) -> F64:
    """(f⊕g⁺ − f⊖g⁺) + (f⊖g⁻ − f⊕g⁻), with the origin last in g⁺ and first in g⁻."""

    def once(f: F64, g: Element) -> F64:
        last = _element(g).size - 1
        return (dilate(f, g, last) - erode(f, g, last)) + (erode(f, g, 0) - dilate(f, g, 0))

    return _levels(once, values, element, level)


def gmmr(values: ArrayLike, length: int, level: int = 1) -> F64:
    """GMM with a flat element, from one running maximum and one running minimum."""

    def once(f: F64, g: Element) -> F64:
        size = _element(g).size
        padded = np.concatenate([f, np.repeat(f[-1:], size - 1)])
        both = dilate(padded, size, 0) + erode(padded, size, size - 1)
        return np.asarray(both[size - 1 :] - both[: f.size])

    return _levels(once, values, _length(length), level)


def gmr(values: ArrayLike, length: int, level: int = 1) -> F64:
    """f(n+l−1) − f(n−l+1), with the end samples held."""
    return _levels(lambda f, g: _spread(f, _element(g).size - 1), values, _length(length), level)


def denoise(values: ArrayLike, kind: NoiseFilter, length: int, level: int = 2) -> F64:
    """One of the four noise filters, with a flat element that doubles at each level."""
    if kind not in _FILTERS and kind != "max_min":
        raise ValueError(f"the filter must be one of {[*_FILTERS, 'max_min']}; got {kind!r}")
    if kind != "max_min":
        return _levels(_FILTERS[kind], values, _length(length), level)
    lengths = [_length(length) << n for n in range(_length(level, "level"))]
    highest = np.max([closing(opening(values, n), n) for n in lengths], axis=0)
    lowest = np.min([opening(closing(values, n), n) for n in lengths], axis=0)
    return np.asarray((highest + lowest) / 2)


def moving_average(values: ArrayLike, length: int) -> F64:
    """Of each sample and the `length` − 1 before it, with the first sample held."""
    return _average(_signal(values), _length(length))


_FILTERS: dict[str, Callable[[F64, Element], F64]] = {
    "mean": lambda f, g: (dilate(f, g) + erode(f, g)) / 2,
    "open_close": lambda f, g: (opening(f, g) + closing(f, g)) / 2,
    "alternating": lambda f, g: (closing(opening(f, g), g) + opening(closing(f, g), g)) / 2,
}


def _levels(
    once: Callable[[F64, Element], F64], values: ArrayLike, element: Element, level: int
) -> F64:
    f, g = _signal(values), _element(element)
    for n in range(_length(level, "level")):
        f = once(f, np.repeat(g, 1 << n).tolist() if g.any() else g.size << n)
    return f


def _signal(values: ArrayLike) -> F64:
    f = np.require(values, np.float64, ["C", "W"])
    if f.ndim != 1:
        raise ValueError(f"expected one row of samples; got shape {f.shape}")
    if np.isnan(f).any():
        raise ValueError(f"sample {np.isnan(f).argmax()} is NaN")
    return f


def _length(length: int, name: str = "length") -> int:
    if not isinstance(length, int | np.integer) or length < 1:
        raise ValueError(f"the {name} must be a whole number of 1 or more; got {length!r}")
    return int(length)


def _element(element: Element) -> F64:
    if isinstance(element, int | np.integer):
        return np.zeros(_length(element))
    g = np.array(element, np.float64)
    if g.ndim != 1 or not (g < np.inf).all() or not np.isfinite(g).any():
        raise ValueError(f"an element is a length, or a row of numbers or −∞; got {element!r}")
    return g


def _origin(g: F64, origin: int | None) -> int:
    if origin is not None and not 0 <= origin < g.size:
        raise ValueError(f"the origin must be 0 to {g.size - 1}; got {origin}")
    return g.size // 2 if origin is None else origin


@kernel
def _highest(f: F64, g: F64, before: int, sign: float) -> F64:
    """sign · max over k of sign·f(n + k − before) + g(k)"""
    size = g.size
    padded = np.full(f.size + 2 * size, -np.inf)
    inside = padded[before:]
    for n in range(f.size):
        inside[n] = sign * f[n]
    out = np.full(f.size, -np.inf)
    if size < 5 or (g != 0).any():
        for k in range(size):
            source, weight = padded[k:], g[k]
            for n in range(out.size):
                out[n] = max(out[n], source[n] + weight)
        out *= sign
        return out
    # A window spans two runs: the rest of the one that it starts in, and the start of the next.
    rest = np.empty(size)
    for start in range(0, f.size, size):
        run, following, target = padded[start:], padded[start + size :], out[start:]
        best = -np.inf
        for k in range(size - 1, -1, -1):
            best = rest[k] = max(best, run[k])
        best = -np.inf
        for k in range(min(size, target.size)):
            target[k] = sign * max(rest[k], best)
            best = max(best, following[k])
    return out


@kernel
def _spread(f: F64, reach: int) -> F64:
    out = np.empty(f.size)
    for n in range(f.size):
        out[n] = f[min(n + reach, f.size - 1)] - f[max(n - reach, 0)]
    return out


@kernel
def _average(f: F64, length: int) -> F64:
    # Summed afresh for each sample, so that the result does not depend on where a stream was cut.
    out = np.zeros(f.size)
    for back in range(length):
        out[:back] += f[0] if f.size else 0.0
        target = out[back:]
        for n in range(target.size):
            target[n] += f[n]
    return out / length
