"""A picture of what the board gave against the reference."""

from __future__ import annotations

import os

import numpy as np

from ..harness.verify.report import Report
from . import FAINT, figure


def plot_report(report: Report, path: str | os.PathLike[str]) -> None:
    """The first signal that failed, or else the last one sent: the recording, if there was one."""
    result = min(report.results, key=lambda result: not result.difference)
    trace = result.trace
    assert trace
    verdict = "differs" if result.difference else "matches"
    with figure(
        path, f"{result.kernel} kernel {verdict} on '{trace.signal}'\n{report.board}", 3, share_x=True
    ) as axes:
        inputs, outputs, errors = axes
        inputs.plot(trace.inputs, color="C0")
        inputs.set(ylabel="input")
        count = min(len(trace.expected), len(trace.got))
        expected, got = (np.array(values[:count], float) for values in (trace.expected, trace.got))
        at = np.flatnonzero(~np.isnan(expected))
        outputs.plot(at, expected[at], color=FAINT, linewidth=3, label="reference")
        outputs.plot(at, got[at], color="C1", linewidth=0.8, label="board")
        outputs.set(ylabel="output")
        errors.plot(at, (got - expected)[at], ".-" if count < 200 else "-", color="C3")
        errors.set(xlabel="sample", ylabel="board less reference")
