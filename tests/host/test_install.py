import os
import re
import subprocess
import sys

import pytest
from packaging.requirements import Requirement
from support import ROOT, require_emulator


@pytest.mark.slow
def test_verify_works_from_a_wheel_outside_the_checkout(tmp_path):
    require_emulator("unix")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    site = tmp_path / "site"
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, wheel], check=True
    )
    script = (
        "from shiftdiff_host import cli; from shiftdiff_host.boards import firmware_files as f;"
        "print(f.FIRMWARE); cli.main()"
    )
    environment = {**os.environ, "PYTHONPATH": str(site)}
    done = subprocess.run(
        [sys.executable, "-c", script, "verify"], cwd=tmp_path, env=environment, capture_output=True
    )
    assert done.returncode == 0 and done.stdout.startswith(bytes(site)) and b"PASS viper" in done.stdout


@pytest.mark.parametrize("broken", ["0.9.0", "0.12.3", "0.15.3", "0.16.0", "0.17.4"])
def test_pip_may_not_keep_a_typer_that_breaks_a_command(broken):
    requirement = Requirement(re.search(r'"(typer[^"]*)"', (ROOT / "pyproject.toml").read_text())[1])
    assert broken not in requirement.specifier
