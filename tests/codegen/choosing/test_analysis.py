import re
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from shiftdiff import InputError, Options, design
from shiftdiff.choosing.analysis import analyse, group_delay
from shiftdiff.choosing.comparison import compare


def full_rate_taps(table):
    return np.repeat(table.taps, table.decimate) / table.divisor


def gain(table, hertz):
    return np.abs(signal.freqz(full_rate_taps(table), 1, np.atleast_1d(hertz), fs=table.rate)[1])


def ideal(table, hertz):
    return (2 * np.pi * np.asarray(hertz) / table.rate) ** table.derivative


@pytest.mark.parametrize(
    ("options", "order"),
    [
        (dict(taps=7), 2),
        (dict(taps=19, degree=4), 4),
        (dict(taps=9, derivative=2), 2),
        (dict(taps=9, derivative=2, degree=5), 4),
        (dict(taps=9, derivative=3), 2),
        (dict(taps=11, derivative=3, degree=6), 4),
        (dict(taps=8, lag=0), 2),
        (dict(taps=12, derivative=0, degree=2, lag=0), 3),
        (dict(taps=9, family="savgol", degree=3, lag="3/2"), 3),
        (dict(taps=7, degree=4, decimate=3), 2),
    ],
    ids=str,
)
def test_the_error_on_a_sine_has_the_reported_order_and_size(options, order):
    table = design(**options)
    analysis, taps = analyse(table), full_rate_taps(table)
    assert analysis.exact_degree + 1 - table.derivative == order

    def error(step):
        estimate = taps @ np.exp(1j * step * (table.lag - np.arange(len(taps)))) / step**table.derivative
        return (estimate - 1j**table.derivative) / 1j ** (analysis.exact_degree + 1)

    assert np.log2(abs(error(0.02) / error(0.01))) == pytest.approx(order, abs=0.05)
    assert error(0.02).real == pytest.approx(float(analysis.error_coefficient) * 0.02**order, rel=0.03)


def test_the_textbook_error_terms():
    assert analyse(design(taps=3, family="central")).error_coefficient == Fraction(1, 6)
    assert analyse(design(taps=5, family="central")).error_coefficient == Fraction(-1, 30)


@pytest.mark.parametrize(
    "options", [dict(taps=15), dict(taps=9, derivative=4), dict(taps=9, decimate=5)], ids=str
)
def test_bands_and_gains_agree_with_scipy(options):
    table = design(rate=100, **options)
    analysis = analyse(table)
    for band, edge in (analysis.band_1_percent, 0.99), (analysis.band_3_db, 0.5**0.5):
        assert band[0] == 0
        assert gain(table, band[1]) / ideal(table, band[1]) == pytest.approx(edge, abs=0.002)
    assert analysis.peak_gain == pytest.approx(gain(table, np.linspace(0, 50, 9999)).max(), rel=1e-3)
    assert table.noise_gain == pytest.approx(np.linalg.norm(full_rate_taps(table)))
    assert group_delay(table, np.array([0.01]))[0] == pytest.approx(table.lag)


def test_summing_over_a_mains_period_nulls_the_hum():
    table = design(rate=1000, decimate=20)
    assert gain(table, [50, 100, 150]).max() < 1e-12
    assert table.lag == 3 * 20 + 9.5


def test_compare_shows_both_sides_of_the_articles_point():
    tables = {table.family: table for table in compare(Options(taps=15)).tables}
    assert tables["savgol"].noise_gain == pytest.approx(0.060, abs=5e-4)
    assert tables["smooth"].noise_gain == pytest.approx(0.149, abs=5e-4)
    ripples = {
        name: len(signal.find_peaks(gain(table, np.linspace(0, 0.45, 999)))[0])
        for name, table in tables.items()
    }
    assert ripples["smooth"] == 1 and ripples["savgol"] > 4
    assert analyse(tables["central"]).top_half_gain > 100 * analyse(tables["smooth"]).top_half_gain


def test_compare_at_equal_lag_says_what_it_leaves_out():
    comparison = compare(Options(lag=20))
    assert {table.lag for table in comparison.tables} == {20}
    assert "central" in comparison.left_out


@pytest.mark.slow
@pytest.mark.parametrize(
    "needs",
    [
        dict(passband=2, stopband=25, attenuation=40),
        dict(passband=5, stopband=15, attenuation=70),
        dict(max_noise=0.05),
        dict(max_noise=0.2, max_lag="20ms"),
        dict(passband=1, max_noise=0.1, max_lag=12),
        dict(stopband=30, family="smooth"),
        dict(passband=3, stopband=30, derivative=2),
    ],
    ids=str,
)
def test_a_filter_from_needs_meets_them(needs):
    table = design(rate=100, **needs)
    if "passband" in needs:
        inside = np.linspace(0.05, needs["passband"], 300)
        assert np.abs(gain(table, inside) / ideal(table, inside) - 1).max() <= 0.01001
    if "stopband" in needs:
        beyond = gain(table, np.linspace(needs["stopband"], 50, 999)).max()
        assert 20 * np.log10(analyse(table).peak_gain / beyond) >= needs.get("attenuation", 40) - 0.05
    assert table.noise_gain <= needs.get("max_noise", np.inf)
    assert table.lag <= {"20ms": 2, 12: 12, None: np.inf}[needs.get("max_lag")]


def test_the_filter_from_needs_is_the_shortest_of_its_family():
    for limit in 0.2, 0.05, 0.004:
        length = len(design(max_noise=limit, family="savgol").taps)
        assert design(taps=length, family="savgol").noise_gain <= limit
        assert design(taps=length - 1, family="savgol").noise_gain > limit


def test_needs_that_cannot_be_met_name_the_nearest_miss():
    with pytest.raises(InputError, match="breaks --max-noise") as refusal:
        design(max_noise=0.001, taps=9)
    assert re.search(r"nearest miss is --taps 9 --family savgol", str(refusal.value))
