"""Running sums, rings and folding: what they cost, and that their proofs hold."""

import numpy as np
import pytest
from hypothesis import given, settings
from plan_support import Interpreter, Traced, structured_tables, with_knots

from shiftdiff import InputError, design, generate
from shiftdiff.emit import module as emitting
from shiftdiff.plan import best_plan, stream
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


@pytest.mark.parametrize(
    ("options", "uncounted"),
    [
        (dict(taps=7), 0),
        (dict(taps=31, family="remez"), 2 + 1),  # The loop adds its first product to zero.
        (dict(taps=63, family="savgol"), 2),
        (dict(taps=127, family="savgol", lag=0), 3),
    ],
    ids=["a cascade", "a ring of products", "running sums", "running sums in two words"],
)
def test_operations_are_those_that_the_kernel_performs(options, uncounted):
    """`operations` leaves rounding out. That adds a half and the sign, and then the two words if need be."""
    table = design(**options)
    module = {"BaseException": Exception}  # so that CPython can close the kernel, which is a generator
    exec(generate(table, "python"), module)
    state = [0] * module["STATE"][0]
    update, _ = module["bind"](state)
    for sample in range(len(table.taps) + 1):
        update(Traced(sample))
    Traced.operations = 0
    update(Traced(5))
    assert Traced.operations == best_plan(table).operations + uncounted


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
    meanings = [
        *({}, dict(taps=9), dict(frac_bits=0), dict(range="u12"), dict(wrap=360), dict(wrap=4096)),
        *(dict(max_step=9), dict(decimate=2), dict(rate=50), dict(reject=5), dict(reject=6)),
    ]
    assert len({state_of(design(**options))[1] for options in meanings}) == len(meanings)
    assert state_of(design(buffer="i16be", stride=3, offset=7)) == state_of(design())


def test_the_same_table_in_another_structure_has_another_fingerprint(monkeypatch):
    """The first release kept a moving history for this table, which must not load as running sums."""
    table = design(taps=15, family="savgol")
    _, as_running_sums = state_of(table)
    monkeypatch.setattr(stream, "_RING_UPKEEP", 1000)  # so that running sums never pay
    monkeypatch.setattr(emitting, "prove", best_plan.__wrapped__)  # without the cache of plans
    _, as_a_history = state_of(table)
    assert as_a_history == 707944429, "this is no longer the first release's fingerprint"
    assert as_running_sums != as_a_history


def test_a_threshold_that_a_wide_counter_cannot_judge_is_refused():
    with pytest.raises(InputError, match="--max-step"):
        design(taps=2, wrap=2**32, max_step=2**28 + 1, reject=2**27, frac_bits=0)
    table = design(taps=2, wrap=2**32, max_step=2**28, reject=2**27, frac_bits=0)
    samples = np.random.default_rng(0).integers(0, 2**32, 300)
    assert (
        Interpreter(best_plan(table)).outputs(samples.tolist()) == Reference(table).process(samples).tolist()
    )


def test_the_plan_knows_which_stages_fit_16_bits():
    plan = best_plan(design(taps=15, range="u12"))
    # Steps of 4095 pass through 1 - z and then 1 + z again and again: 1, 1, 2, 3, 6 and then 10 times that.
    assert [plan.fits_16_bits(cell) for cell in plan.cells[2:]] == [True] * 6 + [False] * 8
    assert plan.fits_16_bits(plan.cells[6], terms=2) and not plan.fits_16_bits(plan.cells[7], terms=2)
    assert not plan.fits_16_bits(CLIPPED)
    assert not best_plan(design(taps=15, range="u16")).fits_16_bits(plan.cells[2])
