"""Reads a large table of whole numbers, as recorders write it, eight digits at a time."""

import numpy as np
from numpy.typing import NDArray

# Bytes taken at a time, so that the work stays in the cache.
PIECE = 1 << 17
# A float64 holds any number of this many digits exactly.
MOST_DIGITS = 15
_COMMA, _RETURN, _NEWLINE, _SPACE, _PLUS, _MINUS, _ZERO = b",\r\n +-0"


def whole_columns(data: bytes, rows: int) -> NDArray[np.float64] | None:
    """The first `rows` lines, with a row of the result for each column.

    None unless there are that many, all with the same number of fields, and each field is digits
    after any spaces and a sign. Anything else is for a reader that can name what is wrong.
    """
    width = data.count(b",", 0, data.find(b"\n") + 1 or len(data)) + 1
    if not 0 < 2 * rows * width <= len(data) + 1:
        return None
    columns, done, start = np.empty((width, rows)), 0, 0
    while done < rows:
        stop = data.find(b"\n", start + PIECE) + 1 or len(data)
        lines = data[start:stop].rstrip(b"\r\n\x1a\x00" if stop == len(data) else b"")
        ending = b"\n" * (stop == len(data))
        if (table := _table(b"".join([b" ", lines, ending, b" " * 8]), width)) is None:
            return None
        part = table[: rows - done].T
        columns[:, done : done + part.shape[1]] = part
        done, start = done + part.shape[1], stop
    return columns


def _table(padded: bytes, width: int) -> NDArray[np.float64] | None:
    """Parse whole lines, which have a space before them and eight after."""
    text = np.frombuffer(padded, np.uint8)
    digit = text - _ZERO < 10
    edges = np.flatnonzero(digit[1:] != digit[:-1])
    before, lengths = edges[::2].copy(), edges[1::2] - edges[::2]
    if not before.size or before.size % width or (longest := lengths.max()) > MOST_DIGITS:
        return None
    signs, ends = text.take(before), text[1:].take(edges[1::2]).reshape(-1, width)
    minus, returns = signs == _MINUS, ends[:, -1] == _RETURN
    newlines = text[1:].take(edges[2 * width - 1 :: 2 * width] + returns)
    if (ends[:, :-1] != _COMMA).any() or (newlines != _NEWLINE).any():
        return None
    # Those are all the characters that a sound table has, so any other would be left over.
    known = (digit, text == _SPACE, minus, signs == _PLUS, returns)
    if sum(map(np.count_nonzero, known)) + ends.size != text.size:
        return None

    words = np.ndarray((text.size - 8,), "<u8", padded, 1, (1,))
    values = _digits(words[before], np.minimum(lengths, 8) if longest > 8 else lengths)
    if longest > 8:
        long = np.flatnonzero(lengths > 8)
        more = lengths[long] - 8
        values[long] = values[long] * 10**more + _digits(words[before[long] + 8], more)
    numbers = values.astype(np.float64)
    numbers *= 1 - 2 * minus.view(np.int8)
    return numbers.reshape(-1, width)


def _digits(words: NDArray[np.uint64], lengths: NDArray[np.intp]) -> NDArray[np.int64]:
    """The number in the first `lengths` bytes of each word. Neighbours join in pairs, thrice."""
    words <<= (64 - 8 * lengths).astype(np.uint64)
    for mask, bits in ((0x0F0F0F0F0F0F0F0F, 8), (0x00FF00FF00FF00FF, 16), (0x0000FFFF0000FFFF, 32)):
        words &= np.uint64(mask)
        words *= np.uint64((10 ** (bits // 8) << bits) + 1)
        words >>= np.uint64(bits)
    return words.view(np.int64)
