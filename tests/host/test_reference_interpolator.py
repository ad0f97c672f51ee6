"""The rules of `--spacing interpolate`, each against a value that is worked out another way."""

import numpy as np
import pytest

from shiftdiff import design
from shiftdiff_host import Reference, TimedReference


def interpolating(**options):
    return design(ticks="ms", rate=100, spacing="interpolate", **options)


def after(table, *parts):
    """A reference that has taken these (samples, ticks), and its outputs for the last of them."""
    reference = TimedReference(table)
    return reference, [reference.process(*part) for part in parts][-1].tolist()


@pytest.mark.parametrize(
    "options", [dict(lag=0), dict(derivative=0), dict(reject=500), dict(wrap=1000)], ids=str
)
def test_on_even_stamps_it_is_the_even_filter(options):
    samples = np.random.default_rng(0).integers(0, 1000, 200)
    timed = TimedReference(interpolating(**options)).process(samples, 7 + 10 * np.arange(200))
    assert timed.tolist() == Reference(design(**options)).process(samples).tolist()


@pytest.mark.parametrize("decimate", [1, 3])
def test_it_is_the_latest_output_of_the_even_filter_on_numpys_interpolation(decimate):
    random = np.random.default_rng(1)
    ticks = np.cumsum(random.choice([1, 3, 7, 11, 13, 57], 300))  # odd gaps leave no halves to round
    samples = random.integers(-9999, 9999, 300)
    grid = np.rint(np.interp(np.arange(ticks[0], ticks[-1] + 1, 10), ticks, samples))
    even = np.r_[0, Reference(design(lag=1, decimate=decimate)).process(grid)]
    expected = even[((ticks - ticks[0]) // 10 + 1) // decimate]
    reference = TimedReference(interpolating(lag=1, decimate=decimate))
    pieces = [reference.process(samples[at : at + 7], ticks[at : at + 7] - 99) for at in range(0, 300, 7)]
    assert np.concatenate(pieces).tolist() == expected.tolist()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_half_rounds_towards_the_earlier_sample(sign):
    table = interpolating(taps=2, frac_bits=0)
    assert after(table, ([0, 3 * sign], [0, 20]))[1] == [0, 2 * sign]


RAMP = 30 * np.arange(9), 10 * np.arange(9)


def test_a_repeated_stamp_is_passed_over():
    reference, outputs = after(interpolating(frac_bits=0), RAMP, ([9999, 270], [80, 90]))
    assert (outputs, reference.ready, reference.restarts) == ([30, 30], True, 0)


@pytest.mark.parametrize("stamp", [79, 80 + 10_001])
def test_a_backward_stamp_or_a_long_gap_restarts_it_and_the_last_good_output_is_held(stamp):
    reference, outputs = after(
        interpolating(frac_bits=0), RAMP, (-5 * np.arange(8), stamp + 10 * np.arange(8))
    )
    assert (outputs, reference.restarts) == ([30] * 6 + [-5] * 2, 1)


def test_a_stall_is_drawn_across():
    reference, outputs = after(interpolating(frac_bits=0), RAMP, ([240 + 30_000], [80 + 10_000]))
    assert (outputs, reference.ready, reference.restarts) == ([30], True, 0)


@pytest.mark.parametrize(("gap", "restarts"), [(600, 0), (601, 1), (1100, 1)])
def test_a_gap_that_could_hide_half_a_turn_restarts_it(gap, restarts):
    reference, outputs = after(
        interpolating(wrap=3601, frac_bits=0), RAMP, ([(240 + 3 * gap) % 3601], [80 + gap])
    )
    assert (outputs, reference.ready, reference.restarts) == ([30], not restarts, restarts)


def test_a_second_such_gap_restarts_it_too_but_a_wild_step_does_not_stop_it_for_good():
    table = interpolating(wrap=3600, frac_bits=0)
    reference, outputs = after(table, RAMP, ([3240, 2640], [1080, 2080]))
    assert (outputs, reference.ready, reference.restarts) == ([30, 30], False, 2)
    reference, outputs = after(table, RAMP, ([2000], [90]), ([2000] * 9, 90 + 30 * np.arange(1, 10)))
    assert (outputs[-1], reference.ready) == (0, True)


def test_a_wide_counter_runs_over_its_end_and_a_reset_of_it_restarts():
    ticks = np.cumsum([13, 8] * 9)
    counts = (2**32 - 9000 + 100 * ticks) % 2**32
    table = interpolating(wrap=2**32, frac_bits=0)
    reference, outputs = after(table, (counts, ticks))
    assert (outputs[-1], reference.restarts, reference.clipped) == (1000, 0, 0)
    assert (reference.process([2**30], [ticks[-1] + 10]).tolist(), reference.restarts) == ([1000], 1)
