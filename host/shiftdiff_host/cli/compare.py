from __future__ import annotations

import json
from typing import Annotated

import typer

from shiftdiff import Options

from .console import notice, print_table
from .shared_options import AsJson, PlotFile, expand

Families = Annotated[
    list[str] | None,
    typer.Option("--family", "--families", metavar="F,F", help="The families to show. Default all."),
]
_HEADINGS = (
    *("family", "taps", "lag", "overshoot", "settling"),
    *("noise gain", "peak gain", "top-half gain", "within 1%", "adds", "multiplies"),
)


@expand(
    "options",
    Options,
    without=("family", "ticks", "spacing", "max_gap", "image", "across"),
    taps="Length, 2 to 255. Default 15.",
    zeros="Zeros at Nyquist, for hybrid. Default 3.",
    lag="In samples. With no --taps, each family gets its centred filter of this lag.",
)
def command(
    options: Options, families: Families = None, as_json: AsJson = False, plot: PlotFile = None
) -> None:
    """Put the families side by side, at equal --taps or at equal --lag. Lag and settling are in samples."""
    from shiftdiff.choosing import analyse, band_in_words, compare, cost, step_response, summary_json

    comparison = compare(
        options, families=[name.strip() for given in families or () for name in given.split(",")]
    )
    notice(*(f"{family} is left out. {reason}" for family, reason in comparison.left_out.items()))
    notice(*(f"{table.family}: {note}" for table in comparison.tables for note in table.notes))
    if plot:
        from ..plots.filters import plot_filters

        plot_filters(comparison.tables, plot)
    if as_json:
        return print(json.dumps([summary_json(table) for table in comparison.tables]))
    rows: list[tuple[object, ...]] = [_HEADINGS]
    for table in comparison.tables:
        analysis, price, step = analyse(table), cost(table), step_response(table)
        rows.append(
            (
                table.family,
                len(table.taps),
                f"{table.lag:g}",
                f"{step.overshoot:.0%}",
                "never" if step.settling is None else step.settling,
                *(f"{gain:.3g}" for gain in (table.noise_gain, analysis.peak_gain, analysis.top_half_gain)),
                band_in_words(table, analysis.band_1_percent),
                price.additions,
                price.multiplications,
            )
        )
    print_table(rows)
