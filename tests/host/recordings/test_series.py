"""Several series are never merged, and a column that only looks like a label stops nothing."""

import numpy as np
import pytest

from shiftdiff import InputError
from shiftdiff_host import apply, read_recording

NOISE = np.random.default_rng(3).normal(0, 1, (3, 60)).round(2)
A, B = (np.arange(60) + 20 + NOISE[0] / 8).round(2), (900 - np.arange(60) + NOISE[1] / 8).round(2)


@pytest.fixture
def read(tmp_path):
    def read(content, column="level", **keywords):
        (tmp_path / "log").write_text(content)
        return read_recording(tmp_path / "log", column, **keywords)

    return read


def lines(template, head="", a=A, b=B):
    rows = (template.format(t=t, later=t + 0.5, a=a[t], b=b[t], odd=t % 2, low=t % 16) for t in range(60))
    return head + "\n".join(rows) + "\n"


MIXED = {
    "names": (lines("{t},north,{a}\n{t},south,{b}", "t,tank,level\n"), "tank=north"),
    "numbers": (lines("{t},7,{a}\n{t},9,{b}", "t,k,level\n"), "k=7"),
    "times of their own": (lines("{t},7,{a}\n{later},9,{b}", "t,k,level\n"), "k=7"),
    "no times": (lines("0x48,{a}\n0x49,{b}", "k,level\n"), "k=0x48"),
    "rates of their own": (lines("{t},x,{a}\n{t}.2,y,{b}\n{t}.4,y,{b}\n{t}.6,y,{b}", "t,k,level\n"), "k=x"),
    "a prefix": (lines("[left] level: {a}\n[right] level: {b}"), "label=left"),
    "a prefix with a colon": (lines("tank1: level={a}\ntank2: level={b}"), "label=tank1"),
    "a lettered prefix": (lines("Tank A: level: {a}\nTank B: level: {b}"), "Tank=A"),
    "an indexed prefix": (lines("tank[0] level: {a}\ntank[1] level: {b}"), "tank=0"),
    "a sentence": (lines("Level for tank 0 is: {a}\nLevel for tank 1 is: {b}"), "'Level for tank=0'"),
    "a log's tag": (lines("I ({t}000) north: level={a}\nI ({t}005) south: level={b}"), "label=north"),
    "a labelled name": (lines("sensor=a level={a}\nsensor=b level={b}"), "sensor=a"),
    "the first label's words": (lines("Accel x: 1 level: {a}\nGyro x: 2 level: {b}"), "label=Accel"),
    "a numbered heading": (lines("Tank 1\nLevel: {a}\nTank 2\nLevel: {b}\n"), "Tank=1"),
    "a worded heading": (lines("== North ==\nLevel: {a}\n== South ==\nLevel: {b}"), "heading=North"),
    "the label after the signal": (
        lines("Level: {a}\nROM: 28ff01\n\nLevel: {b}\nROM: 28ff02\n"),
        "ROM=28ff01",
    ),
    "twice on a line": (lines("t={t} ch=0 level={a} ch=1 level={b}"), "ch=0"),
    "json": (lines('{{"t":{t},"dev":"a","level":{a}}}\n{{"t":{t},"dev":"b","level":{b}}}'), "dev=a"),
    "a topic": (lines('farm/a {{"level":{a}}}\nfarm/b {{"level":{b}}}'), "label=farm/a"),
    "places in a list": (lines('{{"t":{t},"tanks":[{{"level":{a}}},{{"level":{b}}}]}}'), "item=0"),
    "a vector": (lines('{{"t":{t},"level":[{a},{b},5]}}'), "item=0"),
    "blocks that go back in time": (
        "t,k,level\n"
        + "".join(
            f"{t},{k},{values[t]}\n"
            for start in range(0, 60, 10)
            for k, values in ((1, A), (2, B))
            for t in range(start, start + 10)
        ),
        "k=1",
    ),
}


@pytest.mark.parametrize("form", MIXED)
def test_mixed_series_are_refused_and_the_advice_works(read, form):
    content, condition = MIXED[form]
    with pytest.raises(InputError, match=f"mixes . series.*--where {condition}"):
        read(content)
    assert read(content, where=condition.strip("'")).values.tolist() == A.tolist()


@pytest.mark.parametrize("form", ["names", "numbers", "a prefix", "json", "places in a list"])
def test_series_that_read_alike_are_refused_too(read, form):
    content = MIXED[form][0]
    for value, like in zip(B, A + 0.01, strict=True):
        content = content.replace(str(value), f"{like:.2f}", 1)
    with pytest.raises(InputError, match="mixes 2 series"):
        read(content)


def test_a_table_with_no_header_and_rows_of_several_kinds(read):
    content = lines("BARO,{t},{a}\nIMU,{t},1,2,3\nIMU,{later},1,2,3")
    with pytest.raises(InputError, match=r"column 1 tells apart: .*'BARO'"):
        read(content, 3)
    assert read(content, 3, time=2, where="1=BARO").values.tolist() == A.tolist()


def test_two_labels_are_asked_for_in_turn(read):
    content = lines("{t},a,x,{a}\n{t},a,y,3\n{t},b,x,{b}\n{t},b,y,4", "t,node,what,level\n")
    with pytest.raises(InputError, match="--where what=x"):
        read(content, where="node=a")
    assert read(content, where=["node=a", "what=x"]).values.tolist() == A.tolist()


def test_series_with_no_label(read):
    with pytest.raises(InputError, match="take turns among 2 levels"):
        read(lines("{t},{a}\n{t},{b}", "t,level\n"))
    assert "take turns among 2 levels" in read(lines("{a}\n{b}", "level\n")).notes[0]


@pytest.mark.parametrize("signal", [A, NOISE[2], np.arange(60) // 10 % 2 * 500 + NOISE[2]])
@pytest.mark.parametrize("other", ["{odd}", "{low}", "state", "blink", "raw", "verdict", "weekday"])
def test_one_series_with_a_column_of_few_values(read, signal, other):
    cells = {
        "{odd}": [t % 2 for t in range(60)],
        "{low}": [t % 16 for t in range(60)],
        "state": [("filling", "full")[t // 10 % 2] for t in range(60)],
        "blink": [("on", "off")[t % 2] for t in range(60)],
        "verdict": np.where(signal > np.median(signal), "wet", "dry"),
        "raw": np.rint(signal / 2).astype(int),
        "weekday": [("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")[t % 7] for t in range(60)],
    }[other]
    for rows_a_tick in 1, 3:
        rows = "".join(f"{t // rows_a_tick},{cells[t]},{signal[t]}\n" for t in range(60))
        assert read("t,other,level\n" + rows).values.tolist() == signal.tolist()


def test_every_row_can_be_asked_for(read):
    assert len(read(MIXED["names"][0], where="tank=*").values) == 120


@pytest.mark.parametrize("second_start", [0, 60])
def test_series_that_follow_one_another_restart_the_filter(read, second_start):
    rows = [
        f"{start + t},{name},{slope * t + 500 * slope}"
        for start, name, slope in ((0, "a", 1), (second_start, "b", 3))
        for t in range(60)
    ]
    found = read("\n".join(["t,sensor,level", *rows, ""]))
    derivatives = apply(found).derivatives
    assert "2 series one after another" in found.notes[-1]
    assert derivatives[~np.isnan(derivatives)].tolist() == [1] * 54 + [3] * 54


def test_a_series_that_starts_far_down(read):
    content = "t,run,level\n" + "".join(f"{t},{run},{t * run}\n" for run in (1, 2) for t in range(9000))
    assert read(content, where="run=2").values[-1] == 17_998


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("tank=east", "No row has tank = 'east'.*'north', 'south'"),
        ("tnak=north", "no column 'tnak'"),
        ("tank", "give a column and its value"),
        ("", "give a column and its value"),
        (["tank=north", "tank=south"], "names tank twice"),
    ],
)
def test_a_bad_condition_is_refused(read, where, message):
    with pytest.raises(InputError, match=message):
        read(MIXED["names"][0], where=where)


def test_too_many_series_to_follow_is_a_warning(tmp_path):
    rows = (f"{n},{n // 20},{n % 20 + n // 20 % 2 * 9000}\n" for n in range(30_000))
    (path := tmp_path / "many.csv").write_text("time,sensor,v\n" + "".join(rows))
    recording = read_recording(path, "v")
    assert any(note.startswith("WARNING:") and "runs on across" in note for note in recording.notes)
    assert read_recording(path, "v", where="sensor=1400").values.tolist() == list(range(20))
