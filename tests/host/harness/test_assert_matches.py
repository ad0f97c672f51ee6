import math

import numpy as np
import pytest

from shiftdiff import InputError, design, generate
from shiftdiff_host import BoardError, Reference, assert_matches
from shiftdiff_host.boards.firmware_files import firmware_source

OURS = """\
def mix(a, b):
    return a * 3 - b
def ratio(x):
    return 100 // x
def spin(x):
    while x == 7:
        pass
    return x
pair = [0, 0]
def split(x):
    pair[:] = divmod(x, 10)
    return pair
"""
PAIRS = [(1, 2), (5, -3), (0, 9)]


@pytest.fixture
def board(unix):
    unix.load("ours", OURS)
    return unix


def test_several_arguments_a_call(emulated):
    emulated.load("ours", "def mix(a, b):\n    return a * 3 - b\n")
    for reference in (lambda a, b: a * 3 - b), (lambda a, b: int(a) * 3 - b), [1, 18, -9]:
        assert_matches(emulated, "ours.mix", reference, samples=PAIRS)
    assert_matches(emulated, "ours.mix", [2.5, 1], samples=np.array([[1, 0.5], [1, 2]]))
    with pytest.raises(
        AssertionError, match=r"(?s)sample 1.*\[\(1, 2\), \(5, -3\)\].*expected 17, the board gave 18"
    ):
        assert_matches(emulated, "ours.mix", [1, 17, -9], samples=PAIRS)


def test_rows_are_still_single_samples_for_a_reference_that_says_so(board):
    assert_matches(board, "abs", abs, samples=PAIRS)
    assert_matches(board, "abs", [1, 2, 5, 3, 0, 9], samples=PAIRS)


def test_a_timed_table_is_the_reference_for_pairs(unix):
    table = design(taps=3, ticks="ms", rate=100)
    unix.load("shiftdiff_timed", firmware_source("shiftdiff_timed"))
    unix.load("shiftdiff_filter", firmware_source("shiftdiff_filter"))
    unix.load("timed", generate(table))
    unix.exec("f=shiftdiff_filter.Filter(timed)")
    assert_matches(unix, "f.update", table, samples=[(0, 0), (5, 10), (11, 21), (20, 29), (30, 40)])


def test_a_tolerance(board):
    board.exec("import math")
    assert_matches(board, "ours.ratio", lambda x: 100 / x, samples=range(1, 30), tolerance=np.float32(1))
    assert_matches(board, "math.sqrt", np.sqrt, samples=[0.25, 2], tolerance=1e-9)
    with pytest.raises(AssertionError, match=r"(?s)sample 5.*to within 0.5, the board gave 16"):
        assert_matches(board, "ours.ratio", lambda x: 100 / x, samples=range(1, 30), tolerance=0.5)
    for function in "lambda x:float('nan')", "lambda x:None", "str", "lambda x:[x]":
        with pytest.raises(AssertionError, match="sample 0"):
            assert_matches(board, function, [1], samples=[1], tolerance=1e9)
    for tolerance in -1, math.nan, math.inf, "1":
        with pytest.raises(InputError, match="tolerance"):
            assert_matches(board, "abs", abs, samples=[1], tolerance=tolerance)
    with pytest.raises(InputError, match="bit for bit"):
        assert_matches(board, design(), tolerance=1)


def test_large_integers_are_compared_exactly(board):
    with pytest.raises(AssertionError):
        assert_matches(board, "abs", [2**60], samples=[2**60 + 1])
    assert_matches(board, "ours.mix", [3 * (2**60 + 1) - 1] * 2, samples=[(2**60 + 1, 1.0)] * 2)


def test_a_function_may_return_several_numbers_in_one_buffer(board):
    assert_matches(board, "ours.split", lambda x: divmod(x, 10), samples=range(5, 40))


def test_a_reference_for_one_sample_works_unless_it_keeps_state(board):
    assert_matches(board, "abs", lambda x: x if x > 0 else -x, samples=range(-9, 9))
    seen = []

    def running_total(x):
        seen.append(int(x))
        return sum(seen)

    with pytest.raises(InputError, match=r"keeps state.*\[f\(x\) for x in samples\]"):
        assert_matches(board, "abs", running_total, samples=[1, 2, 3])
    with pytest.raises(InputError, match="2 outputs for 3 samples"):
        assert_matches(board, "abs", np.diff, samples=[1, 2, 3])


def test_a_reference_with_state_cannot_pass_firmware_that_forgets_its_own(board):
    last = 0

    def difference(x):
        nonlocal last
        y, last = x - last, x
        return y

    with pytest.raises(InputError, match="keeps state"):
        assert_matches(board, "lambda x:x-0", difference, samples=[1, 2, 3])


def test_a_reference_for_all_the_samples_may_keep_state(board):
    reference = Reference(design(taps=2, frac_bits=0))
    tails = []
    assert_matches(board, "abs", lambda x: tails.append(x[-1:]) or x, samples=[1, 2, 3])
    assert_matches(board, "lambda x:int(x>0)", reference.process, samples=[0, 1, 2])
    assert_matches(board, "lambda x:1", reference.process, samples=[3, 4])


@pytest.mark.parametrize("samples", [[], ["1"], [math.nan], [None], [(1, 2), (3,)], [2**70]], ids=str)
def test_bad_samples_are_refused(board, samples):
    with pytest.raises(InputError):
        assert_matches(board, "abs", abs, samples=samples)


def test_an_exception_names_the_module_the_line_and_the_sample(emulated):
    emulated.load("ours", "def ratio(x):\n    return 100 // x\n")
    with pytest.raises(BoardError, match=r'(?s)ZeroDivision.*ours.ratio\(0\) at sample 9.*"ours.py", line 2'):
        assert_matches(emulated, "ours.ratio", [100 // (x or 1) for x in range(-9, 3)], samples=range(-9, 3))


@pytest.mark.slow
def test_a_function_that_never_returns_is_named_with_its_sample(board, monkeypatch):
    run = board.exec
    monkeypatch.setattr(board, "exec", lambda code: run(code, timeout_s=2 if "(7,)" in code else None))
    with pytest.raises(
        BoardError, match=r'(?s)ours.spin\(7\) at sample 7 did not return.*"ours.py"'
    ) as caught:
        assert_matches(board, "ours.spin", abs, samples=range(20))
    assert "cable" not in str(caught.value)


def test_sys_exit_is_named_with_its_line_and_sample_and_the_board_carries_on(emulated):
    emulated.load("ours", "import sys\ndef step(x):\n    if x == 7:\n        sys.exit(3)\n    return x\n")
    with pytest.raises(BoardError, match=r'(?s)SystemExit: 3.*at sample 2.*"ours.py", line 4.*sys.exit'):
        assert_matches(emulated, "ours.step", [1, 2, 7], samples=[1, 2, 7])
    assert emulated.eval("ours.step(5)") == 5
