"""Labelled lines, records and workbooks give the same recording as a plain table."""

import json
import pprint
from datetime import datetime, timedelta

import openpyxl
import pytest

from shiftdiff import InputError
from shiftdiff_host import read_recording
from shiftdiff_host.recordings import text_file
from shiftdiff_host.recordings.forms import records

START = datetime(2024, 3, 14, 23, 59, 50)
TIMES = [2 * n for n in range(24)]
VALUES = [20 + n * n / 4 for n in range(24)]
RECORDS = [{"t": t, "level": v} for t, v in zip(TIMES, VALUES, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(content, column="level", **keywords):
        (tmp_path / "log").write_text(content, encoding="utf-8")
        return read_recording(tmp_path / "log", column, **keywords)

    return read


def lines(template, head=""):
    rows = (
        template.format(
            t=t, v=v, n=t // 2, ms=t * 1000, unix=1_700_000_000 + t, at=START + timedelta(seconds=t)
        )
        for t, v in zip(TIMES, VALUES, strict=True)
    )
    return head + "\n".join(rows) + "\n"


def in_fours(batch):
    return "".join(json.dumps(batch(RECORDS[at : at + 4])) + "\n" for at in range(0, 24, 4))


FORMS = {
    "python logging": lines("{at},000 INFO tank: level={v} pump=on"),
    "syslog": lines("{at:%b %d %H:%M:%S} pi tank[512]: level {v} cm"),
    "esp-idf": lines("I ({ms}) tank: Water level: {v} cm, count: {n}"),
    "zephyr": lines("[{at:%H:%M:%S}.000,000] <inf> main: level is {v}"),
    "linux": lines("[{t:5}.000000] tank: level={v}"),
    "platformio": lines("{at:%H:%M:%S}.000 > level: {v}"),
    "influxdb": lines("tank,site=north level={v},pump=1i {unix}000000000"),
    "a labelled date": lines("Date: {at:%a %d %b %Y %H:%M:%S}, Level: {v} cm"),
    "a labelled time with its unit": lines("Time: {ms} ms | Level: {v} cm | Flow: 3 l/min"),
    "labels with no colons": lines("t {t} level {v} flow 3"),
    "labels between commas": lines("t,{t},level,{v}"),
    "quoted values": lines("t={t} level=\"{v}\" msg='all well'"),
    "unquoted keys": lines("{{ t: {t}, level: {v} }}"),
    "decimal commas": lines("Zeit: {t} s; Level: {v} m").replace(".", ","),
    "no space before a label": lines("Flow 3Level: {v}Time: {at.hour}:{at.minute}:{at.second}"),
    "a word that tells two labels apart": lines("t: {t} Level: {v} Oil Level: 3"),
    "a clock chip's example": lines("{at:%Y/%m/%d (%A)} {at.hour}:{at.minute}:{at.second}\nLevel: {v} m\n"),
    "a ros log": lines("[ INFO] [{unix}.000000] [tank]: level: {v}"),
    "a ros topic": lines("header:\n  stamp:\n    secs: {unix}\n    nsecs: 0\nlevel: {v}\n---"),
    "messages among a monitor's rows": lines(
        "{at:%T}.0 -> {v},7\n{at:%T}.5 -> sleep 2 s", "23:59:49.0 -> level,n\n"
    ),
    "a vector beside it": lines("t={t} tilt=(1, 2, 3) level={v}"),
    "the time after the signal": lines("Level: {v}\nTime: {t}"),
    "a start in mid-record": lines("\nLevel: {v}\nFlow: 3\nTime: {t}", "Flow: 3\nTime: -2\n"),
    "rulers between records": lines("-----\n{at:%c}\nFlow = 3 l/h\nLevel = {v} m", "Logger v1.2\n"),
    "a heading with the time": lines("=== Reading {n} at {at:%H:%M:%S} ===\n  level: {v}\n  flow: 3"),
    "a rate in the banner": lines("level: {v}", "Sample rate: 0.5 Hz\n"),
    "json lines": lines('{{"t": {t}, "level": {v}, "ok": true}}'),
    "json with text for numbers": lines('{{"created_at": "{at:%Y-%m-%dT%H:%M:%SZ}", "level": "{v}"}}'),
    "nested json": lines('{{"meta": {{"ts": {unix}}}, "tank": {{"level": {v}, "tilt": [1, 2, 3]}}}}'),
    "json after a topic": lines('{at} farm/tank {{"level": {v}}}'),
    "json after a monitor's stamp": lines('{at:%H:%M:%S}.000 -> {{"level":{v}}}', "23:59:49.000 -> Ready\n"),
    "a broken record": lines('{{"t": {t}, "level": {v}}}', '{"t": 7, "lev\n') + '{"t": 48, "level": 1',
    "a json array": json.dumps(RECORDS),
    "an indented array": json.dumps(RECORDS, indent=2),
    "an array that was never closed": json.dumps({"feeds": RECORDS}, indent=2)[:-6],
    "indented records": "".join(json.dumps(record, indent=1) + "\n" for record in RECORDS),
    "a document": json.dumps({"channel": {"id": 9, "name": "tank"}, "feeds": RECORDS}, indent=1),
    "lists side by side": json.dumps({"t": TIMES, "level": VALUES}),
    "a list and its rate": json.dumps({"sample_rate": 0.5, "level": VALUES}),
    "pandas' columns": json.dumps({"t": dict(enumerate(TIMES)), "level": dict(enumerate(VALUES))}),
    "times as keys": json.dumps({1_700_000_000 + row["t"]: {"level": row["level"]} for row in RECORDS}),
    "made-up keys": json.dumps({f"-Nx{row['t']}": row for row in RECORDS}),
    "batches of records": in_fours(lambda part: {"t": 99, "battery": 3.7, "data": part}),
    "batches as arrays": in_fours(lambda part: part),
    "batches of lists": in_fours(lambda part: {key: [row[key] for row in part] for key in ("t", "level")}),
    "batches with an interval": in_fours(
        lambda part: {"dt_ms": 2000, "level": [row["level"] for row in part]}
    ),
    "python": lines(
        "got {{'t': {t}, 'level': np.float64({v}), 'tilt': (1, 2), 'error': None, 'id': \"it's\"}}"
    ),
    "python's dates": lines("{{'when': {at!r}, 'level': {v}}}"),
    "pprint": pprint.pformat(RECORDS),
    "a stamp in brackets before a table": lines("[{at}.000] {n},{v}", "[2024-03-14 23:59:49.000] n,level\n"),
    "a stamp before a table": lines("{at} {v}, {n}", "Date Time level, n\n"),
    "a date in words among spaces": lines("{at:%c} {v}", "time level\n"),
    "semicolons and commas": lines("{t};{n},{v}", "t;n,level\n"),
    "full-width brackets": lines("{ms},{v}", "time（ms）,level（m）\n"),
    "an unnamed stamp": lines("{at},{v},1.5", "level,flow\n"),
    "a name with its unit after a slash": lines("{t},{v}", "time / s,level / m\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_a_plain_table(read, form):
    found = read(FORMS[form])
    assert found.values.tolist() == VALUES
    assert (found.times - found.times[0]).tolist() == TIMES


@pytest.mark.parametrize(
    "form", ["a document", "indented records", "a broken record", "rulers between records"]
)
def test_block_boundaries_change_nothing(read, monkeypatch, form):
    monkeypatch.setattr(text_file, "_BLOCK_BYTES", 7)
    monkeypatch.setattr(text_file, "HEAD_LINES", 20)
    assert read(FORMS[form]).values.tolist() == VALUES


def test_a_long_document_on_one_line(read):
    found = read(json.dumps({"feeds": [{"t": n, "level": n % 7} for n in range(6000)]}))
    assert (len(found.values), found.times[-1]) == (6000, 5999)


def test_a_record_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(text_file, "_BLOCK_BYTES", 50)
    monkeypatch.setattr(records, "MAX_RECORD_LENGTH", 200)
    with pytest.raises(InputError, match="one record to a line"):
        read(FORMS["a document"])


def test_a_value_of_the_batch_has_one_row_for_each_batch(read):
    assert read(FORMS["batches of records"], "battery").values.tolist() == [3.7] * 6


def test_a_list_of_pairs(read):
    found = read(json.dumps(list(zip(TIMES, VALUES, strict=True))), 2, time=1)
    assert (found.values.tolist(), found.times.tolist()) == (VALUES, TIMES)


@pytest.mark.parametrize("template", ['{{"t": {t}, "tilt": [5, {v}, 900]}}', "t={t} tilt: 5, {v}, 900"])
def test_one_entry_of_a_vector(read, template):
    assert read(lines(template), "tilt[1]").values.tolist() == VALUES


def test_a_labelled_batch_loses_no_reading(read):
    content = "".join(f"level: {' '.join(map(str, VALUES[at : at + 8]))}\n" for at in (0, 8, 16))
    assert read(content).values.tolist() == VALUES


def test_a_failed_reading_after_a_label_is_empty(read):
    found = read(lines("level: {v}").replace("20.25", "error"))
    assert len(found.values) == 24
    assert "line 2 has 'error'" in found.notes[-1]


@pytest.mark.parametrize(("usual", "other"), [("mm", "m"), ("m", "mm"), ("m3/h", "l/h")])
def test_a_unit_that_changes_is_not_read_as_the_usual_one(read, usual, other):
    found = read(lines("level: {v} " + usual).replace(f"21.0 {usual}", f"21.0 {other}"))
    assert found.unit == usual
    assert f"line 3 has '21.0 {other}'" in found.notes[-1]


def test_a_labelled_last_line_that_was_cut(read):
    assert read(lines("t: {t}, level: {v:.2f}") + "t: 48, level: 16").values.tolist() == VALUES


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.active.append(["Notes on the tank"])
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return workbook


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["When"], lambda at: [at]),
        (["Date", "Time"], lambda at: [at.date(), at.time()]),
        (["Elapsed"], lambda at: [at - START]),
        ([None, "t (s)"], lambda at: [None, (at - START).seconds]),
    ],
)
def test_a_workbook(workbook, names, cells):
    rows = [[*cells(START + timedelta(seconds=t)), v, 'a "b"\nc'] for t, v in zip(TIMES, VALUES, strict=True)]
    found = read_recording(workbook(Data=[["Tank 3"], [], [*names, "Level\n(m)", "Remark"], *rows]), "level")
    assert (found.values.tolist(), found.times.tolist(), found.unit) == (VALUES, TIMES, "m")


def test_the_sheets_of_a_workbook_are_series(workbook):
    path = workbook(North=[["level"], [1], [2]], South=[["level"], [5], [7]])
    with pytest.raises(InputError, match=r"'North', 'South'.*sheet=North"):
        read_recording(path, "level")
    with pytest.raises(InputError, match="no sheet 'East'"):
        read_recording(path, "level", where="sheet=East")
    assert read_recording(path, "level", where="sheet=south").values.tolist() == [5, 7]
