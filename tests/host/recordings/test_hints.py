"""Every hint works when it is pasted: its options are added to the command, and the result is the truth."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support import ROOT, cli, slow

from shiftdiff import design, generate
from shiftdiff_host import read_recording

INPUTS = Path(__file__).parent / "inputs"
# Options in succession, each with a value.
OPTIONS = re.compile(r"""(?:--[a-z-]+ (?:"[^"]*"|'[^']*'|[^\s,]*[^\s,.]) ?)+""")
N = np.arange(60)
LATE = np.random.default_rng(0).uniform(0, 0.008, 80)


class Case(NamedTuple):
    file: str | list[str]
    """The name of an input, or its lines."""
    options: str
    hint: str
    """What the pasted options start with."""
    truth: object
    """The steady derivative, or a function that judges the derivatives."""
    status: int = 0
    within: float = 1e-6


def lines(row, head=None, count=60, **columns):
    rows = [row.format(n=n, **{name: column[n] for name, column in columns.items()}) for n in range(count)]
    return [head, *rows] if head else rows


def refused(file, options, hint, truth, within=1e-6):
    return Case(file, options, hint, truth, 2, within)


def is_flat(found):
    return np.nanmax(np.abs(found)) < 0.05


def shows_the_falls(found):
    return np.sum(np.diff(np.nan_to_num(found) < -10) > 0) == 6


RESUMED = N + 20 * (N >= 30)
AFTER_A_GAP = lines("{t},{v}", "t (s),v", t=RESUMED, v=RESUMED + 900 * np.isin(N, (12, 31)))
# Bursts of 3 s at 8 Hz, one every 10 s, and a night half-way through.
SESSIONS = (rows := np.arange(240)) / 8 + rows // 24 * 7 + 40_000 * (rows >= 120)
MANY_SPIKES = np.arange(400) + np.bincount([20, 50, 80, 110, 140], [900, 260, 220, 200, 210], 400)
LOOP = np.arange(400) + np.random.default_rng(0).uniform(0, 0.5, 400).round(2)
CASES = {
    "sentences": refused("sentences.log", "--column 'Tank Level'", "--line", 0.05),
    "labels run together": refused("labels_run_together.csv", "--column B", "--line", 200),
    "a header in quotes": refused("quoted_header.txt", "--column left --time none", "--line", 44),
    "types of row": refused("record_types.log", "--column Height", "--line", 0.25),
    "types of row, one as wide as the names": refused(
        "several_record_types.log", "--column Height", "--line", 0.25
    ),
    "types of row with a clock": refused(
        ["FMT;3;BARO;TimeUS;Alt", "FMT;4;BAT;TimeUS;Volt"]
        + [row for n in N for row in (f"BARO;{n}00000;{2 * n}", f"BAT;{n}00050;12.1")],
        "--column alt",
        "--line",
        20,
    ),
    "numbers in a sentence": refused("numbers_in_a_sentence.log", "", "--line", 0.5),
    "a sentence with no time": refused(lines("'Tank' @ {v} [cm], 1 place", v=N / 2), "", "--line", 0.5),
    "a decimal comma": refused("decimal_comma.log", "", "--line", 0.5),
    "both signs": refused("signed_sentences.log", "", "--line", 0.5),
    "a minus sign alone": refused(lines("[10:00:{n:02}][x] p-1 now{v}C", v=N / 2 - 9), "", "--line", 0.5),
    "a remark that varies": refused(
        lines("[10:00:{n:02}][x] tank at{v}cm (all {w})", v=N / 2, w=["well", "well", "not well"] * 20),
        "",
        "--line",
        0.5,
    ),
    "a name too few": refused(lines("7,{n}.5,3,{v}", "mode,a,level", v=2 * N), "--column level", "--line", 2),
    "a date and a time under one name": refused(
        lines("2024-03-01;10:00:{n:02};20;{v}", "time;warmth;level", v=2 * N), "--column level", "--line", 2
    ),
    "a date, a time and a space before the numbers": refused(
        lines("2020-03-22 11:{n:02}\t\t{v} ºC\t\t{w} %\t\tOFF", v=20 + N / 2, w=N * 6.0),
        "--column 2",
        "--line",
        0.1,
    ),
    "two series": refused("long_form.csv", "--column value", "--where sensor=a", 0.1),
    "t is a temperature": refused("t_is_temperature.csv", "--column p", "--time f", -100, 0.15),
    "t is a temperature that rises": refused(
        lines("{f},{t},{n}", "f,t,p", f=20 * N, t=24 + N // 9 / 10), "--column p", "--time f", 50
    ),
    "t is a slow clock": refused(
        lines("{f},{t},{n}", "f,t,p", f=20 * N, t=N // 5), "--column p", "--time 2", 5
    ),
    "commas in numbers or between": refused(
        lines("{n},{v},1", "time,level", v=2 * N), "--column level --time-unit s", "--separator", 2
    ),
    "a clock with no name": Case(lines("{f},{n}", f=20 * N), "--column 2 --separator comma", "--time 1", 50),
    "a plural": Case("plural_heading.csv", "--column load", "--time-unit ms", 50, within=0.05),
    "microseconds": Case(
        "boot_microseconds.csv", "--column baro_alt_meter", "--time-unit us", 1.5, within=0.01
    ),
    "seconds named as microseconds": Case(
        lines("{t},{n}", "time_us,v", t=N / 2000), "", "--time-unit s", 2000
    ),
    "hours": Case(lines("10:{n:02},{n}", "time,v"), "--per h", "--time-unit h", 60),
    "months": Case(
        lines("{m:02}/01/2024,{m}", "date,v", 12, m=N + 1),
        "--per day --taps 3",
        "--date-order",
        0.0328,
        within=0.05,
    ),
    "thousands": Case(lines("{n};1,{n:03}", "t (s);v"), "", "--decimal point", 1),
    "one number": Case(lines("{n},5"), "--column 1", "--decimal comma", 1),
    "a spare name": Case(lines("{n},7,3", "DATA,a,b,c"), "--column a", "--column 1", 1),
    "two clocks": Case("two_clocks.csv", "--column x", "--time", 1),
    "a stated rate": Case(["Sample rate: 2 Hz", *lines("{n},{n}", "t (s),v")], "", "--rate 2", 2),
    "a rate that the times deny": Case(
        lines("{n},{v}", "t (s),v", v=2 * N), "--rate 2 --time t", "--spacing interpolate", 2
    ),
    "arrival with a pause": Case(
        lines("{t:.4f},{v}", "t (s),v", 80, t=(s := np.r_[:40, 70:110]) / 100 + LATE, v=s**2 + 1000 * s),
        "",
        "--spacing even",
        lambda found: np.nanmax(found) < 1.25e5,
    ),
    "arrival of rows that skip a reading": Case(
        lines(
            "{t:.4f},{v}", "t (s),v", 80, t=np.arange(80) / 100 + 1.2 * LATE, v=np.arange(80) * 4 // 3 * 30
        ),
        "",
        "--spacing even",
        4000,
        within=0.05,
    ),
    "sessions on a coarse clock": Case(
        lines("{t:.0f},{v}", "t (s),v", 240, t=np.floor(SESSIONS), v=8 * SESSIONS),
        "",
        "--gap 10s",
        lambda found: np.nanmedian(found) == pytest.approx(8, rel=0.01) and np.nanmax(found) < 9,
    ),
    "times of edges": Case(
        "edge_times.csv", "--column count", "--spacing uneven", lambda found: np.nanmin(found) > 0
    ),
    "on change": Case(
        "on_change.csv",
        "--column state --per h",
        "--gap",
        lambda found: np.nanmean(found) == pytest.approx(-0.3, rel=0.05),
    ),
    "edges in gaps": Case("on_change_edges.csv", "--column state", "--gap", shows_the_falls),
    "short holes": Case(lines("{n},{v}", "t (s),v", v=np.where(N % 12 == 9, np.nan, N)), "", "--bridge", 1),
    "long holes": Case(
        lines("{n},{v}", "t (s),v", v=np.where(N % 20 > 13, np.nan, N)), "", "--empty", 1, within=0.01
    ),
    "spikes": Case(lines("{n},{v}", "t (s),v", v=N + 500 * (N == 30)), "", "--reject", 1),
    "spikes of several sizes": Case(lines("{n},{v}", "t (s),v", 400, v=MANY_SPIKES), "", "--reject", 1),
    **{
        f"spikes with {options}": Case(
            lines("{n},{v}", "t (s),v", v=size * (N + 500 * (N == 30))), options, "--reject", truth
        )
        for size, options, truth in [
            (1, "--scale 0.01", 0.01),
            (1, "--scale 1e-9", 1e-9),
            (1, "--scale 1000", 1000),
            (0.25, "--scale 0.25", 0.25),
            (0.25, "--scale -800 --values counts", -200),
            (1, "--table {quarters}", 0.25),
            (0.25, "--table {quarters}", 0.25),
            (0.25, "--table {quarters} --scale 100 --values counts", 25),
        ]
    },
    "a table that ignores the times": Case(
        lines("{t:.6f},{v:.0f}", "t (s),v", 400, t=LOOP, v=100 * LOOP),
        "--table {quarters}",
        "--ticks",
        25,
        within=0.01,
    ),
    "a spike just after a gap": Case(AFTER_A_GAP, "", "--reject", 1),
    "a spike that --reject believes": Case(AFTER_A_GAP, "--reject 50", "--missing", 1),
    "wild samples": Case("dropouts.csv", "--column temp --per min", "--reject", 10, within=0.1),
    "long dropouts": Case("zero_dropouts.csv", "--column Temperature", "--missing 0", is_flat),
    "dropouts past --reject": Case(
        "zero_dropouts.csv", "--column Temperature --reject 5.0", "--missing 0", is_flat
    ),
    "zeros at the start": Case(lines("{n},{v}", "t (s),v", v=(N + 900) * (N > 3)), "", "--missing 0", 1),
    "an error code": Case(
        lines("{n},{v}", "t (s),v", v=np.where(N // 2 == 15, -127, 20 + N / 100).round(2)),
        "",
        "--missing -127",
        0.01,
    ),
    **{
        f"a run of {code} past {options}": Case(
            lines("{n},{v}", "t (s),v", 400, v=[code if n // 6 == 5 else 400 + n for n in range(400)]),
            options,
            "--missing",
            1,
        )
        for code, options in [
            (2**32 - 1, "--reject 50"),
            (2**64 - 1, "--reject 50"),
            (-(2**31), "--range 0:2000"),
        ]
    },
    "a spike beside a run of error codes": Case(
        lines("{n},{v}", "t (s),v", 400, v=np.where(np.arange(400) // 6 == 40, 2**32 - 1, MANY_SPIKES)),
        "",
        "--reject",
        1,
    ),
    "a wrap": Case(lines("{n},{v}", "t (s),v", v=N * 37 % 360), "", "--wrap 360", 37),
    "a counter's restart": Case(
        lines("{n},{v}", "t (s),v", v=np.where(N < 30, 3000 + 5 * N, 5 * N - 150)),
        "--wrap 4096",
        "--max-step",
        lambda found: np.nanmedian(found) == 5 and np.nanmax(found) < 8,
    ),
}


def derivatives(path, options, status=0):
    done = cli("apply", path, *options, status=status)
    cells = [line.rpartition(",")[2] for line in done.stdout.splitlines()[1:]]
    return np.array([float(cell or "nan") for cell in cells]), done.stderr


QUICK = (
    "numbers in a sentence",
    "two series",
    "a plural",
    "edges in gaps",
    "spikes with --scale 0.01",
    "a wrap",
)


@pytest.mark.parametrize(
    "case", [case if name in QUICK else slow(case) for name, case in CASES.items()], ids=CASES
)
def test_a_pasted_hint_gives_the_truth(case, tmp_path):
    path, table = tmp_path / "log", tmp_path / "quarters.py"
    options = [word.format(quarters=table) for word in shlex.split(case.options)]
    if "--table" in options:
        table.write_text(generate(design(range="u16", scale=0.25, rate=1)))
    if isinstance(case.file, str):
        path = INPUTS / case.file
    else:
        path.write_text("\n".join(case.file) + "\n")
    said = derivatives(path, options, case.status)[1]
    if not case.status:
        (said,) = (line for line in said.splitlines() if line.startswith("WARNING"))
    hint = [found for found in OPTIONS.findall(said) if found.startswith(case.hint)][-1]
    if case.hint == "--column 1" or (case.hint == "--line" and "in place of your --column" in said):
        del options[options.index("--column") : options.index("--column") + 2]

    found, said = derivatives(path, options + shlex.split(hint))
    assert "WARNING" not in said and np.mean(np.isnan(found)) <= 0.5
    if callable(case.truth):
        assert case.truth(found)
    else:
        np.testing.assert_allclose(found[~np.isnan(found)], case.truth, rtol=case.within)
    if case.hint == "--line":
        assert not np.isnan(found[6:]).any()


def said_of(tmp_path, rows, *options, status=0):
    (tmp_path / "log").write_text("\n".join(rows) + "\n")
    return derivatives(tmp_path / "log", options, status)[1]


def test_a_temperature_t_that_mostly_rests_is_not_offered_as_the_time(tmp_path):
    rows = lines("{f},{t},{n}", "f,t,h", f=23 * N, t=27.8 + (N // 5 % 2) / 10)
    said = said_of(tmp_path, rows, "--column", "h", status=2)
    assert "--time f --time-unit ms" in said and "--time 2" not in said


@pytest.mark.parametrize(
    ("stamp", "fields", "lost"),
    [
        ("2020-03-22 11:{n:02}", "{time}", "11:00"),
        ("Mar 22 11:{n:02}:00", "{date} {time}", "11:00:00"),
        ("2020-03-22 11:{n:02}:00 PM", "{date} {time}", "PM"),
        ("2020-03-22 11:{n:02}", "{date} {time}", None),
        ("2020-03-22 11:{n:02}", "{time} {clock}", None),
        ("2020-03-22T11:{n:02}:00 +01:00", "{time}", None),
    ],
)
def test_a_template_that_cuts_the_timestamp_short_is_warned_of(tmp_path, stamp, fields, lost):
    (tmp_path / "log").write_text("\n".join(lines(stamp + " 21.6 C {n} %")) + "\n")
    notes = read_recording(tmp_path / "log", "v", "none", line=fields + " {} C {v} %").notes
    assert re.findall("WARNING: .* it lacks '(.*)'", "\n".join(notes)) == ([lost] if lost else [])


def test_a_spike_that_no_option_removes_is_named(tmp_path):
    """The 12 after the gap is also the last session's level, so --missing 12 would drop true readings."""
    times, values = np.r_[:40, 60:100, 120:160], np.r_[[400] * 40, 12, [400] * 39, [12] * 40]
    values[20] = 1062
    said = said_of(tmp_path, lines("{t},{v}", "t (s),v", 120, t=times, v=values))
    assert re.search(r"give --reject \S+, and empty 1 cell in the file, .* first 12 at 60 s", said)


def test_each_option_that_a_message_fills_in_has_a_case():
    host = ROOT / "host" / "shiftdiff_host"
    source = "".join(
        path.read_text() for part in ("recordings", "samples") for path in (host / part).rglob("*.py")
    )
    filled_in = set(
        re.findall(
            r"""(?:[Gg]ive |f")(--[a-z-]+) \{[^}]*\}(?![:\w]| (?:is|holds|comes|counts|needs)\b)""", source
        )
    )
    assert len(filled_in) > 8 and filled_in <= {case.hint.split()[0] for case in CASES.values()}
