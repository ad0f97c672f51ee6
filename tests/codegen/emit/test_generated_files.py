import ast
import json
import os
import shlex
import struct

import pytest
from support import FIXTURES, cli

from shiftdiff import InputError, design, generate, load_table
from shiftdiff.choosing.summary import summary_json
from shiftdiff.emit import KERNELS
from shiftdiff.emit.module_name import check_module_name
from shiftdiff.emit.mpy import compile_mpy
from shiftdiff_host.boards.firmware_files import firmware_source

TABLES = [
    dict(taps=15, rate=100, scale=0.1, unit="m", resolution=0.001, range="u12"),
    dict(taps=9, lag="7/3", wrap=2**32, decimate=3, max_step=999),
    dict(ticks="ms", rate=20),
    dict(image="32x24", taps=5),
]


@pytest.mark.parametrize("options", TABLES, ids=str)
def test_a_table_comes_back_whole_from_a_module_and_from_json(options, tmp_path):
    table = design(**options)
    (tmp_path / "t.py").write_text(generate(table))
    assert load_table(tmp_path / "t.py") == table
    for encoding in "utf-8", "utf-8-sig", "utf-16":
        (tmp_path / "t.json").write_text(json.dumps(summary_json(table)), encoding=encoding)
        assert load_table(tmp_path / "t.json") == table
    assert generate(design(table=tmp_path / "t.json")) == generate(table)


def test_files_of_format_1_still_open():
    wanted = design(taps=9, wrap=4096, rate=100, scale=0.5, unit="mm", resolution=1)
    for path in [*FIXTURES.glob("format_1_*.py"), FIXTURES / "format_1.json"]:
        assert load_table(path) == wanted
    assert len(list(FIXTURES.glob("format_1_*.py"))) == len(KERNELS)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["viper", "thumb"])
def test_the_same_options_give_the_same_bytes(kernel, tmp_path):
    made = []
    for seed in "12":
        (folder := tmp_path / seed).mkdir()
        options = f"--taps 21 --max-step 99999 --range i24 --kernel {kernel} --mpy armv6m -o".split()
        cli("generate", *options, folder / "v.py", env={**os.environ, "PYTHONHASHSEED": seed})
        made.append([(folder / name).read_bytes() for name in ("v.py", "v.mpy")])
    assert made[0] == made[1]


def test_the_header_gives_the_command_that_makes_the_file_again():
    source = generate(design(taps=9, lag=-1, range="-5:900", rate=2.5, unit="it's m"), "viper")
    assert "holoborodko.com" in source and "Lag: -1 samples" in source and "White-noise gain" in source
    assert cli(*shlex.split(source.splitlines()[1])[2:]).stdout == source


@pytest.mark.parametrize("unit", ["°C", "Ω\n'", "\U0001f321"])
def test_the_headers_command_survives_a_unit_that_is_not_ascii(unit):
    source = generate(design(unit=unit))
    words = shlex.split(source.splitlines()[1])
    assert words[3] == "--unit" and generate(design(unit=words[4])) == source


def test_the_header_tells_of_everything_that_changes_how_the_filter_is_used():
    options = dict(
        period="15min", per="h", unit="m", scale=0.01, offset=-2.5, reject=40, buffer="i16be", stride=3
    )
    header = generate(design(taps=21, **options)).partition("FORMAT")[0]
    for fact in (
        "(2.5 h)",
        " m/h.",
        "zero is -2.5 m",
        "more than 40 counts",
        "items 0, 3, 6",
        "high byte first",
    ):
        assert fact in header


def test_a_table_module_is_data_alone():
    body = ast.parse(generate(design(taps=15, wrap=360, decimate=2), "table")).body
    assert len(body) > 10
    for node in body:
        assert isinstance(node, ast.Assign)
        ast.literal_eval(node.value)


def test_a_units_name_stays_text(tmp_path):
    unit = "°\n\rimport os # '\"\\"
    source = generate(design(unit=unit))
    assert source.isascii() and not any(isinstance(node, ast.Import) for node in ast.walk(ast.parse(source)))
    (tmp_path / "t.py").write_text(source)
    assert load_table(tmp_path / "t.py").unit == unit


def test_reading_a_module_never_runs_it(tmp_path):
    (tmp_path / "t.py").write_text(
        generate(design()) + f"\nX = open({str(tmp_path / 'ran')!r}, 'w')\n1 / 0\n"
    )
    assert load_table(tmp_path / "t.py") == design()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("FORMAT = 1", "FORMAT = 5", "upgrade"),
        ("FORMAT = 1", "", "no format version"),
        ("TAPS = (", "TAPS = tuple(", "plain value for 'taps'"),
        ("TAPS = (1,", "TAPS = (1.5,", "taps must be whole"),
        ("SHIFT = -3", "SHIFT = 999999", "shift must be whole"),
        ("RANGE = (-32768,", "RANGE = (99999,", "range must rise"),
        ('"rate":1.0', '"rate":0', "rate"),
        ("ABOUT = '", "ABOUT = 'x", "lacks"),
        ("TAPS = (", "TAPS = ((", "not a Python module"),
        ("FORMAT = 1", "#" * 2**20, "over 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_module_is_refused(old, new, message, tmp_path):
    (tmp_path / "t.py").write_text(generate(design()).replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_table(tmp_path / "t.py")


def test_options_beside_a_table_change_its_input_but_never_its_taps():
    table = design(taps=15, rate=100)
    changed = design(table=table, range="i24", unit="g")
    assert (changed.taps, changed.rate, changed.range, changed.unit) == (
        table.taps,
        100,
        (-(2**23), 2**23 - 1),
        "g",
    )
    with pytest.raises(InputError, match="drop --taps"):
        design(table=table, taps=9)


@pytest.mark.parametrize(
    "name", ["2fast", "time", "utime", "my-filter", "class", "main", "shiftdiff_filter", "é"]
)
def test_a_name_that_a_board_cannot_import_is_refused(name):
    with pytest.raises(InputError, match="such as filter_"):
        check_module_name(name)


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensa", "xtensawin", "rv32imc"])
def test_viper_modules_compile(architecture):
    for options in [
        *TABLES[:2],
        dict(taps=31),
        dict(taps=255, family="savgol", range="i24"),
        dict(wrap=2**30 - 1),
    ]:
        assert compile_mpy(generate(design(**options), "viper"), "v", architecture)[2] >> 2


def test_thumb_compiles_for_arm_only():
    table = design(taps=101, family="remez")
    source = generate(table, "thumb")
    first_taps = [int(tap) for tap in source.partition("# taps0\n")[2].split(",")[:8]]
    assert struct.pack("<8i", *first_taps) in compile_mpy(source, "v", "armv6m")
    with pytest.raises(InputError, match="--kernel viper"):
        compile_mpy(source, "v", "xtensa")


@pytest.mark.parametrize("options", [{}, dict(range="i24"), dict(wrap=360), dict(max_step=99)], ids=str)
def test_thumb_takes_the_usual_filters_four_samples_at_a_time(options):
    assert "four samples at a time" in generate(design(taps=15, **options), "thumb")


@pytest.mark.parametrize("lag", [None, 0])
def test_a_wide_15_tap_module_fits_the_microbits_files_beside_the_whole_runtime(lag):
    table = design(taps=15, lag=lag, range="i24", rate=80, scale=0.013, unit="g", resolution=0.1)
    files = generate(table, "thumb"), firmware_source("shiftdiff_filter")
    assert sum((len(text) + 20) // 126 + 1 for text in files) <= 119  # chunks, each file with its name


def test_the_header_and_the_command_name_the_file_that_to_counts_imports(tmp_path):
    done = cli("generate", "--scale", 0.01, "-o", tmp_path / "level.py")
    for text in done.stderr, (tmp_path / "level.py").read_text():
        assert "shiftdiff_filter.py and shiftdiff_counts.py" in " ".join(text.split())
    assert "shiftdiff_counts" not in generate(design())
