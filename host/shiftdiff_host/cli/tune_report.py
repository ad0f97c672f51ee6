"""What `shiftdiff tune` prints, as text and as JSON."""

from __future__ import annotations

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from shiftdiff import Table
from shiftdiff.choosing import (
    cost,
    lag_in_words,
    samples_in_words,
    step_response,
    summary_json,
    time_in_words,
)

from ..tune import Choice, Tuned
from ..tune.request import FITTED
from ..tune.results import figure, filter_in_words, span_option
from .console import print_table

_WORTH_A_ROW = 1.1
"""More lag gets a row of its own only if it cuts the error by this factor."""


def tuned_json(tuned: Tuned) -> dict[str, Any]:
    return {
        **_choice_json(tuned.best),
        "textbook": tuned.textbook and _choice_json(tuned.textbook),
        "decimated": tuned.decimated and _choice_json(tuned.decimated),
        "trade": [asdict(row) for row in tuned.trade],
        "recording": {name: getattr(tuned, name) for name in ("noise", "bandwidth", "derivative_rms")},
        "disturbances": tuned.disturbances,
        "stretches": [
            {
                "start": part.start,
                "end": part.end,
                "overall_error": part.overall_error,
                "best": _choice_json(part.best),
            }
            for part in tuned.stretches
        ],
    }


def _choice_json(choice: Choice) -> dict[str, Any]:
    errors = {"error": choice.error, "distortion": choice.distortion, "noise": choice.noise}
    return {**summary_json(choice.table), **{f"expected_{name}": size for name, size in errors.items()}}


def print_tuned(tuned: Tuned, saved: Path | None = None) -> None:
    """`saved` is the file that holds the best filter, if there is one."""
    best, unit = tuned.best.table, tuned.best.table.output_unit
    print(f"Best filter: {filter_in_words(best)}, with a lag of {lag_in_words(best)}.")
    print(
        f"Expected error: {figure(tuned.best.error)} {unit} RMS, "
        f"on a derivative of {figure(tuned.derivative_rms)} {unit} RMS."
    )
    print(_next_step(best, saved), end="\n\n")
    columns = {"Best": _rows(tuned.best)}
    if tuned.textbook and tuned.textbook is not tuned.best:
        columns["Best textbook"] = _rows(tuned.textbook)
    print_table(
        [("", *columns), *((row, *(one[row] for one in columns.values())) for row in columns["Best"])]
    )
    print()
    signal = f"Signal up to {tuned.bandwidth:.3g} Hz" if tuned.bandwidth else "No signal but a steady slope"
    print(f"{signal}. Noise {figure(tuned.noise)} {best.unit} RMS.")
    if best.family == FITTED:
        print("Fitted taps suit only signals like the one recorded.")
    if tuned.textbook and (saved or len(columns) > 1):  # Otherwise the next step has given its flags.
        which = "The textbook filter is" if len(columns) > 1 else "The best is a textbook filter"
        print(f"{which}: shiftdiff design {tuned.textbook.table.flags}")
    if tuned.stretches:
        _print_stretches(tuned)
    _print_trade(tuned)


def _next_step(table: Table, saved: Path | None) -> str:
    if saved:
        return f"Next: shiftdiff generate --table {shlex.quote(str(saved))} -o tuned.py"
    if table.family == FITTED:
        return "Next: add -o tuned.json to this command, which saves the taps for generate --table."
    return f"Next: shiftdiff generate {table.flags} -o tuned.py"


def _rows(choice: Choice) -> dict[str, str]:
    table, step = choice.table, step_response(choice.table)
    return {
        "Filter": f"{filter_in_words(table)}, degree {table.degree}",
        "Lag": lag_in_words(table),
        "Overshoot": f"{step.overshoot:.0%}",
        "Settling to 5%": "never" if step.settling is None else samples_in_words(step.settling, table.rate),
        "Operations an output": str(cost(table).operations),
        f"Expected error ({table.output_unit})": figure(choice.error),
        "  from noise": figure(choice.noise),
        "  from distortion": figure(choice.distortion),
    }


def _print_stretches(tuned: Tuned) -> None:
    print("\nThe best for each long stretch alone:")
    rows: list[tuple[str, ...]] = [("--span", "filter", "lag", "error", "error of the best above")]
    for part in tuned.stretches:
        table, errors = part.best.table, map(figure, (part.best.error, part.overall_error))
        rows.append((span_option(part.start, part.end), filter_in_words(table), lag_in_words(table), *errors))
    print_table(rows)


def _print_trade(tuned: Tuned) -> None:
    gains = list(tuned.trade[:1])
    for row in tuned.trade:
        if row.error * _WORTH_A_ROW < gains[-1].error:
            gains.append(row)
    if len(gains) < 2:
        return
    print("\nThe least error at each limit on the lag, while more lag helps:")
    rows = [("max lag", "time", "filter", "error", "textbook error")]
    for row in gains:
        textbook = "" if row.textbook_error is None else figure(row.textbook_error)
        time = time_in_words(row.max_lag / tuned.best.table.rate)
        rows.append((f"{row.max_lag:g}", time, f"{row.family}, {row.taps} taps", figure(row.error), textbook))
    print_table(rows)
