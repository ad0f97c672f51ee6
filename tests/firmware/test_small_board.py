"""The readable firmware, and what the shrinker makes of it, on a board with little room."""

import ast

import pytest

from shiftdiff import design, generate
from shiftdiff_host import Reference
from shiftdiff_host.boards.firmware_files import FIRMWARE_MARK, compact, firmware_source, runtime_names


@pytest.mark.parametrize(
    ("kernel", "order"),
    [
        ("table", "velocity shiftdiff_filter"),
        ("python", "shiftdiff_filter velocity"),
        ("thumb", "velocity shiftdiff_filter"),
    ],
)
def test_the_two_files_copied_by_hand_run_15_taps_on_the_microbit(microbit, kernel, order):
    table = design(taps=15)
    microbit.write_file("shiftdiff_filter.py", firmware_source("shiftdiff_filter"))
    microbit.write_file("velocity.py", generate(table, kernel).encode())
    microbit.restart({name: name for name in order.split()})
    microbit.exec("from array import array;f=shiftdiff_filter.Filter(velocity)")
    microbit.exec("a=array('i',range(0,200,10));f.process(a,a)")
    expected = Reference(table).process([*range(0, 200, 10), -500]).tolist()
    assert microbit.eval("list(a)+[f.update(-500)]") == expected


@pytest.mark.parametrize("name", runtime_names())
def test_shrunk_firmware_keeps_its_mark_and_its_line_numbers(name):
    def raising_lines(source):
        return [
            node.lineno for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Raise | ast.Return)
        ]

    source = firmware_source(name)
    assert compact(source).startswith(FIRMWARE_MARK) and raising_lines(compact(source)) == raising_lines(
        source
    )


def test_the_shrunk_runtime_is_well_under_4_kb():
    assert len(compact(firmware_source("shiftdiff_filter"))) < 2500


def test_a_users_program_loses_only_comments_and_spaces():
    source = '''\
_LIMIT = const(3)  # a comment
def scaled(value: int, by=1 .real):
\t"""Two lines,
    # and no comment."""
\ttotal = value + \\
\t\t0x1F if value else - -2
\treturn (total,  # why
\t        "# text", b"a" b"b", f"{by}" if by is not None else 1.5)
'''
    for text in source, source.replace("\n", "\r\n"), source.replace('f"{by}"', "by"):
        shrunk = compact(text.encode())
        assert ast.dump(ast.parse(shrunk)) == ast.dump(ast.parse(text))
        assert shrunk.count(b"\n") == text.count("\n")
    assert b"why" not in shrunk and compact(b"def broken(:\n") == b"def broken(:\n"


def test_variables_share_a_slot_only_if_their_lives_do_not_overlap():
    source = b"""\
# shiftdiff sample
def run(x):
    first = x + 1
    carried = first * 2
    for turn in range(3):
        if turn:
            x += carried
        inner = turn + 10
        carried = inner + x
        later = 1000
    last = x + later
    return last
"""
    plain, shrunk = {}, {}
    exec(source, plain)
    exec(compact(source), shrunk)
    assert shrunk["run"](5) == plain["run"](5) == 1051
    assert shrunk["run"].__code__.co_nlocals == plain["run"].__code__.co_nlocals - 2


def test_our_code_means_the_same_without_its_names():
    source = b"""\
# shiftdiff sample
from micropython import const
_BACK = const(-2)
count = 100
def public(first: int, second: int = count) -> int:
    total = _BACK ** 2 - _BACK
    def _inner(end: int, get: int = total) -> int:
        return end * get + count + total
    return _inner(first) + _named(step=second) + sum(item for item in range(3))
def _named(step: int) -> int:
    global count
    count = step
    return count
"""
    scope = {}
    exec(compact(source), scope)
    assert scope["public"](second=7, first=2) == 2 * 6 + 100 + 6 + 7 + 3 and scope["count"] == 7
    assert not {b"total", b"_BACK", b"const", b"int"} & set(compact(source).replace(b"=", b" ").split())
