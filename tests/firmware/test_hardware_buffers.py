"""What `process` accepts and refuses with --buffer and --stride, and the example of each kind of buffer."""

import re
import shlex
from pathlib import Path

import pytest
from support import cli, kernels, start

from shiftdiff import design
from shiftdiff_host.boards.firmware_files import FIRMWARE, firmware_source
from shiftdiff_host.errors import BoardTracebackError

ARRAYS = {code: f"array('{code}',(1,2,3,4))" for code in "bBhHiIfq"}
VIEWS = {f"view of {code}": f"memoryview({array})" for code, array in ARRAYS.items()}
BYTES = {"bytes": "b'abcd'", "bytearray": "bytearray(4)", "view of bytes": "memoryview(b'abcde')[1:]"}
OTHERS = {"list": "[1,2,3,4]", "tuple": "(1,2,3,4)", "range": "range(4)", "text": "'abcd'"}


@pytest.mark.parametrize(("buffer", "code"), dict(i32="i", u8="B", i16="h", u16="H", i16be="B").items())
def test_only_the_tables_type_of_buffer_is_taken(unix, buffer, code):
    start(unix, design(taps=3, buffer=buffer, stride=2), "viper")
    unix.exec("dst=array('i',range(4))")
    right = {code, f"view of {code}", *(BYTES if code == "B" else ())}
    for name, src in (ARRAYS | VIEWS | BYTES | OTHERS).items():
        if name in right:
            assert unix.eval(f"f.process({src},dst)") == (1 if buffer == "i16be" else 2)
        else:
            with pytest.raises(BoardTracebackError, match="ValueError: src must be"):
                unix.eval(f"f.process({src},dst)")
    for dst in ARRAYS["h"], ARRAYS["f"], BYTES["bytearray"], OTHERS["list"], "dst[:0]":
        with pytest.raises(BoardTracebackError, match="ValueError"):
            unix.eval(f"f.process({ARRAYS[code]},{dst})")


def test_two_pairs_allocate_nothing_and_a_buffer_that_grows_is_checked_again(unix):
    table = design(taps=3, buffer="i16le", stride=3, decimate=2)
    for kernel in kernels(unix, table):
        start(unix, table, kernel)
        unix.exec(
            "a=bytearray(24);b=memoryview(bytearray(25))[5:];d=array('i',(0,0));f.process(a,d);f.process(b,d)"
        )
        unix.exec("from micropython import heap_lock as l,heap_unlock as u;n=0")
        unix.exec("l()\ntry:n=f.process(a,d)+f.process(b,d)\nfinally:u()")
        assert unix.eval("n,a.append(0),f.process(a,d)") == (4, None, 2)  # half a sample is no sample
        with pytest.raises(BoardTracebackError, match="dst is too short"):
            unix.eval("a.append(0),f.process(a,d)")


def test_the_microbit_refuses_bytes_that_its_machine_code_would_misread(microbit):
    start(microbit, design(taps=2, buffer="u8", frac_bits=0), "thumb")
    microbit.exec("d=array('i',(9,9))")
    with pytest.raises(BoardTracebackError, match="bytearray"):
        microbit.exec("f.process(b'ad',d)")
    assert microbit.eval("f.process(bytearray(b'ad'),d),list(d)") == (2, [0, 3])


RUN_THE_EXAMPLE = "try:exec(open('example.py').read(),scope)\nexcept KeyboardInterrupt:pass"


def prepare_example(unix, folder, name):
    source = (FIRMWARE / "examples" / f"{name}.py").read_text()
    cli(*shlex.split(re.search("# +shiftdiff (generate .*)", source)[1]), cwd=folder)
    (folder / "example.py").write_text(source)
    for module in "shiftdiff_filter", "shiftdiff_buffer":
        unix.load(module, firmware_source(module))
    unix.load("machine", (Path(__file__).parent / "on_board" / "buffer_world.py").read_text())
    unix.exec("sys.modules['os']=machine;lines=[];scope={'print':lambda*words:lines.append(words)}")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("adc_dma", [(1611, "mV/s")] * 3),
        ("i2s_knock", [("knock of", 800, "counts a sample")]),
        ("imu_fifo", [([200, -400, 0], "deg/s^2")] * 3),
    ],
)
def test_an_example_reads_the_true_rate(unix, tmp_path, name, lines):
    prepare_example(unix, tmp_path / "board", name)
    unix.exec(RUN_THE_EXAMPLE)
    assert unix.eval("lines") == lines


def test_the_dma_example_writes_to_no_register_of_another_chip(unix, tmp_path):
    prepare_example(unix, tmp_path / "board", "adc_dma")
    unix.exec("machine.uname.machine='Raspberry Pi Pico2 with RP2350'")
    with pytest.raises(BoardTracebackError, match="is for an RP2040"):
        unix.exec(RUN_THE_EXAMPLE)
    assert unix.eval("machine.mem32.words") == {}
