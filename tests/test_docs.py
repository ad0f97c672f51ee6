"""Runs the sh and python blocks of each page in order, in a scratch folder, with an emulator as the board."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

from shiftdiff_host import connect
from shiftdiff_host.boards.firmware_files import FIRMWARE, runtime_names

PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "benchmarks" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FAKE_ADC = "class ADC:\n    def __init__(self, pin): pass\n    def read_u16(self): return 30000\n"


def lay_out(folder):
    random, n = np.random.default_rng(0), np.arange(3000)
    pressure = 101325 - 2000 * np.sin(n / 500) ** 2 + random.normal(0, 4, len(n))
    count = np.rint(9000 * np.sin(n / 300) + random.normal(0, 1, len(n))) % 4096
    for name, header, columns in (
        ("baro", "pressure", (n / 100, pressure)),
        ("encoder", "count", (n / 1000, count)),
    ):
        np.savetxt(
            folder / f"{name}.csv",
            np.c_[columns],
            ["%.3f", "%.0f"],
            ",",
            header=f"time,{header}",
            comments="",
        )
    (folder / "firmware").symlink_to(FIRMWARE)


def on_host(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout}\n{done.stderr}"


def on_board(code, folder, emulator):
    (library := emulator.folder / "lib").mkdir(exist_ok=True)
    for path in [*(FIRMWARE / f"{name}.py" for name in runtime_names()), *folder.glob("*.py")]:
        shutil.copy(path, library)
    with connect(emulator.port) as board:
        board.exec(code, 60)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text())],
    ids=lambda page: page.name,
)
def test_the_code_in_a_page_runs(page, tmp_path, unix_port):
    lay_out(tmp_path)
    (unix_port.folder / "machine.py").write_text(
        FAKE_ADC if "machine.ADC" in page.read_text() else "from umachine import *"
    )
    for language, code in BLOCK.findall(page.read_text()):
        if language == "sh":
            code = re.sub(r"(?m)^make .*", ":", code)  # CI runs those, and one of them runs this
            code = re.sub(r"--(port|board) auto", rf"--\1={unix_port.port}", code)
            # The unix port ends its process on a soft reset.
            on_host(
                ["bash", "-ec", code.replace("mpremote ", f"mpremote connect {unix_port.port} resume ")],
                tmp_path,
            )
        elif named := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / named[1]).write_text(code)
        elif any(name in code for name in runtime_names()):
            on_board(code, tmp_path, unix_port)
        else:
            on_host([sys.executable, "-c", code], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
