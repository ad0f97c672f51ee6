"""The `time,value,derivative` CSV that apply, capture and log decode write."""

from __future__ import annotations

from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROWS_AT_ONCE = 1 << 15


def write_derivative_csv(
    file: TextIO, times: ArrayLike, values: ArrayLike, derivatives: ArrayLike, header: bool = True
) -> None:
    """Write a row for each sample. NaN is an empty cell; a number has the fewest digits that read back."""
    columns = [np.asarray(column, dtype=float) for column in (times, values, derivatives)]
    if len({column.shape for column in columns}) != 1:
        raise ValueError("times, values and derivatives must be of one length")
    if header:
        file.write("time,value,derivative\n")
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns]
        text = "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"
        file.write(text.replace(".0,", ",").replace(".0\n", "\n").replace("nan", ""))


def _cells(numbers: NDArray[Any]) -> list[str]:
    # Printing a float is the slow part, and a sensor repeats itself. Adding 0.0 turns -0.0 into 0.0.
    distinct, places = np.unique(numbers + 0.0, return_inverse=True)
    cells: list[str] = np.array(list(map(repr, distinct.tolist())), object)[places].tolist()
    return cells
