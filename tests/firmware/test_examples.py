import re
import shlex
from pathlib import Path

import pytest
from support import cli

from shiftdiff_host.boards.firmware_files import FIRMWARE, firmware_source


def printed_by(name, board, folder, settings):
    """Make the example's table as its comment says, and run it in a world with these settings."""
    source = (FIRMWARE / "examples" / f"{name}.py").read_text()
    cli(*shlex.split(re.search("# +shiftdiff (generate .*)", source)[1]), cwd=folder)
    (folder / "example.py").write_text(source)
    (folder / "world.py").write_text((Path(__file__).parent / "on_board" / "example_world.py").read_text())
    board.load("shiftdiff_filter", firmware_source("shiftdiff_filter"))
    board.exec("import world;sys.modules['machine']=sys.modules['time']=world;lines=[]")
    for setting, value in settings.items():
        board.exec(f"world.{setting}={value}")
    board.exec(
        "try:exec(open('example.py').read(),{'print':lambda*a:lines.append(a)})\nexcept StopIteration:pass"
    )
    assert board.eval("len(world.timers)") == 0
    return board.eval("lines")


@pytest.mark.parametrize(
    ("name", "settings", "last_line"),
    [
        ("encoder_speed", {}, (-750, "mm/s")),
        ("encoder_speed", dict(wheel_steps=(1,) * 4), (250, "mm/s")),
        ("encoder_speed", dict(wheel_steps=(-1, 1) * 3), (0, "mm/s")),  # at rest, shaking across an edge of A
        ("encoder_speed", dict(hard_timer_error="TypeError"), (-750, "mm/s")),
        ("encoder_speed", dict(hard_timer_error="ValueError", hard_pins=False), (-750, "mm/s")),
        ("load_cell_flow", {}, (1000, "cg/s,", 2, "clamped")),
        ("load_cell_flow", dict(hx711_hz=10, end_ms=36000), (1000, "cg/s,", 2, "clamped")),
    ],
    ids=str,
)
def test_example_reads_the_true_rate(unix, tmp_path, name, settings, last_line):
    value, *rest = printed_by(name, unix, tmp_path / "board", settings)[-1]
    assert value == pytest.approx(last_line[0], abs=1) and tuple(rest) == last_line[1:]


def test_the_variometer_reads_the_true_rate_even_after_a_stall(unix, tmp_path):
    values, units = zip(
        *printed_by("variometer", unix, tmp_path / "board", dict(stall_at_ms=3000)), strict=True
    )
    assert (
        len(values) > 150 and values == pytest.approx([200] * len(values), abs=1) and set(units) == {"cm/s"}
    )
