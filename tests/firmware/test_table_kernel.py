"""The `table` kernel with --reject, --buffer and --stride."""

import pytest
from support import slow, start

from shiftdiff import design
from shiftdiff_host import Reference, verify


@pytest.mark.parametrize(
    "options",
    [
        dict(reject=50),
        slow(dict(reject=1, range="u2")),
        slow(dict(reject=2**27, range="-200000000:200000000", taps=2, frac_bits=0)),
        slow(dict(reject=40, max_step=15, decimate=3)),
        slow(dict(reject=40, max_step=15, derivative=0)),
        dict(reject=9, wrap=360),
        slow(dict(reject=9, wrap=2**30, max_step=2**28 + 9, taps=2, frac_bits=0)),
        slow(dict(reject=9, wrap=360, range="-900:-7", max_step=20)),
        slow(dict(reject=500, wrap=2**32, max_step=100_000, decimate=2)),
        slow(dict(reject=500, wrap=3 * 10**9 + 1, max_step=99, stride=2)),
        slow(dict(wrap=2**32, stride=3)),
        slow(dict(buffer="u8", stride=2)),
        slow(dict(buffer="i16", wrap=65536, decimate=4)),
        slow(dict(buffer="u16", range="u12")),
        slow(dict(buffer="i16le", stride=3, reject=300)),
        dict(buffer="i16be", stride=6, derivative=2),
    ],
    ids=str,
)
def test_it_matches_the_reference(unix, options):
    report = verify(unix, design(**{"taps": 5, **options}), kernel="table", noise_samples=40)
    assert report.passed, str(report)


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(reject=99), dict(buffer="i16be", stride=2)], ids=str)
def test_it_matches_on_a_32_bit_board(microbit, options):
    table = design(taps=3, **options)
    report = verify(microbit, table, kernel="table", noise_samples=0)
    assert report.passed, str(report)


@pytest.mark.parametrize("options", [{}, dict(wrap=2**32, max_step=999)], ids=str)
def test_a_lone_spike_leaves_no_trace_on_a_ramp(unix, options):
    table, samples = design(taps=5, reject=20, frac_bits=0, **options), list(range(0, 140, 7))
    clean = Reference(table).process(samples).tolist()
    samples[9] += 5000
    start(unix, table, "table")
    assert unix.eval(f"list(map(f.update,{samples})),f.clipped()") == (clean, 1)
