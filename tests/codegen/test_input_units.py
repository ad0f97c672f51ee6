"""Limits in the user's unit, and the statement of a filter's input."""

import shlex

import pytest
from support import cli, require_emulator

from shiftdiff import InputError, compare, design, generate, load_table
from shiftdiff.emit import generate_header
from shiftdiff_host import Reference


def said(table):
    return "\n".join(table.notes)


@pytest.mark.parametrize(
    ("typed", "name", "counts"),
    [
        (dict(wrap="360.0", scale=0.1), "wrap", 3600),
        (dict(wrap="360.", scale=-0.1, offset=5), "wrap", 3600),
        (dict(wrap="360.0"), "wrap", 360),
        (dict(wrap="2 π", scale="2pi/4096"), "wrap", 4096),
        (dict(wrap="4294967.296", scale=0.001), "wrap", 2**32),
        (dict(reject="5.0", scale=0.3), "reject", 17),
        (dict(reject=0.5, scale=0.1), "reject", 5),
        (dict(max_step="1e-05", scale=1e-6), "max_step", 10),
        (dict(range="0:3.3", scale=0.001), "range", (0, 3300)),
        (dict(range="-40.0:125.0", scale=0.1, offset=-40), "range", (0, 1650)),
        (dict(range="0.0:10.0", scale=-0.3, offset=1), "range", (-30, 4)),
        (dict(range="-pi:pi", scale="2pi/4096"), "range", (-2048, 2048)),
        (dict(range=("0.0", 10), scale=0.5), "range", (0, 20)),
        (dict(range=(0.5, 10.0), scale=0.5), "range", (1, 20)),
        (dict(range="0.0:350.0"), "range", (0, 350)),
    ],
    ids=str,
)
def test_a_decimal_point_or_pi_is_in_the_users_unit(typed, name, counts):
    table = design(**typed)
    assert getattr(table, name) == counts
    assert "comes to" in said(table) and "WARNING" not in said(table)
    words = shlex.split(table.flags)
    again = design(
        **{key[2:].replace("-", "_"): text for key, text in zip(words[::2], words[1::2], strict=True)}
    )
    assert again == table

    units = {key: value for key, value in typed.items() if key != name}
    assert getattr(design(table=design(**units), **{name: typed[name]}), name) == counts


@pytest.mark.parametrize(
    ("typed", "flags", "note"),
    [
        (dict(wrap=360), "--wrap 360", ""),
        (dict(wrap="360"), "--wrap 360", ""),
        (
            dict(wrap=360.0),
            "--wrap 360",
            "--wrap 360 is in counts. For physical units, write it as the text '360.0'.",
        ),
        (
            dict(range=(0.0, 360.0)),
            "--range 0:360",
            "--range 0:360 is in counts. For physical units, write it as the text '0.0:360.0'.",
        ),
        (
            dict(range="0:360"),
            "--range 0:360",
            "--range 0:360 is in counts. For physical units, write it as 0.0:360.0.",
        ),
    ],
)
def test_whole_numbers_stay_in_counts(typed, flags, note):
    table = design(**typed, scale=0.1)
    assert (table.wrap or table.range[1], table.flags, said(table)) == (360, f"{flags} --scale 0.1", note)
    assert not design(**typed).notes


def test_designs_from_needs_and_comparisons_take_units_too():
    typed = dict(wrap="360.0", scale=0.1)
    for table in design(max_lag=2, **typed), *compare(families="smooth,savgol", **typed).tables:
        assert table.wrap == 3600 and "--wrap 360.0" in table.flags


def test_a_turn_that_is_not_whole_is_a_warning():
    table = design(wrap="360.0", scale=0.088)
    assert table.wrap == 4091 and "WARNING: --wrap 360.0 is 4090.91 counts" in said(table)


def test_a_new_scale_leaves_a_tables_counts_and_says_so():
    table = design(table=design(reject="2.0", scale=0.25), scale=0.5, unit="C")
    assert table.reject == 8 and "it is now 4 C" in said(table)


@pytest.mark.parametrize(
    ("typed", "remedy"),
    [
        (dict(wrap="0.1", scale=0.1), "change --scale"),
        (dict(reject="1000.0", scale=1e-9), "change --scale"),
        (dict(range="0.0:1100.0", scale=1e-6), "change --scale"),
        (dict(range="5.0:1.0", scale=0.1), "LO < HI"),
        (dict(range="0:3.3", unit="V"), "no --scale"),
        (dict(max_step="2.5"), "or a --scale"),
    ],
    ids=str,
)
def test_what_a_board_cannot_count_is_refused(typed, remedy):
    with pytest.raises(InputError, match=remedy):
        design(**typed)


def test_the_command_gives_degrees_and_its_banner_makes_the_same_file(tmp_path):
    done = cli(
        *["generate", "--taps", "5", "--wrap", "360.0", "--scale", "0.1", "--unit", "deg", "--rate", "10"]
    )
    assert "--wrap 360.0 comes to 3600 counts." in done.stderr
    assert cli(*shlex.split(done.stdout.splitlines()[1])[2:]).stdout == done.stdout
    (tmp_path / "t.py").write_text(done.stdout)
    table = load_table(tmp_path / "t.py")
    outputs = Reference(table).process([n * 250 % 3600 for n in range(40)])
    assert set(outputs[4:] * table.scale) == {250}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            dict(unit="Pa"),
            "-32768 to 32767 Pa, in steps of 1 Pa. That is the default: --range was not given. One",
        ),
        (
            dict(buffer="u8"),
            "0 to 255 counts, in steps of 1. That is the default: --range was not given. One",
        ),
        (dict(table=design()), "in steps of 1. That is the default --range. One"),
        (dict(range="i16"), "-32768 to 32767 counts, in steps of 1. One"),
        (dict(range="0:400", scale=-0.1, offset=40, unit="C"), "from 0 to 40 C, in steps of 0.1 C. One"),
        (dict(wrap=3600, scale=0.1, unit="deg"), "Input: modulo 360 deg, in steps of 0.1 deg. One"),
    ],
)
def test_each_banner_states_the_input(options, words):
    table = design(**options)
    for text in generate(table), generate_header(table, "v"):
        assert words in " ".join(word for word in text.split() if word not in "#*")


def test_generate_and_deploy_state_the_input(tmp_path):
    require_emulator("unix")
    for words in (
        ("generate", "-o", tmp_path / "v.h"),
        ("generate",),
        ("deploy", "--name=v", "--emulator=unix"),
    ):
        assert "32767 Pa, in steps of 1 Pa. That is the default" in cli(*words, "--unit", "Pa").stderr
