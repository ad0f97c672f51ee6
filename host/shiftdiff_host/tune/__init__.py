"""`tune`: from a recording to the filter that suits it.

`advice.advise` takes a `request` through the steps of the manual:

1. `cleaning` sets aside spikes and short disturbances.
2. `spectra` splits the spectrum into signal and noise.
3. `expected_error` weighs every `textbook` filter, and taps that are `fitted` as a few `terms`.
4. `choosing` takes the cheapest whose error is near the least.
5. `hindsight` runs that filter over the recording, to test the spectra. If they fail, `advice` chooses again.

`tuner` adds a `quieter` second answer, what a `one_pole` filter, other lags, decimation or `stretches` would
give, and the `cautions`. It returns the `results`.
"""

from .results import Choice, OnePole, Quieter, Stretch, Trade, Tuned
from .tuner import tune

__all__ = ["Choice", "OnePole", "Quieter", "Stretch", "Trade", "Tuned", "tune"]
