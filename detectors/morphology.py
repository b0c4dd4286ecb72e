"""Grey-scale morphology on plain arrays: dilation, erosion, the gradients and the noise filters.

An element is a length, which is flat, or its values. Samples beyond the ends do not count. A flat
element costs one more pass, within the cache, each time that its length doubles.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from detectors._kernel import F64, kernel, lean_kernel
from detectors.lanes import LANES, fill, higher, load, store
from detectors.recipe import NoiseFilter

Element = int | Sequence[float]
# Samples worked on at a time, so that every pass over them stays in the first-level cache.
PIECE = 1024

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
    return _dilated(_signal(values), _element(element), origin)


def erode(values: ArrayLike, element: Element, origin: int | None = None) -> F64:
    """(f⊖g)(n) = min f(n+m) − g(m)"""
    return _eroded(_signal(values), _element(element), origin)


def opening(values: ArrayLike, element: Element) -> F64:
    return _opened(_signal(values), _element(element))


def closing(values: ArrayLike, element: Element) -> F64:
    return _closed(_signal(values), _element(element))


def gm(values: ArrayLike, element: Element, level: int = 1) -> F64:
    """f⊕g − f⊖g. Each level works on the one before, with an element twice as long."""
    return _levels(_range, values, element, level)


def gmm(values: ArrayLike, element: Element, level: int = 1) -> F64:
    """(f⊕g⁺ − f⊖g⁺) + (f⊖g⁻ − f⊕g⁻), with the origin last in g⁺ and first in g⁻."""

    def once(f: F64, g: F64) -> F64:
        out = _range(f, g, g.size - 1)
        out -= _range(f, g, 0)
        return out

    return _levels(once, values, element, level)


def gmmr(values: ArrayLike, length: int, level: int = 1) -> F64:
    """GMM with a flat element, from one running maximum and one running minimum."""

    def once(f: F64, g: F64) -> F64:
        # One allocation, since fresh pages cost more than the arithmetic does.
        padded, both = np.empty((2, f.size + g.size - 1))
        padded[: f.size], padded[f.size :] = f, f[-1] if f.size else 0.0
        _highest(padded, g, g.size - 1, 1.0, 0.0, both)
        _highest(padded, g, g.size - 1, -1.0, 1.0, both)
        return np.subtract(both[g.size - 1 :], both[: f.size], out=padded[: f.size])

    return _levels(once, values, _length(length), level)


def gmr(values: ArrayLike, length: int, level: int = 1) -> F64:
    """f(n+l−1) − f(n−l+1), with the end samples held."""
    return _levels(lambda f, g: _spread(f, g.size - 1), values, _length(length), level)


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
    """Average each sample and the `length` − 1 before it, with the first sample held."""
    return _average(_signal(values), _length(length))


def _dilated(f: F64, g: F64, origin: int | None = None, out: F64 | None = None) -> F64:
    out = np.empty(f.size) if out is None else out
    _highest(f, g[::-1].copy(), g.size - 1 - _origin(g, origin), 1.0, 0.0, out)
    return out


def _eroded(f: F64, g: F64, origin: int | None = None, out: F64 | None = None) -> F64:
    out = np.empty(f.size) if out is None else out
    _highest(f, g, _origin(g, origin), -1.0, 0.0, out)
    return out


def _range(f: F64, g: F64, origin: int | None = None) -> F64:
    """f⊕g − f⊖g"""
    out = _dilated(f, g, origin)
    _highest(f, g, _origin(g, origin), -1.0, -1.0, out)
    return out


def _opened(f: F64, g: F64) -> F64:
    both = np.empty(f.size + g.size)
    return _dilated(_eroded(f, g, out=both[g.size :]), g, out=both[: f.size])


def _closed(f: F64, g: F64) -> F64:
    both = np.empty(f.size + g.size)
    return _eroded(_dilated(f, g, out=both[g.size :]), g, out=both[: f.size])


_FILTERS: dict[str, Callable[[F64, F64], F64]] = {
    "mean": lambda f, g: (_dilated(f, g) + _eroded(f, g)) / 2,
    "open_close": lambda f, g: (_opened(f, g) + _closed(f, g)) / 2,
    "alternating": lambda f, g: (_closed(_opened(f, g), g) + _opened(_closed(f, g), g)) / 2,
}


def _levels(
    once: Callable[[F64, F64], F64], values: ArrayLike, element: Element, level: int
) -> F64:
    f, g = _signal(values), _element(element)
    for n in range(_length(level, "level")):
        f = once(f, np.repeat(g, 1 << n))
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
def _highest(f: F64, g: F64, before: int, sign: float, share: float, out: F64) -> None:
    """out = sign · max over k of sign·f(n + k − before) + g(k), or out += share · that.

    `out` may overlap `f` if it starts at least g's length before it.
    """
    size, flat, piece = g.size, not g.any(), max(PIECE, 4 * g.size)
    one, other, spare = np.empty(piece + size), np.empty(piece + size), np.empty(piece)
    for start in range(0, f.size, piece):
        part = out[start : start + piece]
        target = spare[: part.size] if share else part
        count, lead = target.size + size - 1, max(0, before - start)
        inside = f[max(0, start - before) : max(0, start - before + count)]
        one[:lead] = -np.inf
        one[lead + inside.size : count] = -np.inf
        _raise(inside, 0.0, inside, 0.0, sign, one[lead : lead + inside.size])
        if flat:
            # The maxima of runs of 2, 4, 8… until two runs cover the element.
            run = 1
            while 2 * run < size:
                count -= run
                _raise(one, 0.0, one[run:], 0.0, 1.0, other[:count])
                one, other, run = other, one, 2 * run
            _raise(one, 0.0, one[size - run :], 0.0, sign, target)
        else:
            best, weight = one, g[0]
            for k in range(min(1, size - 1), size):
                _raise(best, weight, one[k:], g[k], sign if k == size - 1 else 1.0, target)
                best, weight = target, 0.0
        for n in range(part.size if share else 0):
            part[n] += share * spare[n]


@lean_kernel
def _raise(one: F64, lift: float, other: F64, other_lift: float, sign: float, out: F64) -> None:
    """out = sign · max(one + lift, other + other_lift)"""
    for n in range(0, out.size, LANES):
        left = out.size - n
        both = load(one, n, left) + fill(lift), load(other, n, left) + fill(other_lift)
        store(out, n, left, fill(sign) * higher(both[0], both[1]))


@kernel
def _spread(f: F64, reach: int) -> F64:
    out = np.empty(f.size)
    inner, ahead = out[reach : max(0, f.size - reach)], f[2 * reach :]
    for n in range(inner.size):
        inner[n] = ahead[n] - f[n]
    for ends in (range(min(reach, f.size)), range(reach + inner.size, f.size)):
        for n in ends:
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
