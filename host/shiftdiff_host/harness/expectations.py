"""For `assert_matches`: the calls to make on the board, and what each should return."""

from __future__ import annotations

import array
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import InputError, Table

from ..reference import holes_in, integers, reference_for

Expectation = Table | Callable[..., Any] | Sequence[Any] | NDArray[Any]
Call = tuple[int | float | None, ...]
GIVE_A_LIST = "Work out its outputs yourself, and give those as the reference: [f(x) for x in samples]."
_KEEPS_STATE = f"The reference takes one sample at a time, and keeps state between calls. {GIVE_A_LIST}"


def calls_and_outputs(reference: Expectation, samples: ArrayLike | None) -> tuple[list[Call], list[Any]]:
    """Each row of two-dimensional samples is one call, unless the reference has an output for each number."""
    given = _numbers(samples)
    if isinstance(reference, Table) and reference.offers("coast"):  # None stands for a missing sample
        counts, missing = holes_in(given)
        calls = [(None if hole else count,) for count, hole in zip(counts.tolist(), missing, strict=True)]
        return list(calls), reference_for(reference).updates(counts, missing)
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
    if not all(map(_is_sample, values)):
        raise InputError(
            "Each of `samples` must be a finite number of at most 62 bits, or a tuple of such numbers that "
            "is as long as the others."
        )
    floats = values.astype(float)
    return values.astype(np.int64) if (floats == np.round(floats)).all() else floats


def _is_sample(value: Any) -> bool:
    size: Any = abs(value) if isinstance(value, Real | np.bool_) else np.inf
    return bool(size < 2**62)


def _calls(columns: list[NDArray[Any]]) -> list[Call]:
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _expected(reference: Any, columns: list[NDArray[Any]], may_call_per_sample: bool = True) -> list[Any]:
    if isinstance(reference, Table):
        return _from_table(reference, columns)
    count = len(columns[0])
    if not callable(reference):
        outputs, problem = reference, ""
    else:
        outputs, problem = _of_all_samples(reference, columns)
    if len(outputs) == count:
        return [_plain(output) for output in outputs]
    problem = problem or f"has {len(outputs)} outputs for {count} samples"
    if callable(reference) and may_call_per_sample:
        return _per_sample(reference, _calls(columns), problem)
    raise InputError(f"The reference {problem}: give one output to each sample.")


def _of_all_samples(reference: Callable[..., Any], columns: list[NDArray[Any]]) -> tuple[list[Any], str]:
    """Call the reference once, with arrays. Return its outputs, or else none and what went wrong."""
    arrays = [column.copy() for column in columns]
    alive = [weakref.ref(given) for given in arrays]
    try:
        outputs = [_plain(output) for output in reference(*arrays)]
    except Exception as error:  # Most likely it is a function of one sample, which cannot take an array.
        return [], f"raised {error!r} when it was given all the samples as a NumPy array"
    # `y = x - last; last = x` takes an array without complaint, and gives wrong outputs. It shows by
    # holding on to the array, and then answering one sample with an output for each.
    del arrays
    if len(outputs) > 1 and any(given() is not None for given in alive):
        answer = None
        with suppress(Exception):
            answer = reference(*_calls(columns)[0])
        if isinstance(answer, np.ndarray) and answer.shape == (len(outputs),):
            raise InputError(_KEEPS_STATE)
    return outputs, ""


def _per_sample(reference: Callable[..., Any], calls: list[Call], problem: str) -> list[Any]:
    try:
        outputs = [_plain(reference(*call)) for call in calls]
        backwards = [_plain(reference(*call)) for call in reversed(calls)]
    except Exception as error:
        raise InputError(
            f"The reference {problem}, and it raised {error!r} when it was given one sample. {GIVE_A_LIST}"
        ) from error
    # The call with all the samples may have changed its state, so a function that has any cannot be trusted.
    if repr(outputs) != repr(backwards[::-1]):
        raise InputError(_KEEPS_STATE)
    return outputs


def _plain(output: Any) -> Any:
    return output.tolist() if isinstance(output, np.ndarray | np.generic) else output


def _from_table(table: Table, columns: list[NDArray[Any]]) -> list[Any]:
    if not table.offers("update"):
        raise InputError("An image table takes whole frames: check it with no `reference`.")
    if table.takes_times and len(columns) != 2:
        raise InputError("A timed table takes a sample and its time: give `samples` as pairs (x, ticks).")
    return reference_for(table).updates(integers(columns[0]), ticks=columns[-1])
