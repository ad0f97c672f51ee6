"""`--frac-bits auto`, and the warnings about tables that fit but may not do what was meant."""

import json

import numpy as np
import pytest
from support import ROOT, cli, start

from shiftdiff import InputError, design, generate
from shiftdiff.choosing import summary, summary_json
from shiftdiff_host import Reference, apply, read_recording, verify

ACCELERATION = dict(derivative=2, family="savgol", taps=101, wrap=16384, scale=360 / 16384, unit="deg")
FLAGS = "--derivative 2 --family savgol --taps 101 --wrap 16384 --scale 360/16384 --unit deg"
RECORDING = ROOT / "tests/host/recordings/inputs/acceleration.csv"


def warnings(noted):
    return " ".join(note for note in noted.notes if note.startswith("WARNING"))


def measured_rounding_ratio(table):
    """On white noise with the RMS of rounding a sample, scaled up so that it is whole numbers."""
    noise = np.rint(np.random.default_rng(0).normal(2048, 1000 / np.sqrt(12), 20_000))
    passed = np.convolve(noise, table.taps, "valid").std() / 1000 / 2**table.shift
    exact = np.convolve(noise, table.taps, "valid") / 2**table.shift
    return (Reference(table).process(noise)[len(table.taps) - 1 :] - exact).std() / passed


@pytest.mark.parametrize("taps", [7, 31, 85, 101, 255])
def test_it_warns_when_rounding_the_output_adds_more_than_the_input_and_auto_is_the_fewest(taps):
    usual, auto = (design(family="savgol", taps=taps, range="u12", frac_bits=bits) for bits in (None, "auto"))
    ratio = measured_rounding_ratio(usual)
    assert usual.frac_bits == 8 and (abs(ratio - 1) < 0.1 or bool(warnings(usual)) == (ratio > 1))
    assert measured_rounding_ratio(auto) < 0.28 and not warnings(auto)
    assert (
        auto.frac_bits == 8
        or measured_rounding_ratio(design(table=auto, frac_bits=auto.frac_bits - 1)) > 0.22
    )


@pytest.mark.slow
def test_auto_meets_the_resolution_or_takes_the_most_that_fit():
    assert 0.005 < design(taps=31, range="u12", rate=100, resolution=0.01, frac_bits="auto").scale <= 0.01
    most = design(family="savgol", taps=255, range="i28", frac_bits="auto")
    assert "Narrow --range" in warnings(most) and "no more would fit" in summary(most)
    with pytest.raises(InputError, match="does not fit"):
        design(table=most, frac_bits=most.frac_bits + 1)


@pytest.mark.slow
def test_auto_trades_the_implied_step_of_a_wide_counter():
    assert not warnings(design(family="savgol", taps=201, wrap=2**32, frac_bits="auto"))


def test_acceleration_is_warned_of_and_then_seen():
    recording = read_recording(RECORDING, "count")
    assert "197 deg/s^2" in warnings(apply(recording, **ACCELERATION))
    seen = apply(recording, **ACCELERATION, frac_bits="auto")
    assert np.nanmean(seen.derivatives) == pytest.approx(80, rel=0.02) and not warnings(seen)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["design", "generate", "deploy --name a --emulator unix"])
def test_each_command_warns_of_a_stored_module_too(command, tmp_path):
    cli("generate", *FLAGS.split(), "--rate", 2000, "-o", tmp_path / "a.py")
    done = cli(*command.split(), "--table", tmp_path / "a.py")
    assert "197 deg/s^2" in done.stdout + done.stderr and "--frac-bits auto" in done.stdout + done.stderr


def test_notes_are_worked_out_afresh_and_design_shows_the_room(tmp_path):
    coarse = design(**ACCELERATION, rate=2000)
    (path := tmp_path / "a.json").write_text(json.dumps(summary_json(coarse)))
    assert not design(table=path, frac_bits="auto").notes
    assert (
        "49.3 deg" in warnings(design(table=path, rate=1000))
        and len(design(table=path, rate=1000).notes) == 1
    )
    most = int(summary(coarse).partition("up to ")[2].partition("up to ")[2].split()[0])
    assert design(table=coarse, frac_bits=most).frac_bits > 8 and "31 of 31" not in summary(coarse)


def test_frac_bits_takes_a_number_or_auto():
    assert "3 fraction bits" in cli("design", "--frac-bits", "3").stdout
    assert "whole number, or auto" in cli("design", "--frac-bits", "fine", status=2).stderr


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (dict(wrap=16384, buffer="u8"), "--buffer u8 holds only 256 values"),
        (dict(wrap=16384, range="u12"), "--range 0:4095 holds only 4096 values"),
        (dict(wrap=4096, reject=3000), "--reject 3000 is past half a turn"),
    ],
)
def test_options_that_cannot_mean_what_was_typed(options, warning):
    assert warning in warnings(design(**options))


@pytest.mark.parametrize(
    "options",
    [dict(wrap=256, buffer="u8"), dict(wrap=2**32), dict(wrap=4096, reject=2048), dict(range="0:350")],
)
def test_options_that_can(options):
    assert not warnings(design(**options))


def test_a_recording_shows_what_its_options_came_to():
    assert "more than one turn of 4096" in warnings(apply(np.arange(900) * 50 % 16384, wrap=4096))
    assert not warnings(apply(np.arange(900) * 50 % 16384, wrap=16384))
    assert "give them --range 0:1400" in warnings(apply(200 + np.arange(90) / 4, range="0:350", scale=0.25))


def test_a_bandpass_smoother_gives_the_same_whatever_the_offset():
    shape = dict(derivative=0, family="bandpass", band="0.1:0.2", taps=15, scale=1, values="units")
    plain, moved = (apply(np.full(40, 1005), **shape, offset=offset).derivatives[-1] for offset in (0, 1000))
    assert abs(plain) < 100 and moved == pytest.approx(plain, abs=0.01)
    table = design(derivative=0, family="bandpass", band="0.1:0.2", taps=15, offset=1000, resolution=0.01)
    assert f"Add {1000 * sum(table.taps) / table.denominator:.9g} to an output" in generate(table)


def test_to_units_of_a_bandpass_smoother_adds_only_what_its_taps_pass(unix):
    table = design(derivative=0, family="bandpass", band="0.1:0.2", taps=15, offset=1000, resolution=0.01)
    start(unix, table, "python")
    truth = 1005 * sum(table.taps) / table.denominator
    assert unix.eval("f.to_units(f.update(5))") == pytest.approx(100 * truth, abs=2)
    assert verify(unix, table, kernel="python")
