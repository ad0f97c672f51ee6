"""From options to integer taps. Nothing here knows the input's range or the board."""

from .families import coefficients
from .quantiser import TooLargeError, from_floats
from .solver import Conditions

__all__ = ["Conditions", "TooLargeError", "coefficients", "from_floats"]
