"""`--spacing interpolate` on MicroPython, with each kernel."""

import numpy as np
import pytest
from hypothesis import given, settings
from plan_support import interpolating_tables
from support import FIXTURES, cli, kernels, slow, start

from shiftdiff import InputError, design, generate, load_table
from shiftdiff_host import TimedReference, assert_matches, capture, deploy, verify
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.harness.verify import Subject, start_filter

ENCODER = dict(taps=15, wrap=4096, rate=1000, ticks="us", spacing="interpolate")
TICKS = np.cumsum(np.random.default_rng(0).integers(600, 1700, 60))
PAIRS = list(zip((TICKS**2 // 10**6 % 4096).tolist(), TICKS.tolist(), strict=True))


@pytest.mark.parametrize(
    "options",
    [
        ENCODER,
        slow(dict(taps=9, lag=0, range="i24", reject=900, decimate=2, ticks="us", rate=10)),
        slow(dict(taps=33, derivative=0, range="i24", max_step=999, decimate=3, ticks="us", rate=1)),
        slow(dict(taps=5, derivative=2, wrap=3 * 10**9 + 1, ticks="ms", rate=50)),
    ],
    ids=str,
)
def test_every_kernel_verifies(unix, options):
    report = verify(unix, design(**options), noise_samples=60)
    assert report.passed and len(report.results) == 3, str(report)


@pytest.mark.parametrize("counter", [dict(wrap=2**32), dict(wrap=360, range="-180:179")], ids=str)
def test_the_table_kernel_rejects_a_counters_spikes_on_the_grid(unix, counter):
    """The grid's values have their own modulus, and were clamped before they were interpolated."""
    table = design(taps=4, reject=3, ticks="us", rate=1000, **counter)
    report = verify(unix, table, kernel="table", noise_samples=20)
    assert report.passed, str(report)


@pytest.mark.parametrize("kernel", ["thumb", slow("python"), slow("table")])
def test_it_verifies_on_32_bits(microbit, kernel):
    report = verify(microbit, design(**ENCODER), kernel=kernel, noise_samples=60)
    assert report.passed, str(report)


@pytest.mark.slow
@settings(max_examples=15)
@given(table=interpolating_tables(longest=30))
def test_any_table_verifies(unix, table):
    report = verify(unix, table, noise_samples=40)
    assert report.passed, str(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        dict(range="i24", rate=10, lag=0),
        dict(wrap=360, rate=100, decimate=2),
        dict(wrap=2**32, rate=1000, lag=1),
    ],
    ids=str,
)
def test_other_inputs_verify_in_thumb(microbit, options):
    report = verify(microbit, design(taps=5, ticks="us", **options), kernel="thumb", noise_samples=40)
    assert report.passed, str(report)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rest * 2 >= gap", "rest * 2 > gap"),
        ("(gap >> 1)", "(gap - 1 >> 1)"),
        ("if share < speed", "if share + 1 < speed"),
        ("speed * 3", "speed * 0"),
        ("if gap >= 1000001", "if gap >= 1000002"),
        ("state[6] = 1", "state[6] = 0"),
    ],
)
def test_verify_finds_a_fault_in_each_rule(unix, tmp_path, old, new):
    source = generate(design(**ENCODER | dict(taps=3)))
    assert source.count(old) == 1
    (tmp_path / "edited.py").write_text(source.replace(old, new))
    assert not verify(unix, tmp_path / "edited.py", noise_samples=40).passed


@pytest.mark.slow
def test_saved_state_carries_the_grid_from_any_kernel_to_any_other(unix):
    table = design(**ENCODER)
    expected = TimedReference(table).process(*zip(*PAIRS, strict=True)).tolist()
    for saving, loading in ("table", "table"), ("python", "viper"), ("viper", "python"):
        start(unix, table, saving, "shiftdiff_state")
        state = unix.eval(f"[f.update(*p) for p in {PAIRS[:30]}] and shiftdiff_state.save(f)")
        start(unix, table, loading, "shiftdiff_state")
        unix.exec(f"shiftdiff_state.load(f,{state!r})")
        assert unix.eval(f"[f.update(*p) for p in {PAIRS[30:]}]") == expected[30:]
    start(unix, design(**ENCODER | dict(rate=500, scale=2)), "python", "shiftdiff_state")
    with pytest.raises(BoardTracebackError, match="of another table"):
        unix.exec(f"shiftdiff_state.load(f,{state!r})")


@pytest.mark.parametrize("kernel", ["table", "python", "viper", "thumb"])
def test_modules_and_state_of_format_4_still_run(request, kernel):
    board = request.getfixturevalue("microbit" if kernel == "thumb" else "unix")
    module = FIXTURES / f"format_4_{kernel}.py"
    table = load_table(module)
    assert table == load_table(FIXTURES / "format_4.json") == design(**ENCODER | dict(taps=7))
    start_filter(board, Subject.read(module), None, {"shiftdiff_state": firmware_source("shiftdiff_state")})
    state = (FIXTURES / f"format_4_{'table' if kernel == 'table' else 'kernel'}.state").read_bytes()
    board.exec("f=shiftdiff_filter.Filter(_t);gc.collect();s=b''")
    for at in range(0, len(state), 16):  # a micro:bit has little room left for its parser
        board.exec(f"s+={state[at : at + 16]!r}")
    board.exec("shiftdiff_state.load(f,s)")
    expected = TimedReference(table).process(*zip(*PAIRS[:35], strict=True)).tolist()
    assert [board.eval(f"f.update{pair}") for pair in PAIRS[30:35]] == expected[30:]


def test_a_wrong_argument_raises_and_changes_nothing(unix):
    table = design(**ENCODER)
    expected = TimedReference(table).process(*zip(*PAIRS, strict=True)).tolist()
    for kernel in kernels(unix, table):
        start(unix, table, kernel)
        unix.exec(f"[f.update(*p) for p in {PAIRS[:30]}]")
        for call in "update(1.5,31000)", "update(None,31000)", "update(1,1.5)", "update(1)", "process(f,f)":
            with pytest.raises(BoardTracebackError, match=r"TypeError|use update\(x, ticks\)"):
                unix.exec(f"f.{call}")
        assert unix.eval(f"[f.update(*p) for p in {PAIRS[30:]}]") == expected[30:]


def test_deploy_installs_it_and_assert_matches_takes_pairs(unix):
    table = design(**ENCODER)
    deployed = deploy(unix, table, "speed")
    assert deployed and deployed.kernel == "viper"
    unix.exec("import speed,shiftdiff_filter;f=shiftdiff_filter.Filter(speed)")
    assert_matches(unix, "f.update", table, samples=PAIRS)
    with pytest.raises(AssertionError, match="differs at sample 0"):
        assert_matches(unix, "f.update", table, samples=PAIRS)


def test_what_keeps_its_own_schedule_refuses_it_with_that_reason(unix):
    table = design(**ENCODER)
    with pytest.raises(InputError, match="capture keeps its own even schedule"):
        capture(unix, table, "0", print, samples=20)
    start(unix, table, "python", "shiftdiff_crc32", "shiftdiff_logger")
    with pytest.raises(BoardTracebackError, match="the logger keeps its own schedule"):
        unix.exec("shiftdiff_logger.LogWriter('log',_t)")


def test_generate_says_when_to_prefer_it():
    formula = "generate", "--ticks", "us", "--rate", 100
    assert "--spacing interpolate" in cli(*formula).stderr
    assert "--spacing" not in cli(*formula, "--lag", 0).stderr
