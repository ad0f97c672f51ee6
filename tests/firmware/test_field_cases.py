"""Faults reported against other software, each through every kernel on both emulators."""

import numpy as np
import pytest
from support import kernels, slow, start

from shiftdiff import design
from shiftdiff_host import Reference
from shiftdiff_host.errors import BoardTracebackError

S = dict(taps=5, frac_bits=0)  # (1, 2, 0, -2, -1) / 8, in whole counts a sample


def outputs(board, samples):
    return board.eval(f"list(map(f.update,{list(samples)}))")


def each_kernel(board, **options):
    table = design(**options)
    for kernel in kernels(board, table):
        start(board, table, kernel)
        yield kernel


def test_counter_wraps_at_65536(emulated):
    for _ in each_kernel(emulated, **S, wrap=65536):
        assert outputs(emulated, [65530, 65533, 0, 3, 6])[-1] == 3


def test_angle_wraps_at_360_either_way_and_from_any_turn(emulated):
    for _ in each_kernel(emulated, **S, wrap=360):
        assert outputs(emulated, [350, 355, 0, 5, 10])[-1] == 5
        assert outputs(emulated, [10, 5, 0, 355, 350])[-1] == -5
        assert outputs(emulated, [-10, -5, 720, 365, 10])[-1] == 5


def test_start_up_reset_lag_and_rounding(emulated):
    for _ in each_kernel(emulated, **S, range="0:200000"):
        assert [emulated.eval("f.update(101325),f.ready()") for _ in range(5)] == [(0, False)] * 4 + [
            (0, True)
        ]

        outputs(emulated, [500] * 4)
        emulated.exec("f.reset()")
        assert emulated.eval("f.ready()") is False
        assert outputs(emulated, [0] * 5) == [0] * 5

        assert outputs(emulated, [0, 1, 4, 9, 16])[-1] == 4
        # Sums of +12 and -12: a bare shift by 3 would give 1 and -2.
        assert outputs(emulated, [20, 20, 20, 20, 32])[-1] == 2
        assert outputs(emulated, [20, 20, 20, 20, 8])[-1] == -2


def test_a_one_sided_filter_has_no_lag(emulated):
    for _ in each_kernel(emulated, **S, lag=0):
        assert outputs(emulated, [0, 1, 4, 9, 16])[-1] == 8


def test_slow_slopes_keep_their_fraction(emulated):
    for _ in each_kernel(emulated, taps=5, frac_bits=3):
        assert outputs(emulated, [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2])[-8:] == [1, 3, 3, 1, 1, 3, 3, 1]


def test_one_garbage_reading_is_counted_and_contained(emulated):
    for _ in each_kernel(emulated, **S, range="i24", max_step=50):
        got = outputs(emulated, [1000] * 5 + [8388607] + [1000] * 6)
        assert 0 < max(map(abs, got)) <= 50 and got[-1] == 0
        assert emulated.eval("f.clipped()") == 2  # the jump up, and the jump back


def test_ticks_wrap(emulated):
    start(emulated, design(**S, ticks="us", rate=1000), "table")
    stamps = [1073739324, 1073740324, 1073741324, 500, 1500]
    assert emulated.eval(f"list(map(f.update,(0,7,14,21,28),{stamps}))[-1],f.restarts()") == (7, 0)


def test_a_32_bit_counter(emulated):
    for _ in each_kernel(emulated, **S, wrap=2**32):
        assert outputs(emulated, [4294967290, 4294967293, 0, 3, 6])[-1] == 3
        assert outputs(emulated, [2147483654, 2147483651, 2147483648, 2147483645, 2147483642])[-1] == -3


def test_buffers_of_the_wrong_kind_are_refused_and_nothing_is_lost(emulated):
    good, wrong = "array('i',(1,2,3,4))", [f"array('{code}',(1,2,3,4))" for code in "bhHIqf"]
    wrong += ["bytearray(16)", "[1,2,3,4]"]
    for _ in each_kernel(emulated, taps=5, range="u16"):
        emulated.exec(f"a={good};f.process(a,a)")
        for call in [*(f"a,{bad}" for bad in wrong), *(f"{bad},a" for bad in wrong), "a,a[:3]"]:
            with pytest.raises(BoardTracebackError, match="ValueError"):
                emulated.exec(f"f.process({call})")
        # A buffer that is known, but has since outgrown its partner.
        emulated.exec(f"a={good};b=a[:];f.reset();f.process(a,b);a.append(5)")
        with pytest.raises(BoardTracebackError, match="dst is too short"):
            emulated.exec("f.process(a,b)")
        assert emulated.eval("f.update(5),f.ready(),f.process(a[:0],b)") == (256, True, 0)


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.float32])
def test_the_reference_does_not_overflow(dtype):
    assert Reference(design(**S)).process(np.array([0, 5000, 10000, 15000, 20000], dtype))[-1] == 5000


@pytest.mark.parametrize("family", ["smooth", "savgol"])
@pytest.mark.parametrize("lengths", [[2, 3, 15, 64], slow(range(2, 256))], ids=["some", "all"])
def test_at_every_length_an_impulse_gives_the_taps_and_guard_words_stay_whole(unix, family, lengths):
    for length in lengths:
        table = design(taps=length, family=family, range="u1", frac_bits=0)
        table = design(table=table, frac_bits=table.frac_bits + table.shift)
        size = len(table.taps) + 1
        for kernel in kernels(unix, table) if length < 40 or length % 16 == 15 else ["viper"]:
            start(unix, table, kernel)
            unix.exec(f"a=array('i',[7]*2+[0,1]+[0]*{size - 2}+[7]*2);b=array('i',[7]*{size + 4})")
            assert unix.eval("f.process(memoryview(a)[2:-2],memoryview(b)[2:-2])") == size
            assert unix.eval("list(b),list(a[:2]+a[-2:])") == ([7, 7, 0, *table.taps, 7, 7], [7] * 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "family"), [(2, "smooth"), (15, "smooth"), (30, "smooth"), (33, "savgol")]
)
def test_the_thumb_kernel_keeps_inside_its_buffers_and_its_state(microbit, length, family):
    table = design(taps=length, family=family, range="u1", frac_bits=0)
    start(microbit, design(table=table, frac_bits=table.frac_bits + table.shift), "thumb")
    microbit.exec("s=array('i',[0]*_t.STATE[0]+[7,7])")
    for size in range(length + 1, length + 6):
        microbit.exec(f"a=array('i',[0,1]+[0]*{size - 2}+[7,7]);b=array('i',[7]*{size + 2})")
        assert microbit.eval(f"_t.block(s,a,b,{size})") == size
        assert microbit.eval("list(b)") == [0, *table.taps, *[0] * (size - length - 1), 7, 7]
        assert microbit.eval("list(s[-2:]+a[-2:])") == [7] * 4
