"""From physical units to counts, on the board."""

import pytest
from support import FIXTURES, start

from shiftdiff import design, generate, load_table
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError


def test_a_value_becomes_the_nearest_count_and_no_number_is_refused(emulated):
    start(emulated, design(taps=3, scale=-0.5, offset=100, unit='"offset":7,'), "table", "shiftdiff_counts")
    emulated.exec("f.to_counts(0)")
    for value, count in {100: 0, 90.2: 20, 110.3: -21, 99.75: 0, 99.25: 2, -1e20: 2**30 - 1}.items():
        assert repr(emulated.eval(f"f.to_counts({value})")) == repr(count)
    for value in "nan", "inf", "-inf":
        with pytest.raises(BoardTracebackError, match="not a finite number"):
            emulated.eval(f"f.to_counts(float({value!r}))")


def test_an_angle_wraps_and_a_large_integer_keeps_every_bit(unix):
    start(unix, design(wrap=3600, scale=0.1), "python", "shiftdiff_counts")
    assert unix.eval("f.to_counts(-0.1),f.to_counts(725.0)") == (3599, 50)
    start(unix, design(wrap=2**32), "python", "shiftdiff_counts")
    assert unix.eval(f"f.to_counts({2**60 + 7})") == 7


def test_an_angle_lands_in_its_range(unix):
    for limits, counts in {
        "-180:179": (-170, -170, 0),
        "1:360": (190, 190, 360),
        "0:359": (190, 190, 0),
    }.items():
        start(unix, design(wrap=360, range=limits), "python", "shiftdiff_counts")
        assert unix.eval("f.to_counts(-170.0),f.to_counts(190.0),f.to_counts(0.0)") == counts


def test_a_module_of_format_1_has_its_scale(unix):
    module = FIXTURES / "format_1_python.py"
    firmware = {name: firmware_source(name) for name in ("shiftdiff_filter", "shiftdiff_counts")}
    unix.restart({"t": module.read_bytes(), **firmware})
    value = 1234 * load_table(module).count_scale
    assert value != 1234 and unix.eval(f"shiftdiff_filter.Filter(t).to_counts({value})") == 1234


def test_the_board_and_the_host_agree_on_which_tables_have_a_scale(unix):
    unix.load("counts", firmware_source("shiftdiff_counts"))
    for options in dict(rate=50), dict(scale=2), dict(offset=-1), dict(unit="Pa"):
        table = design(**options)
        unix.load("t", generate(table, "table"))
        assert unix.eval("counts.has_scale(t)") == table.has_scale == ("rate" not in options)
