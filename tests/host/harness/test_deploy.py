import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from relay import relay
from support import ROOT, cli

from shiftdiff import InputError, design, generate
from shiftdiff_host import BoardError, connect, deploy, verify
from shiftdiff_host.boards.firmware_files import FIRMWARE, runtime_names
from shiftdiff_host.cli import deploy as command
from shiftdiff_host.harness import loading
from shiftdiff_host.log.requirements import LOGGER_MODULES

USE = "from shiftdiff_filter import Filter;import velocity;f=Filter(velocity);print(f.update(0),f.update(32))"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def mpremote(port, *arguments):
    # `resume`, since the unix port ends its process on a soft reset.
    command = [sys.executable, "-m", "mpremote", "connect", port, "resume", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout


def test_unix_gets_compiled_viper_and_loses_our_stale_source(unix_port):
    (unix_port.folder / "velocity.py").write_text(generate(design(taps=3)))
    done = cli("deploy", "--name", "velocity", "--port", unix_port.port)
    assert "viper kernel, compiled" in done.stderr and "Removed the stale velocity.py" in done.stderr
    assert "PASS viper" in done.stdout
    assert names(unix_port.folder) == ["shiftdiff_filter.mpy", "velocity.mpy"]
    assert mpremote(unix_port.port, "exec", USE).split() == ["0", "256"]
    cli("deploy", "--name", "velocity", "--port", unix_port.port, "--kernel", "table", "--wrap", 360)
    assert "shiftdiff_general.mpy" in names(unix_port.folder)


@pytest.mark.slow
def test_the_microbit_gets_thumb_as_source_and_still_has_room_to_verify(microbit):
    done = deploy(microbit, design(taps=15), "velocity")
    assert (done.kernel, done.files) == (
        "thumb",
        ("shiftdiff_filter.py", "velocity.py"),
    ) and done.report.passed
    assert deploy(microbit, design(taps=15), "velocity", kernel="python").report.passed
    assert verify(microbit, design(taps=15), kernel="thumb").passed
    assert sorted(microbit.eval("os.listdir()")) == list(done.files)


def test_a_missing_emitter_is_found_by_trying_it(microbit):
    assert microbit.kernels == ("table", "python", "thumb")
    with pytest.raises(BoardError, match="no viper emitter"):
        deploy(microbit, design(), "velocity", kernel="viper")


def test_with_no_native_emitter_it_picks_python_and_says_so(unix, monkeypatch):
    monkeypatch.setattr(unix, "kernels", ("table", "python"))
    done = deploy(unix, design(), "velocity")
    assert done.kernel == "python" and "no native emitter" in done.notes[0] and done.report.passed


@pytest.mark.slow
@pytest.mark.parametrize(
    "claim", [dict(mpy_version=(6, 1)), dict(mpy_version=(5, 0)), dict(architecture="xtensa")], ids=str
)
def test_source_is_sent_where_the_mpy_would_not_load(unix, tmp_path, monkeypatch, claim):
    deploy(unix, design(taps=3), "velocity")
    monkeypatch.setattr(unix, "info", replace(unix.info, **claim))
    done = deploy(unix, design(), "velocity")
    assert done.kernel == "viper" and done.report.passed and "mpy" in done.notes[0]
    assert names(tmp_path / "board") == ["shiftdiff_filter.py", "velocity.py"]


@pytest.mark.parametrize("path", ["velocity.py", "velocity.mpy", "shiftdiff_filter.py"])
def test_a_file_that_is_not_ours_is_kept_unless_forced(unix, tmp_path, path):
    (theirs := tmp_path / "board" / path).write_text("MINE = 1\n")
    with pytest.raises(InputError, match="--force"):
        deploy(unix, design(), "velocity")
    assert names(tmp_path / "board") == [path] and theirs.read_text() == "MINE = 1\n"
    assert deploy(unix, design(), "velocity", force=True).report.passed
    assert names(tmp_path / "board") == ["shiftdiff_filter.mpy", "velocity.mpy"]


@pytest.mark.slow
def test_a_copy_cut_short_leaves_the_old_files_and_the_next_one_tidies_up(unix_port):
    def files():
        return {path.name: path.read_bytes() for path in unix_port.folder.iterdir()}

    with connect(unix_port.port) as board:
        deploy(board, design(), "velocity")
    before = files()
    with (
        relay(unix_port.port) as cable,
        pytest.raises(BoardError, match="lost"),
        connect(cable.port) as board,
    ):
        cable.up = lambda data: (cable.pull() if {"_sd_tmp0", "_sd_tmp1"} <= files().keys() else None) or data
        deploy(board, design(taps=15), "velocity")
    assert before.items() < files().items()
    with connect(unix_port.port) as board:
        deploy(board, design(taps=15), "velocity")
    assert files().keys() == before.keys() and files() != before


def test_a_link_that_dies_during_the_trial_is_waited_for_only_once(unix_port, monkeypatch):
    with relay(unix_port.port) as cable, connect(cable.port, timeout_s=2) as board:
        restarts_after_death = []

        def die(*arguments):
            cable.down = lambda data: b""
            monkeypatch.setattr(board, "restart", lambda: restarts_after_death.append(1))
            board.exec("pass")

        monkeypatch.setattr(loading, "start_filter", die)
        with pytest.raises(BoardError, match="did not reply"):
            deploy(board, design(), "velocity")
    assert not restarts_after_death


def test_mip_installs_all_the_firmware(unix_port, tmp_path):
    package = json.loads((ROOT / "package.json").read_text())
    assert sorted(url[0] for url in package["urls"]) == [f"{name}.py" for name in runtime_names()]
    assert f'\nversion = "{package["version"]}"\n' in (ROOT / "pyproject.toml").read_text()
    (unix_port.folder / "velocity.py").write_text(generate(design()))
    mpremote(unix_port.port, "mip", "--target", "lib", "install", ROOT / "package.json")
    assert names(unix_port.folder / "lib") == [f"{name}.py" for name in runtime_names()]
    assert mpremote(unix_port.port, "exec", USE).split() == ["0", "256"]


@pytest.mark.slow
def test_copying_the_two_files_is_enough(unix_port, tmp_path):
    cli("generate", "-o", tmp_path / "velocity.py")
    for path in FIRMWARE / "shiftdiff_filter.py", tmp_path / "velocity.py":
        mpremote(unix_port.port, "cp", path, f":{path.name}")
    assert mpremote(unix_port.port, "exec", USE).split() == ["0", "256"]


@pytest.mark.slow
def test_several_tables_the_logger_and_a_program_in_one_command(unix_port, tmp_path):
    (tmp_path / "level.py").write_text(generate(design(taps=3, rate=10)))
    (tmp_path / "heading.py").write_text(generate(design(taps=5, rate=10, wrap=360)))
    (tmp_path / "station.py").write_text("import level, heading, shiftdiff_sampler\n")
    tables = "--table", "level.py", "--table", "heading.py"
    done = cli("deploy", *tables, "--logger", "--main", "station.py", "--port", unix_port.port, cwd=tmp_path)
    assert "shiftdiff verify level.py" in done.stdout and "shiftdiff verify heading.py" in done.stdout
    assert "level: PASS viper" in done.stdout and "heading: PASS viper" in done.stdout
    modules = "level", "heading", "shiftdiff_filter", *LOGGER_MODULES
    assert {"main.py", *(f"{module}.mpy" for module in modules)} <= set(names(unix_port.folder))
    use = "import main;print(main.level.TAPS,main.heading.WRAP)"
    assert mpremote(unix_port.port, "exec", use).strip() == "(1, 0, -1) 360"


def test_a_table_with_a_scale_gets_the_module_that_converts_to_counts(unix):
    assert "shiftdiff_counts.mpy" in deploy(unix, design(taps=3, scale=0.25), "level").files
    unix.restart()
    unix.exec("from shiftdiff_filter import Filter;import level")
    assert unix.eval("Filter(level).to_counts(2.5)") == 10
    with pytest.raises(InputError, match="--kernel"):
        deploy(unix, design(), "level", kernel="")


@pytest.mark.slow
def test_a_different_main_is_kept_unless_forced(unix, tmp_path):
    (ours := tmp_path / "ours.py").write_text("new = 1\n")
    (theirs := tmp_path / "board" / "main.py").write_text("new = 1\nold = 1\n")
    with pytest.raises(InputError, match=r"different main\.py.*--force"):
        deploy(unix, design(taps=3), "velocity", main=ours)
    assert names(tmp_path / "board") == ["main.py"]
    deploy(unix, design(taps=3), "velocity", main=ours, force=True)
    assert theirs.read_text() == "new = 1\n"
    assert deploy(unix, design(taps=3), "velocity", main=ours).report.passed


def test_one_failing_table_fails_the_deployment_and_main_is_not_copied(unix, tmp_path, monkeypatch):
    def miscompile(table, kernel):
        return generate(table, kernel).replace("x = 255\n", "x = 254\n")

    monkeypatch.setattr(loading, "generate", miscompile)
    (tmp_path / "ours.py").write_text("")
    tables = {"right": design(taps=3), "wrong": design(taps=3, range="u8")}
    done = deploy(unix, tables, kernel="python", main=tmp_path / "ours.py")
    assert [bool(result.difference) for result in done.report.results] == [False, True]
    assert not done and not done.report.passed and "main.py" not in names(tmp_path / "board")


def test_the_logger_is_refused_on_an_old_board_before_anything_is_copied(microbit):
    with pytest.raises(BoardError, match=r"1\.20"):
        deploy(microbit, design(), "velocity", logger=True)
    assert microbit.eval("os.listdir()") == []


@pytest.mark.parametrize(
    "arguments", [({},), (design(),), (design(), ""), ({"a": design()}, "b"), ({1: design()},), (5, "a")]
)
def test_bad_tables_and_names_are_refused_before_the_board_is_touched(arguments):
    with pytest.raises(InputError):
        deploy(None, *arguments)


def test_the_command_needs_one_name_for_each_table():
    a, b = Path("a/level.py"), Path("b/level.json")
    assert command._named_files("v.py", [a]) == {"v": a}
    for name, files in (None, []), ("v", [a, Path("c.py")]), (None, [a, b]), (None, [Path("main.py")]):
        with pytest.raises(InputError):
            command._named_files(name, files)


def limit_native_code(board, monkeypatch, fits, message):
    """Fail as esp_native_code_commit does on the ESP ports, whenever code with an emitter does not fit."""
    run, load = board.exec, board._loader.load

    def check(code):
        if b"@micropython.viper" in code and not fits(code):
            run(f"raise MemoryError({message!r})")

    monkeypatch.setattr(board, "exec", lambda code: (check(code.encode()), run(code))[1])
    monkeypatch.setattr(board._loader, "load", lambda name, data: (check(data), load(name, data)))
    monkeypatch.setattr(board, "info", replace(board.info, mpy_version=None))


def test_a_board_with_no_executable_memory_gets_the_python_kernel(monkeypatch):
    with connect(emulator="unix") as board:
        limit_native_code(
            board, monkeypatch, lambda code: False, "memory allocation failed, allocating 52 bytes"
        )
        assert deploy(board, design(), "velocity", kernel="python").report.passed
        assert "kernels" not in vars(board)  # It was not even probed.
        done = deploy(board, design(), "velocity")
        assert done.kernel == "python" and "no executable memory" in done.notes[0]
        with pytest.raises(BoardError, match="no executable memory"):
            deploy(board, design(), "velocity", kernel="viper")


def test_a_board_with_room_for_the_probe_but_not_the_kernel_gets_the_next_fastest(unix, monkeypatch):
    assert "viper" in unix.kernels
    message = "memory allocation failed, allocating 812 bytes for native code"
    limit_native_code(unix, monkeypatch, lambda code: len(code) < 500, message)
    loaded = loading.load_fastest(unix, design())
    assert loaded.subject.kernel == "python" and "for native code" in loaded.notes[0]
    with pytest.raises(BoardError, match="--kernel python"):
        loading.load_fastest(unix, design(), "viper")
