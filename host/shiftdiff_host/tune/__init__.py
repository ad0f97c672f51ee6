"""`tune`: from a recording to the filter that suits it.

`advice.advise` takes a `request` through the five steps of docs/tune.md:

1. `cleaning` removes `spikes` and leaves out short `disturbances`.
2. `spectra` splits the power spectrum into signal and noise.
3. `expected_error` predicts, from those two spectra, the RMS error of every `textbook` filter and of taps
   that are `fitted` by least squares. `tap_spaces` keeps fitted taps cheap, and `lattice` rounds them.
4. `choosing` takes the cheapest filter, within the `limits`, whose error is near the least.
5. `validation` runs that filter over the recording. If its error there is larger than predicted, `advice`
   corrects the spectra and chooses again.

`tuner` adds the alternatives: a `quieter` filter, a `one_pole` low-pass, other lags, decimation, and a filter
for each of the recording's `stretches`. It returns them as the `results`, with the `cautions`.
"""

from .results import Choice, OnePole, Quieter, Stretch, Trade, Tuned
from .tuner import tune

__all__ = ["Choice", "OnePole", "Quieter", "Stretch", "Trade", "Tuned", "tune"]
