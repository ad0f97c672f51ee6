# shiftdiff extra: --reject for the `table` kernel. It replaces spikes before the filter sees them.
# The trend is the median of the last three steps. A sample further than REJECT from where the trend points
# is replaced by that prediction. After three in a row, the signal is taken to have really moved.
from micropython import const

# Words of state: see shiftdiff_general.py.
_CLIPPED = const(1)
_LEVEL = const(-8)  # the last sample that was passed on
_LAST = const(-7)  # the last sample that came in
_LAST_MISS = const(-6)  # how far the last sample was from its prediction, or 0 if it was far
_STARTED = const(-5)  # samples so far, counted up to 2
_IN_A_ROW = const(-4)  # how many of the latest samples were replaced
_NEWEST = const(-3)  # the last three steps
_MIDDLE = const(-2)
_OLDEST = const(-1)

_MOST_IN_A_ROW = const(3)
_MAX_COUNT = const(0x3FFFFFFF)  # a 32-bit board would allocate for a larger integer


def attach(f: object) -> None:
    if hasattr(f.table, "TURN"):
        f._prediction = _prediction  # for shiftdiff_reject_wide.py, which does the rest
        return

    limits, wrap = f.table.RANGE, f.table.WRAP
    if wrap and getattr(f.table, "SPACING", None):
        # The samples come from the resampler, which has already clamped them to RANGE. They wrap modulo
        # LOOP[2], which is min(WRAP, 2**29).
        limits, wrap = None, f.table.LOOP[2]

    # `_own` is a default argument, since a closure over this many names would allocate at each call.
    def update(x: int, _own: tuple = (f.update, f._s, f.table, limits, wrap)) -> int:
        filter_update, state, table, limits, wrap = _own
        sample = _clamped(x, limits) | 0  # raises TypeError for a float, before it reaches the state
        changed = sample != x
        if wrap:
            sample %= wrap
        step = _short_way(sample - state[_LEVEL], wrap)
        step = _prediction(state, table, step, _short_way(sample - state[_LAST], wrap), wrap and wrap >> 3)
        state[_LAST] = sample
        if step is not None:
            changed = True
            sample = (state[_LEVEL] + step) % wrap if wrap else _clamped(state[_LEVEL] + step, limits)
        state[_LEVEL] = sample

        clipped = state[_CLIPPED]
        output = filter_update(sample)
        if changed:  # a sample counts once, even if --max-step has clamped it too
            state[_CLIPPED] = clipped + (clipped < _MAX_COUNT)
        return output

    def process(src: object, dst: object) -> int:
        # Filter's own process would do, but it goes one call deeper, which is too deep for a micro:bit.
        f._check(src, dst)
        written = 0
        for sample in src:
            output = update(sample)
            if output is not None:
                dst[written] = output
                written += 1
        return written

    f.update = update
    f.process = process


def _prediction(state: list, table: object, from_level: int, from_last: int, eighth: object) -> object:
    # Takes the steps to a sample. Returns None to believe it, or else the step to take in its place.
    # `eighth` is an eighth of a counter's turn, or None for any other input.
    lower = min(state[_NEWEST], state[_MIDDLE])
    upper = max(state[_NEWEST], state[_MIDDLE])
    trend = max(lower, min(upper, state[_OLDEST]))
    if table.MAX_STEP:
        trend = max(-table.MAX_STEP, min(table.MAX_STEP, trend))
    miss = from_level - trend
    if abs(miss) > table.REJECT:
        miss += state[_LAST_MISS]  # a sample that only undoes the last one's miss is no spike
    spike = state[_STARTED] < 2 or abs(miss) > table.REJECT
    state[_LAST_MISS] = 0 if spike else miss
    lasting = state[_STARTED] < 2 or state[_IN_A_ROW] == _MOST_IN_A_ROW
    if eighth is not None and not lasting:
        # A counter could keep for ever to a trend that is wrong by a half, a third or a quarter of a turn.
        lasting = abs(trend) - (0 if state[_IN_A_ROW] else eighth) > eighth
    if spike and lasting:
        # The first two samples, or a change that has lasted: the trend starts afresh.
        state[_STARTED] += state[_STARTED] < 2
        state[_NEWEST] = state[_MIDDLE] = state[_OLDEST] = from_last
        state[_IN_A_ROW] = 0
        return None
    state[_OLDEST] = state[_MIDDLE]
    state[_MIDDLE] = state[_NEWEST]
    state[_NEWEST] = trend if spike else from_level
    state[_IN_A_ROW] = state[_IN_A_ROW] + 1 if spike else 0
    return trend if spike else None


def _clamped(sample: int, limits: tuple) -> int:
    return max(limits[0], min(limits[1], sample)) if limits else sample


def _short_way(step: int, wrap: int) -> int:
    # For a counter, the step within half a turn. Exactly half counts as backwards.
    if wrap and step < -(wrap >> 1):
        return step + wrap
    return step - wrap if wrap and step >= wrap - (wrap >> 1) else step
