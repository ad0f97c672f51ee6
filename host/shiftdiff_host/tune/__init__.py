"""`tune`: from a recording to the filter that suits it.

`advice.advise` is the main line: `samples` cleans the recording, `spectra` splits it into signal and noise,
and `search` weighs `textbook` and `fitted` filters by their `expected_error`, until `finalists` has a table.
"""

from .results import Choice, Stretch, Trade, Tuned
from .tuner import tune

__all__ = ["Choice", "Stretch", "Trade", "Tuned", "tune"]
