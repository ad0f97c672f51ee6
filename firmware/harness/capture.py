# The board's end of `shiftdiff capture`. It samples a source on a fixed schedule, filters each
# sample, and prints the rows in numbered, checksummed frames as it goes.
# The host sends "r" to have the latest frames printed again, and anything else to stop the run.
import select
import sys
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

_NUMBERS_IN_A_ROW = 6
_CHECKSUM_PRIME = 1073741789
_TICKS_MASK = 0x3FFFFFFF

kept = []  # the latest frames, in case the link damaged one
frames = 0
error = None
finished = False


def outcome() -> tuple:
    return frames, len(kept), error, finished


def _send(rows: list, most_kept: int) -> None:
    global frames
    text = repr(rows).replace(" ", "")
    frames += 1
    checksum = int.from_bytes(text.encode(), "little") % _CHECKSUM_PRIME + frames
    line = "<~ %d %d %s ~>" % (frames, checksum, text)
    kept.append(line)
    del kept[:-most_kept]
    print(line)


def run(
    stream: object, read: object, period_ns: int, slots: int, batch: int, most_kept: int, unit: str
) -> None:
    # A slot is a time at which a sample is due. The run lasts for `slots` of them, or for ever if that is -1.
    # `stream` is the Filter, and `unit` is "us" or "ms" if it is a timed one.
    # A row holds: the slots missed before it, how many microseconds late it was, its time stamp if the
    # filter is timed, the sample, the output, and whether the filter was ready.
    # A frame holds `batch` rows, and an empty frame tells the host that the run is over.
    global error, finished
    host = select.poll()
    host.register(sys.stdin, select.POLLIN)
    period_us, extra_ns = divmod(period_ns, 1000)
    due = ticks_add(ticks_us(), 2000)
    rows = []
    missed = carried_ns = 0
    try:
        while slots:
            # Listen to the host until a millisecond before the slot, and then watch the clock.
            if host.poll(max(0, ticks_diff(due, ticks_us()) // 1000 - 1)):
                if sys.stdin.read(1) != "r":
                    break
                for line in kept:
                    print(line)
                continue
            while ticks_diff(due, ticks_us()) > 0:
                pass
            now = ticks_us()
            late_us = ticks_diff(now, due)
            if late_us >= period_us:
                missed += 1
            else:
                x = read()
                if type(x) is not int:
                    raise TypeError("the source gave %r, and a filter takes whole counts" % (x,))
                stamp = (ticks_ms() if unit == "ms" else now) & _TICKS_MASK if unit else 0
                y = stream.update(x, stamp) if unit else stream.update(x)
                rows += missed, late_us, stamp, x, y, int(stream.ready())
                missed = 0
                if len(rows) >= _NUMBERS_IN_A_ROW * batch:
                    _send(rows, most_kept)
                    rows = []
            if slots > 0:
                slots -= 1
            # The part of the period below a microsecond adds up here, so that the rate does not drift.
            carried_ns += extra_ns
            due = ticks_add(due, period_us + carried_ns // 1000)
            carried_ns %= 1000
        finished = not slots
    except Exception as raised:
        error = "%s: %s" % (type(raised).__name__, raised)
    finally:
        if rows:
            _send(rows, most_kept)
        _send([], most_kept)
