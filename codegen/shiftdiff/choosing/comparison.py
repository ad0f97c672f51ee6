"""The families side by side, on equal terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..designer import design
from ..errors import InputError
from ..options import FAMILIES, MAX_TAPS, NEEDS, Options, parse_lag, plain, with_keywords
from ..table import Table

_DEFAULT_TAPS = 15
_HYBRID_ZEROS = 3  # with its usual one zero, a centred hybrid of odd length has the same taps as savgol


@dataclass(frozen=True)
class Comparison:
    tables: tuple[Table, ...]
    left_out: dict[str, str]
    """Why a family has no filter on these terms."""


def compare(
    options: Options | None = None, /, *, families: Sequence[str] | str = (), **keywords: Any
) -> Comparison:
    """At equal length (`taps`), or, given `lag` alone, each family's centred filter of that lag.

    With needs, it is each family's cheapest filter that meets them.
    """
    options = with_keywords(options, keywords)
    tables, left_out = [], {}
    zeros = options.zeros
    if zeros is None and not options.given(NEEDS):
        zeros = _HYBRID_ZEROS
    chosen = plain(families.split(",") if isinstance(families, str) else () if families is None else families)
    if not isinstance(chosen, tuple):
        raise InputError(f"Give families as a name or a list of names, not as {families!r:.60}.")
    for family in chosen or [name for name in FAMILIES if name != "bandpass" or options.band]:
        own = replace(
            options,
            family=family,
            zeros=zeros if family == "hybrid" else None,
            band=options.band if family in ("bandpass", "remez") else None,
            degree=options.degree if family != "central" else None,
        )
        try:
            if own.lag is not None and not own.taps and not own.given(NEEDS):
                tables.append(_longest_within_lag(own))
            else:
                tables.append(design(own, taps=own.taps or (None if own.given(NEEDS) else _DEFAULT_TAPS)))
        except InputError as error:
            left_out[family] = str(error)
    if not tables:
        raise InputError(next(iter(left_out.values())))
    return Comparison(tuple(tables), left_out)


def _longest_within_lag(options: Options) -> Table:
    """A long smooth filter loses outer taps to the quantiser, so it can be longer than 2 * lag + 1."""
    lag = parse_lag(options.lag or 0)
    if (2 * lag).denominator != 1 or not 2 <= 2 * lag + 1 <= MAX_TAPS:
        raise InputError(f"No centred filter has a lag of {lag}: add --taps, for filters off the centre.")
    best = design(options, taps=int(2 * lag + 1), lag=None)
    longer = list(range(int(2 * lag + 3), MAX_TAPS + 1, 2)) if best.delay < lag else []
    while longer:
        middle = len(longer) // 2
        table = design(options, taps=longer[middle], lag=None)
        if table.delay <= lag:
            best, longer = table, longer[middle + 1 :]
        else:
            longer = longer[:middle]
    return best
