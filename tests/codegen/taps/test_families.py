from fractions import Fraction
from math import comb, factorial, gcd

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from published import FILTERS, IMAGE_OPERATORS
from scipy import signal

from shiftdiff import InputError, Options, design
from shiftdiff.taps.families import coefficients
from shiftdiff.taps.solver import Conditions, solve


def is_exact(table):
    return all(
        sum(tap * (table.delay - k) ** power for k, tap in enumerate(table.taps))
        == table.denominator * factorial(power) * (power == table.derivative)
        for power in range(table.degree + 1)
    )


def at_nyquist(taps):
    return sum(taps[::2]) - sum(taps[1::2])


@pytest.mark.parametrize(("family", "derivative", "degree", "lag", "denominator", "taps"), FILTERS)
def test_published_filters(family, derivative, degree, lag, denominator, taps):
    table = design(family=family, derivative=derivative, degree=degree, lag=lag, taps=len(taps))
    assert (table.taps, table.denominator, table.lag) == (taps, denominator, lag)


@pytest.mark.parametrize(("along", "across", "denominator"), IMAGE_OPERATORS)
def test_published_image_operators(along, across, denominator):
    table = design(image="8x8", taps=len(along))
    assert (table.taps, table.across, table.divisor) == (along, across, denominator)


@pytest.mark.parametrize("length", [*range(5, 65, 2), 127, 255])
def test_the_articles_closed_form(length):
    m, half = (length - 3) // 2, (length - 1) // 2

    def choose(k):
        return comb(2 * m, k) if k >= 0 else 0

    wanted = [Fraction(choose(m - k + 1) - choose(m - k - 1), 2 ** (2 * m + 1)) for k in range(half, 0, -1)]
    taps, denominator = solve(Conditions(1, 2, Fraction(half), length - 3), length)
    assert [Fraction(tap, denominator) for tap in taps] == [*wanted, 0, *(-c for c in reversed(wanted))]


@settings(max_examples=150)
@given(st.data())
def test_savgol_agrees_with_scipy(data):
    derivative = data.draw(st.integers(0, 4))
    degree = data.draw(st.integers(derivative + 1, 6))
    length = data.draw(st.integers(degree + 1, 31))
    lag = data.draw(st.integers(0, length - 1))
    made = coefficients(Options(family="savgol", derivative=derivative, degree=degree, taps=length, lag=lag))
    wanted = signal.savgol_coeffs(length, degree, derivative, pos=length - 1 - lag, use="conv")
    tolerance = 1e-3 if made.notes else 1e-6
    got = np.pad(np.array(made.taps) / made.denominator, (0, length - len(made.taps)))
    assert got == pytest.approx(wanted, abs=tolerance * np.abs(wanted).sum())


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.integers(0, 4),
    st.integers(0, 3),
    st.integers(0, 5),
    st.integers(0, 9),
    st.fractions(-2, 9, max_denominator=4),
)
def test_the_solver_meets_its_conditions_with_the_least_noise(derivative, extra, zeros, free, delay):
    conditions = Conditions(derivative, derivative + extra, delay, zeros)
    k = np.arange(conditions.count + free)
    taps, denominator = solve(conditions, len(k))
    for power in range(conditions.degree + 1):
        moment = sum(tap * (delay - int(age)) ** power for age, tap in zip(k, taps, strict=True))
        assert moment == denominator * factorial(power) * (power == derivative)
    for power in range(zeros):
        assert at_nyquist([tap * int(age) ** power for age, tap in zip(k, taps, strict=True)]) == 0
    # Least noise: no move that keeps the conditions has any part along the taps.
    for start in range(free):
        assert sum(a * b for a, b in zip(taps[start:], conditions.null_filter, strict=False)) == 0


@pytest.mark.parametrize(
    "options",
    [
        dict(taps=63),
        dict(taps=64, derivative=2),
        dict(taps=255),
        dict(taps=255, derivative=4),
        dict(taps=101, degree=6),
        dict(taps=90, lag=10),
        dict(taps=75, derivative=0, degree=3),
        dict(taps=200, family="hybrid", zeros=30),
        dict(taps=31, family="remez"),
        dict(taps=40, family="remez", passband=5, stopband=15, rate=100, degree=4),
        dict(taps=63, family="bandpass", band="5:15", rate=100),
        dict(taps=48, family="bandpass", band="0:10", rate=100, derivative=2, lag=15),
    ],
    ids=str,
)
def test_quantised_taps_stay_exact_and_keep_their_zero(options):
    table = design(**options)
    assert is_exact(table)
    assert at_nyquist(table.taps) == 0
    assert gcd(table.denominator, *table.taps) == 1
    assert max(map(abs, table.taps)) < 2**24
    assert any("response moved by" in note for note in table.notes)
    if "lag" in options:
        assert table.lag == options["lag"]
    else:
        assert table.taps in (table.taps[::-1], tuple(-tap for tap in table.taps[::-1]))


def test_a_long_smooth_filter_sheds_taps_and_lag_but_not_its_response():
    table = design(taps=63)
    dropped = (63 - len(table.taps)) // 2
    assert dropped > 5 and table.lag == 31 - dropped
    assert "61 bits" in table.notes[0] and f"cuts the lag by {dropped}" in table.notes[0]
    turn = np.linspace(0, np.pi, 999)
    exact = np.sin(turn) * np.cos(turn / 2) ** 60
    gain = np.abs(signal.freqz(table.taps, table.denominator, turn)[1])
    assert np.abs(gain - exact).max() <= 1e-3 * exact.max()


def test_bandpass_differentiates_inside_its_band_only():
    table = design(family="bandpass", band="10:20", rate=100, taps=81)
    hertz = np.array([0.5, 3, 11, 15, 19, 27, 45])
    ratio = np.abs(signal.freqz(table.taps, table.denominator, hertz, fs=100)[1]) / (2 * np.pi * hertz / 100)
    assert ratio == pytest.approx([0, 0, 1, 1, 1, 0, 0], abs=0.04)


def test_a_short_bandpass_still_removes_slow_change_and_owns_up_to_its_edge():
    table = design(family="bandpass", band="5:15", rate=100, taps=41)
    hertz = np.array([0.2, 1, 10])
    gain = np.abs(signal.freqz(table.taps, table.denominator, hertz, fs=100)[1])
    assert gain / (2 * np.pi * hertz / 100) == pytest.approx([0, 0, 1], abs=0.08)
    assert "more --taps" in table.notes[0]


def test_a_filter_exact_only_on_lines_reports_the_lag_that_it_has():
    table = design(taps=6, degree=1, lag=0)
    assert (table.taps, table.lag) == ((1, 3, 2, -2, -3, -1), 2.5)
    assert "true lag is 2.5" in table.notes[0]


def test_lag_and_noise_gain_of_the_field_cases():
    centred, one_sided = design(taps=5), design(taps=5, lag=0)
    assert (centred.lag, one_sided.lag) == (2, 0)
    assert (round(centred.noise_gain, 3), round(one_sided.noise_gain, 3)) == (0.395, 1.287)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (dict(taps=5, degree=5), "--taps 6"),
        (dict(taps=3, derivative=3), "--taps 4"),
        (dict(derivative=2, degree=1), "use 2 or more"),
        (dict(family="hybrid", zeros=5), "--zeros 4"),
        (dict(zeros=2), "--family hybrid"),
        (dict(family="central", degree=2), "drop --degree"),
        (dict(family="central", taps=31), "It would fit with --taps"),
        (dict(family="central", taps=21, derivative=2), "It would fit with --taps"),
        (dict(family="central", taps=99), "It would fit with --taps"),
        (dict(taps=255, degree=120), "It would fit with --degree 8"),
        (dict(family="bandpass"), "--band LO:HI"),
        (dict(family="bandpass", band="5:15"), "--rate"),
        (dict(family="bandpass", band="5:15", rate=100, degree=2), "drop --degree"),
        (dict(family="remez", derivative=2), "--family bandpass"),
        (dict(family="lanczos"), "savgol"),
        (dict(taps=256), "2 to 255"),
        (dict(lag="nan"), "number of samples"),
        (dict(lag="1e999999999"), "number of samples"),
        (dict(rate=0), "above zero"),
        (dict(scale=float("nan")), "other than zero"),
        (dict(range="9:1"), "LO < HI"),
        (dict(wrap=360, derivative=0), "--derivative 1"),
        (dict(ticks="us"), "--rate"),
        (dict(ticks="us", spacing="uneven", rate=10, lag=0), "centred"),
        (dict(image="8x8", taps=6), "odd"),
        (dict(max_gap=5), "--ticks"),
        (dict(tapz=5), "tapz"),
    ],
    ids=str,
)
def test_a_request_with_no_solution_says_what_to_change(options, remedy):
    with pytest.raises(InputError, match=remedy):
        design(**options)
