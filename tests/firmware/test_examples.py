import re
import shlex
from pathlib import Path

import pytest
from support import cli

from shiftdiff_host.boards.firmware_files import FIRMWARE, firmware_source


@pytest.mark.parametrize(
    ("name", "last_line"),
    [
        ("encoder_speed", (-750, "mm/s")),
        ("variometer", (200, "cm/s")),
        ("load_cell_flow", (1000, "cg/s,", 2, "clamped")),
    ],
)
def test_example_reads_the_true_rate(unix, tmp_path, name, last_line):
    folder, source = tmp_path / "board", (FIRMWARE / "examples" / f"{name}.py").read_text()
    cli(*shlex.split(re.search("# +shiftdiff (generate .*)", source)[1]), cwd=folder)
    (folder / "example.py").write_text(source)
    unix.load("shiftdiff_filter", firmware_source("shiftdiff_filter"))
    unix.load("world", (Path(__file__).parent / "on_board" / "example_world.py").read_text())
    unix.exec("sys.modules['machine']=sys.modules['time']=world;lines=[]")
    unix.exec(
        "try:exec(open('example.py').read(),{'print':lambda*a:lines.append(a)})\nexcept StopIteration:pass"
    )
    value, *rest = unix.eval("lines[-1]")
    assert value == pytest.approx(last_line[0], abs=1) and tuple(rest) == last_line[1:]
