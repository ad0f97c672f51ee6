"""Turns whole columns of numbers and dates into CSV text, without a Python call for each cell.

A column of cells is a matrix of bytes with one row for each cell. Zero bytes are padding, and may stand
anywhere in a row: `lines` leaves them out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

ByteMatrix = NDArray[np.uint8]
_EXACT_DIGITS = 15  # any decimal number of up to 15 significant digits survives a round trip through a float
_SMALLEST_PLAIN = 1e-4  # `repr` writes numbers below this with an exponent


def lines(columns: Sequence[ByteMatrix]) -> str:
    """The columns side by side, with commas between them and a newline after each row."""
    comma = np.full((len(columns[0]), 1), ord(","), np.uint8)
    matrix = np.hstack([part for column in columns for part in (column, comma)])
    matrix[:, -1] = ord("\n")
    return matrix.tobytes().translate(None, b"\0").decode("ascii")


def text_cells(texts: NDArray[Any]) -> ByteMatrix:
    """An array of ASCII strings as a matrix of bytes, with one row for each string."""
    padded = texts.astype(bytes)
    return padded.view(np.uint8).reshape(len(padded), padded.itemsize)


def number_cells(numbers: Floats) -> ByteMatrix:
    """Each number as `repr` writes it, but without a final ".0". NaN is an empty cell, and -0.0 is 0."""
    sizes = np.abs(numbers)
    plain = (sizes == 0) | ((sizes >= _SMALLEST_PLAIN) & (sizes < 10.0**_EXACT_DIGITS))
    sizes[~plain] = 0
    whole_digits = len(str(int(sizes.max(initial=0))))
    places = _EXACT_DIGITS - whole_digits
    scaled = np.rint(sizes * 10.0**places)
    plain &= scaled / 10.0**places == sizes

    cells = _decimal_cells(numbers < 0, np.where(plain, scaled, 0).astype(np.int64), whole_digits, places)
    cells[~plain] = 0
    others = ~plain & ~np.isnan(numbers)
    if not others.any():
        return cells
    # `others` masks the numbers that need an exponent, or do not fit the 15-digit fixed-point format above.
    # They are formatted with `repr`, which is slow, so call it only once for each distinct number.
    distinct, which = np.unique(numbers[others], return_inverse=True)
    written = text_cells(np.array([repr(number).removesuffix(".0") for number in distinct.tolist()], bytes))
    other_cells = np.zeros((len(numbers), written.shape[1]), np.uint8)
    other_cells[others] = written[which]
    return np.hstack([cells, other_cells])


def _decimal_cells(
    negative: NDArray[np.bool_], scaled: NDArray[np.int64], whole_digits: int, places: int
) -> ByteMatrix:
    """The decimal text of `scaled / 10**places`, without leading or trailing zeros."""
    whole = scaled // 10**places
    fraction = scaled - whole * 10**places
    characters = [negative * ord("-")]
    for place in reversed(range(whole_digits)):
        leading = whole // 10**place
        characters.append((leading % 10 + ord("0")) * ((leading > 0) | (place == 0)))
    characters.append((fraction > 0) * ord("."))
    for place in reversed(range(places)):
        if not fraction.any():
            break
        digit = fraction // 10**place
        characters.append((digit + ord("0")) * (fraction > 0))
        fraction -= digit * 10**place
    return np.array(characters, np.uint8).T
