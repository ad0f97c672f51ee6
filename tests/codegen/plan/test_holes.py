"""`--bridge` in the plan: it follows the reference, and its proof holds."""

import numpy as np
import pytest
from hypothesis import given, settings
from plan_support import Interpreter, bridging_tables

from shiftdiff import InputError, design, generate
from shiftdiff.plan import best_plan
from shiftdiff.plan.steps import CLIPPED
from shiftdiff_host import Reference
from shiftdiff_host.harness.verify.signals import signals_with_holes


def follows_the_reference_within_31_bits(table, signals):
    for name, samples, marks in signals:
        reference, interpreter = Reference(table), Interpreter(best_plan(table))
        got = interpreter.outputs(np.where(marks, None, samples).tolist())
        assert got == reference.process(samples, marks.astype(bool)).tolist(), name
        assert interpreter.values[CLIPPED] == reference.clipped, name


@pytest.mark.slow
@settings(max_examples=40)
@given(bridging_tables(longest=40))
def test_any_plan_bridges_as_the_reference_does(table):
    follows_the_reference_within_31_bits(table, signals_with_holes(table, len(table.taps)))


@pytest.mark.slow
@pytest.mark.parametrize("reject", [None, 2**20])
@pytest.mark.parametrize(
    "options",
    [
        dict(range="i28"),
        dict(wrap=2**29 + 1),
        dict(wrap=4096, range="1000:1100"),
        *(dict(wrap=wrap, max_step=2**28 - 2**20) for wrap in (2**30, 2**30 + 1, 3 * 10**9 + 1, 2**32)),
    ],
    ids=str,
)
def test_the_longest_holes_at_the_greatest_speeds_stay_within_31_bits(options, reject):
    table = design(taps=2, frac_bits=0, bridge=1000, reject=reject, **options)
    follows_the_reference_within_31_bits(table, signals_with_holes(table, 0))


@pytest.mark.parametrize(
    ("options", "kernel", "words"),
    [
        (dict(), "table", "cannot run --bridge: use python, viper, thumb"),
        (
            dict(ticks="ms", rate=10),
            None,
            "--ticks needs no --bridge: drop it, and leave a failed reading out",
        ),
        (dict(image="8x8"), None, "--image cannot be used with --bridge"),
    ],
)
def test_what_cannot_bridge_refuses_the_option(options, kernel, words):
    with pytest.raises(InputError, match=words):
        generate(design(bridge=2, **options), kernel)
