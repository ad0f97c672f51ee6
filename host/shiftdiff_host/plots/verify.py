"""A picture of what the board gave against the reference."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..harness.verify.report import Report, Trace
from . import FAINT, figure


def plot_report(report: Report, path: str | os.PathLike[str]) -> None:
    """The first signal that failed, or else the last one sent: the recording, if there was one."""
    result = min(report.results, key=lambda result: not result.difference)
    difference, trace = result.difference, result.trace or Trace("", np.zeros(0, np.int64), [], [])
    if difference and not difference.inputs:
        verdict = f"FAILS, since {difference.call} differs"
    else:
        verdict = f"{'differs' if difference else 'matches'} on '{trace.signal}'"
    with figure(path, f"{result.kernel} kernel {verdict}\n{report.board}", 3, share_x=True) as axes:
        inputs, outputs, errors = axes
        inputs.plot(_numbers(trace.samples(0, len(trace.inputs))), color="C0")
        inputs.set(ylabel="input")
        count = min(len(trace.expected), len(trace.got))
        expected, got = (_numbers(values[:count]) for values in (trace.expected, trace.got))
        at = np.flatnonzero(~np.isnan(expected))
        outputs.plot(at, expected[at], color=FAINT, linewidth=3, label="reference")
        outputs.plot(at, got[at], color="C1", linewidth=0.8, label="board")
        outputs.set(ylabel="output")
        errors.plot(at, (got - expected)[at], ".-" if count < 200 else "-", color="C3")
        errors.set(xlabel="sample", ylabel="board minus reference")


def _numbers(values: Sequence[object]) -> NDArray[np.float64]:
    """NaN stands for no output, or for whatever a faulty module gave in place of a number."""
    return np.array([value if isinstance(value, int | float) else np.nan for value in values], float)
