"""`coast` on the emulators."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from plan_support import bridging_tables
from support import FIXTURES, kernels, start

from shiftdiff import design, generate, load_table
from shiftdiff.emit import SELF_TEST_BEGINS, SELF_TEST_ENDS
from shiftdiff_host import Reference, assert_matches, bench, deploy, verify
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError

STEP = "lambda x:f.coast()if x is None else f.update(x)"


def passes(board, table, **keywords):
    report = verify(board, table, noise_samples=20, **keywords)
    assert report.passed and not report.too_large, str(report)
    return report


def fits_the_microbit(table):
    """Beside verify's harness, it has no room for another extra, or for the code that rejects spikes."""
    return not (table.reads_hardware_buffer or table.reject)


@pytest.mark.slow
@settings(max_examples=64)
@given(bridging_tables(longest=60))
def test_random_tables_bridge_on_unix(unix_process, table):
    passes(unix_process, table, seed=len(table.taps))


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "count"), [("thumb", 17), ("python", 8)])
def test_random_tables_bridge_on_the_microbit(microbit, kernel, count):
    @settings(max_examples=count, phases=[Phase.generate])  # shrinking would take minutes here
    @given(bridging_tables(longest=9).filter(fits_the_microbit))
    def check(table):
        passes(microbit, table, kernel=kernel, seed=len(table.taps))

    check()


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(), dict(wrap=360), dict(decimate=2)], ids=str)
def test_spikes_and_holes_together_on_the_microbit(microbit, options):
    passes(microbit, design(taps=4, reject=9, bridge=2, **options), kernel="thumb")


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(), dict(taps=41, family="savgol", reject=90, decimate=2)], ids=str)
def test_state_that_was_saved_in_a_hole_goes_on_in_another_kernel(unix, options):
    table = design(bridge=3, **options)
    parts = [0], [7, 13, 22, None], [None, None, 50, None, None], [None], [None, 9, 12, None, 20]
    got, state = [], None
    for turn, part in enumerate(parts):
        start(unix, table, kernels(unix, table)[turn % 2], "shiftdiff_state")
        unix.exec(f"{state!r} and shiftdiff_state.load(f,{state!r})")
        got += unix.eval(f"list(map({STEP},{part}))")
        state = unix.eval("shiftdiff_state.save(f)")
    samples = [sample for part in parts for sample in part]
    assert got == Reference(table).updates(samples, [sample is None for sample in samples])
    assert unix.eval("f.clipped()") == 7

    start(unix, design(bridge=4, **options), "python", "shiftdiff_state")
    with pytest.raises(BoardTracebackError, match="another table"):
        unix.exec(f"shiftdiff_state.load(f,{state!r})")


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["python", "viper", "thumb"])
def test_modules_and_state_of_format_3_still_run(request, kernel):
    board = request.getfixturevalue("microbit" if kernel == "thumb" else "unix")
    module = FIXTURES / f"format_3_{kernel}.py"
    assert load_table(module) == load_table(FIXTURES / "format_3.json")
    assert (load_table(module).format, load_table(module).bridge) == (3, 2)
    passes(board, module)
    names = "shiftdiff_filter", "shiftdiff_bridge", "shiftdiff_state"
    board.restart({"_t": module.read_bytes(), **{name: firmware_source(name) for name in names}})
    board.exec("shiftdiff_filter.__import__=globals().get;f=shiftdiff_filter.Filter(_t)")
    # The state is that after 4000, 4010, ... 4090 and one missing sample.
    board.exec(f"shiftdiff_state.load(f,{(FIXTURES / 'format_3_kernel.state').read_bytes()!r})")
    assert board.eval("f.coast(),f.ready(),f.coast(),f.ready(),f.clipped()") == (2560, True, None, False, 2)


def test_each_kernel_bridges(unix):
    passes(unix, design(taps=4, reject=9, bridge=2))


def test_a_wrong_prediction_fails_the_self_test_and_verify(unix, tmp_path):
    source = generate(design(bridge=2), "viper")
    wrong = source.replace("+ trend", "- trend")
    assert wrong != source
    with pytest.raises(BoardTracebackError, match="viper gives wrong numbers"):
        unix.load("wrong", wrong)
    untested = wrong.partition(SELF_TEST_BEGINS)[0] + "ANSWER = 0" + wrong.partition(SELF_TEST_ENDS)[2]
    (tmp_path / "wrong.py").write_text(untested)
    difference = verify(unix, tmp_path / "wrong.py").results[0].difference
    assert difference.call == "coast" and difference.inputs[-1] is None


def test_the_users_own_samples_may_have_holes(unix):
    table, samples = design(taps=2, frac_bits=0, bridge=1), [0, 4, None, 13, np.nan, None, 5]
    assert passes(unix, table, kernel="python", samples=samples).results[0].trace.got == [
        0,
        4,
        4,
        5,
        4,
        None,
        0,
    ]
    start(unix, table, "python")
    assert_matches(unix, STEP, table, samples=samples)
    start(unix, table, "python")
    with pytest.raises(AssertionError, match="sample 2"):
        assert_matches(unix, "lambda x:f.update(x or 0)", table, samples=samples)


def test_a_deployed_table_coasts(emulated):
    assert "shiftdiff_bridge" in " ".join(deploy(emulated, design(frac_bits=0, bridge=2), "rate").files)
    emulated.restart({name: name for name in ("shiftdiff_filter", "rate")})
    emulated.exec("f=shiftdiff_filter.Filter(rate)")
    assert emulated.eval("[f.update(3*i)for i in range(7)][-1],f.coast()") == (3, 3)


@pytest.mark.slow
def test_bench_times_coast_on_the_kernels_that_have_it(unix):
    measurements = bench(unix, {"holes": design(bridge=2)}).measurements
    assert [(one.kernel, type(one.coast)) for one in measurements] == [("python", float), ("viper", float)]


def test_a_reading_of_none_is_named_by_to_counts(emulated):
    start(emulated, design(taps=3, scale=0.25), "python", "shiftdiff_counts")
    with pytest.raises(BoardTracebackError, match="TypeError: the value is None"):
        emulated.eval("f.to_counts(None)")
