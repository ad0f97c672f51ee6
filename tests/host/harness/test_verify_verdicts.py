"""Whatever is wrong with a module or with the request, `verify` must not say PASS."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support import cli, require_emulator

from shiftdiff import InputError, design, generate
from shiftdiff.emit import compile_mpy
from shiftdiff_host import verify
from shiftdiff_host.harness.verify import Report

PHYSICAL = dict(taps=5, rate=100, scale=0.01, resolution=0.1)
WRAP_BLOCK = """
_bind = bind
def bind(state):
    update, _block = _bind(state)
    def block(state, src, dst, count, _block=_block):
        {}
        return _block(state, src, dst, count)
    return update, block
"""


def module_with(tmp_path, addition, kernel="python", **options):
    """The host reads only plain assignments at the top level, so it does not see the addition."""
    indented = "".join(f"    {line}\n" for line in addition.splitlines())
    (tmp_path / "v.py").write_text(f"{generate(design(**PHYSICAL | options), kernel)}if 1:\n{indented}")
    return tmp_path / "v.py"


@pytest.mark.parametrize(
    ("addition", "call"),
    [
        ("SCALE *= 1.000001", "SCALE"),
        ("SCALE = float('nan')", "SCALE"),
        ("SCALE = str(SCALE)", "SCALE"),
        ("del SCALE", "SCALE"),
        ("TAPS = tuple(-tap for tap in TAPS)", "TAPS"),
        ("TAPS += (0,)", "TAPS"),
        ("DENOMINATOR //= 2", "DENOMINATOR"),
        ("DECIMATE = 1.0", "DECIMATE"),
        ("RANGE = (0, 1)", "RANGE"),
        ("ABOUT = ABOUT.replace('0.01', '0.02')", "ABOUT"),
        ("del to_units", "to_units"),
        ("to_units = lambda y: 42", "to_units(0)"),
        ("to_units = lambda y, right=to_units: right(y) + (y < -99999)", "to_units(-"),
        ("to_units = lambda y, right=to_units: [right(y)][0]", "to_units(0)"),
        (WRAP_BLOCK.format("if count == -1: return 0"), "ready()"),
        (WRAP_BLOCK.format("if count == -1: [count]"), "reset"),
        (WRAP_BLOCK.format("if count == -2: return 0"), "update"),
        (WRAP_BLOCK.format("if count > 0: return _block(state, src, dst, count) + 1"), "the count"),
        (WRAP_BLOCK.format("if 0 < count < len(dst): dst[count] = 0"), "process"),
        (
            WRAP_BLOCK.format(
                "if count > 0: _block(state, src, dst, count); src[0] += src is not dst; return count"
            ),
            "process",
        ),
    ],
    ids=lambda value: value.strip().splitlines()[-3:][0].strip(),
)
def test_a_module_that_would_mislead_a_program_fails(unix, tmp_path, addition, call):
    report = verify(unix, module_with(tmp_path, addition), noise_samples=20)
    assert not report.passed and report.results[0].difference.call.startswith(call), str(report)
    assert not report.to_json()["passed"] and "<failure" in report.to_junit()


@pytest.mark.slow
@pytest.mark.parametrize("derivative", [0, 1])
def test_a_right_module_with_physical_units_passes(unix, derivative):
    report = verify(unix, design(**PHYSICAL, derivative=derivative, offset=-273.15), noise_samples=0)
    assert report.passed and len(report.results) == 3, str(report)


def test_a_native_kernel_that_overruns_its_state_fails(unix, tmp_path):
    module = module_with(tmp_path, "STATE = STATE[0] - 1, STATE[1]", "viper")
    assert verify(unix, module).results[0].difference.call == "STATE"


@pytest.mark.slow
def test_a_board_with_short_floats_tells_a_right_scale_from_a_wrong_one(microbit, tmp_path):
    assert verify(microbit, module_with(tmp_path, "pass", taps=3, offset=-7.3), noise_samples=0).passed
    assert not verify(microbit, module_with(tmp_path, "SCALE *= 1.00002", taps=3)).passed


def test_a_changed_scale_has_status_1_in_every_report(tmp_path):
    require_emulator("unix")
    source = generate(design(**PHYSICAL))
    (tmp_path / "v.py").write_text(source.replace("\nSCALE = ", "\nSCALE = -"))
    done = cli("verify", "v.py", "--junit", "r.xml", "--plot", "r.svg", status=1, cwd=tmp_path)
    assert "FAIL python: SCALE differs" in done.stdout
    assert ElementTree.parse(tmp_path / "r.xml").find(".//failure") is not None


def test_a_byte_order_mark_verifies_and_no_later_refusal_leaves_that_report(tmp_path):
    require_emulator("unix")
    (tmp_path / "v.py").write_text(generate(design(taps=3)), encoding="utf-8-sig", newline="\r\n")
    done = cli("verify", "v.py", "--junit", "r.xml", cwd=tmp_path)
    assert "PASS" in done.stdout and "byte-order mark" in done.stderr
    cli("verify", "missing.py", "--junit", "r.xml", status=2, cwd=tmp_path)
    assert "missing.py" in ElementTree.parse(tmp_path / "r.xml").find(".//error").text


def test_a_recording_that_is_nearly_all_clamped_is_loudly_named(tmp_path):
    require_emulator("unix")
    (tmp_path / "r.csv").write_text("p\n1013\n1014\n1012\n")
    options = "--scale", 0.01, "--values", "units", "--input"
    done = cli("verify", "--taps", 3, "--kernel", "table", *options, tmp_path / "r.csv")
    assert "WARNING" in done.stderr and "--range u17" in done.stderr


@pytest.mark.parametrize(
    "keywords",
    [
        dict(kernel=""),
        dict(kernel="fast"),
        dict(samples=[]),
        dict(ticks=[1, 2]),
        dict(samples=[1, 2, 3], ticks=[1, 2]),
        dict(noise_samples=-1),
        dict(seed=0.5),
        dict(table=""),
        dict(table=None),
    ],
    ids=str,
)
def test_an_empty_or_senseless_request_is_refused(unix, keywords):
    with pytest.raises(InputError):
        verify(unix, **{"table": design(taps=3, ticks="ms", rate=10), **keywords})


def test_numpy_scalars_are_numbers(unix):
    assert verify(unix, design(taps=3), kernel="table", noise_samples=np.int16(9), seed=np.int64(3)).passed


def test_a_report_of_nothing_has_not_passed():
    assert not Report("board", True, (), ("python",), 0).passed


def test_a_right_module_left_on_the_board_is_not_checked_in_place_of_a_wrong_one(unix, tmp_path):
    source = generate(design(taps=3))
    for name in "v", "_t", "_sd_tmp1", "_sd_tmp2":  # the last two are as a killed run leaves them
        unix.write_file(f"{name}.py", source.encode())
    (tmp_path / "v.py").write_text(source)
    (tmp_path / "v.mpy").write_bytes(compile_mpy(f"{source}SCALE *= 2\n", "v", unix.info.architecture))
    assert not verify(unix, tmp_path / "v.mpy").passed
