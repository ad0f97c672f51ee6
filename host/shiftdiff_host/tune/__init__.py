"""`tune`: from a recording to the filter that suits it.

`advice.advise` takes a `request` through the steps of the manual:

1. `cleaning` sets aside spikes and short disturbances.
2. `spectra` splits the spectrum into signal and noise.
3. `expected_error` weighs every `textbook` filter, and taps that are `fitted` as a few `terms`.
4. `choosing` takes the cheapest whose error is near the least.

`tuner` adds what other lags, decimation or `stretches` would give, and returns the `results`.
"""

from .results import Choice, Stretch, Trade, Tuned
from .tuner import tune

__all__ = ["Choice", "Stretch", "Trade", "Tuned", "tune"]
