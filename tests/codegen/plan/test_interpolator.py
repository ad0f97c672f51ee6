"""`--spacing interpolate` in the plan: which filters get it, that it follows the reference, and its proof."""

import numpy as np
import pytest
from hypothesis import given, settings
from plan_support import Interpreter, interpolating_tables

from shiftdiff import InputError, design
from shiftdiff.plan import best_plan, bytecode_interpolator
from shiftdiff.plan.steps import CLIPPED
from shiftdiff.table import Kind
from shiftdiff_host import TimedReference
from shiftdiff_host.harness.verify.signals import Stimulus, our_signals

INTERPOLATE = dict(ticks="us", spacing="interpolate")


def follows_the_reference_within_31_bits(table, signals):
    plan = best_plan(table)
    dividing = bytecode_interpolator(table, 2, plan.words - len(plan.interpolator.cells))
    for signal in signals:
        reference = TimedReference(table)
        expected = reference.process(signal.samples, signal.ticks).tolist()
        for interpolator in plan.interpolator, dividing:
            interpreter = Interpreter(plan)
            assert (
                interpreter.interpolated(interpolator, signal.samples.tolist(), signal.ticks.tolist())
                == expected
            ), signal.name
            counts = [interpreter.values[cell] for cell in (CLIPPED, interpolator.cells[0])]
            assert counts == [reference.clipped, reference.restarts], signal.name


@pytest.mark.parametrize(
    "options", [dict(wrap=360, decimate=2), dict(range="i24", derivative=0, reject=99)], ids=str
)
def test_a_plan_takes_every_signal_as_the_reference_does(options):
    table = design(taps=4, rate=100, max_gap="0.3s", **INTERPOLATE, **options)
    follows_the_reference_within_31_bits(table, our_signals(table, 0, 0))


@pytest.mark.slow
@settings(max_examples=12)
@given(interpolating_tables(longest=30))
def test_any_plan_takes_every_signal_as_the_reference_does(table):
    follows_the_reference_within_31_bits(table, our_signals(table, 40, len(table.taps)))


@pytest.mark.slow
@pytest.mark.parametrize("period_ticks", [2**27, 2**24 + 1])
@pytest.mark.parametrize(
    "options",
    [
        dict(range="0:1073741822", max_step=2**28),
        dict(range="0:32767"),
        dict(wrap=2),
        dict(wrap=21845),
        dict(wrap=65535),
        dict(wrap=2**29),
        dict(wrap=2**29 - 1),
        *(dict(wrap=wrap, max_step=2**27) for wrap in (2**30 - 1, 2**30, 3 * 10**9 + 1, 2**32)),
    ],
    ids=str,
)
def test_the_widest_samples_at_the_longest_gaps_stay_within_31_bits(options, period_ticks):
    table = design(taps=2, frac_bits=0, period=f"{period_ticks}us", **INTERPOLATE, **options)
    random = np.random.default_rng(0)
    low, high = table.range or (0, table.wrap - 1)
    samples = random.choice([low, low, high, high // 2, high // 16, high // 17, low + 1], 150)
    gaps = random.choice([0, 1, period_ticks - 1, period_ticks + 1, 2**28 - 1, 2**28, 2**28 + 1], 150)
    follows_the_reference_within_31_bits(table, [Stimulus.of(table, "extremes", samples, np.cumsum(gaps))])


@pytest.mark.parametrize(
    "options",
    [
        dict(lag=0),
        dict(derivative=2),
        dict(derivative=0),
        dict(reject=9),
        dict(decimate=4),
        dict(range="i30", taps=2, frac_bits=0),
    ],
    ids=str,
)
def test_what_the_formula_cannot_run_is_interpolated(options):
    table = design(ticks="us", rate=100, **options)
    assert (table.kind, table.format, table.max_gap) == (Kind.INTERPOLATING, 4, 10**7)
    assert table.on_the_grid == design(rate=100, **options)
    assert table == design(table=design(rate=100, **options), ticks="us")
    with pytest.raises(InputError):
        design(ticks="us", rate=100, spacing="uneven", **options)


def test_what_the_formula_can_run_keeps_it_and_its_format():
    table = design(ticks="us", rate=100)
    assert (table.kind, table.format, table.max_gap) == (Kind.UNEVEN_FORMULA, 1, 40_000)
    assert table == design(ticks="us", rate=100, spacing="uneven")
    assert design(table=table, reject=9) == design(ticks="us", rate=100, reject=9)
    assert design(table=table, spacing="interpolate") == design(rate=100, **INTERPOLATE)


def test_a_rate_moves_to_a_whole_number_of_ticks_and_the_scale_follows():
    table = design(ticks="ms", spacing="interpolate", rate=300)
    assert table.rate == pytest.approx(1000 / 3) and "333.3333 Hz" in table.notes[-1]
    assert table.scale == pytest.approx(design(rate="1000/3").scale)


def test_the_stated_lag_includes_the_wait_for_a_grid_time_and_a_limit_allows_for_it():
    assert design(taps=15, rate=1000, **INTERPOLATE).lag == 7.5
    table = design(rate=1000, max_lag="2ms", max_noise=0.1, **INTERPOLATE)
    assert (table.lag, table.delay) == (2, 1.5)


@pytest.mark.parametrize("spacing", ["uneven", "interpolate"])
def test_max_gap_is_a_time_whatever_the_ticks(spacing):
    options = dict(ticks="us", rate=100, spacing=spacing)
    table = design(max_gap="50ms", **options)
    assert table == design(max_gap=50_000, **options) == design(max_gap="50000", **options)
    assert design(table=table, ticks="ms").max_gap == 50
    usual = design(**options)
    assert 1000 * design(table=usual, ticks="ms").max_gap == usual.max_gap


def test_the_default_gap_stops_at_what_the_clock_can_measure():
    assert design(rate=1, **INTERPOLATE).max_gap == 2**28


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(ticks="us", rate=100, buffer="u16"), "one sample at a time, with its stamp: drop --buffer"),
        (dict(ticks="us", rate=100, max_gap="5ms"), "--max-gap 5ms is under the period"),
        (dict(ticks="us", rate=100, max_gap="1h"), "give from 1 to 268435456 us"),
        (dict(ticks="us", rate=100, max_gap="soon"), "give a time with its unit"),
        (dict(period="10min", **INTERPOLATE), "give --ticks ms"),
        (dict(spacing="interpolate", rate=100), "no meaning without --ticks"),
        (INTERPOLATE, "needs the usual --rate"),
    ],
    ids=str,
)
def test_refusals_name_the_remedy(options, words):
    with pytest.raises(InputError, match=words):
        design(**options)
