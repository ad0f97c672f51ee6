"""Running sums, rings and folding: what they cost, and that their proofs hold."""

import numpy as np
import pytest
from hypothesis import given, settings
from plan_support import Interpreter, structured_tables, with_knots

from shiftdiff import InputError, design, generate
from shiftdiff.plan import best_plan
from shiftdiff.plan.steps import CLIPPED
from shiftdiff.storage import module_literals
from shiftdiff_host import Reference
from shiftdiff_host.harness.verify.signals import stream_signals


def follows_the_reference_within_31_bits(table):
    for name, samples in stream_signals(table, 40, 0):
        if name in ("worst case", "out of range", "random walk"):
            reference, interpreter = Reference(table), Interpreter(best_plan(table))
            assert interpreter.outputs(samples.tolist()) == reference.process(samples).tolist(), name
            assert interpreter.values[CLIPPED] == reference.clipped


@settings(max_examples=30)
@given(structured_tables(longest=90))
def test_every_structure_is_exact_and_stays_within_31_bits(table):
    follows_the_reference_within_31_bits(table)


@pytest.mark.parametrize(
    "options",
    [
        dict(taps=255, range="i24"),
        dict(taps=127, lag=0),
        dict(taps=101, degree=4, range="i28"),
        dict(taps=255, derivative=0, degree=2, range="i24"),
    ],
    ids=str,
)
def test_running_sums_in_two_words(options):
    table = design(family="savgol", **options)
    assert best_plan(table).running_sums and best_plan(table).two_words
    assert best_plan(table).operations < 100
    follows_the_reference_within_31_bits(table)


def test_savgol_costs_the_same_at_any_length():
    plans = [best_plan(design(taps=length, family="savgol")) for length in (15, 63, 101, 255)]
    assert {(plan.additions, plan.multiplications, plan.two_words) for plan in plans} == {(6, 2, False)}


def test_knots_cost_two_operations_each_at_any_length():
    slopes = [-1, -5, -12, -23, -37, -20, -7, -4]
    for widths in [3] * 8, [31] * 8:
        assert best_plan(with_knots(widths, slopes, range="u12")).operations <= 2 * (len(slopes) + 2) + 1


def test_symmetric_taps_share_their_products_and_stay_in_a_ring():
    plan = best_plan(design(taps=31, family="remez"))
    assert plan.multiplications == 15 and len(plan.rings) == 1 and not plan.running_sums


def test_operations_are_those_that_the_kernel_is_written_with():
    for table in design(taps=63, family="savgol"), design(taps=127, family="savgol", lag=0):
        code = generate(table, "python").partition("# Filter.")[2].partition("# Round")[0]
        lines = [line for line in code.splitlines() if "cursor" not in line and "#" not in line]
        assert sum("".join(lines).count(f" {symbol} ") for symbol in "+-*") == best_plan(table).operations


@pytest.mark.parametrize(
    ("options", "released"),
    [
        (dict(taps=15), (16, 728297134)),
        (dict(taps=15, range="i24"), (22, 202853890)),
        (dict(taps=15, wrap=2**32), (22, 978036857)),
        (dict(taps=15, derivative=0, max_step=9), (18, 779371580)),
        (dict(taps=15, lag=0, decimate=3), (19, 245752021)),
        (dict(taps=7, family="savgol", wrap=360), (8, 1009603268)),
    ],
    ids=str,
)
def test_short_filters_keep_the_state_layout_of_the_first_release(options, released):
    assert state_of(design(**options)) == released


def state_of(table):
    return module_literals(generate(table), "the table")["STATE"]


def test_the_fingerprint_changes_with_the_meaning_of_the_state_and_with_nothing_else():
    assert (
        state_of(design(taps=15, family="savgol"))[1] != 707944429
    )  # the first release's, of a moving history
    assert state_of(design(reject=5))[1] not in (state_of(design())[1], state_of(design(reject=6))[1])
    assert state_of(design(buffer="i16be", stride=3, offset=7)) == state_of(design())


def test_a_threshold_that_a_wide_counter_cannot_judge_is_refused():
    with pytest.raises(InputError, match="--max-step"):
        design(taps=2, wrap=2**32, max_step=2**28 + 1, reject=2**27, frac_bits=0)
    table = design(taps=2, wrap=2**32, max_step=2**28, reject=2**27, frac_bits=0)
    samples = np.random.default_rng(0).integers(0, 2**32, 300)
    assert (
        Interpreter(best_plan(table)).outputs(samples.tolist()) == Reference(table).process(samples).tolist()
    )
