"""Finds the codes, such as -9999 or 4294967295, that a driver writes in place of a failed reading."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from shiftdiff import Options, Table

from ..arrays import Floats, Mask, chunks, decimal_places, subsample
from ..messages import counted
from ..recordings.recording import Recording
from ..runs import true_runs

LONGEST_SPIKE = 3
"""A board's --reject replaces at most this many samples in succession."""
_FAR = 50
"""A value can be a sensor's error code, such as -9999, only if its distance from the median is over this many
times the largest distance of any normal reading."""
_COUNTS_THAT_ALWAYS_FIT = 2**24
"""A peak-to-peak input, in counts, that a typical filter handles without overflow. Sensor error codes such as
-9999 are removed automatically only if they stretch the recording's range beyond this. Otherwise they stay in
the data, and the user gets a warning."""


def error_codes(values: Floats) -> Mask | None:
    """Which cells hold a code such as -9999 or 4294967295 in place of a reading. None if none does."""
    sample = subsample(values)
    if len(sample := sample[~np.isnan(sample)]) < 5:
        return None
    low, middle, high = np.quantile(sample, [0.4, 0.5, 0.6], method="lower")
    if np.nanmax(values) - np.nanmin(values) <= _FAR * (high - low):
        return None
    distinct = np.unique(np.concatenate([_extremes(values[chunk]) for chunk in chunks(len(values))]))
    distinct = np.union1d(distinct, sample)
    distinct = distinct[np.argsort(np.abs(distinct - middle))]
    distances = np.abs(distinct - middle)
    least = 10.0 ** -decimal_places(np.array([low, middle, high]))
    for edge in np.flatnonzero(distances[1:] > _FAR * np.maximum(distances[:-1], least))[-3:]:
        suspects, size = distinct[edge + 1 :], max(abs(middle) + distances[edge], least)
        if len(suspects) <= 3 and all(_is_like_a_code(code) or abs(code) > 1e5 * size for code in suspects):
            found: Mask = np.isin(values, suspects)
            # Frequent outliers are probably real signal, so take them as error codes only if they are under
            # 40% of the samples. If the remaining samples are all equal (`edge` is 0), the outliers could be
            # the other state of an on/off signal, so the limit is 5%.
            if found.mean() < (0.4 if edge else 0.05):
                return found
    return None


def _extremes(values: Floats) -> Floats:
    distinct = np.unique(values[~np.isnan(values)])
    return np.concatenate([distinct[:5], distinct[-5:]])


def _is_like_a_code(value: float) -> bool:
    """Whether a value is a typical error code: -127, -99, or digits like 9999 or 32767 at any scale."""
    digits = f"{abs(value):.14e}".partition("e")[0].replace(".", "").rstrip("0")
    if re.fullmatch(r"9{3,}", digits) or value in (-127, -99):
        return True
    return any(digits in (str(2**bits), str(2**bits - 1)) for bits in (15, 16, 23, 24, 31, 32))


def missing_option(value: float) -> str:
    """The command-line option that treats `value` as a missing sample, such as `--missing -9999`. The value
    is printed at full precision, since --missing compares exactly."""
    return f"--missing {float(value)!r}".removesuffix(".0")


def handles_error_codes(options: Options, table: Table | None) -> bool:
    """Whether the filter clamps its input (--range) or rejects spikes (--reject). If so, error codes such as
    -9999 are left in the recording, so that the filter meets them as it would on the board."""
    return bool(options.range or options.reject or (table and (table.range or table.reject)))


def without_error_codes(
    recording: Recording, options: Options, table: Table | None = None
) -> tuple[Recording, list[str]]:
    """Replace very large error codes, such as 4294967295, by NaN. Returns the recording and user messages.

    Codes are replaced only if they stretch the range of values past 2**24 counts, which could force a coarser
    quantisation of the true readings. Smaller codes stay, with a warning. If the filter has --range or
    --reject, all codes stay, with a warning only if more come in a row than --reject can replace.
    """
    values, is_left_to_filter = recording.values, handles_error_codes(options, table)
    if (codes := error_codes(values)) is None:
        return recording, []
    if is_left_to_filter and all(end - start <= LONGEST_SPIKE for start, end in true_runs(codes)):
        return recording, []
    wrap = options.wrap or (table.wrap if table else None)
    row = int(np.argmax(codes))
    if wrap and abs(values[row]) <= wrap:
        return recording, []
    when = "" if recording.times is None else f", at {recording.times[row]:.12g} s"
    found = (
        f"{recording.name} seems to hold an error code in {counted(int(codes.sum()), 'cell')}: "
        f"{values[row]:.15g} in row {row + 1}{when}."
    )
    readings = np.where(codes, np.nan, values)
    counts = (np.nanmax(values) - np.nanmin(values)) * 10.0 ** decimal_places(readings)
    if is_left_to_filter or counts <= _COUNTS_THAT_ALWAYS_FIT:
        options_to_give = " ".join(map(missing_option, np.unique(values[codes])))
        warning = f"WARNING: {found} To take such cells as empty, give {options_to_give}."
        return recording, [] if options.max_step else [warning]
    return replace(recording, values=readings), [f"{found} Such cells are taken as empty."]
