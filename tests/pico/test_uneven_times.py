"""A filter that `tune --ticks us` chose, deployed on a real port."""

import numpy as np
import pytest
from loop_support import ENCODER, angle, loop_times, motor, rms, speed

from shiftdiff_host import TimedReference, deploy, tune


def test_a_deployed_filter_has_the_error_that_tune_stated(pico):
    tuned = tune(motor(stalls=0.03), **ENCODER, max_lag="2ms", max_taps=40, ticks="us").best
    table, seconds = tuned.table, loop_times(stalls=0.03, rows=7000)[4000:]
    counts, ticks = angle(seconds).astype(int), np.rint(seconds * 1e6).astype(int)
    with pico.connect() as board:
        done = deploy(board, table, "wheel")
        assert done.kernel == "thumb" and done.report.passed
        board.restart()
        board.exec("import wheel,shiftdiff_filter;f=shiftdiff_filter.Filter(wheel)")
        outputs = []
        for rows in np.array_split(np.c_[counts, ticks], 15):
            outputs += board.eval(f"[f.update(*row) for row in {rows.tolist()}]")
    assert outputs == TimedReference(table).process(counts, ticks).tolist()
    errors = np.array(outputs) * table.scale - speed(seconds - table.lag / table.rate)
    assert rms(errors[50:]) == pytest.approx(tuned.error, rel=0.15)
