"""A native kernel proves itself as its module is imported, or raises an error that names the remedy."""

import ast
import re
import struct

import pytest
from support import FIXTURES, slow

from shiftdiff import design, generate
from shiftdiff_host import Reference, capture, deploy, verify
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.harness import loading

DESIGNS = [
    dict(taps=7),
    dict(taps=5, range="i24", max_step=999, decimate=3),
    dict(taps=5, wrap=360),
    dict(taps=5, wrap=3 * 10**9, max_step=2**20),
    dict(taps=5, reject=1000),
    dict(taps=5, derivative=0, range="u12", buffer="i16be", stride=3),
    dict(taps=41, family="savgol", buffer="u8"),
    dict(taps=71, family="remez", range="i12"),
]
REMEDY = "gives wrong numbers here: generate with --kernel python"


@pytest.mark.parametrize("options", DESIGNS, ids=str)
def test_the_answer_is_that_of_the_reference(options):
    table = design(**options)
    by_sample, by_block = Reference(table), Reference(table)
    fed = {by_sample: 0, by_block: 0}

    def feed(reference, state, samples):
        outputs = reference.updates(samples)
        fed[reference] += len(samples)
        state[0], state[1] = min(fed[reference] // table.decimate, len(table.taps)), reference.clipped
        return outputs

    def block(state, src, dst, count):
        layout = table.buffer_type.layout
        samples = [x for (x,) in struct.iter_unpack(layout, src)][:: table.stride][:count]
        outputs = [y for y in feed(by_block, state, samples) if y is not None]
        for index, y in enumerate(outputs):
            dst[index] = y
        return len(outputs)

    source = generate(table, "viper")
    scope = {"block": block, "_updater": lambda state: lambda x: feed(by_sample, state, [x])[0]}
    exec(re.search(r"(?s)# The self-test begins.*?\nANSWER = \d+", source)[0], scope)
    assert scope["_checksum"]() == scope["ANSWER"] and by_sample.ready and by_block.ready
    assert f"\nANSWER = {scope['ANSWER']} " in generate(table, "thumb")


def with_a_fault_on_each_path(source):
    """The module again and again, with the count of clamped samples spoilt in one branch or loop."""
    lines = source.splitlines()
    for function in ast.walk(ast.parse(source)):
        for node in ast.walk(function) if getattr(function, "decorator_list", None) else ():
            for body in (node.body, node.orelse) if isinstance(node, ast.If | ast.While | ast.For) else ():
                for first in body[:1]:
                    at, fault = first.lineno - 1, " " * first.col_offset + "state[1] = state[1] + 999"
                    yield first.lineno, "\n".join([*lines[:at], fault, *lines[at:]])


@pytest.mark.slow
@pytest.mark.parametrize("options", DESIGNS, ids=str)
def test_a_fault_on_any_path_of_viper_is_found(unix, options):
    source, unnoticed = generate(design(**options), "viper"), []
    unix.load("right", source)
    faulty = list(with_a_fault_on_each_path(source))
    for line, module in faulty:
        try:
            unix.load("wrong", module)
            unnoticed.append(line)
        except BoardTracebackError as error:
            assert REMEDY in error.last_line
    assert len(faulty) > 10 and not unnoticed


def test_a_module_that_failed_has_no_kernel_for_a_second_import_to_find():
    for kernel in "viper", "thumb":
        source = generate(design(), kernel)
        assert source.index(REMEDY) < source.index("def bind(")


def copy_and_import(board, source):
    board.write_file("velocity.py", source.encode())
    board.restart({"velocity": "velocity"})


@pytest.mark.parametrize("options", [DESIGNS[0], DESIGNS[1], *map(slow, DESIGNS[2:7])], ids=str)
def test_a_right_thumb_module_passes(microbit, options):
    copy_and_import(microbit, generate(design(**options), "thumb"))
    assert microbit.eval("hasattr(velocity,'ANSWER'),hasattr(velocity,'bind')") == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0x00d2,", "0x0092,", REMEDY),
        ("0x0040,0x3001,0xbd06", "0x0080,0x3001,0xbd06", REMEDY),
        ("1073741823, 32767,", "1073741823, 32766,", REMEDY),
        ("label(start)\n", "label(start)\n    data(2, 0xbf00)\n", "do not freeze it"),
    ],
    ids=["one lane of process", "update alone", "a clamp", "at an address of 2 mod 4"],
)
def test_a_faulty_thumb_module_refuses(microbit, old, new, message):
    source = generate(design(taps=7), "thumb")
    assert source.count(old) == 1
    with pytest.raises(BoardTracebackError, match=message):
        copy_and_import(microbit, source.replace(old, new))


def test_verify_counts_a_failed_self_test_as_a_wrong_output(unix, tmp_path):
    (path := tmp_path / "v.py").write_text(
        generate(design(taps=3), "viper").replace("dst[0] = x", "dst[0] = count")
    )
    report = verify(unix, path)
    assert not report and "FAIL viper: its self-test differs" in str(report) and REMEDY in str(report)


@pytest.mark.slow
def test_deploy_and_capture_fall_back_from_a_kernel_that_fails(unix, monkeypatch):
    def miscompile(table, kernel):
        return generate(table, kernel).replace("dst[0] = x", "dst[0] = count")

    monkeypatch.setattr(loading, "generate", miscompile)
    done = deploy(unix, design(taps=3), "velocity")
    assert done and done.kernel == "python" and REMEDY in done.notes[0]
    result = capture(unix, design(taps=3, rate=20), "lambda: 7", lambda *rows: None, samples=5)
    assert result.kernel == "python" and result.samples and not result.difference


@pytest.mark.parametrize("name", ["format_1_viper.py", "format_2_viper.py"])
def test_the_runtime_refuses_a_released_module_whose_stores_go_astray(unix, name):
    source = (FIXTURES / name).read_text()
    unix.load("shiftdiff_filter", firmware_source("shiftdiff_filter"))
    unix.load("shiftdiff_buffer", firmware_source("shiftdiff_buffer"))
    unix.load("right", source)
    assert not any(unix.eval("list(shiftdiff_filter.Filter(right)._s)"))
    unix.load("wrong", re.sub(r"\b(s|state)\[[1-9]\d*\] = .*", "pass", source))
    with pytest.raises(BoardTracebackError, match="generate this module again"):
        unix.exec("shiftdiff_filter.Filter(wrong)")
