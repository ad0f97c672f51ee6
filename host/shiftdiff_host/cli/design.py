from __future__ import annotations

import json

from shiftdiff import Options, design

from .shared_options import AsJson, PlotFile, TableFile, with_filter


@with_filter
def command(
    options: Options, table: TableFile = None, as_json: AsJson = False, plot: PlotFile = None
) -> None:
    """Design a filter, and show its taps, lag, step response, noise and cost."""
    from shiftdiff.choosing import summary, summary_json

    designed = design(options, table=table)
    if plot:
        from ..plots.filters import plot_filters

        plot_filters([designed], plot)
    print(json.dumps(summary_json(designed)) if as_json else summary(designed))
