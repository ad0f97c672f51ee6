from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from shiftdiff import InputError, Options, analyse, compare, design, load_table
from shiftdiff.choosing import lag_in_words, time_in_words
from shiftdiff.designer import fits


@pytest.mark.parametrize(
    "spelling",
    [
        dict(rate="1/60"),
        dict(rate=Fraction(1, 60)),
        dict(rate=1 / 60),
        dict(period="60s"),
        dict(period="1 min"),
        dict(period=timedelta(minutes=1)),
        dict(period=np.timedelta64(60_000_000_000, "ns")),
    ],
    ids=str,
)
def test_once_a_minute_is_exact_however_it_is_written(spelling):
    table = design(taps=2, frac_bits=0, scale=0.001, unit="m", per="h", **spelling)
    assert table.exact_scale == Fraction(60, 1000) and table.output_unit == "m/h"
    assert "--rate 1/60" in table.flags


@pytest.mark.parametrize(("per", "seconds"), [("s", 1), ("min", 60), ("h", 3600), ("day", 86400)])
def test_per_scales_each_order_of_derivative(per, seconds):
    for derivative in range(3):
        each_second = design(derivative=derivative, rate=4)
        table = design(derivative=derivative, rate=4, per=per)
        assert table.exact_scale == each_second.exact_scale * seconds**derivative


@pytest.mark.parametrize(
    ("period", "said"),
    [("2ms", "6 ms"), ("10s", "30 s"), ("60s", "3 min"), ("1h", "3 h"), ("1day", "3 days")],
)
def test_a_lag_is_said_in_a_unit_that_suits_it(period, said):
    assert lag_in_words(design(period=period)) == f"3 samples ({said})"


def test_numpy_scalars_fractions_and_lists_are_taken():
    given = design(
        taps=np.int16(9),
        lag=np.float64(2.5),
        degree=Fraction(2),
        range=np.array([0, 4095]),
        max_step=np.float32(50),
        rate=Decimal("12.5"),
        scale=np.float32(0.1),
        unit=np.str_("m"),
    )
    assert given == design(
        taps=9, lag=2.5, degree=2, range="u12", max_step=50, rate=12.5, scale=0.1, unit="m"
    )
    assert design(image=[8, 6]).frame == (8, 6)
    assert [table.family for table in compare(families="savgol").tables] == ["savgol"]


def test_a_turn_may_be_written_with_pi_until_it_must_be_counts():
    assert [Options(wrap=text).wrap for text in ("2pi", "2*pi", "pi/2")] == [2 * np.pi, 2 * np.pi, np.pi / 2]
    with pytest.raises(InputError, match="a board works in counts"):
        design(wrap="2pi")


def test_a_buffer_brings_its_own_range():
    assert design(buffer="u16").range == (0, 65535) == design(table=design(), buffer="u16").range
    assert design(table=design(range="u12"), buffer="u16").range == (0, 4095)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (dict(period="60"), "with its unit"),
        (dict(period="0s"), "above zero"),
        (dict(period="1s", rate=1), "only one"),
        (dict(rate="1/0"), "give a number"),
        (dict(rate=True), "give a number"),
        (dict(rate=10**400), "give a number"),
        (dict(per="h"), "--rate or --period"),
        (dict(per="week", rate=1), "s, min, h, day"),
        (dict(wrap=1), "from 2 to"),
        (dict(reject=0.5), "whole number"),
        (dict(reject=5, ticks="ms", rate=10, spacing="uneven"), "drop one"),
        (dict(buffer="u16", image="8x8"), "drop one"),
        (dict(buffer="u16", wrap=2**32), "drop --buffer"),
        (dict(buffer="f32"), "i16le"),
        (dict(range=""), "is empty"),
        (dict(range=12), "a pair"),
        (dict(band=[1, None], family="bandpass"), "give a number"),
        (dict(family=["smooth"]), "unknown"),
        (dict(taps=np.float64(7.5)), "whole number"),
        (dict(lag=object()), "number of samples"),
        (dict(max_settling="1s"), "needs --rate"),
        (dict(table=""), "is empty"),
        (dict(table=7), "Give a table"),
    ],
    ids=lambda value: str(value).split(" at 0x")[0][:40],
)
def test_anything_else_is_an_input_error(options, remedy):
    with pytest.raises(InputError, match=remedy):
        design(**options)


@pytest.mark.parametrize("call", [design, compare, analyse, load_table])
def test_an_argument_of_the_wrong_kind_is_an_input_error(call):
    with pytest.raises(InputError, match="Give"):
        call(0)


def test_fits_lays_options_over_a_tables_own():
    narrow, wide = (design(taps=15, range=limits, frac_bits=0) for limits in ("u8", "i24"))
    assert fits(narrow, Options(frac_bits=16)) and not fits(wide, Options(frac_bits=16))
    assert fits(wide, Options(frac_bits=16, range="u8"))


def test_a_whole_number_of_seconds_in_words():
    assert [time_in_words(seconds) for seconds in (90, 150, 7200)] == ["90 s", "2.5 min", "2 h"]
