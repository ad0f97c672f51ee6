"""With --reject or --bridge, a stretch whose past is lost gets the board's outputs or none."""

import random

import numpy as np
import pytest

from shiftdiff import design
from shiftdiff_host.log.outputs import board_outputs, bridged_rows
from shiftdiff_host.reference import Reference


def hostile(chance, table, count):
    """A wild past, to leave the stage in any state, then a ramp with noise, spikes and changes of slope."""
    low, high = table.range or (0, table.wrap - 1)
    samples = [chance.randint(low, high) for _ in range(chance.randint(1, 9))]
    past, level, slope = len(samples), chance.choice([low, high, chance.randint(low, high)]), 0
    noise = chance.choice([0, 1, 2, 3])
    for _ in range(count):
        slope = chance.randint(-9, 9) if chance.random() < 0.03 else slope
        level += slope
        spike = chance.choice([4, 5, 6, 9, 50]) * chance.choice([-1, 1]) * (chance.random() < 0.04)
        samples.append(level + spike + chance.randint(0, noise))
    return np.array(samples), past


def on_board_and_host(table, samples, past):
    there = np.array(Reference(table).updates(samples), float)[past:]
    host, _ = board_outputs(table, samples[past:], np.arange(past, len(samples)), age=past)
    return there, host


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"range": "0:60"},
        {"range": "0:2000", "decimate": 3},
        {"range": "0:200", "max_step": 5},
        {"range": "0:60", "max_step": 4, "derivative": 0},
        {"wrap": 100, "max_step": 11},
        {"wrap": 100},
        {"wrap": 24},
    ],
    ids=str,
)
def test_an_output_is_the_boards_own_or_empty(options):
    table, chance, given = design(taps=2, reject=4, **options), random.Random(1), 0
    for _ in range(400):
        there, host = on_board_and_host(table, *hostile(chance, table, 60))
        known = ~np.isnan(host)
        assert (host[known] == there[known]).all()
        given += known.any()
    assert given > 150


@pytest.mark.slow
@pytest.mark.parametrize("reject", [None, 4])
@pytest.mark.parametrize(
    "options",
    [{"range": "0:60"}, {"range": "0:200", "max_step": 5, "decimate": 2}, {"wrap": 100}],
    ids=str,
)
def test_with_holes_too_an_output_is_the_boards_own_or_empty(options, reject):
    table, chance, given = design(taps=2, reject=reject, bridge=9, **options), random.Random(2), 0
    for _ in range(300):
        samples, past = hostile(chance, table, 60)
        missing = np.array(
            [n > 1 and chance.random() < (0.4 if n < past + 2 else 0.05) for n in range(len(samples))]
        )
        there = np.array(Reference(table).updates(samples, missing), float)[past:]
        counts = np.where(missing, np.nan, samples)[past:]
        host, _ = board_outputs(table, counts, np.arange(past, len(samples)), age=past)
        known = ~np.isnan(host)
        assert (host[known] == there[known]).all()
        given += known.any()
    assert given > 60


@pytest.mark.parametrize(("age", "bridged_before", "bridged"), [(1, 0, 0), (2, 0, 3), (9, 2, 1), (9, 3, 0)])
def test_a_block_that_begins_in_a_hole_knows_how_much_of_it_was_bridged(age, bridged_before, bridged):
    assert bridged_rows(design(bridge=3), np.ones(5, bool), age, bridged_before).sum() == bridged


def test_a_calm_signal_has_its_outputs_again_after_eight_samples_and_the_filters_length():
    table, samples = design(taps=5, reject=20), np.array([0, 900, *range(0, 300, 7)])
    there, host = on_board_and_host(table, samples, past=2)
    assert np.isnan(host[:12]).all() and (host[12:] == there[12:]).all()


def test_a_counter_that_started_on_a_false_speed_has_its_outputs_again():
    table, samples = design(taps=2, reject=4, wrap=400), np.array([0, 100, *[100] * 60])
    there, host = on_board_and_host(table, samples, past=2)
    assert not there[9:].any() and not host[9:].any()
