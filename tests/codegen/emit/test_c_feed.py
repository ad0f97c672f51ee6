"""`feed`, and the example in a header's banner, as a user's program calls them."""

import re
import subprocess

import numpy as np
import pytest
from c_support import compile_cleanly, header_of, require
from support import slow

from shiftdiff import design
from shiftdiff_host import assert_matches

nan, inf = np.nan, np.inf
GRAMS = dict(taps=3, scale=0.01, unit="g", rate=10)
CELSIUS = dict(taps=3, derivative=0, range="u12", scale=0.1, offset=-40, unit="degC", rate=10)
INTERPOLATING = dict(ticks="ms", spacing="interpolate")


def run(folder, source, values, *flags):
    (folder / "main.c").write_text(f'#include <stdio.h>\n#include "v.h"\n{source}\n')
    compile_cleanly(
        folder / "main.c", "gcc", "-fsanitize=undefined,float-cast-overflow", *flags, "-o", "main"
    )
    done = subprocess.run(folder / "main", input=" ".join(map(str, values)), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return np.array(done.stdout.split(), float)


def fed(options, values, folder, *flags):
    """The outputs for readings that are 100 ms apart."""
    header_of(table := design(**options), folder, "v")
    source = f"""int main(void) {{
        static v_filter f;
        float value;
        for (uint32_t ms = 0; scanf("%f", &value) == 1; ms += 100)
            printf("%.9g ", (double)v_feed(&f, value{", ms" if table.ticks else ""}));
    }}"""
    return run(folder, source, values, *flags)


RAMP = [0, 0.2, 0.4, 0.6, nan, 1.0, 1.2, inf, -inf, 1.8, 2.0, 2.2]


@pytest.mark.parametrize(
    ("options", "values", "expected"),
    [
        (GRAMS, RAMP, [0, 1, 2, 2, nan, 0, 1, nan, nan, 0, 1, 2]),
        (GRAMS | dict(bridge=1), RAMP, [0, 1, 2, 2, 2, 2, 2, 2, nan, 0, 1, 2]),
        (GRAMS | dict(ticks="ms"), RAMP, [0, 1, *[2] * 10]),
        (GRAMS | INTERPOLATING, [nan, *RAMP], [0, 0, 1, *[2] * 10]),
        (CELSIUS | dict(decimate=2), [21.5, 21.5, 21.5, nan, 30, 30], [nan, 21.5, 21.5, nan, nan, 30]),
        (CELSIUS | INTERPOLATING, [nan, 21.5, nan, 21.5], [nan, 21.5, 21.5, 21.5]),
        (CELSIUS, [3e38] * 3 + [nan, -3e38], [369.5] * 3 + [nan, -40]),
        (dict(taps=2, wrap=3600, scale=0.1), [359, 1, -1, 719, -3599, 1e9], [0, 2, -2, 0, 2, nan]),
        (dict(taps=2, wrap=360, range="-180:179"), [-170, -179, 178, 185, -530], [0, -9, -3, 7, 5]),
        (dict(taps=2, wrap=4096, range="u12"), [4090, 4099, -0.2, -4096, -3], [0, 9, -3, 0, -3]),
        (dict(taps=2, wrap=360, range="1:360"), [358, 360, 0, 2], [0, 2, 0, 2]),
        (dict(taps=2, wrap=3 * 10**9), [5, -5, 3e9 + 256, -3e9], [0, -10, 261, -256]),
        (dict(taps=2, wrap=2**32), [2**32 - 256, 5, -5, 2**32], [0, 261, -10, nan]),
    ],
    ids=str,
)
def test_feed_gives_physical_outputs_and_passes_over_a_failed_reading(options, values, expected, tmp_path):
    np.testing.assert_allclose(fed(options, values, tmp_path), expected, rtol=1e-6)


def test_feed_sees_a_nan_under_fast_math(tmp_path):
    outputs = fed(GRAMS, [0, 0.2, 0.4, nan, 0.8], tmp_path, "-Ofast")
    np.testing.assert_allclose(outputs, [0, 1, 2, nan, 0], rtol=1e-6)


def test_feed_rounds_halves_to_even_as_the_host_does(tmp_path):
    values = np.array([0, 0.5, 1.5, 2.5, 2.51, -0.5, -1.5, -2.5, -2.49, 3.49])
    assert np.cumsum(fed(dict(taps=2), values, tmp_path)).tolist() == np.rint(values).tolist()


@pytest.mark.parametrize("options", [CELSIUS, GRAMS | dict(wrap=3600, **INTERPOLATING)], ids=str)
def test_feed_calls_no_library_on_a_cortex_m4f(options, tmp_path):
    require("clang")
    header_of(design(**options), tmp_path, "v")
    (tmp_path / "main.c").write_text('#include "v.h"\nvoid (*const keep)(void) = (void (*)(void))v_feed;')
    m4f = "--target=thumbv7em-none-eabihf", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-ffreestanding"
    code = subprocess.check_output(["clang", *m4f, "-O2", "-S", "-o-", "main.c"], cwd=tmp_path, text=True)
    assert "vdiv.f32" in code and not re.search(r"\bbl\s+(?!v_)", code)


@pytest.mark.parametrize(
    "options",
    [
        CELSIUS,
        CELSIUS | INTERPOLATING | dict(offset=7.5, scale=-0.5),
        slow(CELSIUS | dict(derivative=1, ticks="us")),
        slow(CELSIUS | dict(taps=9, decimate=2, bridge=2)),
        slow(dict(taps=5, wrap=4096, buffer="u16", rate=10)),
        slow(dict(taps=5, scale=1e-30, rate=10)),
    ],
    ids=str,
)
def test_the_banners_example_gives_the_physical_output(options, tmp_path):
    table = design(**options)
    state, *calls = re.findall(r"(?m)^ \*   (.*;) +//", header_of(table, tmp_path, "v").read_text())
    counts = 1000 + 3 * np.arange(80)
    readings = counts * table.count_scale + table.offset
    level = np.interp(79 - design(**options | dict(ticks=None, spacing=None)).lag, range(80), readings)
    ways = [
        ("int count", "%d", counts, calls[:2], "value"),
        ("float reading", "%f", readings, calls[2:], "output"),
    ]
    assert bool(calls[2:]) == (table.count_scale != 1e-30)
    for declared, form, values, lines, result in ways[: len(calls) - 1]:
        source = f"""
            #define millis() ms
            #define micros() (1000 * ms)
            int main(void) {{
                {state} {declared};
                for (uint32_t ms = 0; scanf("{form}", &{declared.split()[1]}) == 1; ms += 100) {{
                    {" ".join(lines)} printf("%.9g ", (double){result});
                }}
            }}"""
        expected = 30 * table.count_scale if table.derivative else level
        assert run(tmp_path, source, values)[-1] == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "old", "new"),
    [
        (CELSIUS, "f - 40.0f;", "f;"),
        (CELSIUS, "(value + 40.0f)", "value"),
        (CELSIUS, "rest > 0.5f", "rest > 0.9f"),
        (CELSIUS, "if (is_missing) {", "if (0) {"),
        (CELSIUS, "f->clipped = clipped;", "f->clipped = clipped + 1;"),
        (CELSIUS, "size > 1073741824.0f", "0"),
        (GRAMS | dict(bridge=2), "v_coast(f) :", "v_update(f, 0) :"),
        (GRAMS | dict(wrap=3600), "3600u - count", "count"),
        (GRAMS | INTERPOLATING, "is_missing ? f->output", "is_missing ? 0"),
    ],
    ids=str,
)
def test_verify_fails_an_edited_feed(options, old, new, tmp_path):
    require("cc")
    header = header_of(design(**options), tmp_path, "v")
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(AssertionError, match="feed"):
        assert_matches(None, header)


@pytest.mark.parametrize("limits", ["-180:179", slow("1:360"), slow("3:120"), slow("-400:800")])
def test_verify_passes_an_angle_with_a_range(limits, tmp_path):
    require("cc")
    assert_matches(None, header_of(design(taps=3, wrap=360, range=limits, unit="deg"), tmp_path, "v"))


def test_verify_fails_a_to_counts_whose_angle_the_range_would_clamp(tmp_path):
    require("cc")
    header = header_of(design(taps=3, wrap=360, range="-180:179", unit="deg"), tmp_path, "v")
    header.write_text(header.read_text().replace("+ 540) % 360) - 180;", "+ 360) % 360);"))
    with pytest.raises(AssertionError, match="to_counts"):
        assert_matches(None, header)
