"""A long step in a counter that wraps gives the right speed or no output, never a wrong one."""

import numpy as np
import pytest

from shiftdiff import design
from shiftdiff_host import Recording, apply, arrays


def blocked_loop(speed, stall, turn=4096):
    """A loop of about 20 ms that stalls twice."""
    steps = np.random.default_rng(0).uniform(0.018, 0.022, 400)
    steps[[100, 255]] = stall
    times = np.round(np.cumsum(steps), 3)
    return Recording(np.round(times * speed % turn, 0 if turn == 4096 else 2), times)


@pytest.mark.parametrize("stall", [0.05, 0.11, 0.2, 0.9])
@pytest.mark.parametrize("speed", [-20_750, 50_000])
@pytest.mark.parametrize(
    "keywords",
    [
        {"wrap": 4096},
        {"wrap": 4096, "gap": "1s"},
        {"wrap": 4096, "gap": "1s", "lag": 1},
        {"wrap": 4096, "bridge": 12},
        {"table": design(wrap=4096, rate=50), "gap": "1s"},
    ],
)
def test_no_wrong_speed(stall, speed, keywords):
    found = apply(blocked_loop(speed, stall), **keywords).derivatives
    assert np.isnan(found).sum() < 25
    np.testing.assert_allclose(found[~np.isnan(found)], speed, rtol=0.02)


def test_only_a_step_that_may_hide_a_turn_restarts(monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK", 50)
    slow, fast = (apply(blocked_loop(speed, 0.25, 360), wrap=360, gap="1s") for speed in (600, 800))
    assert np.isnan(slow.derivatives).sum() == 6
    assert np.flatnonzero(np.isnan(fast.derivatives)).tolist() == [*np.r_[:6, 100:106, 255:261]]
    assert any("2 long steps" in note for note in fast.notes)


def test_empty_cells_that_are_skipped():
    angles = np.arange(400.0) * 500 % 4096
    angles[200:206] = np.nan
    found = apply(angles, wrap=4096, rate=100, empty="skip", gap="1s").derivatives
    np.testing.assert_allclose(found[~np.isnan(found)], 50_000, rtol=0.01)
