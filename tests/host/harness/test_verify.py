import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from support import FIXTURES, cli, recording, require_emulator

from shiftdiff import design, generate
from shiftdiff_host import BoardError, Reference, verify
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.harness.verify.report import junit


@pytest.mark.slow
@pytest.mark.parametrize(("name", "last"), [("unix", "viper"), ("microbit", "thumb")])
def test_the_barometer_recording_matches_in_every_sample(name, last):
    require_emulator(name)
    options = f"--taps 15 --range 30000:110000 --column P --emulator {name} --json --input".split()
    report = json.loads(cli("verify", *options, recording("rocket_baro_pa_100hz.csv")).stdout)
    assert name in report["board"] and report["emulated"] and report["passed"]
    counts = {result["kernel"]: result["recorded_samples"] for result in report["results"]}
    assert counts == {"table": 12159, "python": 12159, last: 12159}


@pytest.mark.parametrize(("scale", "counts"), [([], "0.01"), (["--scale", "0.5"], "0.5")])
def test_decimals_in_a_recording_become_counts(tmp_path, scale, counts):
    require_emulator("unix")
    (tmp_path / "r.csv").write_text("t;mass\n0;1,25\n1;\n2;2,5\n3;4\n")
    done = cli("verify", "--kernel", "table", "--input", tmp_path / "r.csv", "--column", "MASS", *scale)
    assert f"of {counts}," in done.stderr and "(3 from the recording)" in done.stdout


def test_a_small_board_on_a_port_of_its_own(microbit_port):
    assert "1.9.2, microbit" in cli("verify", "--kernel", "thumb", "--port", microbit_port.port).stdout


def tampered(tmp_path, kernel, old, new, **options):
    source = generate(design(**{"taps": 15, **options}), kernel)
    head, mark, code = source.partition("# For the runtime")
    assert old in code
    code = re.sub(r"(?s)# The self-test begins.*# The self-test ends", "#", code)  # it would refuse first
    (tmp_path / "v.py").write_text(head + mark + code.replace(old, new))
    return tmp_path / "v.py"


@pytest.mark.parametrize(
    ("kernel", "old", "new", "call", "got"),
    [
        ("table", " 1716, 1716,", " 1716, 1717,", "update", None),
        ("python", "a9 = a8 + b8", "a9 = a8 - b8", "update", None),
        ("python", " + (x >> 30)", "", "update", None),
        ("viper", "dst[uint(1)] = (x + (x >> 30) + 16)", "dst[uint(1)] = (x + 16)", "process", None),
        ("python", "x = yield x", "x = yield [x][0]", "update", "MemoryError under heap_lock"),
        ("python", "request[2] = dst", "request[2] = [dst][0]", "process", "MemoryError under heap_lock"),
        ("python", "state[1] = state[1] + 1", "pass", "clipped()", 0),
        ("viper", "if state[0] < 15:", "if state[0] < 14:", "ready()", False),
    ],
    ids=[
        "tap",
        "stage",
        "rounding",
        "block rounding",
        "allocation",
        "block allocation",
        "count",
        "readiness",
    ],
)
def test_a_faulty_kernel_fails(unix, tmp_path, kernel, old, new, call, got):
    difference = verify(unix, tampered(tmp_path, kernel, old, new)).results[0].difference
    assert difference.call == call and difference.expected != difference.got
    assert got is None or difference.got == got


def test_an_overflow_of_small_integers_shows_on_a_32_bit_board(microbit, tmp_path):
    module = tampered(
        tmp_path, "python", "x = (x + (x >> 30) + 16) >> 5", "x = (16 * x + (x >> 30) + 256) >> 9"
    )
    assert verify(microbit, module).results[0].difference.got == "MemoryError under heap_lock"


def test_one_wrong_thumb_instruction_fails(microbit, tmp_path):
    assert not verify(microbit, tampered(tmp_path, "thumb", "0x3010,", "0x300f,")).passed


def test_a_mismatch_is_shown_and_written_for_ci(tmp_path):
    require_emulator("unix")
    module = tampered(tmp_path, "table", "(1, 3, 3, 1)", "(1, 3, 3, 2)", taps=5, frac_bits=3)
    done = cli("verify", module, "--junit", tmp_path / "r.xml", "--plot", tmp_path / "r.png", status=1)
    assert "unix emulator" in done.stderr
    assert "FAIL table: update differs at sample 4 of 'impulse'" in done.stdout
    assert "-1, 0, -1, -1, -1\n  expected -2, the board gave -1" in done.stdout
    suite = ElementTree.parse(tmp_path / "r.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("1", "1")
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_a_report_and_each_result_are_true_only_if_they_passed(unix, tmp_path):
    failed = verify(unix, tampered(tmp_path, "python", "a9 = a8 + b8", "a9 = a8 - b8"))
    passed = verify(unix, design(taps=3), kernel="python")
    assert not failed and not failed.results[0] and not replace(passed, results=())
    assert passed and passed.results[0]


@pytest.mark.slow
def test_every_form_of_report_says_that_a_module_given_as_a_table_was_not_run(tmp_path):
    require_emulator("unix")
    tampered(tmp_path, "python", "def bind(", "1 // 0\ndef bind(", taps=3).rename(tmp_path / "my v.py")
    arguments, remedy = ["verify", "--kernel", "table", "--table"], "run: shiftdiff verify 'my v.py'"
    text = cli(*arguments, "my v.py", "--junit", "r.xml", cwd=tmp_path).stdout
    assert "NOTE The code in my v.py was not run" in text and remedy in text
    assert remedy in ElementTree.parse(tmp_path / "r.xml").find(".//testcase[@name='my v.py']/skipped").text
    report = json.loads(cli(*arguments, "my v.py", "--json", cwd=tmp_path).stdout)
    assert report["rebuilt_from"] == ["my v.py"] and remedy in report["notes"][0]
    assert "NOTE" not in cli(*arguments, FIXTURES / "format_1.json").stdout  # JSON holds no code


def test_a_roomy_board_runs_the_runtime_that_we_ship(unix, monkeypatch):
    loaded, restart = [], unix.restart
    monkeypatch.setattr(
        unix, "restart", lambda modules, *rest: loaded.append(modules) or restart(modules, *rest)
    )
    assert verify(unix, design(taps=3, buffer="u8"), kernel="python")
    assert [modules["shiftdiff_filter"] for modules in loaded] == [firmware_source("shiftdiff_filter")]
    assert not unix.eval("hasattr(shiftdiff_filter,'__import__')")


def test_a_failed_link_is_in_the_junit_report_as_text(tmp_path):
    cli("verify", "--port", tmp_path / "<none>", "--junit", tmp_path / "r.xml", status=3)
    assert "<none>" in ElementTree.parse(tmp_path / "r.xml").find(".//error").text
    assert ElementTree.fromstring(junit("\x04]]>", [("k", "error", "&\0")])).find(".//error").text == "&\\x00"


def test_the_boards_files_are_left_as_they_were(emulated, tmp_path):
    files = {"main.py": b"x=1\n", "shiftdiff_filter.py": b"raise ValueError\n"}
    for path, data in files.items():
        emulated.write_file(path, data)
    assert verify(emulated, design(taps=3), kernel="python").passed
    with pytest.raises(BoardError, match="ZeroDivisionError"):
        verify(emulated, tampered(tmp_path, "python", "def bind(", "1 // 0\ndef bind("))
    assert {path: emulated.read_file(path) for path in emulated.eval("os.listdir()")} == files


def test_a_kernel_that_the_board_lacks_is_an_error_with_a_remedy(unix):
    with pytest.raises(BoardError, match="--kernel viper"):
        verify(unix, design(), kernel="thumb")


@pytest.mark.slow
def test_a_kernel_too_large_for_the_board_is_named_and_not_passed(microbit):
    report = verify(microbit, design(taps=31, range="i24", reject=999), noise_samples=0)
    assert "python" in report.too_large and "SKIP python" in str(report)
    assert report.results[-1].kernel == "thumb" and report.passed


@pytest.mark.slow
def test_long_runs_stream_in_constant_board_memory(unix):
    free = []

    def watch(done, total):
        if done > 10_000:
            free.append(unix.free_bytes())

    assert verify(unix, design(), kernel="viper", noise_samples=50_000, progress=watch).passed
    assert len(free) > 30 and min(free[-10:]) > min(free[:10]) - 40_000  # a chunk or two, either way


@pytest.mark.parametrize("options", [dict(wrap=360, decimate=3), dict(derivative=0, max_step=9), {}], ids=str)
def test_the_reference_is_the_same_in_pieces(options):
    table, samples = design(**options), np.random.default_rng(0).integers(-999, 99999, 200)
    whole, pieces = Reference(table), Reference(table)
    got = np.concatenate([pieces.process(piece) for piece in np.split(samples, [0, 1, 2, 7, 50, 51])])
    assert np.array_equal(got, whole.process(samples)) and pieces.clipped == whole.clipped
