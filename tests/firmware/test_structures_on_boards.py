"""Running sums, rings, spike rejection and hardware buffers, in each kernel on both emulators."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plan_support import structured_tables
from support import kernels, start

from shiftdiff import design, generate
from shiftdiff_host import Reference, verify

NUMPY_TYPES = dict(i32="<i4", u8="u1", i16="<i2", u16="<u2", i16le="<i2", i16be=">i2")


@pytest.mark.slow
@settings(max_examples=10)
@given(structured_tables(longest=255))
def test_random_structures_on_unix(unix, table):
    for kernel in "python", "viper":
        report = verify(unix, table, kernel=kernel, noise_samples=40)
        assert report.passed, str(report)


def thumb_follows_the_reference(microbit, table, samples):
    """The kernel alone, which leaves the micro:bit room for longer filters than `verify` does."""
    items = np.full(len(samples) * table.stride, 77)
    items[:: table.stride] = samples
    items = items.astype(NUMPY_TYPES[table.buffer])
    skipped = int(table.buffer in ("i16le", "i16be"))  # so that the items are not aligned
    data = bytes(skipped) + items.tobytes()
    microbit.restart({"_t": generate(table, "thumb").encode()})
    microbit.exec("from array import array;s=array('i',bytearray(4*_t.STATE[0]));a=bytearray()")
    for at in range(0, len(data), 32):
        microbit.exec(f"a.extend({data[at : at + 32]!r})")
    reference = Reference(table)
    wanted = reference.process(items[:: table.stride]).tolist()
    microbit.exec(f"b=array('i',range({len(wanted) + 1}))")
    assert microbit.eval(f"_t.block(s,_t.block(a,0,0,-2)+{skipped},b,{len(samples)})") == len(wanted)
    assert microbit.eval("list(b),s[1]") == ([*wanted, len(wanted)], reference.clipped)


@pytest.mark.slow
@settings(max_examples=12)
@given(structured_tables(longest=40), st.integers(0, 99))
def test_random_structures_on_the_microbit(microbit, table, seed):
    random, (low, high) = np.random.default_rng(seed), table.range or (0, table.wrap - 1)
    ramp = (low + high) // 2 + np.cumsum(random.integers(-3, 9, 60))
    wild = random.integers(low - 9, high + 9, 60)
    thumb_follows_the_reference(microbit, table, np.where(random.random(60) < 0.2, wild, ramp))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        dict(buffer="u16", range="u12"),
        dict(buffer="i16be", stride=9, max_step=2000),
        dict(buffer="u8", stride=12, wrap=256),
        dict(buffer="i16", family="savgol", taps=21),
        dict(stride=2, wrap=360),
    ],
    ids=str,
)
def test_thumb_reads_each_buffer_through_its_quick_loop_and_out_of_it(microbit, options):
    """The samples are a ramp with a few wild ones, each of which makes a group of four be taken again."""
    samples = np.arange(26) * 9
    samples[[11, 12, 20]] = 5000, 250, 9000
    thumb_follows_the_reference(microbit, design(**{"taps": 5, **options}), samples)


def test_running_sums_recover_from_an_update_in_the_middle_of_a_reset(emulated):
    table, samples = design(taps=15, family="savgol"), list(range(0, 200, 10))
    for kernel in kernels(emulated, table)[1:]:
        start(emulated, table, kernel)
        # What such a reset leaves: no samples seen, and stale words anywhere else.
        emulated.exec("for i in range(2,len(f._s)):f._s[i]=i")
        emulated.exec("f._block(f._s,f._s,f._s,-1)")
        assert emulated.eval(f"list(map(f.update,{samples}))") == Reference(table).process(samples).tolist()


def test_a_lone_spike_leaves_no_trace_on_a_ramp(emulated):
    table = design(taps=5, frac_bits=0, wrap=4096, reject=20)
    samples = [(4000 + 15 * n) % 4096 for n in range(14)]
    samples[7] = 2222
    for kernel in kernels(emulated, table):
        start(emulated, table, kernel)
        assert emulated.eval(f"list(map(f.update,{samples}))[4:],f.clipped()") == ([15] * 10, 1)
