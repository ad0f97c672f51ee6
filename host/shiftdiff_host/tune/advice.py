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
"""A filter's error can be estimated only from runs that are at least this many times its length."""
_WORTH_DECIMATING = 1.1
"""Decimation makes outputs rarer, so its ratio is doubled only if that cuts the error by this factor."""
_AGREEMENT = 1.25
"""The predicted error and the measured one are taken to agree if they are within this factor."""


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
    """The best filter's measured error over its predicted error, or 1 if the two agree."""

    @property
    def best(self) -> Choice:
        """The best filter. If its measured error is above the predicted one, the excess is added to its
        distortion.
        """
        best = self.choice(self.selection.best)
        # The spectra count the error from stalls in every output, but a board returns only some outputs.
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
        """`best` as it is reported, with the error from any spike in the first samples of a run added.

        Those spikes are left out while filters are compared, so that one early sample cannot decide the
        filter.
        """
        best = self.best
        start_up = output_rms(best.table, self.samples.start_up_errors) * physical_size(best.table)
        return replace(best, distortion=math.hypot(best.distortion, start_up))

    @property
    def allowed_lag(self) -> float:
        """The most lag that the user allows, in input samples. It is infinite if they set no limit."""
        return self.limits.max_lag if self.request.delay is None else float(self.selection.best.table.lag)

    def choice(self, proven: ProvenFilter) -> Choice:
        """A filter with its errors converted from counts and samples to the output's unit."""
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
        """Whether the recording is long enough, and the allowed lag large enough, to try this ratio.

        At 0.6 of the allowed taps, a doubled ratio still gives a window that spans more time than before.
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
    """Steps 2 to 5. Cleaning depends on neither the bandwidth nor the decimation, so its result can be used
    again.
    """
    limits = request.limits(samples.timing.rate if samples.prepared.has_rate else None)
    return _validated(_chosen(request, samples, _spectra(request, samples, samples), limits), limits)


def _validated(advice: Advice, limits: Limits) -> Advice:
    """Checks the predicted error of the chosen filter, and chooses again from corrected spectra if it was too
    low.

    A single spectrum can mislead in two ways. Its taper gives little weight to motion in the first and last
    seconds. And it splits signal from noise once for the whole recording, where each stretch may need its own
    split.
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
    """Spectra of `part` that account for motion at its ends, which the taper hides.

    The untapered spectra are blended in until the predicted error matches the one that is measured by running
    the filter. If the two already agree, `tapered` itself is returned.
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
    """The RMS error that these spectra predict for the table, in counts and input samples."""
    return math.hypot(*errors_of(table, spectra))


def _underestimate(table: Table, samples: Cleaned, spectra: Spectra) -> float:
    """The table's error measured on the samples over its predicted error, or 1 if the two agree."""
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
        # The default limit on overshoot is only ours, so it gives way to the limits that the user set.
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
    # A board would receive a sensor's error codes too, so they stay in the samples and count as spikes.
    read = prepare_for_an_interpolator if options.ticks else prepare
    samples = as_on_a_board(read(recording, options, request.sampling, keep_error_codes=True), options)
    return with_headroom(samples) if request.guesses_range else samples


def _wants_more_taps(search: FilterSearch, limits: Limits) -> bool:
    """Whether the shortest filter near the least error uses over half the allowed taps.

    If so, a longer window would probably be better still, and decimation gives one.
    """
    enough = search.least(limits, within=_WORTH_DECIMATING)
    return enough is not None and 2 * len(enough.taps) > search.problem.longest


def _supported_taps(samples: Cleaned) -> int:
    """The most taps whose error this recording can estimate: a quarter of its length-weighted mean run
    length.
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
