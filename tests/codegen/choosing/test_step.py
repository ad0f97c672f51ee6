import re

import numpy as np
import pytest

from shiftdiff import InputError, design
from shiftdiff.choosing import cost, step_response, summary_json
from shiftdiff_host import Reference


def simulated(table, start):
    """The output at each sample after a step that comes `start` samples into a sum, held between outputs."""
    length, size = len(table.taps) * table.decimate, 2**20 // (len(table.taps) * table.decimate) ** 2
    since = np.arange(-length - start, 2 * length)
    samples = size * np.maximum(since, 0) ** table.derivative * (since >= 0)
    held = np.repeat(Reference(table).process(samples), table.decimate)
    return held[length + start - (table.decimate - 1) :] * table.scale / size / max(1, table.derivative)


@pytest.mark.parametrize(
    "options",
    [
        dict(taps=15),
        dict(taps=21, lag=0, family="savgol"),
        dict(taps=11, lag=1, derivative=2),
        dict(taps=9, lag=0, derivative=0),
        dict(taps=9, lag=0, decimate=4),
    ],
    ids=str,
)
def test_overshoot_and_settling_are_those_of_the_integer_filter(options):
    table = design(range="u23", **options)
    runs = [simulated(table, start) for start in range(table.decimate)]
    figures = summary_json(table)
    assert figures["overshoot"] == pytest.approx(max(run.max() for run in runs) - 1, abs=1e-3)
    assert figures["settling"] == max(np.flatnonzero(abs(run - 1) > 0.05)[-1] + 1 for run in runs)


def test_a_bandpass_never_settles():
    assert step_response(design(family="bandpass", band="10:25", rate=100, taps=31)).settling is None


def test_overshoot_settling_and_cost_are_needs():
    needs = dict(max_noise=0.15, max_lag=3, rate=100)
    step = step_response(design(**needs, max_overshoot="20%", max_settling="150ms"))
    assert step.overshoot <= 0.2 and step.settling <= 15
    least = cost(design(**needs)).operations
    assert design(**needs, max_ops=least) == design(**needs)
    for need, value in ("max_overshoot", 0), ("max_settling", 5), ("max_ops", least - 1):
        with pytest.raises(InputError, match=f"breaks.*--{need.replace('_', '-')}"):
            design(**needs, **{need: value}, taps=None if need == "max_ops" else 15)


def test_a_lag_limit_alone_owns_up_to_the_plain_difference_and_names_quieter_filters():
    table = design(max_lag=5)
    notes = " ".join(table.notes)
    assert table.taps == (1, -1) and "the plain difference, which is the noisiest" in notes
    assert re.search("quietest within that lag is --taps 255 --family savgol --lag 5: .*overshoots", notes)
    assert "quietest centred one is --taps 11 --family savgol" in notes
    assert "noisiest" not in " ".join(design(max_lag=5, max_noise=0.2).notes)
