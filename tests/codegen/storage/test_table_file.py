import json

import pytest
from support import FIXTURES

from shiftdiff import InputError, design, generate, load_table
from shiftdiff.choosing import summary_json
from shiftdiff.storage import replacing
from shiftdiff.table import SETTINGS, settings_in_use

NEW = [dict(reject=40), dict(buffer="i16be"), dict(stride=3), dict(per="h"), dict(offset=-273.15)]
BANDPASS = dict(family="bandpass", band="10:25", rate=100, taps=31)
EDITS = {
    "denominator halved": lambda data: data.update(denominator=data["denominator"] // 2),
    "taps reversed": lambda data: data["taps"].reverse(),
    "one tap changed": lambda data: data["taps"].__setitem__(1, data["taps"][1] + 1),
    "another derivative": lambda data: data.update(derivative=data["derivative"] + 1),
}


def stored(tmp_path, options, edit):
    data = json.loads(json.dumps(summary_json(design(**options))))
    edit(data)
    (tmp_path / "t.json").write_text(json.dumps(data))
    return tmp_path / "t.json"


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize(
    "options",
    [dict(), dict(taps=9, lag=0, derivative=2), dict(taps=63), dict(image="8x8"), BANDPASS],
    ids=str,
)
def test_taps_that_are_not_what_they_claim_are_refused(options, edit, tmp_path):
    assert load_table(stored(tmp_path, options, lambda data: None)) == design(**options)
    with pytest.raises(InputError, match="damaged table"):
        load_table(stored(tmp_path, options, EDITS[edit]))


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        (dict(), dict(delay="0")),
        (dict(), dict(degree=4)),
        (dict(), dict(degree=0, denominator=16)),
        (dict(lag=0), dict(ticks="ms", max_gap=40)),
        (dict(image="8x8"), dict(across=[1, 2, 3])),
    ],
    ids=str,
)
def test_other_false_claims_are_refused(options, changes, tmp_path):
    with pytest.raises(InputError, match="damaged table"):
        load_table(stored(tmp_path, options, lambda data: data.update(changes)))


def test_a_module_whose_scale_was_changed_is_refused(tmp_path):
    (tmp_path / "t.py").write_text(generate(design()).replace("SCALE = ", "SCALE = -"))
    with pytest.raises(InputError, match="its SCALE is"):
        load_table(tmp_path / "t.py")


@pytest.mark.parametrize("options", NEW, ids=str)
def test_what_a_format_1_reader_would_overlook_makes_format_2(options, tmp_path):
    table = design(rate=10, **options)
    (tmp_path / "t.py").write_text(source := generate(table))
    assert "FORMAT = 2" in source and summary_json(table)["format"] == 2
    as_json = stored(tmp_path, dict(rate=10, **options), lambda data: None)
    assert load_table(tmp_path / "t.py") == load_table(as_json) == table
    assert design(table=table, unit="m") == design(rate=10, unit="m", **options)


@pytest.mark.parametrize("name", [".json", "_table.py", "_python.py", "_viper.py", "_thumb.py"])
def test_files_of_format_2_still_open(name):
    signal = dict(buffer="u16", stride=3, reject=40, period="60s")
    units = dict(per="h", scale=0.5, offset=-10, unit="mm")
    assert load_table(FIXTURES / f"format_2{name}") == design(taps=5, **signal, **units)


def test_every_setting_is_kept_by_a_module_by_json_and_by_a_redesign(tmp_path):
    signal = dict(wrap=4096, max_step=99, reject=40, decimate=2, buffer="u16", stride=3)
    units = dict(rate=10, scale=0.5, offset=-10, unit="mm", per="min", resolution=1)
    timed, used = dict(rate=10, ticks="ms", max_gap=250), set()
    for options in signal, dict(range="u8", **units), timed, timed | dict(lag=0), dict(bridge=2):
        table = design(**options)
        (tmp_path / "t.py").write_text(generate(table))
        assert load_table(tmp_path / "t.py") == table
        assert load_table(stored(tmp_path, options, lambda data: None)) == table
        assert design(table=table, frac_bits=table.frac_bits) == table
        used.update(settings_in_use(table))
    assert used == set(SETTINGS)


@pytest.mark.parametrize("name", ["rate", "count_scale", "unit", "decimate"])
def test_a_setting_that_every_table_stores_does_not_fall_back_to_its_default(name, tmp_path):
    for edit in lambda data: data.pop(name), lambda data: data.update({name: None}):
        with pytest.raises(InputError, match=name):
            load_table(stored(tmp_path, {}, edit))


def test_what_uses_nothing_new_stays_format_1():
    table = design(period="60s", per="s", offset=0, buffer="i32", stride=1, taps=63, family="savgol")
    assert "FORMAT = 1" in generate(table) and summary_json(table)["format"] == 1


def test_a_replaced_file_keeps_its_mode_and_a_read_only_one_its_content(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(0o600)
    with replacing(path) as scratch:
        scratch.write_text("new")
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o444)
    with pytest.raises(InputError, match="read-only"), replacing(path) as scratch:
        scratch.write_text("newer")
    assert path.read_text() == "new"
