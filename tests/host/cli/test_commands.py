import json
import subprocess
import sys

import pytest
from support import cli, require_emulator

from shiftdiff import design
from shiftdiff_host import connect
from shiftdiff_host.harness.bench import bench


def test_design_prints_the_analysis_and_draws_it(tmp_path):
    said = cli("design", "--taps", 5, "--rate", 100, "--unit", "m$", "--plot", tmp_path / "d.svg").stdout
    for fact in "(1, 2, 0, -2, -1) / 8", "2 samples (20 ms)", "0.3953", "5/12 * h^2 * f^(3)", "0.390625 m$/s":
        assert fact in said
    assert "<svg" in (tmp_path / "d.svg").read_text()


def test_design_json_has_the_promised_keys_and_takes_negative_values():
    made = json.loads(
        cli("design", "--taps", 7, "--degree", 4, "--range", "-9:9", "--scale", -2, "--json").stdout
    )
    assert (made["taps"], made["denominator"]) == ([-5, 12, 39, 0, -39, -12, 5], 96)
    assert (made["derivative"], made["degree"], made["lag"]) == (1, 4, 3)
    assert made["scale"] == pytest.approx(-2 * 2 ** made["shift"] / 96)
    assert made["noise_gain"] == pytest.approx(0.6056, abs=1e-4)


def test_compare_prints_a_row_for_each_family_and_draws_them(tmp_path):
    rows = cli("compare", "--taps", 15, "--plot", tmp_path / "c.png").stdout.splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["smooth", "savgol", "hybrid", "central", "remez"]
    assert (tmp_path / "c.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("design --taps 5 --degree 7", "--taps 8"),
        ("design --taps five", "--taps"),
        ("design --table none.json", "Check the name"),
        ("design --plot a.txt", ".png"),
        ("generate -o 2fast.py", "filter_2fast"),
        ("generate -o time.py", "filter_time"),
        ("generate -o v.py --kernel c", "table, python, viper, thumb"),
        ("generate -o v.py --mpy z80", "armv6m"),
        ("generate -o none/v.py", "Check the folder"),
        ("generate -o mine.py", "--force"),
        ("verify mine.py", "no shiftdiff table"),
        ("verify mine.py --taps 5", "drop the filter options"),
        ("verify --emulator esp32", "microbit"),
        ("verify --emulator pico --firmware none.uf2", ".uf2"),
        ("verify --input mine.py --column 1 --junit mine.py", "is an input"),
        ("deploy --name main", "filter_main"),
        ("capture --source ( --rate 5 -o c.csv", "not an expression"),
        ("capture --source 1 -o c.csv", "--rate"),
    ],
)
def test_a_mistake_gets_status_2_and_a_remedy_and_costs_nothing(command, remedy, tmp_path):
    (tmp_path / "mine.py").write_text("MINE = 1\n")
    done = cli(*command.split(), status=2, cwd=tmp_path)
    assert remedy in done.stderr and not done.stdout
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mine.py": "MINE = 1\n"}


@pytest.mark.parametrize(("command", "unwanted"), [("--help", "numpy"), ("design", "scipy")])
def test_quick_commands_import_nothing_heavy(command, unwanted):
    script = "import atexit,sys,shiftdiff_host.cli as c;atexit.register(lambda:print(*sys.modules));c.main()"
    loaded = subprocess.run(
        [sys.executable, "-c", script, command], capture_output=True, text=True
    ).stdout.split()
    assert "typer" in loaded and not {unwanted, "matplotlib", "serial"} & set(loaded)


def test_bench_reports_each_kernel_beside_the_yardsticks():
    require_emulator("unix")
    report = json.loads(cli("bench", "--taps", 7, "--emulator", "unix", "--json").stdout)
    assert report["unit"] == "ns" and report["emulated"]
    assert [row["kernel"] for row in report["measurements"]] == ["table", "python", "viper"]
    assert all(row["baseline"] > 0 and row["filter_bytes"] > 0 for row in report["measurements"])


@pytest.mark.slow
def test_instruction_counts_and_memory_on_the_microbit_meet_their_budgets():
    """These are counts, not times: they are the same on any host."""
    require_emulator("microbit")
    with connect(emulator="microbit", count_instructions=True, timeout_s=30) as board:
        table, python, thumb = bench(board, {"usual": design(taps=15)}).measurements
    assert thumb.process <= 70 and thumb.update <= 1.35 * thumb.empty_call
    assert python.baseline >= 3 * python.process and python.baseline >= 2.2 * python.update
    assert table.baseline >= 0.85 * table.update
    assert 0 < thumb.filter_bytes <= 256 and 0 < thumb.import_bytes <= 4096


def test_generate_takes_a_dash_for_standard_output():
    assert cli("generate", "-o", "-").stdout == cli("generate").stdout
