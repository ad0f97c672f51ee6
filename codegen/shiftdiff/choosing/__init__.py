"""What a filter does and costs, and the choice between filters. Importing this loads NumPy."""

from ..quantities import time_in_words
from .analysis import analyse, frequency_grid, group_delay, ideal_gain, response
from .comparison import compare
from .cost import Cost, cost
from .step import SETTLED_WITHIN, StepResponse, step_figures, step_response
from .summary import (
    band_in_words,
    cost_in_words,
    lag_in_words,
    samples_in_words,
    step_in_words,
    summary,
    summary_json,
)

__all__ = [
    "SETTLED_WITHIN",
    "Cost",
    "StepResponse",
    "analyse",
    "band_in_words",
    "compare",
    "cost",
    "cost_in_words",
    "frequency_grid",
    "group_delay",
    "ideal_gain",
    "lag_in_words",
    "response",
    "samples_in_words",
    "step_figures",
    "step_in_words",
    "step_response",
    "summary",
    "summary_json",
    "time_in_words",
]
