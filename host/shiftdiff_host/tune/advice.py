"""The steps from a recording to its filter, as docs/tune.md gives them under "How it chooses"."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from shiftdiff import InputError, Table
from shiftdiff.options import AUTO, BUFFER_RANGES, MAX_TAPS

from ..recordings.recording import Recording
from ..samples import Samples, as_on_a_board, prepare
from ..samples.board_grid import prepare_for_an_interpolator
from .choosing import Finalist, Search, Winners
from .cleaning import Cleaned, cleaned
from .expected_error import Problem, errors_of
from .headroom import with_headroom
from .hindsight import output_rms, understatement
from .request import Needs, Request
from .results import Choice, physical_size
from .spectra import Spectra, estimate, pooled
from .stretches import long_stretches

_SAMPLES_A_TAP = 4
_WORTH_DECIMATING = 1.1
"""Decimation makes outputs rarer, so it is doubled only if that cuts the error by this factor."""
_AGREEMENT = 1.25
"""Two measures of one error agree if they are within this factor."""


@dataclass(frozen=True, eq=False)
class Advice:
    request: Request
    samples: Cleaned
    spectra: Spectra
    search: Search
    needs: Needs
    """Those that the winners meet. The usual limit on overshoot is gone if nothing could meet it."""
    winners: Winners
    stretches: dict[tuple[float, float], Spectra] = field(default_factory=dict)
    """The spectra of each long stretch, under its first and last second."""
    understated: float = 1.0
    """The best filter's error on the recording itself, over its error on the spectra. 1 if they agree."""

    @property
    def best(self) -> Choice:
        """With the error measured on the recording. What the spectra did not predict counts as distortion."""
        best = self.choice(self.winners.best)
        missed = best.error * math.sqrt(self.understated**2 - 1)
        return replace(best, distortion=math.hypot(best.distortion, missed))

    @property
    def stated(self) -> Choice:
        """The `best`, with the harm of any spike in the first samples. That took no part in the choice."""
        best = self.best
        start_up = output_rms(best.table, self.samples.start_up_faults) * physical_size(best.table)
        return replace(best, distortion=math.hypot(best.distortion, start_up))

    @property
    def allowed_lag(self) -> float:
        """In input samples. It is infinite if the user set no limit."""
        return self.needs.max_lag if self.request.delay is None else float(self.winners.best.table.lag)

    def choice(self, finalist: Finalist) -> Choice:
        size = physical_size(finalist.table)
        return Choice(finalist.table, finalist.distortion * size, finalist.noise * size)

    def decimated(self) -> Advice:
        """The same with the decimation that serves best, which may be none."""
        search, needs, decimate = self.search, self.needs, 2
        while self._can_decimate(decimate) and _wants_more_taps(search, needs):
            trial = _search(self.request, self.samples, self.spectra, needs, decimate)
            before, after = search.least(needs), trial.least(needs)
            if not (before and after and after.error * _WORTH_DECIMATING < before.error):
                break
            search, decimate = trial, 2 * decimate
        if search is self.search:
            return self
        try:
            winners = search.winners(self.needs)
        except InputError:
            return self  # the sums are too wide for a board
        if winners and winners.best.error < self.winners.best.error:
            return replace(self, search=search, winners=winners)
        return self

    def _can_decimate(self, decimate: int) -> bool:
        """Only if the recording is long enough to weigh a filter that reaches further back than before."""
        request = self.request
        most = request.options.taps or request.max_taps or MAX_TAPS
        taps = _supported_taps(self.samples) // decimate
        enough = most if request.options.taps else 0.6 * most
        return taps >= max(enough, request.options.derivative_or_default + 2) and self.needs.allow_decimation(
            decimate
        )


def advise(recording: Recording, request: Request) -> Advice:
    prepared = _prepared(recording, request)
    rate, bandwidth = prepared.timing.rate, request.bandwidth
    if bandwidth is not None and not 0 < bandwidth < rate / 2:
        raise InputError(f"--bandwidth {bandwidth:g}: give a frequency under half the rate, {rate / 2:g} Hz.")
    return advise_on(cleaned(prepared, request), request)


def advise_on(samples: Cleaned, request: Request) -> Advice:
    """The steps after cleaning, which depends on neither the bandwidth nor the decimation."""
    needs = request.needs(samples.timing.rate if samples.prepared.has_rate else None)
    return _checked(_chosen(request, samples, _spectra(request, samples, samples), needs), needs)


def _checked(advice: Advice, needs: Needs) -> Advice:
    """Tests the spectra on the filter that they gave, and chooses again if they understate its error.

    One spectrum can be wrong in two ways. Its taper hides the first and last seconds, which a run over the
    recording shows. And it has one split into signal and noise, where each stretch may need its own.
    """
    request, samples, table = advice.request, advice.samples, advice.winners.best.table

    worst = whole = _with_ends(advice, samples, advice.spectra)
    stretches = {
        span: _with_ends(advice, part, _spectra(request, samples, part))
        for span in long_stretches(samples.runs, samples.times, samples.step)
        if (part := samples.between(*span)).runs
    }
    if parts := list(stretches.values()):
        by_stretch = pooled(whole, parts, [spectra.samples for spectra in parts])
        worst = max(whole, by_stretch, key=lambda spectra: error_on(spectra, table))
    if error_on(worst, table) > _AGREEMENT * error_on(advice.spectra, table):
        advice = _chosen(request, samples, worst, needs)
    elif whole is advice.spectra:
        return replace(advice, stretches=stretches)
    understated = _understated(advice.winners.best.table, samples, advice.spectra)
    return replace(advice, stretches=stretches, understated=understated)


def _with_ends(advice: Advice, part: Cleaned, tapered: Spectra) -> Spectra:
    """The taper hides motion at the ends of a part, so this blends in the part's untapered spectra.

    They are blended until the predicted error matches the one that is measured by running the filter. If
    the two already agree, `tapered` itself is returned.
    """
    table = advice.winners.best.table
    if (understated := _understated(table, part, tapered)) == 1:
        return tapered
    bare = _spectra(advice.request, advice.samples, part, taper=False)
    missed, in_the_ends = understated**2 - 1, (error_on(bare, table) / error_on(tapered, table)) ** 2 - 1
    share = min(missed / in_the_ends, 1) if in_the_ends > 0 else 0
    mixed = pooled(tapered, [tapered, bare], [1 - share, share])
    return replace(mixed, derivative_rms=bare.derivative_rms, derivative_spread=bare.derivative_spread)


def error_on(spectra: Spectra, table: Table) -> float:
    """In counts and input samples."""
    return math.hypot(*errors_of(table, spectra))


def _understated(table: Table, samples: Cleaned, spectra: Spectra) -> float:
    reaching_the_taps = [run + fault for run, fault in zip(samples.runs, samples.faults, strict=True)]
    factor = understatement(table, spectra, reaching_the_taps)
    return factor if factor > _AGREEMENT else 1.0


def _spectra(request: Request, samples: Cleaned, part: Cleaned, taper: bool = True) -> Spectra:
    bandwidth = request.bandwidth and request.bandwidth / samples.timing.rate
    derivative = request.options.derivative_or_default
    return estimate(part.runs, part.step, derivative, bandwidth, part.faults, taper, samples.runs)


def _chosen(request: Request, samples: Cleaned, spectra: Spectra, needs: Needs) -> Advice:
    options = request.options
    search = _search(request, samples, spectra, needs, options.decimate or 1)
    winners = search.winners(needs)
    if not winners and options.max_overshoot is None:
        # The user's own limits come before ours.
        needs = replace(needs, max_overshoot=math.inf)
        winners = search.winners(needs)
    if not winners:
        raise request.unmet()
    advice = Advice(request, samples, spectra, search, needs, winners)
    return advice.decimated() if request.auto_decimate else advice


def _prepared(recording: Recording, request: Request) -> Samples:
    options = request.kept_options
    if options.frac_bits is None:
        options = replace(options, frac_bits=AUTO)
    if options.buffer not in (None, "i32") and not (options.range or options.wrap):
        options = replace(options, range=BUFFER_RANGES[options.buffer])
    # A board would get the error codes too, so they are kept as spikes and not emptied.
    read = prepare_for_an_interpolator if options.ticks else prepare
    samples = as_on_a_board(read(recording, options, request.sampling, keep_error_codes=True), options)
    return with_headroom(samples) if request.guesses_range else samples


def _wants_more_taps(search: Search, needs: Needs) -> bool:
    """Whether a filter near the least error needs over half the allowed taps. If so, decimation may help."""
    enough = search.least(needs, within=_WORTH_DECIMATING)
    return enough is not None and 2 * len(enough.taps) > search.problem.longest


def _supported_taps(samples: Cleaned) -> int:
    """The most taps that the recording can judge: a quarter of the mean run length, weighted by length."""
    return sum(len(run) ** 2 for run in samples.runs) // sum(map(len, samples.runs)) // _SAMPLES_A_TAP


def _search(request: Request, samples: Cleaned, spectra: Spectra, needs: Needs, decimate: int) -> Search:
    options, supported = request.options, _supported_taps(samples) // decimate
    least = options.taps or options.derivative_or_default + 1
    if least > supported:
        remedy = "lower --decimate" if decimate > 1 else f"use {supported} or fewer"
        raise InputError(f"The recording is too short to weigh {least} taps: {remedy}.")
    longest = options.taps or min(request.max_taps or MAX_TAPS, supported)
    settled = replace(samples.options, decimate=decimate if decimate > 1 else None)
    problem = Problem(spectra, settled, longest, options.taps, options.degree, request.delay)
    return Search(problem, needs, request.families, request.tight)
