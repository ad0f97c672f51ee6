"""deploy, bench and load on a board that is short of memory."""

from dataclasses import replace

import pytest

from shiftdiff import design, generate
from shiftdiff_host import BoardError, assert_matches, bench, deploy
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.harness import installed
from shiftdiff_host.harness.bench import standard_workloads

IN_THE_MANUAL = [name for name, table in standard_workloads().items() if len(table.taps) < 127]


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_THE_MANUAL)
def test_every_filter_whose_speed_the_manual_gives_deploys_on_the_microbit(microbit, name):
    done = deploy(microbit, standard_workloads()[name], "velocity")
    assert done and done.kernel == "thumb"
    assert sorted(microbit.files.names()) == sorted(done.files)


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(buffer="u16"), dict(buffer="i16be", stride=3)], ids=str)
def test_a_filter_of_a_hardware_buffer_deploys_on_the_microbit(microbit, options):
    assert deploy(microbit, design(taps=7, **options), "velocity")


def run_out_of_memory(board, monkeypatch, is_too_large):
    verify_subjects = installed.verify_subjects

    def verify_or_fail(board, subjects, progress):
        if is_too_large(subjects[0]):
            board.exec("raise MemoryError")
        return verify_subjects(board, subjects, progress=progress)

    monkeypatch.setattr(installed, "verify_subjects", verify_or_fail)


@pytest.mark.slow
def test_deploy_falls_back_when_the_check_runs_out_of_memory_and_names_the_table(unix, monkeypatch):
    tables = {"level": design(taps=3), "heading": design(taps=3, wrap=360)}
    run_out_of_memory(unix, monkeypatch, lambda subject: subject.table.wrap and subject.kernel == "viper")
    done = deploy(unix, tables)
    assert done and [result.kernel for result in done.report.results] == ["viper", "python"]
    assert "too little memory for heading with the viper kernel" in done.notes[0]
    assert sorted(unix.files.names()) == sorted(done.files)
    with pytest.raises(BoardTracebackError, match=r"(?s)MemoryError.*the table heading"):
        deploy(unix, tables, kernel="viper")


def test_deploy_names_the_table_that_no_kernel_fits(unix, monkeypatch):
    run_out_of_memory(unix, monkeypatch, lambda subject: True)
    with pytest.raises(BoardTracebackError, match=r"(?s)MemoryError.*the table level"):
        deploy(unix, design(taps=3), "level")


def test_a_build_with_no_floats_is_refused_before_anything_is_copied(unix, monkeypatch):
    assert unix.info.has_floats
    monkeypatch.setattr(unix, "info", replace(unix.info, has_floats=False))
    with pytest.raises(BoardError, match=r"without floats.*SCALE"):
        deploy(unix, design(taps=3), "level")
    assert unix.files.names() == []


@pytest.mark.parametrize("earlier", ["pass", "kept=5"])
def test_a_loaded_module_imports_a_file_on_the_microbit(microbit, earlier):
    microbit.write_file("gains.py", b"GAIN = 3\n")
    microbit.restart()
    microbit.exec(earlier)
    microbit.load("ours", "import gc\nfrom gains import GAIN\n")
    assert microbit.eval("ours.GAIN,'kept' in dir(),os.listdir()") == (3, earlier != "pass", ["gains.py"])


@pytest.mark.slow
def test_loaded_firmware_runs_a_deployed_filter_on_the_microbit(microbit, tmp_path):
    options = dict(family="savgol", taps=15, range="i24", reject=500, rate=10, scale=0.01, unit="g")
    (tmp_path / "flow.py").write_text(generate(design(**options, resolution=0.001)))
    assert deploy(microbit, tmp_path / "flow.py")
    microbit.restart()
    microbit.load(
        "leak",
        "import flow\nfrom shiftdiff_filter import Filter\nrate = Filter(flow)\n"
        "def alarm(count):\n    return int(rate.to_units(rate.update(count)) < -2000 and rate.ready())\n",
    )
    counts = [500_000 - 30 * n for n in range(40)]
    assert_matches(microbit, "leak.alarm", [0] * 14 + [1] * 26, samples=counts)


@pytest.mark.slow
def test_bench_takes_smaller_blocks_where_it_must(microbit):
    result = bench(microbit, {"pairs": design(buffer="i16be", stride=2)}, "thumb")
    assert result and result.measurements[0].process
    assert not replace(result, too_large=("pairs: python",)) and not replace(result, measurements=())
