"""Runs the five steps of `tune`, from a recording to the best filter and its expected error."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from shiftdiff import InputError, Table
from shiftdiff.options import AUTO, BUFFER_RANGES, MAX_TAPS

from ..recordings.recording import Recording
from ..samples import PreparedSamples, as_on_a_board, prepare
from ..samples.board_grid import prepare_for_an_interpolator
from .choosing import FilterSearch, ProvenFilter, Selection
from .cleaning import Cleaned, cleaned
from .expected_error import Problem, errors_of
from .headroom import with_headroom
from .limits import Limits
from .request import Request
from .results import Choice, physical_size
from .spectra import Spectra, estimate, pooled
from .stalls import stall_variances
from .stretches import long_stretches
from .validation import error_ratio, output_rms

_SAMPLES_A_TAP = 4
"""The recording must have this many unbroken samples for each tap, or a filter's error cannot be estimated.
"""
_WORTH_DECIMATING = 1.1
"""The decimation ratio is doubled only if that divides the RMS error by more than this factor, since it also
halves the output rate.
"""
_AGREEMENT = 1.25
"""A filter's measured RMS error is taken to agree with the predicted one if it is at most this many times as
large.
"""


@dataclass(frozen=True, eq=False)
class Advice:
    """The chosen filter, with all that it was chosen from."""

    request: Request
    samples: Cleaned
    spectra: Spectra
    search: FilterSearch
    limits: Limits
    """The limits that the chosen filters meet. The default limit on overshoot is dropped if no filter could
    meet it.
    """
    selection: Selection
    stretches: dict[tuple[float, float], Spectra] = field(default_factory=dict)
    """The spectra of each long stretch of the recording, keyed by its start and end in seconds."""
    underestimate: float = 1.0
    """The best filter's RMS error as measured on the recording, divided by the error that the spectra
    predict. It is 1 if that ratio is at most `_AGREEMENT`.
    """

    @property
    def best(self) -> Choice:
        """The best filter, with its RMS error in the output's unit, such as m/s.

        If running the filter on the recording showed more error than the spectra predicted, measured**2 -
        predicted**2 is added to `distortion`**2, so that the total is the measured error.
        """
        best = self.choice(self.selection.best)
        # With --ticks, a board fills a long gap between samples by linear interpolation. It computes an
        # output for each filled value, but returns only the last. `best.noise`**2 includes the mean square
        # interpolation error over all computed outputs (`predicted`). The user sees only the returned
        # outputs, so that term is replaced by the mean square over those (`returned`).
        predicted, returned = (
            variance * physical_size(best.table) ** 2
            for variance in stall_variances(best.table, self.samples.stalls)
        )
        if predicted:
            best = replace(best, noise=math.sqrt(max(best.noise**2 - predicted, 0) + returned))
        unpredicted = best.error * math.sqrt(self.underestimate**2 - 1)
        return replace(best, distortion=math.hypot(best.distortion, unpredicted))

    @property
    def stated(self) -> Choice:
        """The best filter as it is reported to the user: `best`, plus the error from spikes in the first
        samples after a start or restart, which --reject cannot catch.

        That error is left out while filters are compared, so that one early spike cannot decide the choice.
        """
        best = self.best
        start_up = output_rms(best.table, self.samples.start_up_errors) * physical_size(best.table)
        return replace(best, distortion=math.hypot(best.distortion, start_up))

    @property
    def allowed_lag(self) -> float:
        """The most lag that the user allows, in input samples. It is infinite if they set no limit."""
        return self.limits.max_lag if self.request.delay is None else float(self.selection.best.table.lag)

    def choice(self, proven: ProvenFilter) -> Choice:
        """The filter with its RMS errors converted from counts / sample**derivative to the output's unit,
        such as m/s.
        """
        size = physical_size(proven.table)
        return Choice(proven.table, proven.distortion * size, proven.noise * size)

    def decimated(self) -> Advice:
        """This advice with the best decimation ratio, a power of two. It is unchanged if decimation does not
        help.
        """
        search, limits, decimate = self.search, self.limits, 2
        while self._can_decimate(decimate) and _wants_more_taps(search, limits):
            trial = _search(self.request, self.samples, self.spectra, limits, decimate)
            before, after = search.least(limits), trial.least(limits)
            if not (before and after and after.error * _WORTH_DECIMATING < before.error):
                break
            search, decimate = trial, 2 * decimate
        if search is self.search:
            return self
        try:
            selection = search.selection(self.limits)
        except InputError:
            return self  # the decimator's sums would overflow on a board
        if selection and selection.best.error < self.selection.best.error:
            return replace(self, search=search, selection=selection)
        return self

    def _can_decimate(self, decimate: int) -> bool:
        """Whether the recording is long enough, and the allowed lag large enough, to try this decimation
        ratio.

        The decimated recording must be long enough to evaluate all of --taps, or else 0.6 of the maximum
        number of taps. A filter of that length spans 1.2 times as long as the longest one at half this ratio.
        """
        request = self.request
        most = request.options.taps or request.max_taps or MAX_TAPS
        taps = _supported_taps(self.samples) // decimate
        enough = most if request.options.taps else 0.6 * most
        return taps >= max(
            enough, request.options.derivative_or_default + 2
        ) and self.limits.allow_decimation(decimate)


def advise(recording: Recording, request: Request) -> Advice:
    prepared = _prepared(recording, request)
    rate, bandwidth = prepared.timing.rate, request.bandwidth
    if bandwidth is not None and not 0 < bandwidth < rate / 2:
        raise InputError(f"--bandwidth {bandwidth:g}: give a frequency under half the rate, {rate / 2:g} Hz.")
    return advise_on(cleaned(prepared, request), request)


def advise_on(samples: Cleaned, request: Request) -> Advice:
    """Chooses a filter for samples that are already cleaned (steps 2 to 5 of docs/tune.md).

    Cleaning depends on neither the bandwidth nor the decimation, so a caller can try several of those on the
    same `samples`.
    """
    limits = request.limits(samples.timing.rate if samples.prepared.has_rate else None)
    return _validated(_chosen(request, samples, _spectra(request, samples, samples), limits), limits)


def _validated(advice: Advice, limits: Limits) -> Advice:
    """Runs the chosen filter over the recording. If its error there is well above the prediction, corrects
    the signal and noise spectra and chooses a filter again.

    One spectrum of the whole recording can predict too low an error for two reasons. The FFT window gives
    little weight to motion in the first and last seconds. And a frequency band that is noise in most of the
    recording may be signal in one part of it.
    """
    request, samples, table = advice.request, advice.samples, advice.selection.best.table

    worst = whole = _untapered_as_needed(advice, samples, advice.spectra)
    stretches = {
        span: _untapered_as_needed(advice, part, _spectra(request, samples, part))
        for span in long_stretches(samples.runs, samples.times, samples.resolution)
        if (part := samples.between(*span)).runs
    }
    if parts := list(stretches.values()):
        by_stretch = pooled(whole, parts, [spectra.samples for spectra in parts])
        worst = max(whole, by_stretch, key=lambda spectra: error_on(spectra, table))
    if error_on(worst, table) > _AGREEMENT * error_on(advice.spectra, table):
        advice = _chosen(request, samples, worst, limits)
    elif whole is advice.spectra:
        return replace(advice, stretches=stretches)
    underestimate = _underestimate(advice.selection.best.table, samples, advice.spectra)
    return replace(advice, stretches=stretches, underestimate=underestimate)


def _untapered_as_needed(advice: Advice, part: Cleaned, tapered: Spectra) -> Spectra:
    """The spectra of `part`, corrected for motion near its start and end, which the FFT window attenuates.

    `tapered` was computed with the window. Spectra computed without it are blended in, just enough that the
    chosen filter's predicted error matches its error measured on `part`. If the two errors already agree,
    `tapered` itself is returned.
    """
    table = advice.selection.best.table
    if (underestimate := _underestimate(table, part, tapered)) == 1:
        return tapered
    untapered = _spectra(advice.request, advice.samples, part, taper=False)
    unpredicted, added_by_the_ends = (
        underestimate**2 - 1,
        (error_on(untapered, table) / error_on(tapered, table)) ** 2 - 1,
    )
    share = min(unpredicted / added_by_the_ends, 1) if added_by_the_ends > 0 else 0
    mixed = pooled(tapered, [tapered, untapered], [1 - share, share])
    return replace(
        mixed, derivative_rms=untapered.derivative_rms, derivative_spread=untapered.derivative_spread
    )


def error_on(spectra: Spectra, table: Table) -> float:
    """The RMS error that these spectra predict for the filter, in counts / sample**derivative."""
    return math.hypot(*errors_of(table, spectra))


def _underestimate(table: Table, samples: Cleaned, spectra: Spectra) -> float:
    """The filter's RMS error measured on the samples, divided by the error that the spectra predict. It is 1
    if that ratio is at most `_AGREEMENT`.
    """
    reaching_the_taps = [run + errors for run, errors in zip(samples.runs, samples.input_errors, strict=True)]
    factor = error_ratio(table, spectra, reaching_the_taps)
    return factor if factor > _AGREEMENT else 1.0


def _spectra(request: Request, samples: Cleaned, part: Cleaned, taper: bool = True) -> Spectra:
    bandwidth = request.bandwidth and request.bandwidth / samples.timing.rate
    derivative = request.options.derivative_or_default
    return estimate(part.runs, part.resolution, derivative, bandwidth, part.input_errors, taper, samples.runs)


def _chosen(request: Request, samples: Cleaned, spectra: Spectra, limits: Limits) -> Advice:
    options = request.options
    search = _search(request, samples, spectra, limits, options.decimate or 1)
    selection = search.selection(limits)
    if not selection and options.max_overshoot is None:
        # No filter meets all the limits. The user did not ask for the limit on overshoot, which is only a
        # default, so the search is repeated without it.
        limits = replace(limits, max_overshoot=math.inf)
        selection = search.selection(limits)
    if not selection:
        raise request.unmet()
    advice = Advice(request, samples, spectra, search, limits, selection)
    return advice.decimated() if request.auto_decimate else advice


def _prepared(recording: Recording, request: Request) -> PreparedSamples:
    options = request.kept_options
    if options.frac_bits is None:
        options = replace(options, frac_bits=AUTO)
    if options.buffer not in (None, "i32") and not (options.range or options.wrap):
        options = replace(options, range=BUFFER_RANGES[options.buffer])
    # Error codes that the sensor gives in place of a reading would reach the filter on a board too. So they
    # are kept in the samples, where they are treated as spikes.
    read = prepare_for_an_interpolator if options.ticks else prepare
    samples = as_on_a_board(read(recording, options, request.sampling, keep_error_codes=True), options)
    return with_headroom(samples) if request.guesses_range else samples


def _wants_more_taps(search: FilterSearch, limits: Limits) -> bool:
    """Whether the shortest filter within 10% of the least RMS error uses over half of the allowed taps.

    If so, the limit on taps is probably holding the error up. Decimation helps then, since the same number of
    taps spans more time.
    """
    enough = search.least(limits, within=_WORTH_DECIMATING)
    return enough is not None and 2 * len(enough.taps) > search.problem.longest


def _supported_taps(samples: Cleaned) -> int:
    """The most taps for which this recording is long enough to estimate the error: a quarter of the mean
    length of its unbroken runs of samples, with each run weighted by its length.
    """
    return sum(len(run) ** 2 for run in samples.runs) // sum(map(len, samples.runs)) // _SAMPLES_A_TAP


def _search(
    request: Request, samples: Cleaned, spectra: Spectra, limits: Limits, decimate: int
) -> FilterSearch:
    options, supported = request.options, _supported_taps(samples) // decimate
    least = options.taps or options.derivative_or_default + 1
    if least > supported:
        remedy = "lower --decimate" if decimate > 1 else f"use {supported} or fewer"
        raise InputError(f"The recording is too short to weigh {least} taps: {remedy}.")
    longest = options.taps or min(request.max_taps or MAX_TAPS, supported)
    settled = replace(samples.options, decimate=decimate if decimate > 1 else None)
    problem = Problem(spectra, settled, longest, options.taps, options.degree, request.delay)
    return FilterSearch(problem, limits, request.families, request.tight)
