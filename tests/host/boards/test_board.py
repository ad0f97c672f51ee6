"""What a test engineer asks of a `Board`: values, modules, and errors that name their cause."""

import math
import pickle
import struct
from array import array
from collections import OrderedDict
from fractions import Fraction

import numpy as np
import pytest

from shiftdiff import InputError
from shiftdiff.emit import compile_mpy
from shiftdiff_host import BoardError, connect
from shiftdiff_host.boards import emulators, pico
from shiftdiff_host.boards.imports import redirect_imports
from shiftdiff_host.boards.link.values import value_of
from shiftdiff_host.errors import BoardTimeoutError, BoardTracebackError, UnstoppableError


def test_eval_returns_data_as_values(emulated):
    emulated.exec("from array import array")
    one, nan = emulated.eval("[1.0,float('nan')]")
    assert one == 1.0 and math.isnan(nan)
    for expression, value in {
        "{'low':-float('inf'),'high':(float('inf'),)}": {"low": -math.inf, "high": (math.inf,)},
        "bytearray(b'<a>\\0')": bytearray(b"<a>\0"),
        "array('h',[1,-2])": array("h", [1, -2]),
        "array('f',[0.5,float('inf')])": array("f", [0.5, math.inf]),
        "array('i')": array("i"),
        "[range(1,9,2),set(),frozenset([1])]": [range(1, 9, 2), set(), frozenset([1])],
        "['nan','<a>',\"(a='\",bytearray()]": ["nan", "<a>", "(a='", bytearray()],
        "'nan'": "nan",
    }.items():
        got = emulated.eval(expression)
        assert (got, type(got)) == (value, type(value))


def test_an_object_is_its_repr_and_does_not_spoil_the_data_around_it(emulated):
    assert emulated.eval("gc").startswith("<module")
    assert emulated.eval("[1,gc,2.5]") == [1, emulated.eval("gc"), 2.5]
    emulated.exec("class A:\n def __repr__(s):return 'two\\nlines'")
    assert emulated.eval("A()") == "two lines"


def test_eval_of_the_larger_ports_types(unix):
    unix.exec("from collections import OrderedDict,deque,namedtuple")
    assert unix.eval("OrderedDict([(2,float('inf')),(1,0)])") == OrderedDict([(2, math.inf), (1, 0)])
    assert unix.eval("namedtuple('P','x y')(1,[2])").y == [2]
    assert unix.eval("sys.implementation").name == "micropython"
    assert unix.eval("{1:2}.items(),complex(float('inf'),-2)") == ([(1, 2)], complex(math.inf, -2))
    for hidden in "memoryview(b'ab')", "[deque((),2)]":
        with pytest.raises(BoardError, match=r"list\(\), bytes\(\)"):
            unix.eval(hidden)


def test_the_reprs_of_hardware_are_not_taken_for_data():
    for text in (
        "Pin(GPIO2, mode=IN)",
        "Timer(mode=PERIODIC, tick_hz=1000000)",
        "<ADC channel=0>",
        "5 V",
        "Box(<a>)",
    ):
        assert value_of(text) == text
    assert value_of("[Pin(GPIO2, mode=IN), 3]") == ["Pin(GPIO2, mode=IN)", 3]
    for text in "array([1.0, 2.0], dtype=float32)", "[1, a b]":
        with pytest.raises(BoardError, match="cannot be read"):
            value_of(text)


def test_modules_load_from_paths_and_import_each_other(emulated, tmp_path):
    (tmp_path / "gains.py").write_text("\ufeffGAIN = 3\n", encoding="utf-8")
    (tmp_path / "a.py").write_text(
        "import gains\nfrom gains import (\n    GAIN,\n)\ndef f(x):\n    return GAIN // x\n"
    )
    emulated.load(tmp_path / "gains.py")
    emulated.load("ours", str(tmp_path / "a.py"))
    assert emulated.eval("ours.f(1),ours.gains is gains") == (3, True)
    with pytest.raises(BoardTracebackError, match=r'(?s)ZeroDivisionError.*"ours.py", line 6, in f'):
        emulated.eval("ours.f(0)")
    assert emulated.eval("os.listdir()") == []


def test_a_loaded_module_is_live_and_can_be_replaced(emulated):
    emulated.load("ours", "n = 0\ndef count():\n    global n\n    n += 1\n")
    emulated.exec("ours.n=5;ours.count()")
    assert emulated.eval("ours.n") == 6
    emulated.load("ours", "n = -1")
    emulated.load("user", "from ours import *")
    assert emulated.eval("user.n") == -1


def test_source_loads_without_a_file_and_an_mpy_keeps_its_name(unix, monkeypatch):
    unix.load("compiled", compile_mpy("X = 4", "compiled", None))
    monkeypatch.setattr(unix.files, "write", None)
    unix.load("ours", "from compiled import X")
    assert unix.eval("ours.X,ours.__name__,compiled.__name__") == (4, "ours", "compiled")


def test_redirected_imports_leave_all_else_alone():
    source = "s = 'é'; import b, a as c, a  # import a\nif s:\n from a import (x,\n y); z = 1\nimport ab\n"
    assert redirect_imports(source.encode(), {"a": "t"}).decode() == (
        "s = 'é'; import b, t as c, t as a  # import a\nif s:\n from t import x, y; z = 1\n\nimport ab\n"
    )


@pytest.mark.parametrize(
    "arguments",
    [("",), ("missing.py",), ("ours", "folder/missing.py"), ("my-module", "x=1"), ("ours", 5)],
    ids=str,
)
def test_a_bad_module_is_refused(unix, arguments):
    with pytest.raises(InputError):
        unix.load(*arguments)


@pytest.mark.slow
def test_code_that_never_returns_is_named_and_the_link_goes_on(emulated):
    emulated.load("ours", "def spin():\n    while True:\n        pass\n")
    with pytest.raises(
        BoardTimeoutError, match=r'(?s)ours.spin\(\) did not return.*"ours.py", line \d, in spin'
    ):
        emulated.eval("ours.spin()", timeout_s=2)
    assert emulated.eval("6*7") == 42


def test_code_that_returns_only_on_ctrl_c_has_timed_out(unix):
    unix.load("ours", "import time\ndef wait():\n try:time.sleep(99)\n except KeyboardInterrupt:return 1")
    with pytest.raises(BoardTimeoutError, match=r"ours.wait\(\) did not return") as caught:
        unix.eval("ours.wait()", timeout_s=1.5)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.slow
def test_code_that_ignores_ctrl_c_is_named_too():
    with connect(emulator="unix") as board:
        board.load("ours", "import time\ndef wait():\n while 1:\n  try:time.sleep(99)\n  except:pass")
        with pytest.raises(UnstoppableError, match=r"ours.wait\(\) did not return.*Ctrl-C did not stop it"):
            board.eval("ours.wait()", timeout_s=2)


@pytest.mark.parametrize(
    "keywords",
    [
        *({name: empty} for name in ("port", "emulator") for empty in ("", " ")),
        dict(port="", emulator="unix"),
        dict(port=3),
        dict(emulator="pico", firmware=""),
        dict(emulator="unix", firmware="pico.uf2"),
        *(dict(timeout_s=seconds) for seconds in (0, -1, math.nan, math.inf, "10")),
        dict(baud=0),
        dict(wait_s=-1),
    ],
    ids=str,
)
def test_connect_refuses_before_it_starts_anything(keywords, monkeypatch):
    monkeypatch.setattr(emulators, "on_a_port", None)
    monkeypatch.setattr(pico, "running", None)
    with pytest.raises(InputError):
        connect(**keywords).__enter__()


def test_connect_takes_numpy_numbers_and_fractions():
    with connect(emulator="unix", baud=np.int32(9600), timeout_s=Fraction(61, 2)) as board:
        assert board.timeout_s == 30.5


def test_the_pico_boots_only_a_local_image_for_its_own_chip(tmp_path, monkeypatch):
    def block(family, of=1):
        return struct.pack("<8s16xII480x", b"UF2\nWQ]\x9e", of, family)

    monkeypatch.delenv(pico.FIRMWARE_VARIABLE, raising=False)
    with pytest.raises(InputError, match="--firmware"):
        pico.checked_image(None)
    for name in "1.25.0", "https://example.invalid/pico.uf2", tmp_path:
        with pytest.raises(InputError, match="local file"):
            pico.checked_image(name)
    image = tmp_path / "pico.uf2"
    for content in b"", b"<html>".ljust(512), block(0xE48BFF59), block(0xE48BFF56, of=2):
        image.write_bytes(content)
        with pytest.raises(InputError, match="RP2040"):
            pico.checked_image(image)
    image.write_bytes(block(0xE48BFF56))
    monkeypatch.setenv(pico.FIRMWARE_VARIABLE, str(image))
    assert pico.checked_image(None) == image
