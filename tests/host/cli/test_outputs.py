"""What every command does with `-`, and with an output that another program has open."""

import errno
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import FIXTURES, cli, require_emulator

from shiftdiff import InputError
from shiftdiff_host.cli.app import run

LOG = FIXTURES / "log_format_1"


def test_a_decoded_log_goes_to_standard_output(tmp_path):
    printed = cli("log", "decode", LOG, "-o", "-", cwd=tmp_path).stdout
    assert printed.startswith("time,") and printed == cli("log", "decode", LOG).stdout
    assert not list(tmp_path.iterdir())


def test_a_junit_report_has_standard_output_to_itself(tmp_path):
    require_emulator("unix")
    (tmp_path / "-").write_text("not ours")
    done = cli("verify", "--taps", 3, "--kernel", "table", "--junit", "-", cwd=tmp_path)
    assert ElementTree.fromstring(done.stdout).find("testsuite").get("tests") == "1"
    assert "PASS table" in done.stderr and (tmp_path / "-").read_text() == "not ours"


@pytest.mark.parametrize("line", ["log pull -", "verify --junit - --json", "design --plot -"])
def test_what_cannot_go_to_standard_output_is_refused(line, tmp_path):
    cli(*line.split(), status=2, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def deny(monkeypatch, method, held):
    """Fail as Windows does, in the user's language, when this method of Path touches the file `held`."""
    allowed = getattr(Path, method)

    def denying(*arguments, **keywords):
        if held in arguments:
            raise PermissionError(errno.EACCES, "Zugriff verweigert")
        return allowed(*arguments, **keywords)

    monkeypatch.setattr(Path, method, denying)


def test_an_output_that_is_open_in_excel_is_refused_before_the_work(tmp_path, monkeypatch):
    (held := tmp_path / "out.csv").write_text("old")
    deny(monkeypatch, "open", held)
    with pytest.raises(InputError, match="such as Excel, close it"):
        run(["log", "decode", str(tmp_path / "never read"), "-o", str(held)])


def test_an_output_that_was_opened_during_the_work_loses_neither_result(tmp_path, monkeypatch):
    (held := tmp_path / "out.csv").write_text("old")
    (tmp_path / "out_2.csv").write_text("older")
    deny(monkeypatch, "replace", held)
    with pytest.raises(InputError, match=r"the result is in .*out_3\.csv.*Excel"):
        run(["log", "decode", str(LOG), "-o", str(held)])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "out.csv": "old",
        "out_2.csv": "older",
        "out_3.csv": cli("log", "decode", LOG).stdout,
    }
