from fractions import Fraction

import numpy as np
import pytest
from scipy import ndimage
from support import start

from shiftdiff import design
from shiftdiff_host import Reference, TimedReference, verify
from shiftdiff_host.errors import BoardTracebackError


@pytest.mark.parametrize(
    "options",
    [
        dict(ticks="us", rate=80, taps=15, range="i24"),
        dict(ticks="ms", rate=20, taps=6, wrap=4096, max_step=900),
    ],
    ids=str,
)
def test_timed_filters_verify(emulated, options):
    report = verify(emulated, design(**options), noise_samples=100)
    assert report.passed, str(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        dict(taps=2),
        dict(taps=31),
        dict(taps=41, family="savgol"),
        dict(degree=4),
        dict(wrap=2**32, max_step=9999),
    ],
    ids=str,
)
@pytest.mark.parametrize(("ticks", "rate"), [("us", 3), ("ms", 1000)])
def test_more_timed_filters_verify(unix, options, ticks, rate):
    report = verify(unix, design(ticks=ticks, rate=rate, **options))
    assert report.passed, str(report)


def test_the_timed_reference_follows_the_formula():
    table, random = design(taps=9, ticks="us", rate=100), np.random.default_rng(0)
    x, t = random.integers(-30000, 30000, 9).tolist(), np.cumsum(random.integers(7000, 14000, 9)).tolist()
    per_tick = sum(
        Fraction(2 * k * table.taps[4 - k] * (x[4 + k] - x[4 - k]), table.denominator * (t[4 + k] - t[4 - k]))
        for k in range(1, 5)
    )
    assert TimedReference(table).process(x, t)[-1] == pytest.approx(per_tick * 10**6 / table.scale, abs=0.8)


def test_on_an_even_grid_it_is_the_usual_filter_and_on_any_grid_exact_on_a_line():
    table, random = design(taps=15, ticks="us", rate=100), np.random.default_rng(0)
    x = random.integers(-32768, 32768, 200)
    assert np.array_equal(
        TimedReference(table).process(x, np.arange(200) * 10000), Reference(design(taps=15)).process(x)
    )
    t = np.cumsum(random.integers(5, 20, 200))
    assert set(TimedReference(table).process(3 * t, 1000 * t)[14:] * table.scale) == {3000}


@pytest.mark.parametrize("stamp", [40, 39, 81])
def test_a_repeated_or_backward_stamp_or_a_gap_restarts_the_window(unix, stamp):
    start(unix, design(taps=5, ticks="ms", rate=100, frac_bits=0), "table")
    assert unix.eval("[f.update(2*t,t) for t in range(0,50,10)][-1],f.ready()") == (20, True)
    assert unix.eval(f"f.update(9999,{stamp}),f.ready(),f.restarts()") == (0, False, 1)
    assert unix.eval(f"[f.update(9999-t,{stamp}+t) for t in range(10,50,10)][-1],f.ready()") == (-10, True)


def on_board_and_by_scipy(board, table):
    (width, height), random = table.frame, np.random.default_rng(0)
    frame = random.integers(*table.range, (height, width))
    start(board, table, "table")
    board.exec(f"a=array('h',range({frame.size}));x=array('i',range({frame.size}));y=x[:]")
    for row, pixels in enumerate(frame.tolist()):
        board.exec(f"for i,v in enumerate({pixels},{row * width}):a[i]=v")
    board.exec("f.process(a,x,y)")
    operator = np.outer(table.across, table.taps)
    for name, weights in ("x", operator), ("y", operator.T):
        exact = ndimage.convolve(frame, weights, mode="nearest") / 2.0**table.shift
        got = [board.eval(f"list({name}[{row * width}:{(row + 1) * width}])") for row in range(height)]
        assert np.array_equal(got, np.sign(exact) * np.floor(np.abs(exact) + 0.5))


@pytest.mark.parametrize("length", [5, 7])
def test_gradients_agree_with_scipy(emulated, length):
    on_board_and_by_scipy(emulated, design(image="8x8", taps=length))


@pytest.mark.parametrize(("frame", "length"), [("32x24", 5), ("32x24", 7), ("32x24", 13), ("3x1", 9)])
def test_larger_frames_and_operators(unix, frame, length):
    on_board_and_by_scipy(unix, design(image=frame, taps=length))


def test_an_image_table_verifies_with_sums_past_one_word(emulated):
    report = verify(emulated, design(image="8x8", taps=11))
    assert report.passed, str(report)


@pytest.mark.parametrize("call", ["a[:63],a,b", "a,a[:63],b", "a,b,b", "a,b,array('h',range(64))"])
def test_wrong_image_buffers_are_refused(unix, call):
    start(unix, design(image="8x8"), "table")
    unix.exec("a=array('i',range(64));b=a[:]")
    with pytest.raises(BoardTracebackError, match="ValueError"):
        unix.exec(f"f.process({call})")
