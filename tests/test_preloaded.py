"""A command that `support.cli` starts from the preloaded server must act as one that a user starts."""

import os
import select
import subprocess
import sys

import preloaded
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the preloaded server needs Linux")
ROWS = "x\n" + "".join(f"{n * n}\n" for n in range(20))


@pytest.mark.parametrize(
    ("line", "status"), [("apply - --taps 3", 0), ("apply rows.csv --taps 3", 0), ("apply none.csv", 2)]
)
def test_input_folder_output_and_status_are_those_of_the_real_program(line, status, tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    assert preloaded.program() != preloaded.REAL_PROGRAM
    forked, real = (
        subprocess.run([*program, *line.split()], input=ROWS, cwd=tmp_path, capture_output=True, text=True)
        for program in (preloaded.program(), preloaded.REAL_PROGRAM)
    )
    assert (forked.returncode, forked.stdout, forked.stderr) == (status, real.stdout, real.stderr)
    assert real.returncode == status


def test_another_environment_gets_the_real_program(monkeypatch):
    assert preloaded.program(os.environ | {"PYTHONHASHSEED": "12345"}) == preloaded.REAL_PROGRAM
    monkeypatch.setenv("TZ", "Pacific/Chatham")
    assert preloaded.program() == preloaded.REAL_PROGRAM


def test_a_command_that_hangs_holds_up_no_other_and_ends_with_its_client():
    command = [*preloaded.program(), "apply", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as hung:
        subprocess.run([*preloaded.program(), "--version"], check=True, capture_output=True, timeout=60)
        hung.kill()
        assert select.select([hung.stdout], [], [], 60)[0] and not hung.stdout.read()
