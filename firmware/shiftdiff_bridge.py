# shiftdiff extra: coast() for a table made with --bridge. It allocates nothing.
# The kernel makes the prediction. This only tells it that a sample is missing, or restarts it.
from micropython import const

# The words of state that such a kernel shares.
_CLIPPED = const(1)
_MISSING = const(2)  # 1 has the kernel replace its next sample
_ALLOWANCE = const(3)  # how many more in a row it may replace
_STARTED = const(4)  # 0 until the first sample


def attach(f: object) -> None:
    # Default arguments are quicker than a closure.
    def coast(_state: object = f._s, _update: object = f.update, _filter: object = f) -> object:
        if _state[_ALLOWANCE]:
            _state[_MISSING] = 1
            return _update(0)
        if _state[_STARTED]:  # so that a sensor which stays silent costs only one reset
            clipped = _state[_CLIPPED]
            _filter.reset()
            _state[_CLIPPED] = clipped
        return None

    f.coast = coast
