import numpy as np
import pytest
from hypothesis import assume, given, settings
from support import FIXTURES, filter_options, kernels, recording, slow, start

from shiftdiff import InputError, design, generate
from shiftdiff.emit.mpy import compile_mpy
from shiftdiff_host import Reference, verify
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError


def designed(options):
    try:
        return design(**options)
    except InputError:
        assume(False)


def passes(board, table, **keywords):
    report = verify(board, table, **keywords)
    assert report.passed and not report.too_large, str(report)
    return report


@pytest.mark.parametrize("count", [2, slow(60)])
def test_random_designs_on_unix(unix_process, count):
    @settings(max_examples=count)
    @given(filter_options())
    def check(options):
        passes(unix_process, designed(options), noise_samples=60, seed=options["taps"])

    check()


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["table", "python", "thumb"])
@settings(max_examples=5)
@given(filter_options(longest=12))
def test_random_designs_on_the_microbit(microbit, kernel, options):
    assume(kernel == "thumb" or options.get("wrap", 0) < 2**30)  # with all else, more than it can hold
    passes(microbit, designed(options), kernel=kernel, noise_samples=40)


FAMILIES = [
    dict(taps=19, degree=4),
    dict(taps=63),
    dict(taps=12, derivative=0, degree=2, lag=0),
    dict(taps=15, family="savgol", derivative=2),
    dict(taps=8, family="hybrid", lag=0),
    dict(taps=7, family="central"),
    dict(taps=21, family="remez"),
    dict(taps=31, family="bandpass", band="10:25", rate=100),
]
SENSORS = [
    dict(taps=15, range="i24"),
    dict(taps=21),
    dict(taps=5, wrap=2**32),
    dict(taps=5, wrap=4096, decimate=4),
]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("unix", options) for options in SENSORS),
        *(slow("unix", options) for options in FAMILIES),
        *(slow("microbit", options) for options in FAMILIES + SENSORS),
    ],
    ids=str,
)
def test_each_family_and_each_kind_of_sensor(request, name, options):
    passes(request.getfixturevalue(name), design(**options), noise_samples=40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        dict(taps=34, range="i24", max_step=2**23, decimate=2),
        dict(taps=101, family="savgol", degree=4, range="i28"),
        dict(taps=34, wrap=3 * 10**9, reject=999, max_step=2**20, decimate=2),
    ],
    ids=str,
)
def test_the_longest_code(unix, options):
    assert "def _filter" in generate(design(**options), "viper")
    passes(unix, design(**options))


def test_a_compiled_viper_module_runs(unix, tmp_path):
    source = generate(design(taps=15, range="i24"), "viper")
    (tmp_path / "v.py").write_text(source)
    (tmp_path / "v.mpy").write_bytes(compile_mpy(source, "v", unix.info.architecture))
    passes(unix, tmp_path / "v.mpy")


def test_filters_of_one_table_share_nothing_and_outlive_their_names(emulated):
    table = design(taps=5, frac_bits=0)
    for kernel in kernels(emulated, table):
        start(emulated, table, kernel)
        emulated.exec("g=shiftdiff_filter.Filter(_t).update;gc.collect();[[9]*20 for i in range(9)]")
        assert emulated.eval("[(f.update(3*i),g(-7*i))for i in range(6)][-1]") == (3, -7)


@pytest.mark.parametrize("kernel", ["table", "python", "viper"])
@pytest.mark.parametrize("options", [{}, dict(max_step=99), dict(wrap=360), dict(wrap=2**32)], ids=str)
def test_a_sample_that_is_no_integer_raises_and_leaves_the_filter_as_it_was(unix, kernel, options):
    start(unix, design(taps=5, frac_bits=0, **options), kernel)
    unix.exec("update=f.update;update(0);update(2)")
    for bad in "None", "4.0", "'4'":
        with pytest.raises(BoardTracebackError, match="TypeError"):
            unix.eval(f"update({bad})")
    assert unix.eval("[update(x) for x in (4,6,8)][-1],f.ready(),f.clipped()") == (2, True, 0)


def test_reset_to_units_and_two_pairs_of_buffers_allocate_nothing(emulated):
    table = design(taps=7, degree=4, rate=100, scale=0.3, resolution=0.1)
    for kernel in kernels(emulated, table):
        start(emulated, table, kernel)
        emulated.exec("a=array('i',range(9));b=a[:];c=a[:];f.process(a,c);f.process(b,c)")
        emulated.exec("from micropython import heap_lock as l,heap_unlock as u;y=0")
        emulated.exec("l()\ntry:f.reset();f.process(a,c);f.process(b,c);y=f.to_units(-12000000)\nfinally:u()")
        assert abs(emulated.eval("y") + 12_000_000 * table.scale / 0.1) < 1


def test_a_robots_wrapping_encoders_follow_the_motion_capture(emulated):
    log = np.loadtxt(recording("encoder_ticks_mocap_noheader.csv"), delimiter=",")
    wrapping, plain = design(taps=7, wrap=4096, rate=20), design(taps=7, range="i20", rate=20)
    speeds = []
    for ticks in log[:, 4], log[:, 5]:
        counts = np.cumsum(ticks).astype(int)
        assert np.ptp(counts) > 4096
        got = (
            passes(emulated, wrapping, kernel=emulated.kernels[-1], samples=counts & 4095)
            .results[0]
            .trace.got
        )
        assert got == Reference(plain).process(counts).tolist()
        speeds.append(np.array(got) * wrapping.scale * np.pi * 0.084 / 2796.8)
    yaw_rate, captured = (speeds[0] - speeds[1])[3:] / 0.2, np.gradient(np.unwrap(log[:, 3]), 0.05)[:-3]
    assert np.corrcoef(yaw_rate, captured)[0, 1] >= 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [dict(taps=15), dict(taps=9, wrap=360, decimate=3), dict(derivative=0)], ids=str
)
def test_output_goes_on_from_saved_state_as_if_never_stopped(unix, options):
    table, samples = design(**options), np.random.default_rng(0).integers(0, 360, 60).tolist()
    expected = Reference(table).process(samples).tolist()
    for kernel in kernels(unix, table):
        got, state = [], None
        for part in samples[:1], samples[1:8], samples[8:30], samples[30:]:
            start(unix, table, kernel, "shiftdiff_state")
            unix.exec(f"{state!r} and shiftdiff_state.load(f,bytearray({state!r}))")
            got += [y for y in unix.eval(f"list(map(f.update,{part}))") if y is not None]
            state = unix.eval("shiftdiff_state.save(f)")
        assert got == expected and unix.eval("f.ready()")
        assert len(state) <= 4 * len(table.taps) + 50


@pytest.mark.parametrize("kernel", ["python", "thumb"])
def test_state_saves_and_loads_on_the_microbit(microbit, kernel):
    start(microbit, design(taps=7, frac_bits=0), kernel, "shiftdiff_state")
    microbit.exec("list(map(f.update,range(0,-63,-9)));s=shiftdiff_state.save(f);f.reset()")
    assert microbit.eval("shiftdiff_state.load(f,s),f.update(-63),f.ready()") == (None, -9, True)


def test_damaged_state_and_state_of_another_table_are_refused(unix):
    start(unix, design(taps=7, range="u12"), "python", "shiftdiff_state")
    other = unix.eval("f.update(5) or shiftdiff_state.save(f)")
    start(unix, design(taps=7), "python", "shiftdiff_state")
    state = unix.eval("f.update(9) or shiftdiff_state.save(f)")
    flipped = [state[:at] + bytes([state[at] ^ 1 << at % 8]) + state[at + 1 :] for at in range(len(state))]
    for data in [
        *flipped,
        *(state[:at] for at in range(len(state))),
        state + b"\0",
        bytes(len(state)),
        other,
    ]:
        with pytest.raises(BoardTracebackError, match="another table" if data is other else "damaged"):
            unix.exec(f"shiftdiff_state.load(f,{data!r})")
    assert unix.eval("shiftdiff_state.save(f)") == state


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["table", "python", "viper", "thumb"])
def test_modules_and_state_of_format_1_still_run(request, kernel):
    board = request.getfixturevalue("microbit" if kernel == "thumb" else "unix")
    module = FIXTURES / f"format_1_{kernel}.py"
    passes(board, module)
    saved = (FIXTURES / f"format_1_{'table' if kernel == 'table' else 'kernel'}.state").read_bytes()
    table = design(table=module)
    # The state is that after 4000, 4010, ... 4090. It also suits the module as it is generated today.
    for source in module.read_bytes(), generate(table, kernel).encode():
        names = ["shiftdiff_filter", "shiftdiff_state", *["shiftdiff_general"] * (kernel == "table")]
        board.restart({"_t": source, **{name: firmware_source(name) for name in names}})
        board.exec("f=shiftdiff_filter.Filter(_t)")
        board.exec(f"shiftdiff_state.load(f,{saved!r})")
        assert board.eval("f.to_units(f.update(4)),f.ready()") == (500, True)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["table", "python", "viper", "thumb"])
def test_modules_of_format_2_still_run(request, kernel):
    board = request.getfixturevalue("microbit" if kernel == "thumb" else "unix")
    board._channel._number = 9000  # as after long use, which must not leave the micro:bit less room
    passes(board, FIXTURES / f"format_2_{kernel}.py", noise_samples=20)
