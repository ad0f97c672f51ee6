"""For `assert_matches`: the calls to make on the board, and what each should return."""

from __future__ import annotations

import array
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import InputError, Table

from ..reference import Reference, TimedReference, integers

Expectation = Table | Callable[..., Any] | Sequence[Any] | NDArray[Any]
Call = tuple[int | float, ...]


def calls_and_outputs(reference: Expectation, samples: ArrayLike | None) -> tuple[list[Call], list[Any]]:
    """Each row of two-dimensional samples is one call, unless the reference has an output for each number."""
    given = _numbers(samples)
    if not isinstance(reference, Table) and not callable(reference):
        if not isinstance(reference, Iterable) or isinstance(reference, str):
            raise InputError(
                "The reference is a table, a function, or a list with an output for each sample."
            )
        reference = list(reference)
    one_number_each = [_column(given.ravel())]
    if given.ndim != 2 or given.shape[1] == 1:
        return _calls(one_number_each), _expected(reference, one_number_each)
    with suppress(InputError):
        return _calls(one_number_each), _expected(reference, one_number_each, may_call_per_sample=False)
    columns = [_column(column) for column in given.T]
    return _calls(columns), _expected(reference, columns)


def is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple | range | bytes | bytearray | array.array) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def _numbers(samples: ArrayLike | None) -> NDArray[Any]:
    """The samples as an array of objects, so that a large integer beside a float keeps all its digits."""
    given = np.array([] if samples is None else samples, dtype=object)
    if not given.size:
        raise InputError("With a reference, give at least one of `samples`.")
    return given


def _column(values: NDArray[Any]) -> NDArray[Any]:
    """One argument of every call: integers if they are all whole, and otherwise floats."""
    if not any(isinstance(value, str | bytes) or is_sequence(value) for value in values):
        with suppress(TypeError, ValueError, OverflowError):
            floats = values.astype(float)
            if np.isfinite(floats).all():
                is_whole = (floats == np.round(floats)).all() and np.abs(floats).max() < 2**62
                return values.astype(np.int64) if is_whole else _fractional(values, floats)
    raise InputError(
        "Each of `samples` must be a finite number, or a tuple of them that is as long as the rest."
    )


def _fractional(values: NDArray[Any], floats: NDArray[Any]) -> NDArray[Any]:
    if any(isinstance(value, int) and abs(value) >= 2**62 for value in values):
        raise InputError("Samples must be integers of at most 62 bits: scale them down.")
    return floats


def _calls(columns: list[NDArray[Any]]) -> list[Call]:
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _expected(reference: Any, columns: list[NDArray[Any]], may_call_per_sample: bool = True) -> list[Any]:
    if isinstance(reference, Table):
        return _from_table(reference, columns)
    count = len(columns[0])
    try:
        outputs = list(
            reference(*(column.copy() for column in columns)) if callable(reference) else reference
        )
        problem = f"has {len(outputs)} outputs for {count} samples"
    except Exception as error:  # Most likely it is a function of one sample, which cannot take an array.
        outputs, problem = [], f"raised {error!r} when it was given all the samples as a NumPy array"
    if len(outputs) == count:
        return [_plain(output) for output in outputs]
    if callable(reference) and may_call_per_sample:
        return _per_sample(reference, _calls(columns), problem)
    raise InputError(f"The reference {problem}: give one output to each sample.")


def _per_sample(reference: Callable[..., Any], calls: list[Call], problem: str) -> list[Any]:
    remedy = "Work out the outputs yourself, and give them as the reference: [f(x) for x in samples]."
    try:
        outputs = [_plain(reference(*call)) for call in calls]
        backwards = [_plain(reference(*call)) for call in reversed(calls)]
    except Exception as error:
        raise InputError(
            f"The reference {problem}, and it raised {error!r} when it was given one sample. {remedy}"
        ) from error
    # The call with all the samples may have changed its state, so a function that has any cannot be trusted.
    if repr(outputs) != repr(backwards[::-1]):
        raise InputError(f"The reference takes one sample at a time, and keeps state between calls. {remedy}")
    return outputs


def _plain(output: Any) -> Any:
    return output.tolist() if isinstance(output, np.ndarray | np.generic) else output


def _from_table(table: Table, columns: list[NDArray[Any]]) -> list[Any]:
    if table.frame:
        raise InputError("An image table takes whole frames: check it with no `reference`.")
    if not table.ticks:
        return Reference(table).updates(integers(columns[0]))
    if len(columns) != 2:
        raise InputError("A timed table takes a sample and its time: give `samples` as pairs (x, ticks).")
    return list(TimedReference(table).process(*columns).tolist())
