from fractions import Fraction

import numpy as np
import pytest

from shiftdiff import InputError, design
from shiftdiff_host import Reference, TimedReference, gradients
from shiftdiff_host.clamping import range_warning
from shiftdiff_host.reference import unwrapped, without_spikes

RAMP = 300 * np.arange(60)


@pytest.mark.parametrize(
    "options", [dict(), dict(wrap=4096), dict(wrap=2**32), dict(decimate=3), dict(derivative=0)], ids=str
)
@pytest.mark.parametrize("burst", [1, 3])
def test_spikes_on_a_steep_ramp_leave_no_trace(options, burst):
    clean = (RAMP - 9000) % options["wrap"] if "wrap" in options else RAMP
    spiked = clean.copy()
    spiked[30 : 30 + burst] += 1500
    rejecting = Reference(table := design(reject=100, **options))
    outputs = np.concatenate([rejecting.process(piece) for piece in np.array_split(spiked, 17)])
    assert outputs.tolist() == Reference(design(table=table, reject=2**20)).process(clean).tolist()
    assert rejecting.clipped == burst


@pytest.mark.parametrize("change", [np.full(30, 5000), 400 * np.arange(1, 31)], ids=["level", "slope"])
def test_a_lasting_change_is_believed_after_three(change):
    samples = RAMP + np.r_[np.zeros(30, int), change]
    passed, replaced = without_spikes(design(reject=100), samples)
    assert np.flatnonzero(replaced).tolist() == [30, 31, 32]
    assert passed.tolist() == [*RAMP[:33], *samples[33:]]


def test_a_spike_under_the_threshold_does_not_cost_the_good_samples_after_it():
    samples = RAMP + 99 * (np.arange(60) == 30)
    assert not without_spikes(design(reject=100), samples)[1].any()


def test_a_spike_that_noise_hides_does_not_cost_them_either():
    samples = RAMP + np.r_[np.zeros(29, int), 20, 115, -20, np.zeros(28, int)]
    assert not without_spikes(design(reject=100), samples)[1].any()


@pytest.mark.parametrize("share", [2, 3, 4, -3, -4])
@pytest.mark.parametrize("speed", [0, 300, -300])
def test_a_bad_first_count_does_not_lock_a_counter_on_a_false_speed(share, speed):
    counts = speed * np.arange(40) % 3600
    counts[0] = 3600 // share % 3600
    reference = Reference(design(taps=2, wrap=3600, reject=10, frac_bits=0))
    assert set(reference.process(counts)[6:]) == {speed} and reference.clipped <= 3


def test_a_spike_that_is_also_out_of_range_counts_once():
    reference = Reference(design(reject=50, max_step=20))
    assert not reference.process([1000] * 9 + [8388607] + [1000] * 9).any() and reference.clipped == 1


def test_half_a_turn_unwraps_backwards():
    assert unwrapped(np.array([350, 10, 190]), 360).tolist() == [350, 370, 190]


def test_pascals_in_the_default_range_get_a_loud_warning_with_the_range_that_would_do():
    (warning,) = range_warning(design(), [101325, 101300, np.nan])
    assert warning.startswith("WARNING: 100%") and "--range u17" in warning
    assert not range_warning(design(range="u17"), [101325]) and not range_warning(design(), [0, 1, 99999])


def test_samples_may_be_any_whole_numbers_and_nothing_else():
    table = design(taps=2, frac_bits=0)
    assert Reference(table).process([Fraction(2), np.int8(5), 9.0]).tolist() == [0, 3, 4]
    for samples in [1, None], [[1, 2], [3]], [[1, 2]], 5, "12", [Fraction(1, 2)], [10**30]:
        with pytest.raises(InputError):
            Reference(table).process(samples)
    for call in lambda: Reference(5), lambda: TimedReference(table), lambda: gradients(table, [1, 2]):
        with pytest.raises(InputError):
            call()
