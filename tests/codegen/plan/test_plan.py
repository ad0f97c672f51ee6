import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import filter_options

from shiftdiff import InputError, design, generate
from shiftdiff.plan import DoesNotFitError, best_plan, prove
from shiftdiff.plan.bounds import Signal
from shiftdiff_host import Reference
from shiftdiff_host.harness.verify.signals import stream_signals


def test_the_usual_filter_is_additions_alone():
    plan = best_plan(design(taps=15))
    assert (plan.additions, plan.multiplications, plan.two_words) == (14, 0, False)


@pytest.mark.parametrize(("length", "limits"), [(15, "i24"), (11, "i24"), (21, "i16"), (31, "i16")])
def test_wide_sums_keep_the_exact_taps_in_two_words(length, limits):
    table = design(taps=length, range=limits)
    assert table.denominator == 2 ** (length - 2) and len(table.taps) == length
    assert best_plan(table).two_words and best_plan(table).bits <= 31


def test_taps_are_requantised_only_when_parts_do_not_suffice():
    assert design(taps=34, range="i28").denominator == 2**32
    table = design(taps=34, range="i30")
    assert table.denominator < 2**20 and "even in parts" in table.notes[0]


def test_max_step_lets_the_proof_use_one_word():
    assert not best_plan(design(taps=15, range="i24", max_step=1000)).two_words


def test_the_default_is_the_most_fraction_bits_that_fit():
    table = design(range="i24")
    assert table.frac_bits == 7
    with pytest.raises(DoesNotFitError):
        prove(replace(table, shift=table.shift - 1))


@pytest.mark.parametrize(
    "options",
    [
        dict(range="i24", frac_bits=16),
        dict(range="i32"),
        dict(range="i24", decimate=500),
        dict(wrap=2**24, decimate=64),
        dict(ticks="us", spacing="uneven", rate=0.01, taps=15),
        dict(taps=255, derivative=4, family="savgol", frac_bits=0),
        dict(rate=1000, resolution=1e-6),
    ],
    ids=str,
)
def test_every_remedy_for_a_table_that_does_not_fit_works(options):
    with pytest.raises(InputError, match=r"31.bit") as refusal:
        design(**options)
    remedies = re.findall(r"with --([a-z-]+) ([\w.-]*\w)", str(refusal.value))
    assert remedies
    for name, value in remedies:
        number = value if value[0].isalpha() else float(value) if name == "resolution" else int(value)
        assert design(**{**options, name.replace("-", "_"): number}).taps


def test_bounds_are_reached_and_not_passed():
    x = Signal.within(-3, 10)
    assert x.through([1, -2, 1]).extremes() == (-26, 26)
    assert list(x.partial_sums([1, -2, 1])) == [(-3, 10), (-23, 16), (-26, 26)]
    assert (x.high_bits(2).through([4]) + x.low_bits(2)).extremes() == (-3, 10)
    assert Signal.within(0, 5, constant=True).through([1, -1]).extremes() == (0, 0)


@pytest.mark.slow
@settings(max_examples=150)
@given(filter_options())
def test_no_output_passes_its_proven_bound(options):
    try:
        table = design(**options)
    except InputError:
        return
    largest = max(np.abs(Reference(table).process(x)).max(initial=0) for _, x in stream_signals(table, 50, 0))
    assert largest <= best_plan(table).largest_output < 2**30


@pytest.mark.slow
@settings(max_examples=100)
@given(st.floats(1e-7, 1e3), st.booleans(), st.sampled_from(["u12", "i16", "i24"]), st.sampled_from([2, 4]))
def test_to_units_is_within_one_unit_over_the_whole_range(scale, backwards, limits, degree):
    try:
        table = design(
            scale=-scale if backwards else scale, rate=100, resolution=0.01, range=limits, degree=degree
        )
    except InputError as refusal:
        assert "--resolution" in str(refusal)
        return
    module, largest = {}, best_plan(table).largest_output
    exec(generate(table, "table"), module)
    for y in [
        largest,
        -largest,
        0,
        1,
        -1,
        *np.random.default_rng(0).integers(-largest, largest, 50).tolist(),
    ]:
        assert abs(module["to_units"](y) - y * table.exact_scale * 100) < 1


@settings(max_examples=40)
@given(st.floats(1e-4, 10), st.floats(-1e4, 1e4))
def test_to_units_of_a_smoother_adds_the_offset(scale, offset):
    table = design(derivative=0, scale=scale, offset=round(offset, 4), resolution=0.01, range="u12")
    module, largest = {}, best_plan(table).largest_output
    exec(generate(table, "table"), module)
    for y in range(0, largest, largest // 97):
        assert abs(module["to_units"](y) - (y * table.scale + table.offset) * 100) < 1


def test_to_units_is_a_bare_shift_for_a_power_of_two():
    body = generate(design(rate=1024, resolution=64), "table").partition("def to_units")[2]
    assert ">> 4" in body and "*" not in body
