import numpy as np
import pytest

from shiftdiff import InputError, design
from shiftdiff_host import Reference

RAMP = 300 * np.arange(60)
INPUTS = [
    dict(),
    dict(wrap=4096),
    dict(wrap=2**32),
    dict(decimate=3),
    dict(derivative=0),
    dict(reject=100),
    dict(max_step=400),
]


def fed(table, samples):
    """Outputs and readiness for samples in which None is a missing one, and the count of those clipped."""
    reference = Reference(table)
    trace = reference.trace(samples, [sample is None for sample in samples])
    return np.where(trace.has_output, trace.outputs, None).tolist(), trace.ready.tolist(), reference.clipped


def steps_of(samples, **options):
    return fed(design(taps=2, frac_bits=0, **options), samples)


@pytest.mark.parametrize("options", INPUTS, ids=str)
def test_holes_in_a_ramp_leave_no_trace(options):
    clean = (RAMP - 9000) % options["wrap"] if "wrap" in options else RAMP
    missing = np.isin(np.arange(60), [2, 20, 22, 28, 29, 30, 31, 32, 59])
    bridging = Reference(table := design(bridge=5, **options))
    assert bridging.updates(np.where(missing, np.nan, clean), missing) == Reference(table).updates(clean)
    assert bridging.clipped == 9


def test_the_prediction_is_the_median_step_and_stays_in_range():
    assert steps_of([0, 10, 60, 80, None, None, 100], bridge=2)[0] == [0, 10, 50, 20, 20, 20, -20]
    assert steps_of([0, 100, 200, None, None], bridge=2, range="u8")[0] == [0, 100, 100, 55, 0]


def test_one_more_restarts_and_keeps_the_count():
    outputs, ready, clipped = steps_of([0, 5, None, None, None, None, 100, 107, None], bridge=2)
    assert outputs == [0, 5, 5, 5, None, None, 0, 7, 7]
    assert ready == [False, True, True, True, False, False, False, True, True]
    assert clipped == 3


def test_nothing_is_bridged_before_there_is_a_trend():
    assert steps_of([None, 5, None, 9, 12, None], bridge=2)[::2] == ([None, 0, None, 0, 3, 3], 1)


def test_without_the_option_every_hole_restarts():
    assert steps_of([0, 5, 10, None, 20, 25])[::2] == ([0, 5, 5, None, 0, 5], 0)


def test_a_jump_that_is_believed_after_a_hole_starts_no_false_trend():
    samples = [0, 10, 20, 1030, 1040, 1050, None, 1070, None, 1090, 1100]
    assert steps_of(samples, bridge=1, reject=50)[0] == [0, *[10] * 6, 1010, 10, 10, 10]


@pytest.mark.parametrize("options", INPUTS, ids=str)
def test_pieces_and_single_samples_give_what_the_whole_does(options):
    random = np.random.default_rng(0)
    samples, missing = np.cumsum(random.integers(-20, 150, 400)), random.random(400) < 0.2
    table = design(taps=3, bridge=2, **options)
    outputs, ready, clipped = fed(table, np.where(missing, None, samples).tolist())
    assert any(ready) and not all(ready[100:])

    single = Reference(table)
    for sample, is_missing, output, is_ready in zip(samples, missing, outputs, ready, strict=True):
        assert (single.coast() if is_missing else single.updates([sample])[0]) == output
        assert single.ready == is_ready
    pieced = Reference(table)
    pieces = zip(np.array_split(samples, 37), np.array_split(missing, 37), strict=True)
    assert [y for piece in pieces for y in pieced.process(*piece)] == [y for y in outputs if y is not None]
    assert single.clipped == pieced.clipped == clipped


@pytest.mark.parametrize("missing", [[True], [0, 1], [[True, False]]], ids=str)
def test_a_mask_that_is_not_one_is_refused(missing):
    with pytest.raises(InputError, match="one True or False for each sample"):
        Reference(design(bridge=1)).process([1, 2], missing)
