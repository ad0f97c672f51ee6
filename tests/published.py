"""Published taps, newest sample first: from Pavel Holoborodko's article (http://www.holoborodko.com/pavel/),
from SummationByPartsOperators.jl and DiFipp, which follow him, and Paramonov's noise-robust smoother."""

# family, derivative, degree, lag, denominator, taps. The hybrids have one zero at Nyquist.
FILTERS = [
    ("smooth", 1, 2, 2.0, 8, (1, 2, 0, -2, -1)),
    ("smooth", 1, 2, 3.0, 32, (1, 4, 5, 0, -5, -4, -1)),
    ("smooth", 1, 2, 4.0, 128, (1, 6, 14, 14, 0, -14, -14, -6, -1)),
    ("smooth", 1, 2, 5.0, 512, (1, 8, 27, 48, 42, 0, -42, -48, -27, -8, -1)),
    ("smooth", 1, 4, 3.0, 96, (-5, 12, 39, 0, -39, -12, 5)),
    ("smooth", 1, 4, 4.0, 96, (-2, -1, 16, 27, 0, -27, -16, 1, 2)),
    ("smooth", 1, 1, 1.5, 4, (1, 1, -1, -1)),
    ("smooth", 1, 1, 2.5, 16, (1, 3, 2, -2, -3, -1)),
    ("smooth", 1, 1, 3.5, 64, (1, 5, 9, 5, -5, -9, -5, -1)),
    ("smooth", 1, 2, 0, 8, (5, 2, -8, -2, 3)),
    ("smooth", 1, 2, 0, 8, (3, 4, -4, -6, 1, 2)),
    ("smooth", 1, 2, 0, 32, (7, 16, -1, -24, -11, 8, 5)),
    ("smooth", 1, 2, 0, 32, (4, 13, 8, -15, -20, -1, 8, 3)),
    ("smooth", 2, 3, 2.0, 4, (1, 0, -2, 0, 1)),
    ("smooth", 2, 3, 3.0, 16, (1, 2, -1, -4, -1, 2, 1)),
    ("smooth", 2, 3, 4.0, 64, (1, 4, 4, -4, -10, -4, 4, 4, 1)),
    ("smooth", 2, 5, 3.0, 12, (-1, 5, 1, -10, 1, 5, -1)),
    ("savgol", 1, 2, 2.0, 10, (2, 1, 0, -1, -2)),
    ("savgol", 1, 2, 3.0, 28, (3, 2, 1, 0, -1, -2, -3)),
    ("savgol", 1, 2, 5.0, 110, (5, 4, 3, 2, 1, 0, -1, -2, -3, -4, -5)),
    ("savgol", 1, 4, 3.0, 252, (-22, 67, 58, 0, -58, -67, 22)),
    ("hybrid", 1, 2, 0, 2, (2, -1, -2, 1)),
    ("hybrid", 1, 2, 0, 10, (7, 1, -10, -1, 3)),
    ("hybrid", 1, 2, 0, 28, (16, 1, -10, -10, -6, 9)),
    ("hybrid", 1, 2, 0, 60, (22, 7, -6, -11, -14, -9, -2, 13)),
    ("smooth", 0, 3, 3.0, 32, (-1, 0, 9, 16, 9, 0, -1)),
    ("central", 1, 4, 2.0, 12, (-1, 8, 0, -8, 1)),
]

# along, across, denominator: his noise-robust gradient operators.
IMAGE_OPERATORS = [
    ((1, 2, 0, -2, -1), (1, 2, 1), 32),
    ((1, 4, 5, 0, -5, -4, -1), (1, 4, 6, 4, 1), 512),
]
