"""`--span` picks rows by their times, and the times keep their values."""

import numpy as np
import pytest

from shiftdiff import InputError
from shiftdiff_host import Recording, apply

ROWS = np.arange(400)


@pytest.mark.parametrize(
    ("span", "first", "last"),
    [
        ("1:2", 200, 300),
        ("-0.5:0", 50, 100),
        ("2.5:", 350, 399),
        (":500ms", 0, 150),
        ((1, np.float32(2)), 200, 300),
        ((None, 0), 0, 100),
    ],
)
def test_a_span_is_in_the_recordings_own_seconds(span, first, last):
    applied = apply(Recording(ROWS, (ROWS - 100) / 100), span=span)
    assert applied.values.tolist() == list(range(first, last + 1))
    assert applied.times[0] == (first - 100) / 100
    assert applied.table.range == (first, last)


def test_with_no_times_the_rate_gives_the_seconds():
    applied = apply(Recording(ROWS), rate=100, span="1:2")
    assert (applied.values[0], applied.times[0], applied.times[-1]) == (100, 1, 2)


@pytest.mark.parametrize(("span", "last"), [("1:2", 200), ("1:", 399)])
def test_a_span_before_a_late_start_counts_from_the_first_row(span, last):
    applied = apply(Recording(ROWS, 1.7e9 + ROWS / 100), span=span)
    assert (applied.values[0], applied.values[-1]) == (100, last)
    assert "counted from there" in applied.notes[1]


@pytest.mark.parametrize("span", ["", ":", "5", "2:1", "a:b", "1:2:3", "1:2weeks", 5, ([], 2), "9:10"])
def test_a_bad_span_is_refused(span):
    with pytest.raises(InputError, match="--span"):
        apply(Recording(ROWS, ROWS / 100), span=span)
