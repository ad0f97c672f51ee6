import json
import subprocess
import sys
from dataclasses import replace

import pytest
from relay import relay
from support import ROOT, cli

from shiftdiff import InputError, design, generate
from shiftdiff_host import BoardError, connect, deploy, verify
from shiftdiff_host.boards.firmware_files import FIRMWARE, runtime_names
from shiftdiff_host.harness import deploy as deployment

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

        monkeypatch.setattr(deployment, "start_filter", die)
        with pytest.raises(BoardError, match="did not reply"):
            deploy(board, design(), "velocity")
    assert not restarts_after_death


def test_mip_installs_all_the_firmware(unix_port, tmp_path):
    assert sorted(url[0] for url in json.loads((ROOT / "package.json").read_text())["urls"]) == [
        f"{name}.py" for name in runtime_names()
    ]
    (unix_port.folder / "velocity.py").write_text(generate(design()))
    mpremote(unix_port.port, "mip", "--target", "lib", "install", ROOT / "package.json")
    assert names(unix_port.folder / "lib") == [f"{name}.py" for name in runtime_names()]
    assert mpremote(unix_port.port, "exec", USE).split() == ["0", "256"]


def test_copying_the_two_files_is_enough(unix_port, tmp_path):
    cli("generate", "-o", tmp_path / "velocity.py")
    for path in FIRMWARE / "shiftdiff_filter.py", tmp_path / "velocity.py":
        mpremote(unix_port.port, "cp", path, f":{path.name}")
    assert mpremote(unix_port.port, "exec", USE).split() == ["0", "256"]
