# A block of samples, in a module of its own so that a small board can make it before its heap is cut up.
from array import array

data = array("i", range(256))
