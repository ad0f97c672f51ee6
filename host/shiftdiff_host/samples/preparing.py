"""From a recording and the user's options to `PreparedSamples`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shiftdiff import InputError, Options, Table

from ..arrays import Indices, Mask
from ..messages import counted
from ..options import SamplingOptions
from ..recordings.recording import Recording
from ..recordings.times.span import select_span
from ..recordings.times.timing import Timing
from ..reference import Integers
from .error_codes import without_error_codes
from .lost_turns import restarted_at_lost_turns
from .quantising import Quantiser, quantisers
from .wraps import notes_of_a_short_turn, wrap_notes


@dataclass(frozen=True, eq=False)
class PreparedSamples:
    """A recording that is ready for a filter: its values, their timing, and how they become counts."""

    recording: Recording
    """The recording, cut to the rows within --span."""
    timing: Timing
    quantisers: tuple[Quantiser, ...]
    """The candidate quantisers, finest first. Once one has been chosen, it is the only one."""
    has_rate: bool
    """False if nothing gives the time between samples, so that a derivative is per sample."""
    error_code_notes: tuple[str, ...] = ()
    emptied_codes: tuple[float, ...] = ()
    """The sensor error codes, such as 4294967295, that were automatically replaced by NaN. With the spike
    filter (--reject) on, codes are not replaced automatically. A message that recommends --reject must
    therefore also recommend `--missing CODE` for each of these, or they would return to the data."""

    @property
    def quantiser(self) -> Quantiser:
        return self.quantisers[0]

    @property
    def warns_of_error_codes(self) -> bool:
        """Whether the user is warned of error codes such as -9999 in the values. If so, the warnings about
        spikes and wrapping are left out, since the codes would explain those jumps."""
        return any(note.startswith("WARNING") for note in self.error_code_notes)

    def with_quantiser(self, quantiser: Quantiser) -> PreparedSamples:
        return replace(self, quantisers=(quantiser,))

    def interpolated(self) -> PreparedSamples:
        """These samples, marked for interpolation onto an even grid unless they are evenly spaced already."""
        return self if self.timing.spacing == "even" else replace(self, timing=self.timing.on_a_grid())

    def in_slots(self, run: Indices, trailing: int = 0) -> tuple[Integers, Mask]:
        """Place the samples of the rows `run` in an array with one entry per sampling period, for --bridge.

        Returns that array, in counts, and a mask of the periods that have no sample. Empty rows up to
        `trailing` periods after the last sample are included.
        """
        _, slots = self.timing.with_holes(run, trailing)
        is_read = slots[run - run[0]]
        counts, missing = np.zeros(slots[-1] + 1, np.int64), np.ones(slots[-1] + 1, bool)
        counts[is_read], missing[is_read] = self.quantiser.counts(self.recording.values[run]), False
        return counts, missing

    def notes(self, wrap: float | None, clamps_steps: bool = False) -> list[str]:
        """Messages for the user about how the samples were read, timed and quantised.

        `wrap` is the modulus, in counts, of a wrapping input. `clamps_steps` is whether the filter has
        --max-step.
        """
        timing, quantiser = self.timing, self.quantiser
        read = f"Read {counted(len(timing.times), 'row')} of {self.recording.name}"
        if quantiser.step != 1 and self.recording.resolution == quantiser.step:
            read += f", in steps of {quantiser.step:g}, the file's own resolution"
        notes = [
            f"{read}. {timing.summary}",
            *self.error_code_notes,
            *timing.notes,
            *timing.spacing_notes(),
            *quantiser.notes,
        ]
        values, turn = self.recording.values, wrap and wrap * abs(quantiser.step)
        if turn and ((too_short := notes_of_a_short_turn(values, turn)) or clamps_steps):
            return notes + too_short  # With --max-step, a counter's reset is clamped and needs no warning.
        return notes if self.warns_of_error_codes and not turn else notes + wrap_notes(values, timing, turn)


def prepare(
    recording: Recording,
    options: Options,
    sampling: SamplingOptions,
    table: Table | None = None,
    *,
    keep_error_codes: bool = False,
) -> PreparedSamples:
    """Find a recording's sample timing, and the possible ways to quantise its values to integer counts.

    `table` is a saved filter, if one is being applied. Its settings are used where `options` gives none.
    Unless `keep_error_codes` is true, huge sensor error codes such as 4294967295 may be replaced by NaN.
    """
    table_rate = table.rate if table and (table.rate != 1 or table.per != "s") else None
    has_rate = recording.times is not None or bool(options.rate or table_rate)
    if options.per and not has_rate:
        raise InputError(
            f"--per {options.per} needs times, and {recording.name} has none: "
            "give --rate, --period or --time."
        )
    error_code_notes: list[str] = []
    values = recording.values
    if not keep_error_codes:
        recording, error_code_notes = without_error_codes(recording, options, table)
    emptied = np.unique(values[np.isnan(recording.values) & ~np.isnan(values)]) if error_code_notes else ()
    bridge = options.bridge or (table and table.bridge) or 0
    recording, timing = select_span(recording, sampling, options.rate, table_rate, bridge)
    ways = quantisers(recording, replace(options, rate=timing.rate), table, sampling.values)
    if wrap := ways[0].options.wrap or (table and table.wrap):
        timing = restarted_at_lost_turns(recording.values, timing, wrap * abs(ways[0].step))
    return PreparedSamples(recording, timing, ways, has_rate, tuple(error_code_notes), tuple(emptied))
