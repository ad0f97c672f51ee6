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

from ..tune import Choice, OnePole, Quieter, Tuned
from ..tune.request import FITTED
from ..tune.wording import figure, filter_in_words, span_option
from .console import print_table

_WORTH_MORE_LAG = 1.5
"""The report suggests allowing a longer filter delay if that would divide the error by more than this."""
_AS_GOOD = 1.1


def tuned_json(tuned: Tuned) -> dict[str, Any]:
    return {
        **_choice_json(tuned.best),
        "textbook": tuned.textbook and _choice_json(tuned.textbook),
        "decimated": tuned.decimated and _choice_json(tuned.decimated),
        "quieter": tuned.quieter and _quieter_json(tuned.quieter),
        "one_pole": tuned.one_pole and asdict(tuned.one_pole),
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


def _quieter_json(quieter: Quieter) -> dict[str, Any]:
    own = {name: getattr(quieter, name) for name in ("bandwidth", "options", "error_in_band")}
    return {**_choice_json(quieter), **own}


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
    if tuned.quieter:
        columns["Quieter"] = _rows(tuned.quieter)
    print_table(
        [("", *columns), *((row, *(one[row] for one in columns.values())) for row in columns["Best"])]
    )
    print()
    if quieter := tuned.quieter:
        print(
            f"The quieter filter takes all above {quieter.bandwidth:g} Hz as noise. If that is right, its "
            f"error is {figure(quieter.error_in_band)} {unit}. If not, {figure(quieter.error)}.\n"
            f"--plot draws both. To take the quieter one, add {quieter.options}\n"
        )
    if tuned.one_pole:
        print(_against_one_pole(tuned.one_pole, best))
    _print_more_lag(tuned)
    signal = f"Signal up to {tuned.bandwidth:.3g} Hz" if tuned.bandwidth else "No signal but a steady slope"
    print(f"{signal}. Noise {figure(tuned.noise)} {best.unit} RMS.")
    if best.family == FITTED:
        print("Fitted taps suit only signals like the one recorded.")
    if tuned.stretches:
        _print_stretches(tuned)


def _against_one_pole(rival: OnePole, table: Table) -> str:
    constant = figure(rival.time_constant)
    time = f"{constant} samples" if table.rate == 1 else time_in_words(float(constant))
    name = "A difference and a one-pole low-pass" if table.derivative else "A one-pole low-pass"
    verdict = "would do as well, with" if rival.ratio < _AS_GOOD else "would have"
    return (
        f"{name} {verdict} {figure(rival.ratio)} times the best filter's error, "
        f"at the best time constant within the lag ({time})."
    )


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
        f"Noise ({table.output_unit} RMS)": figure(choice.noise),
    }


def _print_stretches(tuned: Tuned) -> None:
    print("\nThe best for each long stretch alone:")
    rows: list[tuple[str, ...]] = [("--span", "filter", "lag", "error", "error of the best above")]
    for part in tuned.stretches:
        table, errors = part.best.table, map(figure, (part.best.error, part.overall_error))
        rows.append((span_option(part.start, part.end), filter_in_words(table), lag_in_words(table), *errors))
    print_table(rows)


def _print_more_lag(tuned: Tuned) -> None:
    table = tuned.best.table
    now = max((row.error for row in tuned.trade if row.max_lag >= table.lag), default=0)
    if better := next((row for row in tuned.trade if row.error * _WORTH_MORE_LAG < now), None):
        print(
            f"A lag of {samples_in_words(better.max_lag, table.rate)} would cut the error to about "
            f"{figure(better.error)} {table.output_unit}."
        )
